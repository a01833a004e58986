//! `meterd_state`: the one row in which the local database keeps its own counters.

use super::ids::{EventSeq, ReadingSeq};
use super::time::UnixMs;
use crate::store::db::columns::select_list;
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;

record! {
    pub struct State {
        /// The newest polled reading that is not flagged `clock_unsure`; 0 before the first.
        pub newest_ms: UnixMs,
        /// The boot in which an operator confirmed the clock, and the time of that boot by that clock.
        pub confirmed_boot: Option<String>,
        pub confirmed_booted_ms: Option<UnixMs>,
        /// Postgres has the readings and events up to these, unless the outbox holds them.
        pub delivered_readings: ReadingSeq,
        pub delivered_events: EventSeq,
        /// Rises with each change to the list of meters; 0 while no inventory has given one.
        pub listing_version: i64,
        /// The operator has agreed to a change of time zone, which Postgres is yet to follow.
        pub may_rezone_central: bool,
        /// Every point whose oldest readings are gone has been given a horizon.
        pub has_horizons: bool,
    }
}

pub async fn read(db: &mut impl Sql) -> Result<State> {
    db.fetch_one(&format!("SELECT {} FROM meterd_state s", select_list::<State>("s")), &[]).await
}

pub async fn set_newest_poll(tx: &mut Transaction<'_>, time: UnixMs) -> Result<()> {
    tx.execute("UPDATE meterd_state SET newest_ms = $1", &[&time]).await?;
    Ok(())
}

pub async fn set_confirmed_boot(tx: &mut Transaction<'_>, boot: &str, booted: UnixMs) -> Result<()> {
    tx.execute("UPDATE meterd_state SET confirmed_boot = $1, confirmed_booted_ms = $2", &[&boot, &booted]).await?;
    Ok(())
}

pub async fn set_may_rezone_central(db: &mut impl Sql, may: bool) -> Result<()> {
    db.execute("UPDATE meterd_state SET may_rezone_central = $1", &[&may]).await?;
    Ok(())
}

pub async fn set_has_horizons(tx: &mut Transaction<'_>) -> Result<()> {
    tx.execute("UPDATE meterd_state SET has_horizons = 1", &[]).await?;
    Ok(())
}

/// Makes the forwarder send the list of meters again.
pub async fn raise_listing_version(tx: &mut Transaction<'_>) -> Result<()> {
    tx.execute("UPDATE meterd_state SET listing_version = listing_version + 1", &[]).await?;
    Ok(())
}
