//! Completing a local database that was dumped out of a damaged one. What was on a damaged page is silently absent from
//! it, and whatever of that follows from the readings is worked out anew.

use jiff::civil::Date;

use super::db::Db;
use super::ledger::{self, Changes};
use super::postings::Postings;
use super::row::DAY_MS;
use super::{Result, damaged};
use crate::consumption;

/// SQLite's `application_id` of a whole database. A backup carries it, and a dump does not.
pub const WHOLE: i32 = i32::from_be_bytes(*b"mtrd");

pub async fn complete(db: &mut Db) -> Result<()> {
    if db.fetch_first("PRAGMA application_id", &[]).await? == Some((i64::from(WHOLE),)) {
        return Ok(());
    }
    let work = async |db: &mut Db| {
        let sql = format!(
            "INSERT OR IGNORE INTO meterd_point_day (point, utc_day)
             SELECT point, read_ms / {DAY_MS} FROM meterd_reading GROUP BY CAST(read_ms / {DAY_MS} AS INTEGER), point"
        );
        let lost = db.execute(&sql, &[]).await? + restore_days(db).await? + restore_months(db).await?;
        db.execute(&format!("PRAGMA application_id = {WHOLE}"), &[]).await.map(|_| lost)
    };
    // SQLite has one lock, whatever the site.
    if db.transaction("", work).await? > 0 {
        tracing::warn!("the database lacked totals or index entries for some of its readings, and has them again");
    }
    Ok(())
}

/// Only days that have readings: the totals of those that retention has emptied must stay.
async fn restore_days(db: &mut Db) -> Result<u64> {
    let sql = "SELECT point, flags, min(day), max(day)
               FROM (SELECT point, flags, date(read_ms / 1000 + utc_offset, 'unixepoch') AS day FROM meterd_reading) r
               WHERE NOT EXISTS (SELECT 1 FROM meterd_day d WHERE d.point = r.point AND d.day = r.day)
               GROUP BY point, flags";
    let (mut changes, mut spans) = (Changes::default(), 0);
    for (point, flags, first, last) in db.fetch::<(i64, String, String, String)>(sql, &[]).await? {
        if consumption::counts(&flags.as_str().into()) {
            changes.corrected(point, first.parse().map_err(damaged)?);
            changes.corrected(point, last.parse().map_err(damaged)?);
            spans += 1;
        }
    }
    ledger::settle(db, changes).await.map(|()| spans)
}

async fn restore_months(db: &mut Db) -> Result<u64> {
    let sql = "SELECT DISTINCT point, substr(day, 1, 7) || '-01' FROM meterd_day d
               WHERE NOT EXISTS (SELECT 1 FROM meterd_month m WHERE m.point = d.point AND m.month = substr(d.day, 1, 7))";
    let mut postings = Postings::default();
    for (point, first) in db.fetch::<(i64, String)>(sql, &[]).await? {
        let first: Date = first.parse().map_err(damaged)?;
        postings.months.extend(ledger::summed_months(db, point, &(first..=first)).await?);
    }
    let months = postings.months.len() as u64;
    postings.flush(db).await.map(|()| months)
}
