//! Commits the queue to the local database when that is due, and keeps trying while it fails.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};

use super::clock_trust::{ClockState, Trust};
use super::host_clock::HostClock;
use super::pacing::Pacing;
use super::queue::{Entry, LARGEST_COMMIT, Queue};
use super::{commit, saved_queue};
use crate::store::db::error::{Error, Result, SqliteFault};
use crate::store::db::wal::{self, BlockedLog};
use crate::store::health::StoreHealth;
use crate::store::local::database::LocalDb;
use crate::store::rows::intents;

const RETRY_PAUSE: Duration = Duration::from_millis(500);
/// How often the clock and the disk are checked while no commit is due.
const IDLE_TICK: Duration = Duration::from_secs(2);
/// How long a stop waits for a lock, or for any fault if the queue could not be saved.
const STOP_TIMEOUT: Duration = Duration::from_secs(60);
/// A short query may block the log for a moment, which is nothing to report.
const REPORT_BLOCKED_LOG_AFTER: Duration = Duration::from_secs(5);

pub struct Writer {
    pub local: LocalDb,
    pub queue: Arc<Queue>,
    pub health: Arc<StoreHealth>,
    pub clock: Arc<dyn HostClock>,
    pacing: Pacing,
    /// Files of which every entry is in the queue.
    saved_files: Vec<PathBuf>,
    log_blocked_since: Option<Instant>,
}

impl Writer {
    /// The queue starts with whatever an earlier daemon had to save.
    pub fn new(
        local: LocalDb,
        health: Arc<StoreHealth>,
        clock: Arc<dyn HostClock>,
        commit_interval: Duration,
    ) -> Result<Self> {
        let queue = Arc::new(Queue::new(local.site.zone.clone(), health.clone(), clock.clone()));
        let mut saved_files = Vec::new();
        for path in saved_queue::find(&local.path)? {
            match saved_queue::load(&path, clock.boot_id(), |entry| queue.restore(entry)) {
                Ok(()) => {
                    tracing::info!("storing what {} has kept since the last stop", path.display());
                    saved_files.push(path);
                }
                Err(error) => tracing::error!(
                    "{} is stored only as far as it can be read; you may then remove it: {error}",
                    path.display()
                ),
            }
        }
        Ok(Self {
            local,
            queue,
            health,
            clock,
            pacing: Pacing::new(commit_interval),
            saved_files,
            log_blocked_since: None,
        })
    }

    /// Writes until `stop` turns true and the queue is empty.
    pub async fn run(&mut self, mut stop: watch::Receiver<bool>) -> Result<()> {
        loop {
            let is_due = tokio::select! {
                biased;
                _ = stop.wait_for(|&is_stopping| is_stopping) => break,
                waited = timeout(IDLE_TICK, self.queue.until_due(self.pacing.gather_time())) => waited.is_ok(),
            };
            let done = if is_due { self.commit_oldest().await } else { self.check_clock().await };
            match self.report(done).await {
                Ok(()) => self.reserve_room_for_queue(),
                Err(_) => sleep(RETRY_PAUSE).await,
            }
        }
        self.finish().await
    }

    /// Commits the oldest entries, or leaves them in the queue.
    pub async fn commit_oldest(&mut self) -> Result<()> {
        let mut entries = self.queue.take(LARGEST_COMMIT);
        let is_all = entries.len() < LARGEST_COMMIT;
        let began = Instant::now();
        let has_feed = self.queue.changed.is_wanted();
        let committed = match commit::entries(&mut self.local, &*self.clock, &mut entries, has_feed).await {
            Ok(committed) => committed,
            Err(error) => {
                self.queue.put_back(entries);
                return Err(error);
            }
        };
        self.pacing.note_commit(began.elapsed());
        self.health.stored.inc_by(committed.new_readings);
        if !committed.redated.is_empty() {
            tracing::warn!("the clock is now sure: {}", committed.redated);
        }
        self.report_trust(committed.trust);
        // They are counted as undelivered before they leave the queue, so that the backlog never seems to dip.
        self.health.count_undelivered(&mut self.local.db).await;
        self.queue.release(entries);
        self.queue.changed.add(committed.fed_points);
        if is_all {
            self.queue.changed.announce();
            self.remove_saved_files();
        }
        Ok(())
    }

    /// Commits only if the clock has become sure, and readings must be dated anew.
    async fn check_clock(&mut self) -> Result<()> {
        let state = ClockState::read(&mut self.local.db, self.clock.boot_id()).await?;
        let clock = self.clock.read();
        if state.calls_for_redating(clock) {
            return self.commit_oldest().await;
        }
        self.report_trust(state.trust(clock));
        self.health.count_undelivered(&mut self.local.db).await;
        Ok(())
    }

