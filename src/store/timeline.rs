//! Finding one point's readings by time, in `meterd_timeline r`.
//!
//! Readings are indexed by day first (SQLite's migration says why), so a search must bound and order the day as well as
//! the time, or it goes through all of the point's days.

use std::collections::BTreeSet;

use super::Result;
use super::db::{Db, Param};
use super::row::DAY_MS;

pub const OLDEST_FIRST: &str = "ORDER BY r.utc_day, r.read_ms";
pub const NEWEST_FIRST: &str = "ORDER BY r.utc_day DESC, r.read_ms DESC";

/// `ms` is an SQL expression; its own time is included.
pub fn since(ms: &str) -> String {
    compared(">=", ms)
}

/// `ms` is an SQL expression; its own time is included.
pub fn until(ms: &str) -> String {
    compared("<=", ms)
}

pub fn between(first_ms: &str, last_ms: &str) -> String {
    format!("{} AND {}", since(first_ms), until(last_ms))
}

pub fn at(ms: &str) -> String {
    compared("=", ms)
}

fn compared(operator: &str, ms: &str) -> String {
    format!("r.utc_day {operator} ({ms}) / {DAY_MS} AND r.read_ms {operator} {ms}")
}

/// Makes readings findable that have been put at these points and times.
///
/// SQLite's triggers see to that. Postgres has none, since a site may deliver before a restore has brought them back.
pub async fn enter(db: &mut Db, points_and_ms: impl Iterator<Item = (i64, i64)>) -> Result<()> {
    if let Db::Postgres(_) = db {
        let days: BTreeSet<_> = points_and_ms.map(|(point, ms)| (point, ms / DAY_MS)).collect();
        let sql = "INSERT INTO meterd_point_day (point, utc_day)
                   SELECT CAST(j.value ->> 0 AS BIGINT), CAST(j.value ->> 1 AS BIGINT) FROM {rows}
                   ON CONFLICT (point, utc_day) DO NOTHING";
        db.execute(sql, &[Param::rows(days)]).await?;
    }
    Ok(())
}
