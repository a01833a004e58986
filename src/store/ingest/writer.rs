//! Decides when the queue is committed to the local database, and keeps trying while that fails.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};

use super::clock_trust::Trust;
use super::commit;
use super::host_clock::HostClock;
use super::queue::{Entry, LARGEST_BATCH, Queue};
use crate::store::db::error::{Error, Result};
use crate::store::health::StoreHealth;
use crate::store::local::database::LocalDb;

/// How long readings gather before a commit. With the commit itself, this is what a power cut can cost.
const GATHER_TIME: Duration = Duration::from_millis(400);
const RETRY_PAUSE: Duration = Duration::from_millis(500);
/// How often the clock and the disk are checked while no reading comes.
const IDLE_TICK: Duration = Duration::from_secs(2);
/// How long a database that cannot be written is waited for at shutdown.
const STOP_TIMEOUT: Duration = Duration::from_secs(60);

pub struct Writer {
    pub local: LocalDb,
    pub queue: Arc<Queue>,
    pub health: Arc<StoreHealth>,
    pub clock: Arc<dyn HostClock>,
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
            self.health.measure_free_space(&self.local.path);
            self.health.set_local_fault(committed.as_ref().err().map(Error::to_string));
            if let Err(error) = committed {
                if is_stopping && *give_up_at.get_or_insert(Instant::now() + STOP_TIMEOUT) < Instant::now() {
                    return Err(Error::ReadingsLost { readings: self.health.queued.get(), cause: Box::new(error) });
                }
                sleep(RETRY_PAUSE).await;
                continue;
            }
            // They are counted as undelivered before they leave the queue, so that the backlog never seems to dip.
            self.health.count_undelivered(&mut self.local.db).await;
            self.queue.release(&batch);
            if std::mem::take(&mut batch).len() < LARGEST_BATCH && !is_stopping {
                let gathered = async {
                    if timeout(IDLE_TICK, self.queue.arrival()).await.is_ok() {
                        let _ = timeout(GATHER_TIME, self.queue.full_batch()).await;
                    }
                };
                tokio::select! { () = gathered => {}, _ = stop.changed() => {} }
            }
        }
    }

    pub async fn commit(&mut self, batch: &mut [Entry]) -> Result<()> {
        let committed = commit::batch(&mut self.local, &*self.clock, batch).await?;
        self.health.stored.inc_by(committed.new_readings);
        if !committed.redated.is_empty() {
            tracing::warn!("the clock is now sure: {}", committed.redated);
        }
        self.health.set_clock_sure(committed.trust == Trust::Sure);
        self.health.set_clock_behind(committed.trust == Trust::Behind);
        Ok(())
    }
}
