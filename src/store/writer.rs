//! Commits the queue to the local database, in batches.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};

use super::db::Db;
use super::host_clock::{ClockRecord, Host, Settled, Trust};
use super::ledger::{self, Changes};
use super::queue::{Entry, LARGEST_BATCH, Queue};
use super::row::EventRow;
use super::status::StoreHealth;
use super::{Error, Local, Result, Site, insert, points};
use crate::reading::{Event, Source};

/// How long readings gather before a commit: with the commit itself, what a power cut can cost.
const GATHERING: Duration = Duration::from_millis(400);
const RETRY_PAUSE: Duration = Duration::from_millis(500);
/// How often the clock and the disk are looked at while no reading comes.
const IDLE_TICK: Duration = Duration::from_secs(2);
/// How long a database that cannot be written is waited for at shutdown.
const LAST_CHANCE: Duration = Duration::from_secs(60);

pub struct Writer {
    pub local: Local,
    pub queue: Arc<Queue>,
    pub status: Arc<StoreHealth>,
    pub host: Arc<dyn Host>,
}

impl Writer {
    /// Writes until `stop` turns true and the queue is empty.
    pub async fn run(&mut self, mut stop: watch::Receiver<bool>) -> Result<()> {
        let mut give_up_at = None;
        let mut batch = Vec::new();
        loop {
            let is_stopping = *stop.borrow() || stop.has_changed().is_err();
            batch.extend(self.queue.take(LARGEST_BATCH - batch.len()));
            if batch.is_empty() && is_stopping {
                return Ok(());
            }
            let committed = self.commit(&mut batch).await;
            self.status.measure_free_space(&self.local.path);
            self.status.set_local_fault(committed.as_ref().err().map(Error::to_string));
            if let Err(error) = committed {
                if is_stopping && *give_up_at.get_or_insert(Instant::now() + LAST_CHANCE) < Instant::now() {
                    return Err(Error::Unwritten { readings: self.status.queued.get(), cause: Box::new(error) });
                }
                sleep(RETRY_PAUSE).await;
                continue;
            }
            // Counted as undelivered before they leave the queue, so that the backlog never seems to dip.
            self.status.count_undelivered(&mut self.local.db).await;
            self.queue.written(&batch);
            if std::mem::take(&mut batch).len() < LARGEST_BATCH && !is_stopping {
                let gathered = async {
                    if timeout(IDLE_TICK, self.queue.arrival()).await.is_ok() {
                        let _ = timeout(GATHERING, self.queue.full_batch()).await;
                    }
                };
                tokio::select! { () = gathered => {}, _ = stop.changed() => {} }
            }
        }
    }

    /// Writes the batch, and does what the state of the clock calls for.
    pub async fn commit(&mut self, batch: &mut [Entry]) -> Result<()> {
        let (Local { db, site, .. }, host) = (&mut self.local, &*self.host);
        let idle = if batch.is_empty() { Some(ClockRecord::read(db, host).await?) } else { None };
        let (clock, settled, new) = match idle.filter(|clock| !clock.is_unsettled(host.stamp())) {
            Some(clock) => (clock, Settled::default(), 0),
            None => db.transaction(&site.name, async |db| write(db, site, host, batch).await).await?,
        };
        self.status.stored.inc_by(new);
        if settled != Settled::default() {
            tracing::warn!("the clock is now sure: {settled}");
        }
        let trust = clock.trust(host.stamp());
        self.status.clock_is_sure.store(trust == Trust::Sure, Ordering::Relaxed);
        self.status.set_clock_unsure(trust == Trust::Behind);
        Ok(())
    }
}

/// Also returns how many readings were new.
async fn write<'a>(
    db: &mut Db,
    site: &Site,
    host: &'a dyn Host,
    batch: &mut [Entry],
) -> Result<(ClockRecord<'a>, Settled, u64)> {
    let (mut clock, mut changes) = (ClockRecord::read(db, host).await?, Changes::default());
    let (mut readings, mut events) = (Vec::new(), Vec::new());
    for entry in batch {
        match entry {
            Entry::Reading(row, stamp) => {
                let judged = (row.origin.source == Source::Poll).then(|| clock.judge(row, *stamp));
                readings.push((&*row, judged));
            }
            Entry::Event(event) => events.push(&*event),
            Entry::Listing(listed) => points::relist(db, site, listed, &mut changes).await?,
        }
    }
    // A day's index entries lie by meter, so in this order each of their pages is read and written once. Readings that
    // were taken under one clock stay together, as `remember` wants them.
    for run in readings.chunk_by_mut(|a, b| a.1.zip(b.1).is_some_and(|(a, b)| a.is_same_clock(b))) {
        run.sort_by_key(|(row, _)| &row.meter);
    }
    let (mut taken, mut new) = (Vec::new(), 0);
    for some in readings.chunks(db.piece()) {
        let rows: Vec<_> = some.iter().map(|(row, _)| *row).collect();
        let outcomes = insert::readings(db, &site.name, &rows, &mut changes).await?;
        new += outcomes.iter().filter_map(insert::Added::seq).count() as u64;
        taken.extend(outcomes.iter().zip(some).filter_map(|(outcome, (_, judged))| outcome.seq().zip(*judged)));
        ledger::append(db, &mut changes).await?;
    }
    insert::events(db, &site.name, &events).await?;
    clock.remember(db, &taken).await?;
    let stamp = host.stamp();
    let settled = if clock.is_unsettled(stamp) {
        settle_clock(db, site, &mut clock, host, &mut changes).await?
    } else {
        Settled::default()
    };
    points::keep_calendar(db, site, stamp.now).await?;
    ledger::settle(db, changes).await?;
    Ok((clock, settled, new))
}

/// Settles the clock, and leaves an event if that changed any reading.
pub async fn settle_clock(
    db: &mut Db,
    site: &Site,
    clock: &mut ClockRecord<'_>,
    host: &dyn Host,
    changes: &mut Changes,
) -> Result<Settled> {
    let stamp = host.stamp();
    let settled = clock.settle(db, site, stamp, changes).await?;
    if settled != Settled::default() {
        let event = Event { meter: None, at: stamp.now, kind: "clock-sure".into(), detail: settled.to_string() };
        insert::events(db, &site.name, &[&EventRow::from(event)]).await?;
    }
    Ok(settled)
}
