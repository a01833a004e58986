//! Dropping what the inventory does not ask to keep. This is local: Postgres keeps everything.

use std::time::Duration;

use jiff::Timestamp;
use jiff::civil::Date;

use super::clock_trust;
use crate::inventory::Storage;
use crate::store::db::connection::Sql;
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::local::database::LocalDb;
use crate::store::rows::ids::ReadingSeq;
use crate::store::rows::time::UnixMs;
use crate::store::rows::timeline::NEWEST_FIRST;
use crate::store::rows::{flags, outbox, state};

/// Few enough that the writer never waits long for the database's lock.
const ROWS_AT_A_TIME: i64 = 2000;
const PAUSE_FOR_THE_WRITER: Duration = Duration::from_millis(50);

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Dropped {
    /// Readings that have lost their frames and values.
    pub details: usize,
    pub readings: usize,
}

/// With Postgres, it drops only what has been delivered.
pub async fn prune(local: &mut LocalDb, storage: &Storage, now: Timestamp) -> Result<Dropped> {
    let has_postgres = storage.postgres.is_some();
    let delivered = if has_postgres { outbox::cursor(&mut local.db).await?.readings } else { ReadingSeq(i64::MAX) };
    let mut dropped = Dropped::default();
    if let Some(keep) = storage.keep_details {
        let cutoff = cutoff(local, keep, now).await?;
        dropped.details = drop_old(local, "meterd_detail", &["meterd_detail"], cutoff.into(), delivered).await?;
    }
    if let Some(keep) = storage.keep_readings.filter(|_| has_postgres) {
        // Whole months only, so that the local totals of what stays are whole too.
        let cutoff = cutoff(local, keep, now).await?;
        let month = local.site.zone.to_datetime(cutoff).first_of_month().start_of_day();
        let cutoff = local.site.zone.to_timestamp(month).unwrap_or(Timestamp::MIN);
        let tables = ["meterd_detail", "meterd_reading"];
        dropped.readings = drop_old(local, "meterd_reading", &tables, cutoff.into(), delivered).await?;
    }
    Ok(dropped)
}

/// The time before which a reading is older than `keep`.
///
/// A clock that has leapt ahead must not make every reading seem old. So time counts only up to the newest poll, and
/// while the clock is in doubt, only on days with a reading.
async fn cutoff(local: &mut LocalDb, keep: Duration, now: Timestamp) -> Result<Timestamp> {
    let newest_poll = state::read(&mut local.db).await?.newest_ms;
    let now = if newest_poll == UnixMs(0) { now } else { now.min(newest_poll.to_timestamp()?) };
    let by_the_clock = now.saturating_sub(keep).unwrap_or(Timestamp::MIN);
    if !clock_trust::has_any_doubt(&mut local.db).await? {
        return Ok(by_the_clock);
    }
    let sql = "SELECT DISTINCT day FROM meterd_day ORDER BY day DESC LIMIT 1 OFFSET $1";
    let oldest_kept: Option<Date> = local.db.fetch_optional(sql, &[&(keep.as_secs().div_ceil(86_400) as i64)]).await?;
    let by_days = oldest_kept.and_then(|day| local.site.zone.to_timestamp(day.into()).ok());
    Ok(by_the_clock.min(by_days.unwrap_or(Timestamp::MIN)))
}

/// Deletes from `tables` the old rows of `listed_in`. A point's newest reading always stays.
async fn drop_old(
    local: &mut LocalDb,
    listed_in: &str,
    tables: &[&str],
    cutoff: UnixMs,
    delivered: ReadingSeq,
) -> Result<usize> {
    // A reading with a doubtful date may be younger than it looks.
    let find = format!(
        "SELECT r.seq FROM {listed_in} l CROSS JOIN meterd_reading r ON r.seq = l.seq CROSS JOIN meterd_point p ON p.id = r.point
         WHERE l.seq > $1 AND l.seq <= $2 AND r.read_ms < $3 AND {}
           AND r.read_ms < (SELECT r.read_ms FROM meterd_timeline r WHERE r.point = p.id {NEWEST_FIRST} LIMIT 1)
           AND r.seq NOT IN (SELECT subject FROM meterd_outbox WHERE kind = 'reading' AND $2 < {})
         ORDER BY l.seq LIMIT {ROWS_AT_A_TIME}",
        flags::well_dated(),
        i64::MAX
    );
    let mut after = ReadingSeq(0);
    let mut count = 0;
    loop {
        let old: Vec<ReadingSeq> = local.db.fetch_all(&find, &[&after, &delivered, &cutoff]).await?;
        let Some(&last) = old.last() else { return Ok(count) };
        let input = Input::of(&old);
        let mut tx = local.db.begin(&local.site.name).await?;
        for table in tables {
            tx.execute(&format!("DELETE FROM {table} WHERE seq IN (SELECT value FROM {input})"), &[&input]).await?;
        }
        tx.commit().await?;
        after = last;
        count += old.len();
        tokio::time::sleep(PAUSE_FOR_THE_WRITER).await;
    }
}
