//! The store as a running daemon has it: a queue for the poll tasks; and the writer, the forwarder, judging and retention
//! on a thread of their own.

use std::collections::HashMap;
use std::convert::Infallible;
use std::fs::File;
use std::future::pending;
use std::path::Path;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use jiff::Timestamp;
use prometheus::Registry;
use tokio::runtime::Handle;
use tokio::sync::{oneshot, watch};
use tokio::time::{Instant, sleep, timeout};

use super::central::forwarder::{self, Forwarder};
use super::central::outcome::Delivery;
use super::db::connection::Sql;
use super::db::error::{Error, Result};
use super::db::locks::{Role, try_lock};
use super::db::moved::{self, FileId};
use super::db::sqlite;
use super::health::StoreHealth;
use super::ingest::host_clock::KernelClock;
use super::ingest::queue::{Entry, Queue};
use super::ingest::retention::{self, Dropped};
use super::ingest::writer::Writer;
use super::local::database::LocalDb;
use super::local::site::Consent;
use super::local::status::keep_writing;
use super::query::last_polls::{self, LastPoll};
use super::rows::sites::Site;
use super::rows::status;
use super::verdicts::{background, command};
use crate::inventory::{Inventory, Storage};
use crate::util::on_own_thread;

/// How long a daemon that is stopping goes on delivering. What is left is safe, and goes at the next start.
const LAST_DELIVERY: Duration = Duration::from_secs(3);
/// By then the writer has checked the clock.
const FIRST_PRUNE_AFTER: Duration = Duration::from_secs(5);
const PRUNE_EVERY: Duration = Duration::from_secs(6 * 3600);
/// A command holds the daemon's lock for a moment, to see whether there is a daemon.
const LOCK_TIMEOUT: Duration = Duration::from_millis(1500);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum RunMode {
    Daemon,
    /// One round, after which all is delivered.
    Once,
}

pub struct Store {
    pub site: Site,
    pub health: Arc<StoreHealth>,
    pub queue: Arc<Queue>,
    storage: Storage,
    /// The store's thread. Looking at the file waits for the disk, which the thread that polls must not.
    thread: Handle,
    file: FileId,
    stop: watch::Sender<bool>,
    /// Dropping this tells a single round not to wait for its delivery to end.
    keep_delivering: oneshot::Sender<()>,
    stopped: oneshot::Receiver<Result<Delivery>>,
    _only_daemon: File,
}

impl Store {
    /// Opens the database and starts to write. Also returns what earlier polls have found, by meter.
    pub async fn start(
        inventory: &Inventory,
        consent: Consent,
        mode: RunMode,
        registry: &Registry,
    ) -> Result<(Self, HashMap<String, LastPoll>)> {
        let storage = inventory.storage.clone();
        let only_daemon = lock_as_daemon(&storage.local).await?;
        let mut local = LocalDb::open(inventory, consent).await?;
        // Room for the pages that every round of 250 meters uses, however deep the history makes their trees. The
        // kernel caches the rest.
        local.db.execute("PRAGMA cache_size = -800", &[]).await?;
        // Otherwise each page that a statement changes is first copied to a temporary file.
        local.db.execute("PRAGMA temp_store = MEMORY", &[]).await?;
        let site = local.site.clone();
        let file = local.file;
        let points: Vec<&str> = inventory.points().map(|(_, point)| point.name.as_str()).collect();
        let last_polls = last_polls::load(&mut local.db, &site.name, &points).await;
        let last_polls = last_polls.map_err(|error| error.at_file(&storage.local))?;

        let health = Arc::new(StoreHealth::new(registry, storage.postgres.is_some()));
        // It stands until the daemon has looked for itself. Without it, findings only seem newer than they are.
        if let Ok(last) = status::last(&mut local.db, &site.name).await {
            health.status_reports.send_replace(Arc::new(last));
        }
        health.measure_disk(&storage.local);
        health.count_undelivered(&mut local.db).await;
        let writer = Writer::new(local, health.clone(), Arc::new(KernelClock::default()), storage.commit_interval);
        let writer = writer.map_err(|error| error.at_file(&storage.local))?;
        let queue = writer.queue.clone();
        // After the saved queue, which may hold their outcomes.
        queue.push(Entry::CloseIntents);

        let (stop, stopping) = watch::channel(false);
        let (keep_delivering, interrupted) = oneshot::channel();
        let (done, stopped) = oneshot::channel();
        let settings = storage.clone();
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let thread = runtime.handle().clone();
        std::thread::Builder::new().name("store".into()).spawn(move || {
            let result = match mode {
                RunMode::Daemon => runtime.block_on(run_daemon(writer, &settings, stopping)),
                RunMode::Once => runtime.block_on(run_once(writer, &settings, stopping, interrupted)),
            };
            drop(done.send(result));
            runtime.shutdown_background();
        })?;
        let store = Self {
            site,
            health,
            queue,
            storage,
            thread,
            file,
            stop,
            keep_delivering,
            stopped,
            _only_daemon: only_daemon,
        };
        store.list(inventory);
        Ok((store, last_polls))
    }

    /// Makes the inventory's meters the site's listed ones.
    pub fn list(&self, inventory: &Inventory) {
        self.queue.list(inventory);
    }

    /// What earlier polls have found of these points, as far as it is written.
    pub async fn last_polls(&self, points: Vec<String>) -> Result<HashMap<String, LastPoll>> {
        let path = self.storage.local.clone();
        let site = self.site.name.clone();
        let load = async move || {
            let points: Vec<&str> = points.iter().map(String::as_str).collect();
            last_polls::load(&mut sqlite::connect_to_read(&path).await?, &site, &points).await
        };
        // Connecting waits for the disk.
        on_own_thread(load).await.unwrap_or(Err(Error::Crashed))
    }

