//! What lies between two readings of a counter: an ordinary step, a leap, or nothing that use could explain.

use serde::{Deserialize, Serialize};

use crate::consumption::accumulator::{is_jump, rolled_over};
use crate::consumption::outliers::falls;
use crate::consumption::pace;
use crate::inventory::Limits;
use crate::reading::{Counter, Decimal, Total};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Observation {
    pub total: Total,
    pub at_ms: i64,
}

/// What a step is judged by.
#[derive(Clone, Copy)]
pub struct Rules<'a> {
    pub counter: Counter,
    pub limits: &'a Limits,
    /// The use on the busiest recent day, in kWh or m3.
    pub busiest: f64,
}

impl Observation {
    /// None if the counter fell other than by a rollover.
    pub fn rise_to(&self, to: &Self) -> Option<Decimal> {
        let mut amount = &to.total.amount - &self.total.amount;
        if amount.is_negative() {
            amount += rolled_over(&self.total, &to.total)?;
        }
        Some(amount)
    }
}

impl Rules<'_> {
    /// The rise, unless it is faster than the counter can be.
    pub fn possible_step(self, from: &Observation, to: &Observation) -> Option<Decimal> {
        from.rise_to(to).filter(|rise| !is_jump(self.counter, rise, to.at_ms - from.at_ms, self.limits))
    }

    /// The rise, if it is possible and no leap.
    pub fn ordinary_step(self, from: &Observation, to: &Observation) -> Option<Decimal> {
        let resolution = (&from.total.scale.resolution).max(&to.total.scale.resolution);
        let resolution = pace::in_kwh_or_m3(self.counter, resolution);
        let rise = self.possible_step(from, to)?;
        let pace = self.per_day(&rise, to.at_ms - from.at_ms);
        (!pace::is_leap(self.counter, pace, self.busiest, resolution)).then_some(rise)
    }

    /// Whether `seen` suggests that `counted` was a little too high, so that the meter will catch up with it.
    pub fn is_slightly_behind(self, seen: &Observation, counted: &Observation) -> bool {
        let Some(lead) = seen.rise_to(counted) else { return false };
        let is_rounding = seen.total.amount < counted.total.amount && !falls(&counted.total, &seen.total);
        is_rounding || (self.is_small(&lead) && lead < seen.total.amount)
    }

    /// Whether it is less than a leap.
    pub fn is_small(self, amount: &Decimal) -> bool {
        pace::in_kwh_or_m3(self.counter, amount) < pace::least_leap(self.counter, self.busiest)
    }

    /// In kWh or m3.
    pub fn per_day(self, amount: &Decimal, duration_ms: i64) -> f64 {
        pace::per_day(pace::in_kwh_or_m3(self.counter, amount), duration_ms)
    }
}
