//! What is known of each bus and meter now. The poll tasks write it; scrapes read it, and never touch a bus.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use prometheus::{IntGauge, Opts, Registry, TextEncoder};
use tokio::sync::mpsc;
use tokio::time::Instant;

use super::arbiter::JobStarter;
use super::baseline::Baseline;
use super::billed_from::BilledFrom;
use super::failure::Failure;
use super::frames::RecentFrames;
use super::loan::LoanState;
use super::meter_series;
use super::metrics::{BusMetrics, Families};
use super::recent::RecentAttempts;
use super::route::Route;
use super::snapshot::BusSnapshot;
use super::throttle::Throttle;
use crate::inventory::{Bus, Meter};
use crate::line::dial_in::Gateway;
use crate::line::{Observer, Outcome, PortFault, PortWarning, Traffic};
use crate::protocol::Fingerprint;
use crate::util::{lock, register};

/// A meter's state, which outlives its poll task: the store loads it at start-up, and a restarted bus takes it over.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct MeterState {
    pub last_read_at: Option<Timestamp>,
    /// The last frame of that reading.
    pub last_frame: Option<Fingerprint>,
    /// The last identity that the device reported.
    pub serial: Option<String>,
    pub billed_from: BilledFrom,
    /// The same for its channels, by their names.
    pub channels_billed_from: BTreeMap<String, BilledFrom>,
    /// What its next reading is held against.
    pub baseline: Baseline,
    pub route: Route,
    /// Its route has changed, and it has not been polled since.
    pub is_unconfirmed: bool,
    pub is_offline: bool,
    /// Whether it answered its last poll; none before the first.
    pub answered: Option<bool>,
    /// Why its last poll gave no reading.
    pub trouble: Option<String>,
    /// The kind of that trouble.
    pub failure: Option<Failure>,
    /// How far its clock was ahead of the site's at its last reading.
    pub clock_drift: Option<SignedDuration>,
    /// When its clock was last set, or that was tried.
    pub clock_set_at: Option<Timestamp>,
    /// The start of a gap in its readings that its archive is still to fill.
    pub gap_since: Option<Timestamp>,
    pub recent: RecentAttempts,
    /// Limits the log lines and events about changes of its serial number.
    pub serial_changes: Throttle,
    /// Limits the log lines about runs of refused or undecodable replies.
    pub unusable_runs: Throttle,
    /// Limits the log lines about replies that a further reading has shown to be damaged.
    pub damaged_replies: Throttle,
}

impl MeterState {
    fn of(bus: &Bus, meter: &Meter, history: &History) -> Self {
        let mut state = history.get(&meter.name).cloned().unwrap_or_default();
        state.follow_route(Route::of(bus, meter));
        for channel in &meter.channels {
            // The store knows a channel as a point like any other.
            let Some(stored) = history.get(&channel.name) else { continue };
            state.baseline.add_channel(&channel.name, &stored.baseline);
            if stored.serial == state.serial {
                state.channels_billed_from.entry(channel.name.clone()).or_insert_with(|| stored.billed_from.clone());
            }
        }
        state
    }

    /// Forgets how the meter has been answering, if it is now reached in another way.
    fn follow_route(&mut self, route: Route) {
        if std::mem::replace(&mut self.route, route).differs_from(route) {
            self.is_unconfirmed = true;
            self.answered = None;
            self.trouble = None;
            self.failure = None;
            self.clock_drift = None;
            self.recent = RecentAttempts::default();
        }
    }

    /// Whether it answered its last poll, even if that was before a restart.
    pub fn was_answering(&self) -> bool {
        self.answered.unwrap_or(self.last_read_at.is_some() && !self.is_offline && !self.is_unconfirmed)
    }
}

/// Meters' states by their names.
pub type History = HashMap<String, MeterState>;

pub struct BusHealth {
    pub bus: Arc<Bus>,
    pub metrics: Arc<BusMetrics>,
    /// In the order of the bus's meters.
    pub meters: Mutex<Vec<MeterState>>,
    /// Why the port is down.
    pub port_fault: Mutex<Option<PortFault>>,
    pub port_warnings: Mutex<Vec<PortWarning>>,
    pub recent_frames: Mutex<RecentFrames>,
    pub loan: LoanState,
    pub being_polled: Mutex<Option<usize>>,
    /// Set if the bus's gateway dials in.
    pub gateway: OnceLock<Arc<Gateway>>,
    /// In the future while the poll task sleeps.
    last_progress: Mutex<Instant>,
    /// Much longer than the bus's slowest exchange could take.
    pub longest_without_progress: Duration,
    /// Sends jobs to the bus's present poll task.
    pub(super) job_sender: Mutex<Option<mpsc::UnboundedSender<JobStarter>>>,
}

impl BusHealth {
    /// Starts a job on the bus. It is dropped if the bus has no task just now.
    pub fn submit(&self, starter: JobStarter) {
        if let Some(job_sender) = &*lock(&self.job_sender) {
            drop(job_sender.send(starter));
        }
    }

    /// Whether the bus's poll task has started.
    pub fn takes_jobs(&self) -> bool {
        lock(&self.job_sender).is_some()
    }

    /// Notes that the poll task has finished an exchange, or has woken and found nothing to do.
    pub fn made_progress(&self) {
        *lock(&self.last_progress) = Instant::now();
    }

