//! The Prometheus series of the buses.

use std::collections::HashMap;
use std::sync::Mutex;
use std::time::Duration;

use prometheus::core::{Collector, Metric};
use prometheus::proto::{LabelPair, MetricFamily};
use prometheus::{
    Counter, CounterVec, Gauge, GaugeVec, Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, Opts,
};

use super::schedule::Round;
use super::snapshot::{BusSnapshot, RESPONSE_BOUNDS};
use crate::inventory::Bus;
use crate::line::Outcome;
use crate::protocol::{self, Reason};
use crate::reading::Keyword;
use crate::util::lock;

const POLL_OK: &str = "ok";
const POLL_FAILED: &str = "failed";

#[derive(Clone)]
pub struct Families {
    polls: IntCounterVec,
    attempts: IntCounterVec,
    decode_failures: IntCounterVec,
    retries: IntCounterVec,
    noise: IntCounterVec,
    flagged: IntCounterVec,
    overruns: IntCounterVec,
    busy: CounterVec,
    up: GaugeVec,
    round: GaugeVec,
    response: HistogramVec,
}

impl Default for Families {
    fn default() -> Self {
        const VALID: &str = "the names are constants, and valid";
        let count = |name, help, labels: &[&str]| IntCounterVec::new(Opts::new(name, help), labels).expect(VALID);
        let gauge = |name, help| GaugeVec::new(Opts::new(name, help), &["bus"]).expect(VALID);
        let busy = Opts::new("meterd_line_busy_seconds_total", "Time for which exchanges held the line.");
        let response =
            HistogramOpts::new("meterd_response_seconds", "Time from a request's end to its reply's first byte.");
        Self {
            polls: count(
                "meterd_polls_total",
                "Polls, by whether they gave a reading.",
                &["bus", "protocol", "result"],
            ),
            attempts: count("meterd_attempts_total", "Attempts, by how they ended.", &["bus", "protocol", "outcome"]),
            decode_failures: count(
                "meterd_decode_failures_total",
                "Sound replies that could not be decoded.",
                &["bus", "protocol", "reason"],
            ),
            retries: count("meterd_retries_total", "Attempts after a poll's first.", &["bus"]),
            noise: count("meterd_line_noise_bytes_total", "Received bytes that belonged to no frame.", &["bus"]),
            flagged: count(
                "meterd_line_parity_errors_total",
                "Received bytes that the port flagged for a parity or framing error.",
                &["bus"],
            ),
            overruns: count("meterd_round_overruns_total", "Rounds that took longer than their interval.", &["bus"]),
            busy: CounterVec::new(busy, &["bus"]).expect(VALID),
            up: gauge("meterd_line_up", "Whether the port is open."),
            round: gauge("meterd_round_seconds", "How long the last round took."),
            response: HistogramVec::new(response.buckets(RESPONSE_BOUNDS.into()), &["bus"]).expect(VALID),
        }
    }
}

impl Families {
    /// Each is copied only when its turn comes. A registry would copy all series of all buses at once.
    pub fn gather(&self) -> impl Iterator<Item = MetricFamily> + use<> {
        let Self { polls, attempts, decode_failures, retries, noise, flagged, overruns, busy, up, round, response } =
            self.clone();
        let counts = [polls, attempts, decode_failures, retries, noise, flagged, overruns];
        let counts = counts.map(|family| Box::new(family) as Box<dyn Collector>);
        let others: [Box<dyn Collector>; _] = [Box::new(busy), Box::new(up), Box::new(round), Box::new(response)];
        let all = counts.into_iter().chain(others).flat_map(|family| family.collect());
        all.filter(|family| !family.get_metric().is_empty()).map(|mut family| {
            family.mut_metric().sort_unstable_by(|a, b| {
                a.get_label().iter().map(LabelPair::value).cmp(b.get_label().iter().map(LabelPair::value))
            });
            family
        })
    }

    /// Creates the series of the bus with this name, except those that are by protocol.
    pub fn of(&self, name: &str) -> BusMetrics {
        BusMetrics {
            families: self.clone(),
            name: name.to_owned(),
            attempts: Mutex::default(),
            retries: self.retries.with_label_values(&[name]),
            noise: self.noise.with_label_values(&[name]),
            flagged: self.flagged.with_label_values(&[name]),
            overruns: self.overruns.with_label_values(&[name]),
            busy: self.busy.with_label_values(&[name]),
            up: self.up.with_label_values(&[name]),
            round: self.round.with_label_values(&[name]),
            response: self.response.with_label_values(&[name]),
        }
    }

