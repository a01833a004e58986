//! A running site: the store, the poll tasks, HTTP and MQTT, started and stopped together.

mod buses;
#[cfg(test)]
mod endurance;
mod reload;
mod signals;
mod storing;
mod systemd;

use std::net::TcpListener;
use std::ops::Range;
use std::sync::Arc;

use prometheus::IntCounter;
use tokio::task::spawn_local;

use crate::inventory::Inventory;
use crate::mqtt::{self, Publisher};
use crate::poll::{Health, History, PollListener, Poller, Shared, Sink, SystemClock, WatchedClock};
use crate::status::SiteStatus;
use crate::store::{self, Consent, Delivery, RunMode, Store};
use crate::util::{counted, lock, register};
use crate::{control, web};
use buses::Buses;
pub use signals::{ReloadSignal, StopSignals};

pub struct Daemon {
    inventory: Inventory,
    health: Arc<Health>,
    store: Store,
    history: History,
    shared: Shared,
}

impl Daemon {
    /// Opens the store. Nothing is polled yet.
    pub async fn open(inventory: Inventory, consent: Consent, mode: RunMode) -> store::Result<Self> {
        let health = Arc::new(Health::default());
        let (store, last_polls) = Store::start(&inventory, consent, mode, &health.registry).await?;
        let history = storing::history(last_polls);
        let shared = Shared {
            zone: store.site.zone.clone(),
            clock: Arc::new(SystemClock),
            sink: store.queue.clone(),
            host_clock_is_sure: store.health.clock_is_sure.clone(),
        };
        Ok(Self { inventory, health, store, history, shared })
    }

    pub fn inventory(&self) -> &Inventory {
        &self.inventory
    }

    /// Serves a counter from outside the daemon with its own metrics.
    pub fn add_metric(&self, counter: IntCounter) {
        register(&self.health.registry, Ok(counter));
    }

    /// Puts something between the polls and the store.
    pub fn tap(&mut self, wrap: impl FnOnce(Arc<dyn Sink>) -> Arc<dyn Sink>) {
        self.shared.sink = wrap(self.shared.sink.clone());
    }

    /// Polls and serves HTTP until a signal says stop, then finishes writing. It must run on a `LocalSet`.
    pub async fn run(
        self,
        listener: TcpListener,
        mut stop: StopSignals,
        mut reload: ReloadSignal,
    ) -> store::Result<()> {
        let Self { mut inventory, health, mut store, history, shared } = self;
        let shared = Shared { clock: WatchedClock::start(shared.clock), ..shared };
        let mut buses = Buses::new(health.clone(), shared);
        buses.run(&inventory, history).await;
        let meters = inventory.meters().count();
        let address = listener.local_addr()?;
        let status = SiteStatus::new(
            health.clone(),
            buses.dial_in.clone(),
            store.health.clone(),
            store.site.clone(),
            inventory.storage.clone(),
        );
        let mut publisher = Publisher::new(mqtt::Source {
            site: store.site.clone(),
            database: inventory.storage.local.clone(),
            queue: store.queue.clone(),
            polls: health.clone(),
        });
        publisher.follow(&inventory);
        *lock(&status.mqtt) = publisher.health();
        web::serve(listener, &inventory.http, web::Source::Daemon(status.clone()))?;
        tracing::info!("site {:?}: polling {}, HTTP on {address}", store.site.name, counted(meters, "meter"));
        let _socket = control::serve(&inventory.state_dir, status.clone(), store.queue.clone());
        let informing = spawn_local(systemd::keep_informed(health, store.health.clone()));
        let mut moved = std::pin::pin!(store.moved());
        let ending = loop {
            systemd::ready().await;
            tokio::select! {
                () = stop.received() => break Ok(()),
                error = &mut moved => break Err(error),
                // Polling on would only fill the queue; a restart is the one chance of storing again.
                error = store.crashed() => return Err(error),
                _ = reload.hangup.recv() => systemd::reloading().await,
            }
            let reread = async {
                let new = reload::reread(&reload.path, &inventory, &store.site).await?;
                // Without the history, a meter that is new to the list is at worst polled once too often.
                let last_polls = store.last_polls(reload::points_to_look_up(&new, &inventory)).await;
                Some((new, last_polls.map(storing::history).unwrap_or_default()))
            };
            // A file system that hangs must not keep the daemon from stopping.
            let reread = tokio::select! { reread = reread => reread, () = stop.received() => break Ok(()) };
            if let Some((new, history)) = reread {
                inventory = new;
                store.list(&inventory);
                let started = buses.run(&inventory, history).await;
                publisher.follow(&inventory);
                *lock(&status.mqtt) = publisher.health();
                tracing::info!("reloaded: {started} of {} buses were new or changed", inventory.buses.len());
            }
        };
        systemd::stopping().await;
        tracing::info!("stopping");
        // It would take the stopped buses for stuck ones.
        informing.abort();
        tokio::join!(publisher.stop(), buses.stop());
        ending.and(store.stop(async {}).await.map(drop))
    }

    /// Polls once and stores the readings. `selected` has the places of buses, each with the places of its meters.
    pub async fn once(
        self,
        selected: Vec<(usize, Range<usize>)>,
        listener: PollListener,
        stop: &mut StopSignals,
    ) -> store::Result<Delivery> {
        let start = |(bus, meters): (usize, Range<usize>)| {
            let bus = &self.inventory.buses[bus];
            let health = self.health.add(bus.clone(), &self.history);
            spawn_local(Poller::new(health, bus.opener(), self.shared.clone()).poll_once(meters, listener.clone()))
        };
        let mut rounds: Vec<_> = selected.into_iter().map(start).collect();
        let all = async {
            for round in &mut rounds {
                round.await.unwrap_or_else(|error| tracing::error!("a bus has crashed: {error}"));
            }
        };
        let is_interrupted = tokio::select! { () = all => false, () = stop.received() => true };
        rounds.iter().for_each(|round| round.abort());
        let interruption = async {
            if !is_interrupted {
                stop.received().await;
            }
        };
        self.store.stop(interruption).await
    }
}
