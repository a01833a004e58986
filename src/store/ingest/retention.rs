//! Dropping what the inventory does not ask to keep. This is local: Postgres keeps everything.
//!
//! With Postgres, only what has been delivered is dropped. Rows go a few at a time, so that the writer never waits long.

use std::collections::HashMap;
use std::time::Duration;

use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::TimeZone;

use super::clock_trust;
use crate::inventory::Storage;
use crate::reading::event_kind::FAILED_REPLIES;
use crate::store::db::columns::Encode;
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::local::database::LocalDb;
use crate::store::rows::ids::{EventSeq, LayoutId, PointId, ReadingSeq};
use crate::store::rows::outbox::{self, Cursor};
use crate::store::rows::time::UnixMs;
use crate::store::rows::timeline::{self, NEWEST_FIRST};
use crate::store::rows::{flags, state};
use crate::store::totals::horizon::{self, Horizon};
use crate::store::totals::tables;

const ROWS_AT_A_TIME: usize = 2000;
const PAUSE_FOR_THE_WRITER: Duration = Duration::from_millis(50);

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Dropped {
    /// Readings that have lost their frames and values.
    pub details: usize,
    pub readings: usize,
    /// `undecodable`, `refused` and `damaged` events.
    pub failed_replies: usize,
}

record! {
    struct OldReading {
        seq: ReadingSeq,
        point: PointId,
        read_ms: UnixMs,
    }
}

struct Pruner<'a> {
    local: &'a mut LocalDb,
    /// None without Postgres.
    delivered: Option<Cursor>,
}

pub async fn prune(local: &mut LocalDb, storage: &Storage, now: Timestamp, is_clock_sure: bool) -> Result<Dropped> {
    let mut dropped = Dropped::default();
    let Some(shortest) = storage.keep_details.into_iter().chain(storage.keep_readings).min() else {
        return Ok(dropped);
    };
    let delivered = if storage.postgres.is_some() { Some(outbox::cursor(&mut local.db).await?) } else { None };
    let mut pruner = Pruner { local, delivered };
    if let Some(keep) = storage.keep_details {
        let cutoff = pruner.cutoff(keep, now).await?;
        dropped.details = pruner.drop_details(cutoff).await?;
    }
    if let Some(keep) = storage.keep_readings.filter(|_| delivered.is_some()) {
        let cutoff = pruner.cutoff(keep, now).await?;
        dropped.readings = pruner.drop_readings(cutoff).await?;
    }
    // A site whose meters all fail has no new polls to count time by, so a sure clock is taken at its word.
    let cutoff = if is_clock_sure { before(now, shortest) } else { pruner.cutoff(shortest, now).await? };
    dropped.failed_replies = pruner.drop_failed_replies(cutoff).await?;
    pruner.drop_unused_layouts().await?;
    Ok(dropped)
}