    /// Notes that the poll task has nothing to do until then.
    pub fn sleeps_until(&self, deadline: Instant) {
        *lock(&self.last_progress) = deadline;
    }

    /// From when the poll task is stuck, unless it makes progress.
    pub fn stuck_at(&self) -> Instant {
        *lock(&self.last_progress) + self.longest_without_progress
    }

    pub fn is_stuck(&self) -> bool {
        Instant::now() >= self.stuck_at()
    }
}

fn longest_without_progress(bus: &Bus) -> Duration {
    let links = bus.meters.iter().map(|meter| meter.link);
    let slowest = links.map(|link| 4 * (link.timeout + link.idle) + link.settings.byte_times(2000)).max();
    slowest.unwrap_or_default() + Duration::from_secs(30)
}

impl Observer for Arc<BusHealth> {
    fn port_state(&self, fault: Option<&PortFault>) {
        self.metrics.set_port_up(fault.is_none());
        *lock(&self.port_fault) = fault.cloned();
    }

    fn port_warnings(&self, warnings: &[PortWarning]) {
        *lock(&self.port_warnings) = warnings.to_vec();
    }

    fn traffic(&self, kind: Traffic, bytes: &[u8]) {
        let being_polled = *lock(&self.being_polled);
        lock(&self.recent_frames).push(kind, bytes, being_polled);
    }

    fn exchanged(&self, outcome: Outcome) {
        let outcome = match outcome {
            Outcome::Ok => Ok(()),
            Outcome::Refused => Err(Failure::Refused),
            other => Err(Failure::Unanswered(other)),
        };
        lock(&self.recent_frames).set_outcome(outcome);
    }

    fn noise(&self, bytes: usize) {
        self.metrics.noise(bytes);
    }

    fn flagged(&self, bytes: usize) {
        self.metrics.flagged(bytes);
    }

    fn progress(&self) {
        self.made_progress();
    }

    fn response(&self, time: Duration) {
        self.metrics.response(time);
    }

    fn busy(&self, time: Duration) {
        self.metrics.busy(time);
        self.made_progress();
    }
}

pub struct Health {
    pub registry: Registry,
    families: Families,
    /// By bus name. A bus that a reload restarts under the same name takes its entry over.
    metrics: Mutex<HashMap<String, Arc<BusMetrics>>>,
    buses: Mutex<Vec<Arc<BusHealth>>>,
}

impl Default for Health {
    fn default() -> Self {
        let registry = Registry::new();
        let build = Opts::new("meterd_build_info", "Always 1.").const_label("version", env!("CARGO_PKG_VERSION"));
        register(&registry, IntGauge::with_opts(build)).set(1);
        Self { families: Families::default(), registry, metrics: Mutex::default(), buses: Mutex::default() }
    }
}

impl Health {
    /// Starts tracking `bus`, with its meters' states from `history`.
    pub fn add(&self, bus: Arc<Bus>, history: &History) -> Arc<BusHealth> {
        let meters = bus.meters.iter().map(|meter| MeterState::of(&bus, meter, history)).collect();
        let new_metrics = || Arc::new(self.families.of(&bus.name));
        let metrics = lock(&self.metrics).entry(bus.name.clone()).or_insert_with(new_metrics).clone();
        metrics.add_protocols_of(&bus);
        let health = Arc::new(BusHealth {
            metrics,
            longest_without_progress: longest_without_progress(&bus),
            gateway: OnceLock::new(),
            bus,
            meters: Mutex::new(meters),
            port_fault: Mutex::default(),
            port_warnings: Mutex::default(),
            loan: LoanState::default(),
            recent_frames: Mutex::default(),
            being_polled: Mutex::default(),
            last_progress: Mutex::new(Instant::now()),
            job_sender: Mutex::default(),
        });
        lock(&self.buses).push(health.clone());
        health
    }

    /// Stops tracking these buses. A bus's counters run on if another of the same name is to take its place.
    pub fn remove(&self, removed: &[Arc<BusHealth>], has_successor: impl Fn(&str) -> bool) {
        let addresses: HashSet<*const BusHealth> = removed.iter().map(Arc::as_ptr).collect();
        lock(&self.buses).retain(|health| !addresses.contains(&Arc::as_ptr(health)));
        for health in removed {
            health.metrics.set_port_up(false);
            if !has_successor(&health.bus.name) {
                lock(&self.metrics).remove(&health.bus.name);
                self.families.forget(&health.bus.name);
            }
        }
    }

    pub fn buses(&self) -> Vec<Arc<BusHealth>> {
        lock(&self.buses).clone()
    }

    /// Every bus's metrics by its name, even while a reload restarts it.
    pub fn snapshots(&self) -> HashMap<String, BusSnapshot> {
        lock(&self.metrics).iter().map(|(name, metrics)| (name.clone(), metrics.snapshot())).collect()
    }

    /// Everything in Prometheus's text format. Each part is made when it is asked for, and ends with a whole line.
    pub fn render_in_parts(&self) -> impl Iterator<Item = prometheus::Result<String>> + use<> {
        let families = self.registry.gather().into_iter().chain(self.families.gather());
        families.map(|family| TextEncoder.encode_to_string(&[family])).chain(meter_series::render(self.buses()))
    }

    #[cfg(test)]
    pub fn render(&self) -> prometheus::Result<String> {
        self.render_in_parts().collect()
    }
}
