//! How a running site is doing, and what is wrong with it: what the pages and `meterd status` both show.

mod bus;
mod crossing;
mod damage;
mod evidence;
mod findings;
mod fleet;
mod meter_rules;
mod overview;
mod report;
mod rows;
mod rules;
mod samples;
mod search;
#[cfg(test)]
mod tests;
mod watch;
mod wording;

use std::sync::{Arc, Mutex};

use tokio::time::{Instant, sleep};

use crate::inventory::Storage;
use crate::line::dial_in::Server;
use crate::mqtt::MqttHealth;
use crate::poll::Health;
use crate::store::{self, PageQueries, Site, StoreHealth};
use crate::util::{lock, on_own_thread};
pub use crossing::{commands as move_commands, in_language as move_in_language};
pub use evidence::duration as duration_in_words;
pub use findings::{Finding, FindingGroup, FindingKind};
pub use fleet::{Fleet, FleetOverview, PlacedFinding, SiteRow};
pub use overview::MeterStatus;
pub use rows::{BusRow, MeterRow, Overview, State};
use samples::{SAMPLE_EVERY, SampleWindow};
pub use search::Search;
use watch::FindingsMetric;

/// The source of a daemon's status: the buses' health and the store. Reading it never touches a bus.
pub struct SiteStatus {
    pub health: Arc<Health>,
    dial_in: Arc<Server>,
    pub store: Arc<StoreHealth>,
    pub site: Site,
    pub storage: Storage,
    /// Set while the inventory has `[mqtt]`.
    pub mqtt: Mutex<Option<Arc<MqttHealth>>>,
    samples: Mutex<SampleWindow>,
    findings_metric: FindingsMetric,
}

impl SiteStatus {
    pub fn new(
        health: Arc<Health>,
        dial_in: Arc<Server>,
        store: Arc<StoreHealth>,
        site: Site,
        storage: Storage,
    ) -> Arc<Self> {
        let samples = Mutex::new(SampleWindow::new(Instant::now()));
        let findings_metric = FindingsMetric::new(&health.registry);
        Arc::new(Self { health, dial_in, store, site, storage, mqtt: Mutex::default(), samples, findings_metric })
    }

    /// Samples the counters every five minutes, so that rates are the last hour's and not the last year's.
    pub async fn sample_forever(self: Arc<Self>) {
        loop {
            sleep(SAMPLE_EVERY).await;
            let buses = self.health.snapshots();
            lock(&self.samples).push(Instant::now(), buses, self.store.overdue_backlog());
        }
    }

    pub async fn page_queries(&self) -> store::Result<PageQueries> {
        PageQueries::open(&self.storage.local, &self.site).await
    }

    /// Does `work` on another thread, so that however long it takes, it holds up no poll and no scrape. None if it
    /// panics.
    pub async fn run_blocking<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl AsyncFnOnce(&Self) -> T + Send + 'static,
    ) -> Option<T> {
        let status = self.clone();
        on_own_thread(async move || work(&status).await).await
    }
}
