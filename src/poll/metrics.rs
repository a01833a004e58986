//! The Prometheus series of the buses.

use std::time::Duration;

use prometheus::{
    Counter, CounterVec, Gauge, GaugeVec, Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, Opts,
    Registry,
};

use super::schedule::Round;
use crate::inventory::Bus;
use crate::line::Outcome;
use crate::protocol::{self, Reason};
use crate::reading::Keyword;
use crate::util::register;

const RESULTS: [&str; 2] = ["ok", "failed"];
const RESPONSE_BUCKETS: [f64; 10] = [0.005, 0.01, 0.025, 0.05, 0.1, 0.2, 0.35, 0.65, 1.0, 2.5];

#[derive(Clone)]
pub struct Families {
    polls: IntCounterVec,
    attempts: IntCounterVec,
    decode_failures: IntCounterVec,
    retries: IntCounterVec,
    noise: IntCounterVec,
    overruns: IntCounterVec,
    busy: CounterVec,
    up: GaugeVec,
    round: GaugeVec,
    response: HistogramVec,
}

impl Families {
    pub fn new(registry: &Registry) -> Self {
        let count = |name, help, labels: &[&str]| register(registry, IntCounterVec::new(Opts::new(name, help), labels));
        let gauge = |name, help| register(registry, GaugeVec::new(Opts::new(name, help), &["bus"]));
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
            overruns: count("meterd_round_overruns_total", "Rounds that took longer than their interval.", &["bus"]),
            busy: register(registry, CounterVec::new(busy, &["bus"])),
            up: gauge("meterd_line_up", "Whether the port is open."),
            round: gauge("meterd_round_seconds", "How long the last round took."),
            response: register(registry, HistogramVec::new(response.buckets(RESPONSE_BUCKETS.into()), &["bus"])),
        }
    }

    /// The series of a bus, all of which exist from now on.
    pub fn of(&self, bus: &Bus) -> BusMetrics {
        let name = bus.name.as_str();
        let spoken = protocol::ALL.iter().map(|each| each.name());
        for protocol in spoken.filter(|&protocol| bus.meters.iter().any(|meter| meter.protocol.name() == protocol)) {
            self.each_series_of(|family, last| drop(family.with_label_values(&[name, protocol, last])));
        }
        BusMetrics {
            families: self.clone(),
            name: name.to_owned(),
            retries: self.retries.with_label_values(&[name]),
            noise: self.noise.with_label_values(&[name]),
            overruns: self.overruns.with_label_values(&[name]),
            busy: self.busy.with_label_values(&[name]),
            up: self.up.with_label_values(&[name]),
            round: self.round.with_label_values(&[name]),
            response: self.response.with_label_values(&[name]),
        }
    }

    /// Removes a bus's series, which would otherwise raise alerts for ever. Those that never existed are passed over.
    pub fn forget(&self, bus: &str) {
        for protocol in protocol::ALL {
            self.each_series_of(|family, last| drop(family.remove_label_values(&[bus, protocol.name(), last])));
        }
        let counters = [&self.retries, &self.noise, &self.overruns].map(|family| family.remove_label_values(&[bus]));
        let gauges = [&self.up, &self.round].map(|family| family.remove_label_values(&[bus]));
        drop((counters, gauges, self.busy.remove_label_values(&[bus]), self.response.remove_label_values(&[bus])));
    }

    /// Visits the families that are by protocol, with each value of their last label.
    fn each_series_of(&self, mut visit: impl FnMut(&IntCounterVec, &str)) {
        RESULTS.iter().for_each(|result| visit(&self.polls, result));
        Outcome::ALL.iter().for_each(|outcome| visit(&self.attempts, outcome.word()));
        Reason::ALL.iter().for_each(|reason| visit(&self.decode_failures, reason.word()));
    }
}

pub struct BusMetrics {
    families: Families,
    name: String,
    retries: IntCounter,
    pub noise: IntCounter,
    overruns: IntCounter,
    busy: Counter,
    pub up: Gauge,
    round: Gauge,
    response: Histogram,
}

impl BusMetrics {
    pub fn poll(&self, protocol: &str, attempts: &[Outcome], undecodable: Option<Reason>, gave_reading: bool) {
        let count = |family: &IntCounterVec, last: &str| family.with_label_values(&[&self.name, protocol, last]).inc();
        attempts.iter().for_each(|outcome| count(&self.families.attempts, outcome.word()));
        self.retries.inc_by(attempts.len().saturating_sub(1) as u64);
        undecodable.inspect(|reason| count(&self.families.decode_failures, reason.word()));
        count(&self.families.polls, RESULTS[usize::from(!gave_reading)]);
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