impl Pruner<'_> {
    /// The time before which a reading is older than `keep`.
    ///
    /// A clock that has leapt ahead must not make every reading seem old. So time counts only up to the newest poll, and
    /// while the clock is in doubt, only on days with a reading.
    async fn cutoff(&mut self, keep: Duration, now: Timestamp) -> Result<UnixMs> {
        let LocalDb { db, site, .. } = self.local;
        let newest_poll = state::read(db).await?.newest_ms;
        let now = if newest_poll == UnixMs(0) { now } else { now.min(newest_poll.to_timestamp()?) };
        if !clock_trust::has_any_doubt(db).await? {
            return Ok(before(now, keep));
        }
        let sql = "SELECT DISTINCT day FROM meterd_day ORDER BY day DESC LIMIT 1 OFFSET $1";
        let oldest_kept: Option<Date> = db.fetch_optional(sql, &[&(keep.as_secs().div_ceil(86_400) as i64)]).await?;
        Ok(before(now, keep).min(UnixMs::start_of(oldest_kept.unwrap_or(Date::MIN), &site.zone)))
    }

    /// A point's newest reading keeps its details, and so does one with a note.
    async fn drop_details(&mut self, cutoff: UnixMs) -> Result<usize> {
        let is_not_newest = format!(
            "r.read_ms < (SELECT r.read_ms FROM meterd_timeline r WHERE r.point = p.id {NEWEST_FIRST} LIMIT 1)"
        );
        let may_go = format!("{is_not_newest} AND NOT EXISTS (SELECT 1 FROM meterd_note n WHERE n.seq = t.seq)");
        let mut after = ReadingSeq(0);
        let mut count = 0;
        loop {
            let old = self.old_readings("meterd_detail", &may_go, after, cutoff).await?;
            let Some(last) = old.last() else { return Ok(count) };
            after = last.seq;
            count += old.len();
            let mut tx = self.begin().await?;
            delete(&mut tx, "meterd_detail", "seq", old.iter().map(|reading| reading.seq)).await?;
            commit(tx).await?;
        }
    }

    /// A void reading stays, so that a Postgres which is restored to a time before the void can be told of it. So does
    /// any other at its time, or an undo would find that time free.
    async fn drop_readings(&mut self, cutoff: UnixMs) -> Result<usize> {
        let zone = self.local.site.zone.clone();
        // Whole months only, so that the local totals of what stays are whole too.
        let first_kept = cutoff.day_in(&zone).first_of_month();
        let cutoff = UnixMs::start_of(first_kept, &zone);
        let none_is_void = format!(
            "NOT EXISTS (SELECT 1 FROM meterd_reading old CROSS JOIN meterd_timeline r
                         WHERE old.seq = t.seq AND r.point = old.point AND {} AND NOT ({}))",
            timeline::at("old.read_ms"),
            flags::not_void()
        );
        let mut horizons: HashMap<PointId, Option<Horizon>> = HashMap::new();
        let mut after = ReadingSeq(0);
        let mut count = 0;
        loop {
            let old = self.old_readings("meterd_reading", &none_is_void, after, cutoff).await?;
            let Some(last) = old.last() else { return Ok(count) };
            after = last.seq;
            let mut tx = self.begin().await?;
            let mut seqs = Vec::new();
            for OldReading { seq, point, read_ms } in old {
                let horizon = match horizons.get(&point) {
                    Some(horizon) => *horizon,
                    None => *horizons.entry(point).or_insert(advance_horizon(&mut tx, point, first_kept, &zone).await?),
                };
                if horizon.is_some_and(|horizon| read_ms < horizon.from_ms) {
                    seqs.push(seq);
                }
            }
            count += seqs.len();
            delete(&mut tx, "meterd_detail", "seq", &seqs).await?;
            delete(&mut tx, "meterd_reading", "seq", &seqs).await?;
            commit(tx).await?;
        }
    }

    /// The next readings `r` of points `p` that have a row `t` in `table`, are older than `cutoff` and meet `condition`.
    async fn old_readings(
        &mut self,
        table: &str,
        condition: &str,
        after: ReadingSeq,
        cutoff: UnixMs,
    ) -> Result<Vec<OldReading>> {
        // A reading with a doubtful date may be younger than it looks.
        let well_dated = flags::well_dated();
        let is_delivered = self.is_delivered("reading", "t.seq", |cursor| cursor.readings.0);
        let sql = format!(
            "SELECT r.seq, r.point, r.read_ms
             FROM {table} t CROSS JOIN meterd_reading r ON r.seq = t.seq CROSS JOIN meterd_point p ON p.id = r.point
             WHERE t.seq > $1 AND r.read_ms < $2 AND {well_dated} AND {is_delivered} AND {condition}
             ORDER BY t.seq LIMIT {ROWS_AT_A_TIME}"
        );
        self.local.db.fetch_all(&sql, &[&after, &cutoff]).await
    }

    async fn drop_failed_replies(&mut self, cutoff: UnixMs) -> Result<usize> {
        let kinds = FAILED_REPLIES.join("', '");
        let is_old = format!("kind IN ('{kinds}') AND at_ms < $1");
        // An event from a clock that was not set may be younger than it looks. It goes once a later one is old.
        let sql = format!("SELECT max(seq) FROM meterd_event WHERE {is_old} AND at_ms >= $2");
        let last: Option<EventSeq> = self.local.db.fetch_one(&sql, &[&cutoff, &UnixMs::EARLIEST_CREDIBLE]).await?;
        let Some(last) = last else { return Ok(0) };
        let is_delivered = self.is_delivered("event", "seq", |cursor| cursor.events.0);
        let sql = format!(
            "SELECT seq FROM meterd_event WHERE {is_old} AND seq > $2 AND seq <= $3 AND {is_delivered}
             ORDER BY seq LIMIT {ROWS_AT_A_TIME}"
        );
        let mut after = EventSeq(0);
        let mut count = 0;
        loop {
            let old: Vec<EventSeq> = self.local.db.fetch_all(&sql, &[&cutoff, &after, &last]).await?;
            let Some(&last) = old.last() else { return Ok(count) };
            after = last;
            count += old.len();
            let mut tx = self.begin().await?;
            delete(&mut tx, "meterd_event", "seq", &old).await?;
            commit(tx).await?;
        }
    }

    async fn drop_unused_layouts(&mut self) -> Result<()> {
        // This goes through all details, so it is done without the lock. Those that come meanwhile are checked under it.
        let checked = outbox::end(&mut self.local.db).await?.readings;
        let sql = "SELECT id FROM meterd_layout WHERE id NOT IN (SELECT layout FROM meterd_detail)";
        let unused: Vec<LayoutId> = self.local.db.fetch_all(sql, &[]).await?;
        for some in unused.chunks(ROWS_AT_A_TIME / 20) {
            let mut tx = self.begin().await?;
            let in_use: Vec<LayoutId> =
                tx.fetch_all("SELECT DISTINCT layout FROM meterd_detail WHERE seq > $1", &[&checked]).await?;
            let ids: Vec<&LayoutId> = some.iter().filter(|id| !in_use.contains(id)).collect();
            delete(&mut tx, "meterd_layout_value", "layout", &ids).await?;
            delete(&mut tx, "meterd_layout_frame", "layout", &ids).await?;
            delete(&mut tx, "meterd_layout", "id", &ids).await?;
            commit(tx).await?;
        }
        Ok(())
    }

    /// The condition that the row with this `seq` has reached Postgres, if there is one. `kind` is the outbox's word.
    fn is_delivered(&self, kind: &str, seq: &str, position: impl Fn(Cursor) -> i64) -> String {
        let Some(cursor) = self.delivered else { return "true".into() };
        format!(
            "{seq} <= {} AND {seq} NOT IN (SELECT subject FROM meterd_outbox WHERE kind = '{kind}')",
            position(cursor)
        )
    }

    async fn begin(&mut self) -> Result<Transaction<'_>> {
        self.local.db.begin(&self.local.site.name).await
    }
}

