//! How the store is doing, for the metrics and `/healthz`.

use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use prometheus::{IntCounter, IntGauge, Registry};
use tokio::time::{Instant, sleep};

use super::Delivery;
use super::central::outbox;
use super::db::Db;
use crate::util::{lock, register};

/// How long a command waits for the daemon's forwarder.
const PATIENCE: Duration = Duration::from_secs(8);

pub struct StoreHealth {
    pub stored: IntCounter,
    /// Readings that have left the queue, repeats included.
    pub written: AtomicU64,
    pub errors: IntCounter,
    pub dropped: IntCounter,
    pub queued: IntGauge,
    pub backlog: IntGauge,
    pub rejected: IntGauge,
    pub free_bytes: IntGauge,
    pub clock_unsure: IntGauge,
    pub site_conflict: IntGauge,
    /// The kernel or an operator vouches for the host's clock.
    pub clock_is_sure: Arc<AtomicBool>,
    has_postgres: bool,
    /// Readings in the local database that Postgres lacks.
    undelivered: Mutex<i64>,
    local_fault: Mutex<Option<String>>,
    central_fault: Mutex<Option<String>>,
}

impl StoreHealth {
    pub fn new(registry: &Registry, has_postgres: bool) -> Self {
        let counter = |name, help| register(registry, IntCounter::new(name, help));
        let gauge = |name, help| register(registry, IntGauge::new(name, help));
        Self {
            stored: counter("meterd_readings_stored_total", "Readings committed to the local database."),
            written: AtomicU64::default(),
            errors: counter("meterd_store_errors_total", "Failures to write to a database or to reach it."),
            dropped: counter("meterd_readings_dropped_total", "Readings lost because the queue in memory was full."),
            queued: gauge("meterd_store_queued_readings", "Readings in memory, waiting for the local database."),
            backlog: gauge("meterd_store_backlog_readings", "Readings that have not reached their final database."),
            rejected: gauge(
                "meterd_store_rejected_rows",
                "Rows that Postgres has rejected or that cannot be read, which are kept and tried again.",
            ),
            free_bytes: gauge("meterd_store_free_bytes", "Free space on the local database's file system."),
            clock_unsure: gauge(
                "meterd_clock_unsure",
                "Whether new readings are flagged because the host's clock is behind.",
            ),
            site_conflict: gauge(
                "meterd_site_conflict",
                "Whether another live concentrator delivers under this site's name.",
            ),
            clock_is_sure: Arc::default(),
            has_postgres,
            undelivered: Mutex::default(),
            local_fault: Mutex::default(),
            central_fault: Mutex::default(),
        }
    }

    /// Why the local database cannot be written.
    pub fn local_fault(&self) -> Option<String> {
        lock(&self.local_fault).clone()
    }

    /// Why nothing can be delivered to Postgres.
    pub fn central_fault(&self) -> Option<String> {
        lock(&self.central_fault).clone()
    }

    /// Waits until Postgres, if there is one, has the readings that are stored now, or it is plain that they must wait.
    pub async fn delivery(&self) -> Delivery {
        let (wanted, deadline) = (self.written.load(Ordering::Relaxed), Instant::now() + PATIENCE);
        // Polls go on, and readings are delivered in order, so those stored from now on may still wait.
        while *lock(&self.undelivered) - self.rejected.get() > (self.written.load(Ordering::Relaxed) - wanted) as i64 {
            let is_slow = || (Instant::now() > deadline).then(|| "the daemon is still at it".to_owned());
            if let Some(why) = self.central_fault().or_else(is_slow) {
                return Delivery::Waiting(why);
            }
            sleep(Duration::from_millis(50)).await;
        }
        Delivery::Done
    }

    pub(super) fn set_local_fault(&self, fault: Option<String>) {
        match self.note(&self.local_fault, fault) {
            Some(None) => tracing::info!("the database can be written again"),
            Some(Some(fault)) => tracing::error!("the database cannot be written, so readings wait in memory: {fault}"),
            None => {}
        }
    }

    pub(super) fn set_central_fault(&self, fault: Option<String>) {
        match self.note(&self.central_fault, fault) {
            Some(None) => tracing::info!("delivering to Postgres again"),
            Some(Some(fault)) => {
                tracing::warn!("cannot deliver to Postgres, so readings wait in the local database: {fault}")
            }
            None => {}
        }
    }

    /// Counts a fault, and returns the new state if that is a change.
    fn note(&self, state: &Mutex<Option<String>>, fault: Option<String>) -> Option<Option<String>> {
        self.errors.inc_by(fault.is_some().into());
        (std::mem::replace(&mut *lock(state), fault.clone()) != fault).then_some(fault)
    }

    pub(super) fn set_clock_unsure(&self, is_unsure: bool) {
        match (self.clock_unsure.get() == 1, is_unsure) {
            (false, true) => tracing::warn!(
                "the clock is behind, so new readings are flagged clock_unsure; synchronise it, or set it and run `meterd confirm-clock`"
            ),
            (true, false) => tracing::info!("the clock is no longer behind"),
            _ => {}
        }
        self.clock_unsure.set(is_unsure.into());
    }

    pub(super) fn add_queued(&self, readings: i64) {
        let undelivered = lock(&self.undelivered);
        self.queued.add(readings);
        self.backlog.set(self.queued.get() + *undelivered);
    }

    pub(super) async fn count_undelivered(&self, db: &mut Db) {
        if self.has_postgres
            && let Ok(backlog) = outbox::backlog(db).await
        {
            *lock(&self.undelivered) = backlog.readings;
            self.rejected.set(backlog.rejected);
            self.add_queued(0);
        }
    }

    pub(super) fn measure_free_space(&self, database: &Path) {
        if let Ok(disk) = rustix::fs::statvfs(database) {
            self.free_bytes.set(i64::try_from(disk.f_bavail.saturating_mul(disk.f_frsize)).unwrap_or(i64::MAX));
        }
    }
}
