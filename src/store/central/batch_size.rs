//! How large a batch may be. Each batch rewrites its meters' totals, so large ones are cheaper by the row; but one that
//! a slow uplink cannot carry in time would be cut off and start over, for ever.

use std::time::Duration;

/// About seven seconds at 18 kbit/s.
const FIRST_BYTES: usize = 16 << 10;
/// Larger ones would cost memory and gain nothing.
const MOST_BYTES: usize = 3 << 20;
/// Long enough that round trips take little of it, even by satellite.
const TARGET_TIME: Duration = Duration::from_secs(15);
const MOST_GROWTH: usize = 4;

/// A limit in bytes on the link. It starts small on each connection, and follows what the link achieves.
#[derive(Clone, Copy)]
pub struct BatchSize(pub usize);

impl BatchSize {
    pub const FIRST: Self = Self(FIRST_BYTES);

    /// The limit after a batch of so many `bytes` that `took` so long.
    pub fn after(self, bytes: usize, took: Duration) -> Self {
        let achievable = (bytes as f64 * TARGET_TIME.div_duration_f64(took)) as usize;
        if took > TARGET_TIME {
            return Self(achievable.clamp(self.0.min(FIRST_BYTES), self.0));
        }
        // A small batch is mostly round trips, so its time is no reason to shrink.
        Self(achievable.min(MOST_GROWTH * bytes).clamp(self.0, MOST_BYTES))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The limits for a backlog's first batches, on a link of so many bytes a second with a second of round trips.
    fn limits(mut size: BatchSize, rate: f64) -> Vec<usize> {
        let next = |_| {
            size = size.after(size.0, Duration::from_secs_f64(1.0 + size.0 as f64 / rate));
            size.0 >> 10
        };
        (0..5).map(next).collect()
    }

    #[test]
    fn batches_grow_as_far_as_the_link_allows() {
        assert_eq!(limits(BatchSize::FIRST, 1e7), [64, 256, 1024, 3072, 3072]);
        assert_eq!(limits(BatchSize::FIRST, 2250.0), [28, 30, 30, 30, 30]);
    }

    #[test]
    fn batches_shrink_when_the_link_slows_down_but_not_for_a_small_one() {
        assert_eq!(limits(BatchSize(1 << 19), 2250.0)[0], 32);
        assert_eq!(limits(BatchSize::FIRST, 100.0), [16; 5]);
        assert_eq!(BatchSize(1 << 20).after(600, Duration::from_secs(2)).0, 1 << 20);
    }
}
