//! Completing a local database that was dumped out of a damaged one. What was on a damaged page is silently absent from
//! the dump, and whatever of that follows from the readings is computed anew.

use jiff::civil::Date;

use crate::consumption;
use crate::reading::Flags;
use crate::store::db::connection::{Connection, Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::rows::ids::PointId;
use crate::store::rows::time::DAY_MS;
use crate::store::totals::changes::Changes;
use crate::store::totals::{horizon, recompute, update};

/// SQLite's `application_id` of a whole database. A backup carries it, and a dump does not.
pub const WHOLE: i64 = i32::from_be_bytes(*b"mtrd") as i64;

record! {
    /// A point's readings with the same flags, on days that have no total.
    struct WithoutTotals {
        point: PointId,
        flags: Flags,
        first_day: Date,
        last_day: Date,
    }
}

record! {
    struct MissingMonth {
        point: PointId,
        first_day: Date,
    }
}

pub async fn complete(db: &mut Connection) -> Result<()> {
    if db.fetch_one::<i64>("PRAGMA application_id", &[]).await? == WHOLE {
        return Ok(());
    }
    let mut tx = db.begin_local().await?;
    // With a new row of counters, delivery goes on from where the receipts say.
    tx.execute("INSERT INTO meterd_state (newest_ms) SELECT 0 WHERE NOT EXISTS (SELECT 1 FROM meterd_state)", &[])
        .await?;
    let lacked_index = restore_index(&mut tx).await?;
    horizon::add_missing(&mut tx).await?;
    let lacked_days = restore_days(&mut tx).await?;
    let lacked_months = restore_months(&mut tx).await?;
    tx.execute(&format!("PRAGMA application_id = {WHOLE}"), &[]).await?;
    tx.commit().await?;
    if lacked_index || lacked_days || lacked_months {
        tracing::warn!("the database lacked totals or index entries for some of its readings, and has them again");
    }
    Ok(())
}

async fn restore_index(tx: &mut Transaction<'_>) -> Result<bool> {
    let sql = format!(
        "INSERT OR IGNORE INTO meterd_point_day (point, utc_day)
         SELECT point, read_ms / {DAY_MS} FROM meterd_reading GROUP BY CAST(read_ms / {DAY_MS} AS INTEGER), point"
    );
    Ok(tx.execute(&sql, &[]).await? > 0)
}

/// Only days that have readings: the totals of those that retention has emptied must stay.
async fn restore_days(tx: &mut Transaction<'_>) -> Result<bool> {
    let sql = "SELECT point, flags, min(day) AS first_day, max(day) AS last_day
               FROM (SELECT point, flags, date(read_ms / 1000 + utc_offset, 'unixepoch') AS day FROM meterd_reading) r
               WHERE NOT EXISTS (SELECT 1 FROM meterd_day d WHERE d.point = r.point AND d.day = r.day)
               GROUP BY point, flags";
    let mut missing: Vec<WithoutTotals> = tx.fetch_all(sql, &[]).await?;
    missing.retain(|readings| consumption::counts(&readings.flags));
    let mut changes = Changes::default();
    for readings in &missing {
        changes.note_changed(readings.point, readings.first_day);
        changes.note_changed(readings.point, readings.last_day);
    }
    update::apply(tx, changes).await?;
    Ok(!missing.is_empty())
}

async fn restore_months(tx: &mut Transaction<'_>) -> Result<bool> {
    let sql = "SELECT DISTINCT point, substr(day, 1, 7) || '-01' AS first_day FROM meterd_day d
               WHERE NOT EXISTS (SELECT 1 FROM meterd_month m WHERE m.point = d.point AND m.month = substr(d.day, 1, 7))";
    let missing: Vec<MissingMonth> = tx.fetch_all(sql, &[]).await?;
    for month in &missing {
        recompute::sum_months(tx, month.point, &(month.first_day..=month.first_day)).await?;
    }
    Ok(!missing.is_empty())
}
