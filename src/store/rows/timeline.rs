//! Finding one point's readings by time, in the view `meterd_timeline r`.
//!
//! Readings are indexed by day first (SQLite's migration says why). So a search must bound and order the day as well as
//! the time, or it goes through all of the point's days. The arguments of the conditions here are SQL expressions, and
//! each includes its own time.

use std::collections::BTreeSet;

use super::ids::PointId;
use super::time::{DAY_MS, UnixMs};
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::db::input::Input;

pub const OLDEST_FIRST: &str = "ORDER BY r.utc_day, r.read_ms";
pub const NEWEST_FIRST: &str = "ORDER BY r.utc_day DESC, r.read_ms DESC";

record! {
    #[derive(PartialEq, Eq, PartialOrd, Ord)]
    struct PointDayRow {
        point: PointId,
        utc_day: i64,
    }
}

pub fn since(ms: &str) -> String {
    compared(">=", ms)
}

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

/// Lists the days of readings that have been put at these points and times, without which the view misses them.
///
/// SQLite's triggers do that. Postgres has none, since a site may deliver before a restore has brought them back.
pub async fn add_days(tx: &mut Transaction<'_>, readings: impl Iterator<Item = (PointId, UnixMs)>) -> Result<()> {
    if tx.is_sqlite() {
        return Ok(());
    }
    let days: BTreeSet<_> = readings.map(|(point, time)| PointDayRow { point, utc_day: time.0 / DAY_MS }).collect();
    let input = Input::of(days);
    let sql = format!("{} ON CONFLICT (point, utc_day) DO NOTHING", input.insert_into("meterd_point_day"));
    tx.execute(&sql, &[&input]).await?;
    Ok(())
}

/// Lists a point's days between two times for `receiver` too, which has got readings of them.
pub async fn copy_days(
    tx: &mut Transaction<'_>,
    giver: PointId,
    receiver: PointId,
    first: UnixMs,
    last: UnixMs,
) -> Result<()> {
    let sql = "INSERT INTO meterd_point_day (point, utc_day)
               SELECT $4, utc_day FROM meterd_point_day WHERE point = $1 AND utc_day BETWEEN $2 AND $3
               ON CONFLICT (point, utc_day) DO NOTHING";
    tx.execute(sql, &[&giver, &(first.0 / DAY_MS), &(last.0 / DAY_MS), &receiver]).await?;
    Ok(())
}

pub async fn drop_empty_days(tx: &mut Transaction<'_>, point: PointId, first: UnixMs, last: UnixMs) -> Result<()> {
    // The LIMIT keeps the planner to one look-up for each day, whatever its statistics say.
    let sql = "DELETE FROM meterd_point_day WHERE point = $1 AND utc_day BETWEEN $2 AND $3
               AND (SELECT 1 FROM meterd_timeline r
                    WHERE r.point = $1 AND r.utc_day = meterd_point_day.utc_day LIMIT 1) IS NULL";
    tx.execute(sql, &[&point, &(first.0 / DAY_MS), &(last.0 / DAY_MS)]).await?;
    Ok(())
}