    /// Removes a bus's series, which would otherwise raise alerts for ever. One that never existed is ignored.
    pub fn forget(&self, bus: &str) {
        for protocol in protocol::ALL {
            self.each_series_of(|family, last| drop(family.remove_label_values(&[bus, protocol.name(), last])));
        }
        for family in [&self.retries, &self.noise, &self.flagged, &self.overruns] {
            let _ = family.remove_label_values(&[bus]);
        }
        for family in [&self.up, &self.round] {
            let _ = family.remove_label_values(&[bus]);
        }
        let _ = self.busy.remove_label_values(&[bus]);
        let _ = self.response.remove_label_values(&[bus]);
    }

    /// Visits the families that are by protocol, with each value of their last label.
    fn each_series_of(&self, mut visit: impl FnMut(&IntCounterVec, &str)) {
        [POLL_OK, POLL_FAILED].iter().for_each(|result| visit(&self.polls, result));
        Outcome::ALL.iter().for_each(|outcome| visit(&self.attempts, outcome.word()));
        Reason::ALL.iter().for_each(|reason| visit(&self.decode_failures, reason.word()));
    }
}

/// One bus's series. They are the only place where these things are counted: a scrape and a snapshot both read them.
pub struct BusMetrics {
    families: Families,
    name: String,
    /// By protocol, in the order of `Outcome::ALL`. A snapshot reads these handles, since a look-up in the family would
    /// bring back the series of a bus that has just been removed.
    attempts: Mutex<HashMap<&'static str, Vec<IntCounter>>>,
    retries: IntCounter,
    noise: IntCounter,
    flagged: IntCounter,
    overruns: IntCounter,
    busy: Counter,
    up: Gauge,
    round: Gauge,
    response: Histogram,
}

impl BusMetrics {
    /// Creates the series of each protocol that `bus` uses, so that they exist before anything is counted.
    pub(super) fn add_protocols_of(&self, bus: &Bus) {
        let mut attempts = lock(&self.attempts);
        for meter in &bus.meters {
            let protocol = meter.protocol.name();
            attempts.entry(protocol).or_insert_with(|| {
                let series =
                    |family: &IntCounterVec, last: &str| family.with_label_values(&[&self.name, protocol, last]);
                self.families.each_series_of(|family, last| drop(series(family, last)));
                Outcome::ALL.iter().map(|outcome| series(&self.families.attempts, outcome.word())).collect()
            });
        }
    }

    pub fn snapshot(&self) -> BusSnapshot {
        let by_protocol = lock(&self.attempts);
        let last_round = Duration::from_secs_f64(self.round.get());
        BusSnapshot {
            is_up: self.is_port_up(),
            attempts: std::array::from_fn(|outcome| by_protocol.values().map(|counters| counters[outcome].get()).sum()),
            busy: Duration::from_secs_f64(self.busy.get()),
            overruns: self.overruns.get(),
            last_round: Some(last_round).filter(|took| !took.is_zero()),
            responses: self.responses_by_bucket(),
        }
    }

    fn responses_by_bucket(&self) -> [u64; RESPONSE_BOUNDS.len() + 1] {
        let metric = self.response.metric();
        let histogram = metric.get_histogram();
        // Prometheus's buckets are cumulative, and the unbounded one is the count of all samples.
        let up_to = |bucket: usize| match histogram.get_bucket().get(bucket) {
            Some(bounded) => bounded.cumulative_count(),
            None => histogram.get_sample_count(),
        };
        std::array::from_fn(|bucket| up_to(bucket).saturating_sub(bucket.checked_sub(1).map_or(0, up_to)))
    }

    pub fn is_port_up(&self) -> bool {
        self.up.get() > 0.0
    }

    pub fn set_port_up(&self, is_up: bool) {
        self.up.set(f64::from(is_up));
    }

    pub fn noise(&self, bytes: usize) {
        self.noise.inc_by(bytes as u64);
    }

    pub fn flagged(&self, bytes: usize) {
        self.flagged.inc_by(bytes as u64);
    }

    pub fn poll(&self, protocol: &str, attempts: &[Outcome], undecodable: Option<Reason>, gave_reading: bool) {
        let count = |family: &IntCounterVec, last: &str| family.with_label_values(&[&self.name, protocol, last]).inc();
        attempts.iter().for_each(|outcome| count(&self.families.attempts, outcome.word()));
        self.retries.inc_by(attempts.len().saturating_sub(1) as u64);
        if let Some(reason) = undecodable {
            count(&self.families.decode_failures, reason.word());
        }
        count(&self.families.polls, if gave_reading { POLL_OK } else { POLL_FAILED });
    }

    pub fn round(&self, round: Round) {
        self.round.set(round.took.as_secs_f64());
        self.overruns.inc_by(round.overran.into());
    }

    pub fn busy(&self, time: Duration) {
        self.busy.inc_by(time.as_secs_f64());
    }

    pub fn response(&self, time: Duration) {
        self.response.observe(time.as_secs_f64());
    }
}
