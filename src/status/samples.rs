//! The last hour's samples of the buses' counters and of the backlog, from which rates are worked out.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use tokio::time::Instant;

use crate::poll::BusSnapshot;

pub const SAMPLE_EVERY: Duration = Duration::from_secs(300);
const SAMPLES_KEPT: usize = 13;

struct Sample {
    at: Instant,
    buses: HashMap<String, BusSnapshot>,
    backlog: i64,
}

/// The oldest sample first. There is always one.
pub struct SampleWindow(VecDeque<Sample>);

impl SampleWindow {
    pub fn new(started: Instant) -> Self {
        Self([Sample { at: started, buses: HashMap::new(), backlog: 0 }].into())
    }

    pub fn push(&mut self, at: Instant, buses: HashMap<String, BusSnapshot>, backlog: i64) {
        if self.0.len() == SAMPLES_KEPT {
            self.0.pop_front();
        }
        self.0.push_back(Sample { at, buses, backlog });
    }

    /// What a bus has counted since the oldest sample, and the time since that sample.
    pub fn since_oldest(&self, bus: &str, current: &BusSnapshot, now: Instant) -> (BusSnapshot, Duration) {
        let oldest = &self.0[0];
        let counted = oldest.buses.get(bus).map_or(*current, |earlier| current.since(earlier));
        (counted, now - oldest.at)
    }

    pub fn backlogs(&self) -> Vec<i64> {
        self.0.iter().map(|sample| sample.backlog).collect()
    }
}
