//! A bus's metrics at one moment, as plain values for the status pages and systemd.

use std::time::Duration;

use crate::line::Outcome;
use crate::reading::Keyword;

/// The upper bounds of the response times' buckets, in seconds. One more bucket holds all longer times.
pub const RESPONSE_BOUNDS: [f64; 10] = [0.005, 0.01, 0.025, 0.05, 0.1, 0.2, 0.35, 0.65, 1.0, 2.5];

/// The counts are over all of the bus's protocols, and since its name first appeared in the inventory.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct BusSnapshot {
    pub is_up: bool,
    /// In the order of `Outcome::ALL`.
    pub attempts: [u64; Outcome::ALL.len()],
    /// The time for which exchanges held the line.
    pub busy: Duration,
    /// Rounds that took longer than their interval.
    pub overruns: u64,
    /// How long the last round took; none until one has ended.
    pub last_round: Option<Duration>,
    /// The number of replies in each bucket of response times; not cumulative.
    pub responses: [u64; RESPONSE_BOUNDS.len() + 1],
}

impl BusSnapshot {
    pub fn attempts_with(&self, outcome: Outcome) -> u64 {
        self.attempts[outcome as usize]
    }

    pub fn all_attempts(&self) -> u64 {
        self.attempts.iter().sum()
    }

    /// The share of attempts that failed; none without an attempt.
    pub fn error_rate(&self) -> Option<f64> {
        let all = self.all_attempts();
        (all > 0).then(|| (all - self.attempts_with(Outcome::Ok)) as f64 / all as f64)
    }

    /// Each bucket's upper bound in seconds, and its number of replies. The last bucket has no bound.
    pub fn response_buckets(&self) -> impl Iterator<Item = (Option<f64>, u64)> {
        RESPONSE_BOUNDS.into_iter().map(Some).chain([None]).zip(self.responses)
    }

    /// What was counted after `earlier`. The port's state and the last round are the present ones.
    pub fn since(&self, earlier: &Self) -> Self {
        // A bus that was removed and listed again counts from 0.
        let Some(busy) = self.busy.checked_sub(earlier.busy) else { return *self };
        Self {
            attempts: std::array::from_fn(|at| self.attempts[at].saturating_sub(earlier.attempts[at])),
            busy,
            overruns: self.overruns.saturating_sub(earlier.overruns),
            responses: std::array::from_fn(|at| self.responses[at].saturating_sub(earlier.responses[at])),
            ..*self
        }
    }
}