    fn report_trust(&self, trust: Trust) {
        self.health.set_clock_sure(trust == Trust::Sure);
        self.health.set_clock_behind(trust == Trust::Behind);
    }

    /// Looks after the disk, and tells the health how a step has gone.
    async fn report(&mut self, done: Result<()>) -> Result<()> {
        let blocked = self.maintain_log().await;
        let done = done.map_err(|error| match blocked {
            Some(log) if error.sqlite_fault() == Some(SqliteFault::DiskFullOrFailing) => {
                Error::DiskFilledByLog(log.readers())
            }
            _ => error,
        });
        self.health.measure_disk(&self.local.path);
        self.health.set_local_fault(done.as_ref().err().map(Error::bilingual));
        done
    }

    /// On a small disk it takes only a share of the free space.
    fn reserve_room_for_queue(&self) {
        let share = self.health.free_bytes.get().unsigned_abs() / 8;
        saved_queue::reserve(&self.local.path).hold(saved_queue::bytes_to_reserve(&self.queue).min(share));
    }

    async fn maintain_log(&mut self) -> Option<BlockedLog> {
        // If this fails, so do the commits, and their error is the one to report.
        let blocked = wal::maintain(&mut self.local.db, &self.local.path).await.unwrap_or(None);
        self.log_blocked_since = blocked.as_ref().map(|_| self.log_blocked_since.unwrap_or_else(Instant::now));
        let is_lasting = self.log_blocked_since.is_some_and(|since| since.elapsed() >= REPORT_BLOCKED_LOG_AFTER);
        self.health.set_blocked_log(blocked.as_ref().filter(|_| is_lasting).map(BlockedLog::bilingual));
        blocked
    }

    /// Writes all that is left. If the database will not take it, it is saved in a file for the next start.
    async fn finish(&mut self) -> Result<()> {
        let deadline = Instant::now() + STOP_TIMEOUT;
        // This failure may be one that emptying the log has then put right.
        let _ = self.commit_all().await;
        let path = saved_queue::new_path(&self.local.path);
        let mut is_saved = false;
        while let Err(error) = self.commit_all().await {
            is_saved = is_saved || self.save_queue(&path);
            let is_worth_waiting = !is_saved || error.sqlite_fault() == Some(SqliteFault::Locked);
            if !is_worth_waiting || Instant::now() > deadline {
                let readings = self.health.queued.get();
                let cause = Box::new(error);
                return Err(if is_saved {
                    Error::ReadingsSaved { readings, path, cause }
                } else {
                    Error::ReadingsLost { readings, cause }
                });
            }
            sleep(RETRY_PAUSE).await;
        }
        self.remove_saved_files();
        saved_queue::reserve(&self.local.path).release();
        self.close_intents().await;
        Ok(())
    }

    async fn commit_all(&mut self) -> Result<()> {
        while !self.queue.is_empty() {
            let committed = self.commit_oldest().await;
            self.report(committed).await?;
        }
        Ok(())
    }

    /// If this fails, the intents stay on record here, and the next start closes them.
    async fn close_intents(&mut self) {
        if intents::is_any_open(&mut self.local.db).await.is_ok_and(|is_any| is_any) {
            self.queue.push(Entry::CloseIntents);
            if let Err(error) = self.commit_oldest().await {
                tracing::warn!("commands without an outcome reach Postgres only after the next start: {error}");
            }
        }
    }

    /// Returns whether all of it is saved.
    fn save_queue(&mut self, path: &Path) -> bool {
        saved_queue::reserve(&self.local.path).release();
        let entries = self.queue.take(usize::MAX);
        let saved = saved_queue::save(path, entries.iter(), self.clock.boot_id());
        self.queue.put_back(entries);
        self.saved_files.retain(|other| other != path);
        match &saved {
            Ok(()) => {
                tracing::warn!("the queue is saved in {}, since the database will not take it", path.display());
                self.remove_saved_files();
            }
            Err(error) => tracing::debug!("cannot save the queue: {error}"),
        }
        if path.exists() {
            self.saved_files.push(path.into());
        }
        saved.is_ok()
    }

    fn remove_saved_files(&mut self) {
        for path in self.saved_files.drain(..) {
            if let Err(error) = std::fs::remove_file(&path) {
                tracing::warn!("cannot remove {}, which is no longer needed: {error}", path.display());
            }
        }
    }
}
