//! The store as a running daemon has it: a queue here; and the writer, the forwarder and retention on a thread of
//! their own.

use std::fs::File;
use std::sync::Arc;
use std::time::Duration;

use prometheus::Registry;
use tokio::sync::{oneshot, watch};
use tokio::time::{sleep, timeout};

use super::central::forwarder;
use super::host_clock::{Host, SystemHost};
use super::local::{self, Role, try_lock};
use super::queue::{Entry, Queue};
use super::writer::Writer;
use super::{Consent, Delivery, Error, Local, Result, Site, StoreHealth, points, retention};
use crate::inventory::{Inventory, Storage};
use crate::poll::{History, Sink};

/// How long a daemon that is stopping goes on delivering. What is left is safe, and goes at the next start.
const LAST_DELIVERY: Duration = Duration::from_secs(3);
const PRUNE_EVERY: Duration = Duration::from_secs(6 * 3600);
/// A command holds the daemon's lock for a moment, to see whether there is one.
const LOCK_PATIENCE: Duration = Duration::from_millis(1500);

/// How long a store is to run.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum RunMode {
    Daemon,
    /// One round, after which all is delivered.
    Once,
}

pub struct Store {
    pub site: Site,
    pub status: Arc<StoreHealth>,
    storage: Storage,
    queue: Arc<Queue>,
    stop: watch::Sender<bool>,
    /// Dropped when a delivery is no longer to be waited for to its end.
    patience: oneshot::Sender<()>,
    stopped: oneshot::Receiver<Result<Delivery>>,
    _only_daemon: File,
}

impl Store {
    /// Opens the database and starts to write. Also returns what earlier polls have found.
    pub async fn start(
        inventory: &Inventory,
        accepted: Consent,
        term: RunMode,
        registry: &Registry,
    ) -> Result<(Self, History)> {
        let storage = inventory.storage.clone();
        let only_daemon = claim(&storage).await?;
        let mut local = Local::open(inventory, accepted).await?;
        // Room for the pages that every round of 250 meters uses, however deep the history makes their trees. The
        // kernel caches the rest.
        local.db.execute("PRAGMA cache_size = -800", &[]).await?;
        // Otherwise each page that a statement changes is first copied to a temporary file.
        local.db.execute("PRAGMA temp_store = MEMORY", &[]).await?;
        let history =
            points::history(&mut local.db, &local.site.name).await.map_err(|error| error.of_file(&storage.local))?;
        let (site, status) = (local.site.clone(), Arc::new(StoreHealth::new(registry, storage.postgres.is_some())));
        status.measure_free_space(&storage.local);
        status.count_undelivered(&mut local.db).await;
        let host: Arc<dyn Host> = Arc::new(SystemHost::default());
        let queue = Arc::new(Queue::new(site.zone.clone(), status.clone(), host.clone()));
        let ((stop, stopping), (done, stopped)) = (watch::channel(false), oneshot::channel());
        let (patience, impatience) = oneshot::channel();
        let (writer, settings) =
            (Writer { local, queue: queue.clone(), status: status.clone(), host }, storage.clone());
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        std::thread::Builder::new().name("store".into()).spawn(move || {
            drop(done.send(runtime.block_on(work(writer, &settings, term, stopping, impatience))));
            runtime.shutdown_background();
        })?;
        let store = Self { site, status, storage, queue, stop, patience, stopped, _only_daemon: only_daemon };
        store.list(inventory);
        Ok((store, history))
    }

    pub fn sink(&self) -> Arc<dyn Sink> {
        self.queue.clone()
    }

    /// Makes the inventory's meters the site's listed ones.
    pub fn list(&self, inventory: &Inventory) {
        self.queue.push(Entry::Listing(points::listing(inventory)));
    }

    /// What earlier polls have found, as far as it is written.
    pub async fn history(&self) -> Result<History> {
        points::history(&mut local::connect_to_read(&self.storage.local).await?, &self.site.name).await
    }

    /// Resolves only if the store has ended without being asked to.
    pub async fn crashed(&mut self) -> Error {
        (&mut self.stopped)
            .await
            .ok()
            .and_then(Result::err)
            .unwrap_or_else(|| Error::Unusable("the store has crashed".into()))
    }