    /// Resolves if the database's file is moved, replaced or deleted.
    pub fn moved(&self) -> impl Future<Output = Error> + use<> {
        let file = self.file;
        let path = self.storage.local.clone();
        let watching = self.thread.spawn(async move { moved::until_moved(file, &path).await });
        async move {
            match watching.await {
                Ok(moved) => moved,
                // The store has ended, and `crashed` has the reason.
                Err(_) => pending().await,
            }
        }
    }

    /// Resolves only if the store has ended without being asked to.
    pub async fn crashed(&mut self) -> Error {
        match (&mut self.stopped).await {
            Ok(Err(error)) => error,
            Ok(Ok(_)) | Err(_) => Error::Crashed,
        }
    }

    /// Writes what is left in the queue, and closes the database. `interruption` cuts only a delivery short.
    pub async fn stop(mut self, interruption: impl Future<Output = ()>) -> Result<Delivery> {
        self.stop.send_replace(true);
        let stopped = tokio::select! {
            stopped = &mut self.stopped => stopped,
            () = interruption => {
                drop(self.keep_delivering);
                self.stopped.await
            }
        };
        stopped.unwrap_or(Err(Error::Crashed))
    }
}

async fn lock_as_daemon(database: &Path) -> Result<File> {
    let deadline = Instant::now() + LOCK_TIMEOUT;
    while Instant::now() < deadline {
        if let Some(lock) = try_lock(database, Role::Daemon)? {
            return Ok(lock);
        }
        sleep(Duration::from_millis(100)).await;
    }
    Err(Error::AlreadyRunning.at_file(database))
}

/// Writes the round; then delivers, judges and prunes.
async fn run_once(
    mut writer: Writer,
    storage: &Storage,
    stop: watch::Receiver<bool>,
    interrupted: oneshot::Receiver<()>,
) -> Result<Delivery> {
    writer.run(stop).await?;
    let site = writer.local.site.clone();
    command::judge_due(&mut writer.local.db, &site).await;
    let mut delivery = Delivery::Done;
    if let Some(server) = &storage.postgres {
        let deliver_and_judge = async {
            forwarder::deliver_now(server, &mut writer.local).await?;
            command::judge_due_in_postgres(server, &site).await;
            Ok::<_, Error>(())
        };
        let given_up = async {
            let _ = interrupted.await;
            sleep(LAST_DELIVERY).await;
        };
        let delivered = tokio::select! {
            delivered = deliver_and_judge => Some(delivered),
            () = given_up => None,
        };
        match delivered {
            Some(Ok(())) => {}
            Some(Err(error)) => delivery = Delivery::Waiting(error.at_server(server).to_string()),
            None => {
                writer.local.close().await?;
                return Ok(Delivery::Waiting(Error::Interrupted.to_string()));
            }
        }
    }
    prune(&mut writer.local, storage, &writer.health).await;
    writer.local.close().await?;
    Ok(delivery)
}

/// Writes, delivers, judges and prunes side by side, each on a connection of its own.
async fn run_daemon(mut writer: Writer, storage: &Storage, stop: watch::Receiver<bool>) -> Result<Delivery> {
    let health = writer.health.clone();
    let site = writer.local.site.clone();
    let prunes = storage.keep_details.is_some() || storage.keep_readings.is_some();
    let mut for_pruning = if prunes { Some(writer.local.connect_again().await?) } else { None };
    let mut for_forwarding = if storage.postgres.is_some() { Some(writer.local.connect_again().await?) } else { None };
    let (all_written, stop_forwarding) = watch::channel(false);
    let written = {
        let mut forwarding = pin!(async {
            if let Some((server, local)) = storage.postgres.as_ref().zip(for_forwarding.as_mut()) {
                Forwarder::new(server, local, &health).run(stop_forwarding).await;
            }
        });
        let written = tokio::select! {
            written = writer.run(stop) => written,
            () = &mut forwarding, if storage.postgres.is_some() => Err(Error::Crashed),
            never = keep_pruning(for_pruning.as_mut(), storage, &health) => match never {},
            never = background::keep_judging(storage, &site, &health) => match never {},
            never = keep_writing(storage, &site.name, health.status_reports.subscribe(), || health.overdue_backlog()) => match never {},
        };
        all_written.send_replace(true);
        if written.is_ok() {
            let _ = timeout(LAST_DELIVERY, forwarding).await;
        }
        written
    };
    for other in for_forwarding.into_iter().chain(for_pruning) {
        other.db.close().await?;
    }
    match written {
        // Nothing is lost, so the stop has succeeded.
        Err(saved @ Error::ReadingsSaved { .. }) => tracing::error!("{saved}"),
        other => other?,
    }
    writer.local.close().await?;
    Ok(Delivery::Done)
}

async fn keep_pruning(local: Option<&mut LocalDb>, storage: &Storage, health: &StoreHealth) -> Infallible {
    let Some(local) = local else { return pending().await };
    sleep(FIRST_PRUNE_AFTER).await;
    loop {
        prune(local, storage, health).await;
        sleep(PRUNE_EVERY).await;
    }
}

async fn prune(local: &mut LocalDb, storage: &Storage, health: &StoreHealth) {
    if health.clock_unsure.get() == 1 {
        return;
    }
    let is_clock_sure = health.clock_is_sure.load(Ordering::Relaxed);
    match retention::prune(local, storage, Timestamp::now(), is_clock_sure).await {
        Ok(dropped) if dropped == Dropped::default() => {}
        Ok(Dropped { details, readings, failed_replies }) => {
            tracing::info!(
                "retention dropped the frames and values of {details} readings, {readings} readings, and {failed_replies} failed replies"
            );
        }
        Err(error) => tracing::warn!("retention will be tried again later: {error}"),
    }
}
