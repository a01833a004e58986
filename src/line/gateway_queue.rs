//! The requests that wait in a Modbus TCP gateway.
//!
//! Such a gateway works through its requests in order, and may spend longer on a dead meter than we wait. The next
//! request then stands behind those that we have given up, and its time must not run out meanwhile.

use std::time::Duration;

use tokio::time::Instant;

/// A reply that took longer than this says nothing of how long the gateway needs.
const LONGEST_LEARNED: Duration = Duration::from_secs(15);

#[derive(Default)]
pub struct GatewayQueue {
    unanswered: usize,
    /// When the gateway could begin on the oldest of those.
    busy_since: Option<Instant>,
    /// The longest that a late reply has taken.
    slowest: Duration,
}

impl GatewayQueue {
    /// The wait for the gateway's next reply: `timeout`, or longer if its late replies show that it needs longer.
    pub fn wait(&self, timeout: Duration) -> Duration {
        timeout.max(self.slowest * 5 / 4)
    }

    /// The requests that the gateway may still answer.
    pub fn unanswered(&self) -> usize {
        self.unanswered
    }

    pub fn sent(&mut self, at: Instant) {
        self.unanswered += 1;
        self.busy_since.get_or_insert(at);
    }

    /// The newest request has been answered, so the gateway is done with all of them.
    pub fn answered(&mut self) {
        self.unanswered = 0;
        self.busy_since = None;
    }

    /// The oldest request has been answered, after we gave it up.
    pub fn answered_late(&mut self, at: Instant) {
        let Some(busy_since) = self.busy_since else { return };
        if at - busy_since <= LONGEST_LEARNED {
            self.slowest = self.slowest.max(at - busy_since);
        }
        self.unanswered -= 1;
        self.busy_since = (self.unanswered > 0).then_some(at);
    }

    /// The wait was in vain. Some gateways never answer for a dead meter, and a longer wait is wasted on them.
    pub fn timed_out(&mut self) {
        self.slowest = Duration::ZERO;
    }
}
