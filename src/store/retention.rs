//! Dropping what the inventory does not ask to keep. It is local: Postgres keeps everything.

use std::time::Duration;

use jiff::Timestamp;

use super::central::outbox;
use super::db::Param;
use super::timeline::NEWEST_FIRST;
use super::{Local, Result};
use crate::inventory::Storage;

/// Few enough that the writer never waits long for its turn.
const PIECE: i64 = 2000;

/// Drops old frames and values, and old readings; with Postgres, only what has been delivered. Returns how many of each.
pub async fn prune(local: &mut Local, storage: &Storage, now: Timestamp) -> Result<(usize, usize)> {
    let delivered = if storage.postgres.is_some() { outbox::cursor(&mut local.db).await?.readings } else { i64::MAX };
    let mut dropped = (0, 0);
    if let Some(keep) = storage.keep_details {
        let cut = before(local, keep, now).await?;
        dropped.0 = drop_old(local, "meterd_detail", &["meterd_detail"], cut, delivered).await?;
    }
    if let Some(keep) = storage.keep_readings.filter(|_| storage.postgres.is_some()) {
        // Whole months only, so that the local totals of what stays are whole too.
        let cut = before(local, keep, now).await?;
        let month = local.site.zone.to_datetime(cut).first_of_month().start_of_day();
        let cut = local.site.zone.to_timestamp(month).unwrap_or(Timestamp::MIN);
        dropped.1 = drop_old(local, "meterd_reading", &["meterd_detail", "meterd_reading"], cut, delivered).await?;
    }
    Ok(dropped)
}

/// The time before which a reading is older than `keep`. A clock that has leapt ahead must not make all of them seem
/// so: time counts only up to the newest poll, and while nobody vouches for the clock, only on days with a reading.
async fn before(local: &mut Local, keep: Duration, now: Timestamp) -> Result<Timestamp> {
    let sql = "SELECT nullif(newest_ms, 0), (SELECT count(*) FROM meterd_doubt) FROM meterd_state";
    let (newest_ms, doubts): (Option<i64>, i64) = local.db.fetch_first(sql, &[]).await?.unwrap_or_default();
    let now = newest_ms.and_then(|ms| Timestamp::from_millisecond(ms).ok()).map_or(now, |newest| newest.min(now));
    let by_the_clock = now.saturating_sub(keep).unwrap_or(Timestamp::MIN);
    if doubts == 0 {
        return Ok(by_the_clock);
    }
    let sql = "SELECT DISTINCT day FROM meterd_day ORDER BY day DESC LIMIT 1 OFFSET $1";
    let day: Option<(String,)> = local.db.fetch_first(sql, &[(keep.as_secs().div_ceil(86_400) as i64).into()]).await?;
    let by_days = day.and_then(|(day,)| local.site.zone.to_timestamp(day.parse().ok()?).ok());
    Ok(by_the_clock.min(by_days.unwrap_or(Timestamp::MIN)))
}

/// Deletes from `tables` the old rows of `listed_in`. A point's newest reading always stays.
async fn drop_old(
    local: &mut Local,
    listed_in: &str,
    tables: &[&str],
    cut: Timestamp,
    delivered: i64,
) -> Result<usize> {
    // A reading with a doubtful date may be younger than it looks.
    let find = format!(
        "SELECT old.seq FROM {listed_in} l CROSS JOIN meterd_reading old ON old.seq = l.seq
         WHERE l.seq > $1 AND l.seq <= $2 AND old.read_ms < $3 AND old.flags NOT LIKE '%clock_unsure%'
           AND old.read_ms < (SELECT read_ms FROM meterd_timeline r WHERE point = old.point {NEWEST_FIRST} LIMIT 1)
           AND old.seq NOT IN (SELECT subject FROM meterd_outbox WHERE kind = 'reading' AND $2 < {})
         ORDER BY l.seq LIMIT {PIECE}",
        i64::MAX
    );
    let (mut after, mut count) = (0, 0);
    loop {
        let old: Vec<(i64,)> =
            local.db.fetch(&find, &[after.into(), delivered.into(), cut.as_millisecond().into()]).await?;
        let Some(&(last,)) = old.last() else { return Ok(count) };
        let seqs = [Param::rows(old.iter().map(|(seq,)| seq))];
        let delete = async |db: &mut super::db::Db| {
            for table in tables {
                db.execute(&format!("DELETE FROM {table} WHERE seq IN (SELECT value FROM {{rows}})"), &seqs).await?;
            }
            Ok(())
        };
        local.db.transaction(&local.site.name, delete).await?;
        (after, count) = (last, count + old.len());
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
}
