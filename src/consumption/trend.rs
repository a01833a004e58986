//! Where a counter stood at its last poll and how fast it usually rises, by which the next poll is judged.
//!
//! A daemon keeps this for every counter, so it is small. Its floats only decide whether a meter is read again; none
//! becomes a stored number.

use super::pace::{self, DAY_MS, HOUR_MS};
use crate::inventory::Limits;
use crate::reading::{Basis, Counter, Total};

/// How many days with any use a pace is taken from.
pub const PACE_DAYS: usize = 8;
/// As floats, a fall by one count may come out a little less than that.
const NEARLY_ONE: f64 = 0.999;

/// A counter's total in kWh or m3.
#[derive(Clone, Debug, PartialEq)]
pub struct Level {
    pub counter: Counter,
    pub amount: f64,
    resolution: f64,
    basis: Basis,
}

impl Level {
    pub fn of(counter: Counter, total: Total) -> Self {
        Self {
            counter,
            amount: pace::in_kwh_or_m3(counter, &total.amount),
            resolution: pace::in_kwh_or_m3(counter, &total.scale.resolution),
            basis: total.scale.basis,
        }
    }

    /// Whether the two are of one counter, so that the step between them means something.
    pub fn is_comparable_to(&self, other: &Self) -> bool {
        self.counter == other.counter && self.basis.agrees_with(&other.basis)
    }

    /// As [`super::outliers::falls`]: by as much as the coarser of the two can show.
    fn falls_to(&self, next: &Self) -> bool {
        next.amount < self.amount && self.amount - next.amount >= NEARLY_ONE * self.resolution.max(next.resolution)
    }
}

/// A step that a sound counter seldom makes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OddStep {
    Fall,
    Leap,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Trend {
    pub level: Level,
    pub at_ms: i64,
    /// What it used on each of its last days with any use, the present one first.
    days: [f32; PACE_DAYS],
    /// The pace of its last step. That joins `days` only if no fall follows, so a wrong total leaves no wrong pace.
    last_step: f32,
}

impl Trend {
    /// `paces` are those of its last days in kWh or m3, the newest first.
    pub fn new(level: Level, at_ms: i64, paces: impl IntoIterator<Item = f64>) -> Self {
        let mut days = [0.0; PACE_DAYS];
        for (day, pace) in days.iter_mut().zip(paces) {
            *day = pace as f32;
        }
        Self { level, at_ms, days, last_step: 0.0 }
    }

    /// What is odd about the step to `next`, if anything.
    pub fn judge(&self, next: &Level, at_ms: i64, limits: &Limits) -> Option<OddStep> {
        if !self.level.is_comparable_to(next) {
            return None;
        }
        if self.level.falls_to(next) {
            return Some(OddStep::Fall);
        }
        let step = next.amount - self.level.amount;
        if step <= 0.0 {
            return None;
        }
        let duration_ms = at_ms - self.at_ms;
        let busiest = pace::busiest(self.days.into_iter().chain([self.last_step]).map(f64::from));
        let resolution = self.level.resolution.max(next.resolution);
        let is_leap = pace::is_leap(next.counter, pace::per_day(step, duration_ms), busiest, resolution);
        (is_leap || step > most_allowed(next.counter, duration_ms, limits)).then_some(OddStep::Leap)
    }

    /// Moves on to the same device's next total, and learns from the step.
    pub fn step_to(&mut self, next: Level, at_ms: i64) {
        if !self.level.is_comparable_to(&next) || self.level.falls_to(&next) {
            return self.restart_at(next, at_ms);
        }
        self.days[0] += self.last_step;
        if at_ms / DAY_MS != self.at_ms / DAY_MS && self.days[0] > 0.0 {
            self.days.rotate_right(1);
            self.days[0] = 0.0;
        }
        let step = (next.amount - self.level.amount).max(0.0);
        self.last_step = pace::per_day(step, at_ms - self.at_ms) as f32;
        self.level = next;
        self.at_ms = at_ms;
    }

    /// Moves on to a total that no step leads to. The pace stays, since it is the point's and not the device's.
    pub fn restart_at(&mut self, next: Level, at_ms: i64) {
        self.last_step = 0.0;
        self.level = next;
        self.at_ms = at_ms;
    }
}

/// The largest step that `max_power` or `max_flow` allows. As for the mark `jump`, it is judged over an hour at least.
fn most_allowed(counter: Counter, duration_ms: i64, limits: &Limits) -> f64 {
    let per_hour = match counter {
        Counter::Volume => &limits.max_flow_m3h,
        _ => &limits.max_power_kw,
    };
    per_hour.to_f64() * duration_ms.max(HOUR_MS) as f64 / HOUR_MS as f64
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::consumption::outliers::falls;
    use crate::reading::{Scale, Unit, dec};

    fn total(kwh: &str) -> Total {
        let exact = |number| Unit::KWH.convert(&number, &Unit::GJ).unwrap();
        let scale = Scale { resolution: exact(dec(kwh).last_place()), modulus: None, basis: Basis::default() };
        Total { amount: exact(dec(kwh)), scale }
    }

    fn level(kwh: &str) -> Level {
        Level::of(Counter::Heat, total(kwh))
    }

    fn judge(trend: &Trend, kwh: &str, hours_later: i64) -> Option<OddStep> {
        trend.judge(&level(kwh), trend.at_ms + hours_later * HOUR_MS, &Limits::default())
    }

    #[test]
    fn a_fall_is_what_consumption_takes_for_one() {
        let amounts = ["0.00", "0.01", "99", "100", "100.00", "100.70", "100.99", "101", "99999999.98", "99999999.99"];
        for from in amounts {
            for to in amounts {
                assert_eq!(level(from).falls_to(&level(to)), falls(&total(from), &total(to)), "{from} to {to}");
            }
        }
    }

    #[test]
    fn a_long_silence_allows_a_large_step() {
        let trend = Trend::new(level("1000"), 0, [30.0]);
        assert_eq!(judge(&trend, "1900", 1), Some(OddStep::Leap));
        assert_eq!(judge(&trend, "1900", 30 * 24), None);
    }

    #[test]
    fn a_leap_that_a_fall_takes_back_leaves_the_pace_as_it_was() {
        let mut trend = Trend::new(level("1000"), DAY_MS - 2 * HOUR_MS, [30.0]);
        trend.step_to(level("9000"), DAY_MS - HOUR_MS);
        trend.step_to(level("1002"), DAY_MS);
        assert_eq!(judge(&trend, "1200", 1), Some(OddStep::Leap));
    }

    #[test]
    fn busy_days_are_forgotten_after_quiet_ones_but_not_after_idle_ones() {
        for (daily, expected) in [(0, None), (1, Some(OddStep::Leap))] {
            let mut trend = Trend::new(level("0"), 0, [500.0]);
            for day in 1..=10 {
                trend.step_to(level(&(daily * day).to_string()), day * DAY_MS);
            }
            assert_eq!(judge(&trend, "600", 24), expected);
        }
    }
}
