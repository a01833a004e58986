//! The times of voids and moves. Postgres tells by them which came first, so they rise even if the clock does not.

use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::rows::time::UnixMs;
use crate::store::rows::{moves, outbox, state};

/// The time for an order that is given `now`.
pub async fn next_time(tx: &mut Transaction<'_>, site: &str, now: UnixMs) -> Result<UnixMs> {
    let mut last = moves::last_time(tx, site).await?;
    if tx.is_sqlite() {
        let newest_poll = state::read(tx).await?.newest_ms;
        last = last.max(outbox::last_void_time(tx).await?).max(Some(newest_poll));
    }
    Ok(last.map_or(now, |last| now.max(last + 1)))
}
