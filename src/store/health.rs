//! How the store is doing, for the metrics and `/healthz`.

use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use prometheus::{IntCounter, IntGauge, Registry};
use tokio::sync::watch;

use super::db::connection::Connection;
use super::db::{reserve, side_files};
use super::rows::outbox;
use super::rows::status::StatusReport;
use crate::language::Bilingual;
use crate::util::{lock, register};

/// A longer queue is not gathering, but falling behind.
const MOST_GATHERING: i64 = 1000;
const CHECK_WRITER_EVERY: Duration = Duration::from_secs(1);

pub struct StoreHealth {
    pub stored: IntCounter,
    written: AtomicU64,
    pub errors: IntCounter,
    pub dropped: IntCounter,
    pub queued: IntGauge,
    pub backlog: IntGauge,
    pub rejected: IntGauge,
    pub free_bytes: IntGauge,
    wal_bytes: IntGauge,
    wal_blocked: IntGauge,
    pub clock_unsure: IntGauge,
    pub site_conflict: IntGauge,
    /// The kernel calls the host's clock synchronised, or an operator has confirmed it.
    pub clock_is_sure: Arc<AtomicBool>,
    /// The daemon's newest report on itself, which the store passes on to each database.
    pub status_reports: watch::Sender<Arc<StatusReport>>,
    has_postgres: bool,
    /// Readings in the local database that Postgres lacks.
    undelivered: Mutex<i64>,
    local_fault: Mutex<Option<Bilingual>>,
    central_fault: Mutex<Option<Bilingual>>,
    blocked_log: Mutex<Option<Bilingual>>,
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
            wal_bytes: gauge("meterd_store_wal_bytes", "The size of the local database's write-ahead log."),
            wal_blocked: gauge("meterd_store_wal_blocked", "Whether a reader keeps that log from being emptied."),
            clock_unsure: gauge(
                "meterd_clock_unsure",
                "Whether new readings are flagged because the host's clock is behind.",
            ),
            site_conflict: gauge(
                "meterd_site_conflict",
                "Whether another live concentrator delivers under this site's name.",
            ),
            clock_is_sure: Arc::default(),
            status_reports: watch::Sender::default(),
            has_postgres,
            undelivered: Mutex::default(),
            local_fault: Mutex::default(),
            central_fault: Mutex::default(),
            blocked_log: Mutex::default(),
        }
    }

    /// Why the local database cannot be written.
    pub fn local_fault(&self) -> Option<Bilingual> {
        lock(&self.local_fault).clone()
    }

    /// Why nothing can be delivered to Postgres.
    pub fn central_fault(&self) -> Option<Bilingual> {
        lock(&self.central_fault).clone()
    }

    /// Who keeps the write-ahead log from being emptied, and how large it is.
    pub fn blocked_log(&self) -> Option<Bilingual> {
        lock(&self.blocked_log).clone()
    }

    /// The backlog without the readings that are only gathering for their commit, which may take minutes.
    pub fn overdue_backlog(&self) -> i64 {
        let gathering = if self.local_fault().is_some() { 0 } else { self.queued.get().min(MOST_GATHERING) };
        self.backlog.get() - gathering
    }

    /// Waits while the writer is working off a long queue.
    pub(super) async fn until_writer_keeps_up(&self) {
        while self.queued.get() > MOST_GATHERING && self.local_fault().is_none() {
            tokio::time::sleep(CHECK_WRITER_EVERY).await;
        }
    }

    /// How many readings have left the queue, repeats included.
    pub(super) fn written(&self) -> i64 {
        self.written.load(Ordering::Relaxed) as i64
    }

    /// The readings that Postgres lacks and has not rejected.
    pub(super) fn on_their_way(&self) -> i64 {
        *lock(&self.undelivered) - self.rejected.get()
    }

    pub(super) fn set_local_fault(&self, fault: Option<Bilingual>) {
        if self.replace_fault(&self.local_fault, &fault) {
            match fault {
                Some(fault) => tracing::error!("the database cannot be written, so readings wait in memory: {fault}"),
                None => tracing::info!("the database can be written again"),
            }
        }
    }

    pub(super) fn set_central_fault(&self, fault: Option<Bilingual>) {
        if self.replace_fault(&self.central_fault, &fault) {
            match fault {
                Some(fault) => {
                    tracing::warn!("cannot deliver to Postgres, so readings wait in the local database: {fault}")
                }
                None => tracing::info!("delivering to Postgres again"),
            }
        }
    }

    pub(super) fn set_blocked_log(&self, blocked: Option<Bilingual>) {
        self.wal_blocked.set(blocked.is_some().into());
        let before = std::mem::replace(&mut *lock(&self.blocked_log), blocked.clone());
        match (before, blocked) {
            (None, Some(blocked)) => tracing::warn!("{blocked}; end that, or the disk will fill"),
            (Some(_), None) => tracing::info!("the write-ahead log can be emptied again"),
            _ => {}
        }
    }

    /// Counts a fault, and returns whether the state has changed.
    fn replace_fault(&self, state: &Mutex<Option<Bilingual>>, fault: &Option<Bilingual>) -> bool {
        if fault.is_some() {
            self.errors.inc();
        }
        let old = std::mem::replace(&mut *lock(state), fault.clone());
        old != *fault
    }

    pub(super) fn set_clock_sure(&self, is_sure: bool) {
        self.clock_is_sure.store(is_sure, Ordering::Relaxed);
    }

    pub(super) fn set_clock_behind(&self, is_behind: bool) {
        let was_behind = self.clock_unsure.get() == 1;
        if is_behind && !was_behind {
            tracing::warn!(
                "the clock is behind, so new readings are flagged clock_unsure; synchronise it, or set it and run `meterd confirm-clock`"
            );
        } else if was_behind && !is_behind {
            tracing::info!("the clock is no longer behind");
        }
        self.clock_unsure.set(is_behind.into());
    }

    /// A reading has entered the queue.
    pub(super) fn note_queued(&self) {
        self.queued.inc();
        self.update_backlog();
    }

    /// So many readings have left the queue for the local database.
    pub(super) fn note_written(&self, readings: usize) {
        self.queued.sub(readings as i64);
        self.written.fetch_add(readings as u64, Ordering::Relaxed);
        self.update_backlog();
    }

    /// If the database cannot be read, the last count stands.
    pub(super) async fn count_undelivered(&self, local: &mut Connection) {
        if self.has_postgres
            && let Ok(backlog) = outbox::backlog(local).await
        {
            *lock(&self.undelivered) = backlog.readings;
            self.rejected.set(backlog.rejected);
            self.update_backlog();
        }
    }

    fn update_backlog(&self) {
        // The lock is held while the gauge is set, so that two threads cannot leave it at an older sum.
        let undelivered = lock(&self.undelivered);
        self.backlog.set(self.queued.get() + *undelivered);
    }

    /// A figure that cannot be had keeps its last value.
    pub(super) fn measure_disk(&self, database: &Path) {
        if let Ok(free) = reserve::free_bytes(database) {
            self.free_bytes.set(i64::try_from(free).unwrap_or(i64::MAX));
        }
        if let Ok(log) = side_files::path(database, "-wal").metadata() {
            self.wal_bytes.set(log.len() as i64);
        }
    }
}
