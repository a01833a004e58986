//! Whether a meter's state is its present one.

use std::time::Duration;

use jiff::Timestamp;

use super::topics::{OFFLINE, ONLINE};
use crate::inventory::Meter;
use crate::poll::{BusHealth, MeterState};
use crate::util::lock;

/// A reading stands for the present for two intervals and this long, so that one failed poll changes nothing.
const GRACE: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Availability {
    Online,
    Offline,
    /// It has never been read, and nothing has gone wrong yet.
    New,
}

/// A meter as its poll task knows it, which may be ahead of the database.
pub struct LiveMeter<'a> {
    pub meter: &'a Meter,
    pub availability: Availability,
    last_read_at: Option<Timestamp>,
}

impl<'a> LiveMeter<'a> {
    pub fn all_on(health: &'a BusHealth, now: Timestamp) -> Vec<Self> {
        let is_port_down = lock(&health.port_fault).is_some();
        let live = |(meter, state): (&'a Meter, &MeterState)| Self {
            meter,
            availability: if is_port_down { Availability::Offline } else { Availability::of(meter, state, now) },
            last_read_at: state.last_read_at,
        };
        health.bus.meters.iter().zip(lock(&health.meters).iter()).map(live).collect()
    }

    /// Whether a stored reading is old, and the one that replaces it still waits for its commit.
    pub fn has_outdated(&self, read_at: Timestamp, now: Timestamp) -> bool {
        let is_replaced = self.last_read_at.is_some_and(|last| last.as_millisecond() > read_at.as_millisecond());
        is_replaced && !is_recent(self.meter, read_at, now)
    }
}

fn is_recent(meter: &Meter, read_at: Timestamp, now: Timestamp) -> bool {
    now.duration_since(read_at).unsigned_abs() <= 2 * meter.interval + GRACE
}

impl Availability {
    fn of(meter: &Meter, state: &MeterState, now: Timestamp) -> Self {
        match state {
            MeterState { is_offline: true, .. } => Self::Offline,
            MeterState { answered: Some(true), trouble: None, .. } => Self::Online,
            MeterState { last_read_at: Some(time), .. } if is_recent(meter, *time, now) => Self::Online,
            MeterState { last_read_at: None, answered: None, .. } => Self::New,
            _ => Self::Offline,
        }
    }

    pub fn payload(self) -> &'static str {
        if self == Self::Online { ONLINE } else { OFFLINE }
    }
}

#[cfg(test)]
mod tests {
    use jiff::ToSpan;

    use super::Availability::{New, Offline, Online};
    use super::*;
    use crate::testing::inventory;

    #[test]
    fn a_reading_stands_for_two_intervals_unless_the_last_poll_has_renewed_it() {
        let site =
            inventory("[[bus]]\nname = 'b'\nport = 'p'\nmeter = [{ name = 'm', protocol = 'mbus', address = 1 }]");
        let now = Timestamp::now();
        let judge = |minutes_ago: Option<i64>, answered, trouble: Option<&str>| {
            let last_read_at = minutes_ago.map(|minutes| now - minutes.minutes());
            let state = MeterState { last_read_at, answered, trouble: trouble.map(Into::into), ..Default::default() };
            Availability::of(&site.buses[0].meters[0], &state, now)
        };
        assert_eq!(judge(None, None, None), New);
        assert_eq!(judge(None, Some(false), Some("no reply")), Offline);
        // After a restart.
        assert_eq!(judge(Some(10), None, None), Online);
        assert_eq!(judge(Some(40), None, None), Offline);
        assert_eq!(judge(Some(20), Some(true), Some("refused")), Online);
        assert_eq!(judge(Some(40), Some(true), Some("refused")), Offline);
        // On a bus whose round is longer than its interval.
        assert_eq!(judge(Some(40), Some(true), None), Online);

        let live = LiveMeter { meter: &site.buses[0].meters[0], availability: Online, last_read_at: Some(now) };
        assert!(live.has_outdated(now - 40.minutes(), now));
        assert!(!live.has_outdated(now - 15.minutes(), now));
        assert!(!live.has_outdated(now, now + 40.minutes()));
    }
}
