//! Looking at the site's findings again and again, for the metric and for the databases.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::time::Duration;

use prometheus::{IntGaugeVec, Opts, Registry};
use tokio::time::{Instant, sleep};

use super::report::{Observation, Reporter};
use super::{FindingKind, SiteStatus, rules};
use crate::reading::Keyword;
use crate::store::UnixMs;
use crate::util::{lock, register};

/// By then the ports have been tried, and a small site has been polled.
const FIRST_AFTER: Duration = Duration::from_secs(3);
const CHECK_EVERY: Duration = Duration::from_secs(10);
/// Verdicts follow the readings within this time, so it is worth one more look.
const JUDGING_TIME: Duration = Duration::from_secs(45);
/// Some findings come or go with time alone.
const IDLE_PAUSE: Duration = Duration::from_secs(300);
/// A large site looks less often: it pauses for so many times as long as a look takes.
const PAUSE_PER_LOOK: u32 = 30;
const IDLE_PAUSE_PER_LOOK: u32 = 300;

/// `meterd_findings`
pub struct FindingsMetric(IntGaugeVec);

impl FindingsMetric {
    pub fn new(registry: &Registry) -> Self {
        let opts = Opts::new("meterd_findings", "How many findings of each kind the site has.");
        let metric = Self(register(registry, IntGaugeVec::new(opts, &["kind"])));
        metric.set(|_| 0);
        metric
    }

    fn set(&self, count: impl Fn(FindingKind) -> usize) {
        for &kind in FindingKind::ALL.iter().filter(|kind| kind.is_found_on_site()) {
            self.0.with_label_values(&[kind.word()]).set(count(kind) as i64);
        }
    }
}

impl SiteStatus {
    /// Looks when something has happened, and otherwise every few minutes.
    pub async fn watch_forever(self: Arc<Self>) {
        sleep(FIRST_AFTER).await;
        let mut reporter = Reporter::new(&self.store.status_reports.borrow().findings);
        let mut last_activity = None;
        loop {
            let activity = self.activity();
            let was_active = last_activity.replace(activity) != Some(activity);
            let began = Instant::now();
            if let Some(seen) = self.run_blocking(async |status| Observation::of(status).await).await {
                self.findings_metric.set(|kind| seen.count(kind));
                if let Some(report) = reporter.report(seen, UnixMs::now(), Instant::now()) {
                    self.store.status_reports.send_replace(report);
                }
            }
            let took = began.elapsed();
            let idle_pause = if was_active { JUDGING_TIME } else { IDLE_PAUSE.max(took * IDLE_PAUSE_PER_LOOK) };
            sleep(CHECK_EVERY.max(took * PAUSE_PER_LOOK).min(IDLE_PAUSE)).await;
            while self.activity() == activity && began.elapsed() < idle_pause {
                sleep(CHECK_EVERY).await;
            }
        }
    }

    /// A number that changes with whatever may change a finding. It costs no query.
    fn activity(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        for health in self.health.buses() {
            let counts = health.metrics.snapshot();
            (health.bus.fingerprint, counts.is_up, counts.attempts).hash(&mut hasher);
        }
        self.store.stored.get().hash(&mut hasher);
        let of_mqtt = lock(&self.mqtt).as_deref().and_then(rules::of_mqtt);
        for finding in rules::of_store(&self.store, &[]).into_iter().chain(of_mqtt) {
            (finding.kind.word(), finding.evidence).hash(&mut hasher);
        }
        hasher.finish()
    }
}