    /// Writes what is left in the queue, and closes the database. `interruption` cuts only a delivery short.
    pub async fn stop(mut self, interruption: impl Future<Output = ()>) -> Result<Delivery> {
        self.stop.send_replace(true);
        let stopped = tokio::select! {
            stopped = &mut self.stopped => stopped,
            () = interruption => {
                drop(self.patience);
                self.stopped.await
            }
        };
        stopped.unwrap_or_else(|_| Err(Error::Unusable("the store has crashed".into())))
    }
}

async fn claim(storage: &Storage) -> Result<File> {
    let claimed = async {
        loop {
            match try_lock(&storage.local, Role::Daemon)? {
                Some(lock) => return Ok(lock),
                None => sleep(Duration::from_millis(100)).await,
            }
        }
    };
    timeout(LOCK_PATIENCE, claimed).await.unwrap_or_else(|_| {
        Err(Error::Unusable(
            "another meterd is running on it; stop that one, or give this one its own state_dir".into(),
        )
        .of_file(&storage.local))
    })
}

async fn work(
    mut writer: Writer,
    storage: &Storage,
    term: RunMode,
    stop: watch::Receiver<bool>,
    impatience: oneshot::Receiver<()>,
) -> Result<Delivery> {
    let mut delivery = Delivery::Done;
    if term == RunMode::Once {
        writer.run(stop).await?;
        if let Some(postgres) = &storage.postgres {
            let given_up = async {
                let _ = impatience.await;
                sleep(LAST_DELIVERY).await;
            };
            let delivered = tokio::select! {
                delivered = forwarder::deliver_now(postgres, &mut writer.local) => Some(delivered),
                () = given_up => None,
            };
            match delivered {
                Some(Ok(())) => {}
                Some(Err(error)) => delivery = Delivery::Waiting(error.of_server(postgres).to_string()),
                None => return writer.local.close().await.map(|()| Delivery::Waiting("it was interrupted".into())),
            }
        }
        prune(&mut writer.local, storage, &writer.status).await;
    } else {
        let (status, (all_written, forwarder_stop)) = (writer.status.clone(), watch::channel(false));
        let mut forwarding = if storage.postgres.is_some() { Some(writer.local.another().await?) } else { None };
        let prunes = storage.keep_details.or(storage.keep_readings).is_some();
        let mut pruning = if prunes { Some(writer.local.another().await?) } else { None };
        let written = {
            let mut forward = std::pin::pin!(async {
                match storage.postgres.as_ref().zip(forwarding.as_mut()) {
                    Some((postgres, local)) => forwarder::forward(postgres, local, &status, forwarder_stop).await,
                    None => drop(forwarder_stop.clone().changed().await),
                }
            });
            let keep_pruning = async {
                loop {
                    // First the writer judges the clock.
                    sleep(Duration::from_secs(5)).await;
                    if let Some(local) = &mut pruning {
                        prune(local, storage, &status).await;
                    }
                    sleep(PRUNE_EVERY).await;
                }
            };
            let written = tokio::select! {
                written = writer.run(stop) => written,
                () = &mut forward => Err(Error::Unusable("the forwarder has ended".into())),
                () = keep_pruning => Ok(()),
            };
            all_written.send_replace(true);
            if written.is_ok() {
                let _ = timeout(LAST_DELIVERY, forward).await;
            }
            written
        };
        for other in forwarding.into_iter().chain(pruning) {
            other.db.close().await?;
        }
        written?;
    }
    writer.local.close().await.map(|()| delivery)
}

async fn prune(local: &mut Local, storage: &Storage, status: &StoreHealth) {
    if status.clock_unsure.get() == 0 {
        match retention::prune(local, storage, jiff::Timestamp::now()).await {
            Ok((0, 0)) => {}
            Ok((details, readings)) => {
                tracing::info!("retention dropped the frames and values of {details} readings, and {readings} readings")
            }
            Err(error) => tracing::warn!("retention will be tried again later: {error}"),
        }
    }
}
