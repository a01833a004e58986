//! How long readings gather before a commit.
//!
//! A commit writes about ten pages however little it holds, so gathering spares the flash card. But a reading must be
//! on the disk within the commit interval, and the commit itself takes part of that.

use std::time::Duration;

/// The time left for a commit, even on a disk that has always been quick.
const LEAST_FOR_A_COMMIT: Duration = Duration::from_millis(100);

pub struct Pacing {
    interval: Duration,
    /// The slowest of the last commits. It falls by an eighth at each quicker one.
    slowest: Duration,
}

impl Pacing {
    pub fn new(commit_interval: Duration) -> Self {
        Self { interval: commit_interval, slowest: Duration::ZERO }
    }

    pub fn note_commit(&mut self, took: Duration) {
        self.slowest = took.max(self.slowest * 7 / 8).min(self.interval);
    }

    /// A disk that is too slow for the interval gains nothing from ever smaller commits, so some gathering always stays.
    pub fn gather_time(&self) -> Duration {
        let for_the_commit = LEAST_FOR_A_COMMIT.max(self.slowest * 3 / 2);
        self.interval.saturating_sub(for_the_commit).max(self.interval / 4)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slow_disk_gets_more_of_the_interval_until_it_is_quick_again() {
        let mut pacing = Pacing::new(Duration::from_secs(1));
        let mut gather_after = |commits: usize, ms| {
            (0..commits).for_each(|_| pacing.note_commit(Duration::from_millis(ms)));
            pacing.gather_time().as_millis()
        };
        assert_eq!(gather_after(1, 10), 900);
        assert_eq!(gather_after(1, 200), 700);
        assert_eq!(gather_after(1, 60_000), 250);
        assert_eq!(gather_after(21, 10), 900);
    }
}
