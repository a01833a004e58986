//! The wall clock, and the interval boundaries on it at which rounds begin.

use std::time::Duration;

use jiff::Timestamp;
use jiff::tz::TimeZone;
use tokio::time::sleep;

use crate::line::LocalFuture;

pub const LOOK_FOR_STEPS_EVERY: Duration = Duration::from_secs(1);

/// The host's wall clock, which may be wrong and may step.
pub trait Clock: Send + Sync {
    fn now(&self) -> Timestamp;

    /// Ends when it is time to look for a step.
    fn may_have_stepped(&self) -> LocalFuture<'_, ()> {
        Box::pin(sleep(LOOK_FOR_STEPS_EVERY))
    }
}

pub struct SystemClock;

impl Clock for SystemClock {
    fn now(&self) -> Timestamp {
        Timestamp::now()
    }
}

/// The time from `now` to the next multiple of `interval` on the local clock.
pub fn until_next_boundary(now: Timestamp, interval: Duration, zone: &TimeZone) -> Duration {
    let Ok(period @ 1..) = i64::try_from(interval.as_millis()) else { return Duration::ZERO };
    let offset_at =
        |ms| Timestamp::from_millisecond(ms).map_or(0, |time| i64::from(zone.to_offset(time).seconds()) * 1000);
    let now = now.as_millisecond();
    let offset = offset_at(now);
    let boundary = ((now + offset).div_euclid(period) + 1) * period - offset;
    // Where summer time begins or ends on the way, a long interval keeps to the local clock.
    let shift = offset - offset_at(boundary);
    let keeps_to_the_clock =
        period > shift.abs() && boundary + shift > now && offset_at(boundary + shift) == offset_at(boundary);
    let boundary = if keeps_to_the_clock { boundary + shift } else { boundary };
    Duration::from_millis((boundary - now).unsigned_abs())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn next(now: &str, minutes: u64, zone: &str) -> String {
        let now: Timestamp = now.parse().unwrap();
        (now + until_next_boundary(now, Duration::from_secs(60 * minutes), &TimeZone::get(zone).unwrap())).to_string()
    }

    #[test]
    fn boundaries_fall_on_the_local_clock() {
        assert_eq!(next("2026-01-15T00:07:12Z", 15, "Asia/Shanghai"), "2026-01-15T00:15:00Z");
        assert_eq!(next("2026-01-15T00:15:00Z", 15, "Asia/Shanghai"), "2026-01-15T00:30:00Z");
        assert_eq!(next("2026-01-15T00:07:12Z", 24 * 60, "Asia/Shanghai"), "2026-01-15T16:00:00Z");
        assert_eq!(next("2026-01-15T00:07:12Z", 60, "Asia/Kolkata"), "2026-01-15T00:30:00Z");
    }

    #[test]
    fn a_daily_boundary_keeps_to_midnight_across_summer_time() {
        assert_eq!(next("2026-03-28T23:00:01Z", 24 * 60, "Europe/Berlin"), "2026-03-29T22:00:00Z");
        assert_eq!(next("2026-10-24T22:00:01Z", 24 * 60, "Europe/Berlin"), "2026-10-25T23:00:00Z");
        assert_eq!(next("2026-10-25T00:45:01Z", 15, "Europe/Berlin"), "2026-10-25T01:00:00Z");
    }
}
