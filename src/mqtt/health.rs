//! How publishing is doing, for the log, the metrics and the findings.

use std::sync::Mutex;

use prometheus::core::Collector;
use prometheus::{IntCounter, IntGauge, Registry};

use super::Fault;
use crate::inventory::Broker;
use crate::language::Language;
use crate::util::{lock, register};

pub struct MqttHealth {
    /// Its URL, without a user or a password.
    pub broker: String,
    up: IntGauge,
    messages: IntCounter,
    errors: IntCounter,
    fault: Mutex<Option<Fault>>,
}

impl MqttHealth {
    pub(super) fn new(registry: &Registry, broker: &Broker) -> Self {
        let counter = |name, help| register(registry, IntCounter::new(name, help));
        Self {
            broker: broker.to_string(),
            up: register(registry, IntGauge::new("meterd_mqtt_up", "Whether the MQTT broker is taking the readings.")),
            messages: counter("meterd_mqtt_messages_total", "Messages that the MQTT broker has acknowledged."),
            errors: counter("meterd_mqtt_errors_total", "Connections to the MQTT broker that failed or were lost."),
            fault: Mutex::default(),
        }
    }

    pub(super) fn unregister(&self, registry: &Registry) {
        let metrics: [Box<dyn Collector>; 3] =
            [Box::new(self.up.clone()), Box::new(self.messages.clone()), Box::new(self.errors.clone())];
        for metric in metrics {
            registry.unregister(metric).expect("the metric is registered");
        }
    }

    pub fn fault(&self) -> Option<Fault> {
        lock(&self.fault).clone()
    }

    pub(super) fn is_up(&self) -> bool {
        self.up.get() == 1
    }

    pub(super) fn set_up(&self) {
        *lock(&self.fault) = None;
        self.up.set(1);
        tracing::info!("publishing to {}", self.broker);
    }

    /// A fault is logged once, however often it repeats.
    pub(super) fn set_fault(&self, fault: Fault) {
        let before = lock(&self.fault).replace(fault.clone());
        self.up.set(0);
        self.errors.inc();
        if before.as_ref() != Some(&fault) {
            tracing::warn!("cannot publish to {}: {}", self.broker, fault.describe(Language::English));
        }
    }

    pub(super) fn count_messages(&self, count: usize) {
        self.messages.inc_by(count as u64);
    }
}
