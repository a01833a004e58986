//! `meterd_horizon`: how far back a point's totals can still be computed, once retention has dropped its old readings.
//!
//! The totals before a horizon stay as they are. Only the local database has horizons.

use jiff::civil::Date;
use jiff::tz::TimeZone;

use super::tables::{self, StoredDay};
use crate::consumption::{COUNTERS, Mark};
use crate::store::db::columns::select_list;
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::rows::ids::PointId;
use crate::store::rows::time::UnixMs;
use crate::store::rows::{sites, timeline};

record! {
    #[derive(Clone, Copy)]
    pub struct Horizon {
        point: PointId,
        /// The first day that can be computed.
        pub day: Date,
        /// The time of the reading at which the last step before the horizon ends. Later totals go on from that reading,
        /// whatever becomes of it and whichever day a new time zone puts it on, so that no step is lost or counted twice.
        pub from_ms: UnixMs,
    }
}

record! {
    struct LastEmptiedDay {
        point: PointId,
        day: Date,
    }
}

impl Horizon {
    /// The first horizon on or after `day` from which the readings alone give the same totals as before.
    ///
    /// Without the readings before them, outliers would count as true, and a deficit would be forgotten. So a day with
    /// either stays behind the horizon.
    pub async fn at_or_after(db: &mut impl Sql, point: PointId, mut day: Date, zone: &TimeZone) -> Result<Self> {
        for StoredDay { date, day: stored, .. } in tables::days(db, &[point], &(day..=Date::MAX)).await?.readable {
            let first_ms = stored.ends.iter().flatten().map(|&(first, _)| UnixMs(first)).min();
            let is_sound = !stored.sum.marks.contains(&Mark::Outlier) && !stored.has_deficit;
            if let Some(from_ms) = first_ms.filter(|_| is_sound) {
                return Ok(Self { point, day: date, from_ms });
            }
            day = date.tomorrow().unwrap_or(Date::MAX);
        }
        Ok(Self { point, day, from_ms: UnixMs::start_of(day, zone) })
    }
}

/// The last serial number that was reported before the horizon.
pub async fn serial_before(db: &mut impl Sql, horizon: Horizon) -> Result<Option<String>> {
    let serial = "CASE WHEN json_valid(state) THEN json_extract(state, '$.serials[#-1]') END";
    let sql = format!(
        "SELECT {serial} FROM meterd_day WHERE point = $1 AND day < $2 AND {serial} IS NOT NULL ORDER BY day DESC LIMIT 1"
    );
    db.fetch_optional(&sql, &[&horizon.point, &horizon.day]).await
}

pub async fn get(db: &mut impl Sql, point: PointId) -> Result<Option<Horizon>> {
    if !db.is_sqlite() {
        return Ok(None);
    }
    let sql = format!("SELECT {} FROM meterd_horizon h WHERE h.point = $1", select_list::<Horizon>("h"));
    db.fetch_optional(&sql, &[&point]).await
}

pub async fn set(tx: &mut Transaction<'_>, horizon: Horizon) -> Result<()> {
    let input = Input::of([horizon]);
    tx.execute(&input.upsert_into("meterd_horizon", &["point"]), &[&input]).await?;
    Ok(())
}

/// Gives a horizon to each point that lacks one although its oldest readings are gone. Release 1 dropped them without
/// one, and a salvage may have lost it.
pub async fn add_missing(tx: &mut Transaction<'_>) -> Result<()> {
    let Some(site) = sites::all(tx).await?.pop() else { return Ok(()) };
    // A day's state has the time of each counter's first reading.
    let first_times = COUNTERS.map(|counter| format!("json_extract(d.state, '$.ends[{counter}][0]')"));
    let first_time =
        format!("CASE WHEN json_valid(d.state) THEN coalesce({}) END", first_times.collect::<Vec<_>>().join(", "));
    let is_emptied = format!(
        "NOT EXISTS (SELECT 1 FROM meterd_timeline r WHERE r.point = d.point AND {})",
        timeline::at(&first_time)
    );
    let days = format!("FROM meterd_day d WHERE d.point = p.id AND {first_time} IS NOT NULL");
    let sql = format!(
        "SELECT p.id AS point, (SELECT d.day {days} AND {is_emptied} ORDER BY d.day DESC LIMIT 1) AS day
         FROM meterd_point p
         WHERE p.id NOT IN (SELECT point FROM meterd_horizon) AND (SELECT {is_emptied} {days} ORDER BY d.day LIMIT 1)"
    );
    for LastEmptiedDay { point, day } in tx.fetch_all(&sql, &[]).await? {
        let horizon = Horizon::at_or_after(tx, point, day.tomorrow().unwrap_or(Date::MAX), &site.zone).await?;
        set(tx, horizon).await?;
    }
    Ok(())
}