/// Moves a point's horizon up to the month that begins on `first_kept`, and returns the horizon that it then has.
///
/// The point's last month with a reading stays, so that its totals run on when a silent meter answers again.
async fn advance_horizon(
    tx: &mut Transaction<'_>,
    point: PointId,
    first_kept: Date,
    zone: &TimeZone,
) -> Result<Option<Horizon>> {
    let present = horizon::get(tx, point).await?;
    let Some(last_day) = tables::last_day_before(tx, point, Date::MAX).await? else { return Ok(present) };
    let wanted = first_kept.min(last_day.first_of_month());
    let is_moved = present.is_none_or(|present| present.day < wanted);
    if !is_moved || tables::last_day_before(tx, point, wanted).await?.is_none() {
        return Ok(present);
    }
    let horizon = Horizon::at_or_after(tx, point, wanted, zone).await?;
    if horizon.day > last_day {
        return Ok(present);
    }
    horizon::set(tx, horizon).await?;
    Ok(Some(horizon))
}

fn before(now: Timestamp, keep: Duration) -> UnixMs {
    UnixMs::from(now) - keep.as_millis() as i64
}

async fn delete<T: Encode>(
    tx: &mut Transaction<'_>,
    table: &str,
    key: &str,
    keys: impl IntoIterator<Item = T>,
) -> Result<()> {
    let input = Input::of(keys);
    tx.execute(&format!("DELETE FROM {table} WHERE {key} IN (SELECT value FROM {input})"), &[&input]).await?;
    Ok(())
}

async fn commit(tx: Transaction<'_>) -> Result<()> {
    tx.commit().await?;
    tokio::time::sleep(PAUSE_FOR_THE_WRITER).await;
    Ok(())
}
