//! Publishes each point's newest reading to an MQTT broker, and describes the points to Home Assistant.
//!
//! No message is ever queued. The publisher knows only which points have changed, and reads their state from the local
//! database when the broker is ready for it. It has a thread of its own, and nothing waits for that but a stop, briefly.

mod availability;
pub mod client;
mod discovery;
mod fault;
mod health;
mod retained;
mod sent;
mod session;
mod state;
mod topics;
mod transport;
mod worker;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{oneshot, watch};
use tokio::time::timeout;

use crate::inventory::{Bus, Inventory, Mqtt};
use crate::poll::Health;
use crate::store::{Queue, Site};
pub use fault::Fault;
pub use health::MqttHealth;
pub use transport::check;
use worker::Worker;

/// How long a worker that is stopped is waited for. It needs less, unless a file that it reads hangs.
const STOP_TIMEOUT: Duration = Duration::from_secs(2);

/// Where a publisher finds what it publishes.
#[derive(Clone)]
pub struct Source {
    pub site: Site,
    pub database: PathBuf,
    pub queue: Arc<Queue>,
    pub polls: Arc<Health>,
}

/// A daemon's publisher, which follows its inventory. Without `[mqtt]` it has no thread and no metrics.
pub struct Publisher {
    source: Source,
    running: Option<Running>,
    /// Its sender is dropped when the latest worker has ended.
    ended: Option<oneshot::Receiver<()>>,
}

struct Running {
    settings: Mqtt,
    health: Arc<MqttHealth>,
    /// Dropping this stops the worker.
    buses: watch::Sender<Vec<Arc<Bus>>>,
}

impl Publisher {
    pub fn new(source: Source) -> Self {
        Self { source, running: None, ended: None }
    }

    /// Publishes this inventory's points, by its `[mqtt]`. It does not wait.
    pub fn follow(&mut self, inventory: &Inventory) {
        if let Some(running) = &self.running
            && Some(&running.settings) == inventory.mqtt.as_ref()
        {
            running.buses.send_replace(inventory.buses.clone());
            return;
        }
        let registry = &self.source.polls.registry;
        if let Some(outdated) = self.running.take() {
            outdated.health.unregister(registry);
        }
        let Some(settings) = inventory.mqtt.clone() else { return };
        let health = Arc::new(MqttHealth::new(registry, &settings.broker));
        let (buses, listed) = watch::channel(inventory.buses.clone());
        let worker = Worker { source: self.source.clone(), settings: settings.clone(), health: health.clone() };
        match worker.spawn(listed, self.ended.take()) {
            Ok(ended) => self.ended = Some(ended),
            Err(error) => health.set_fault(Fault::NoThread(error.to_string())),
        }
        self.running = Some(Running { settings, health, buses });
    }

    pub fn health(&self) -> Option<Arc<MqttHealth>> {
        self.running.as_ref().map(|running| running.health.clone())
    }

    /// Says that the site is offline, if the broker listens.
    pub async fn stop(self) {
        drop(self.running);
        if let Some(ended) = self.ended {
            let _ = timeout(STOP_TIMEOUT, ended).await;
        }
    }
}
