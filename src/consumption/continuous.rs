//! A total for a receiver that books every change at once, and can take none back.
//!
//! The daily totals cannot serve for that, since a later reading, a void or an import changes them. This one is fed
//! with each poll once, only rises, and stands still while a step is in doubt.

use serde::{Deserialize, Serialize};

use super::accumulator::{is_jump, rolled_over};
use super::outliers::{SHORT_COUNT, SHORT_MS, falls};
use super::pace::{self, DAY_MS};
use super::{ByCounter, Sample};
use crate::inventory::Limits;
use crate::reading::{Counter, Decimal, Keyword, Total};

/// What is left of the busiest day's use after each further day with any.
const PACE_KEPT: f64 = 0.9;

/// A point's totals. They are stored as they are declared here.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ContinuousTotals(ByCounter<Option<ContinuousTotal>>);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct ContinuousTotal {
    /// In the counter's exact unit.
    amount: Decimal,
    /// The last serial number that was reported. A reading without one is of the same device.
    serial: Option<String>,
    /// The reading up to which `amount` counts.
    last: Observation,
    /// The use on the day of `last`, and on the busiest recent day, in kWh or m3.
    today: f64,
    busiest: f64,
    held: Option<HeldRun>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Observation {
    total: Total,
    at_ms: i64,
}

/// Readings that go on from each other, but not from the last one that counts.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct HeldRun {
    first: Observation,
    last: Observation,
    count: usize,
    /// The sum of its steps but for the largest, which may lead to a stray value.
    rise: Decimal,
    largest: Step,
    /// How many readings in a row have not gone on from it.
    misses: usize,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Step {
    amount: Decimal,
    duration_ms: i64,
    resolution: Decimal,
}

/// What a step is judged by.
#[derive(Clone, Copy)]
struct Rules<'a> {
    counter: Counter,
    limits: &'a Limits,
}

impl ContinuousTotals {
    /// In the counter's exact unit. It starts at the counter's first reading.
    pub fn amount(&self, counter: Counter) -> Option<&Decimal> {
        self.0[counter as usize].as_ref().map(|total| &total.amount)
    }

    /// Takes the point's next poll.
    pub fn follow(&mut self, sample: &Sample, limits: &Limits) {
        let is_all_zero = sample.totals.iter().flatten().all(|total| total.amount.is_zero());
        for ((&counter, own), total) in Counter::ALL.iter().zip(&mut self.0).zip(&sample.totals) {
            let Some(total) = total else { continue };
            let seen = Observation { total: total.clone(), at_ms: sample.at_ms };
            match own {
                Some(own) => own.follow(seen, sample.serial.as_ref(), Rules { counter, limits }),
                None if is_all_zero => {}
                None => *own = Some(ContinuousTotal::starting_at(seen, sample.serial.clone())),
            }
        }
    }
}

impl ContinuousTotal {
    fn starting_at(first: Observation, serial: Option<String>) -> Self {
        Self { amount: first.total.amount.clone(), serial, last: first, today: 0.0, busiest: 0.0, held: None }
    }

    fn follow(&mut self, seen: Observation, serial: Option<&String>, rules: Rules<'_>) {
        let old_serial = serial.and_then(|serial| self.serial.replace(serial.clone()));
        let is_exchanged = old_serial.is_some() && old_serial != self.serial;
        if is_exchanged || !self.last.total.scale.basis.agrees_with(&seen.total.scale.basis) {
            return self.count(Decimal::default(), seen, rules);
        }
        // Even a counter that has rolled over, or has been reset, shows that at its next reading too.
        if seen.total.amount.is_zero() && !self.last.total.amount.is_zero() {
            return;
        }
        match rules.step(&self.last, &seen) {
            Some(step) if !rules.is_leap(&step, self.busiest) => self.count(step.amount, seen, rules),
            _ if self.is_slightly_ahead_of(&seen, rules) => self.held = None,
            _ => self.hold(seen, rules),
        }
    }

    /// Whether it has counted a value that was a little too high. It then waits for the meter to catch up.
    fn is_slightly_ahead_of(&self, seen: &Observation, rules: Rules<'_>) -> bool {
        let lead = &self.last.total.amount - &seen.total.amount;
        let is_small = pace::in_kwh_or_m3(rules.counter, &lead) < pace::least_leap(rules.counter, self.busiest);
        let is_near = (is_small && lead < seen.total.amount) || !falls(&self.last.total, &seen.total);
        !lead.is_negative() && is_near
    }

    fn hold(&mut self, seen: Observation, rules: Rules<'_>) {
        let Some(mut run) = self.held.take() else {
            self.held = Some(HeldRun::starting_at(seen));
            return;
        };
        run.add(seen, rules);
        match self.use_proved_by(&run, rules) {
            Some(used) => self.count(used, run.last, rules),
            None => self.held = Some(run),
        }
    }

    /// What was used up to the run's end; none while the run may still be stray.
    fn use_proved_by(&self, run: &HeldRun, rules: Rules<'_>) -> Option<Decimal> {
        if run.count <= SHORT_COUNT {
            return None;
        }
        let duration_ms = run.last.at_ms - run.first.at_ms;
        let busiest = self.busiest.max(pace::per_day(pace::in_kwh_or_m3(rules.counter, &run.rise), duration_ms));
        let has_leap = rules.is_leap(&run.largest, busiest);
        let rise = if has_leap { run.rise.clone() } else { &run.rise + &run.largest.amount };
        let is_lasting = duration_ms > SHORT_MS;
        match rules.step(&self.last, &run.first) {
            // The point is simply busier than it was.
            Some(step) if !has_leap && !rules.is_leap(&step, busiest) => Some(&step.amount + &rise),
            // A counter that has doubled has rather come back from a wrong value.
            Some(step) if is_lasting && step.amount < self.last.total.amount => Some(&step.amount + &rise),
            _ => is_lasting.then_some(rise),
        }
    }

    fn count(&mut self, used: Decimal, seen: Observation, rules: Rules<'_>) {
        if seen.at_ms / DAY_MS != self.last.at_ms / DAY_MS && self.today > 0.0 {
            self.busiest *= PACE_KEPT;
            self.today = 0.0;
        }
        self.today += pace::per_day(pace::in_kwh_or_m3(rules.counter, &used), seen.at_ms - self.last.at_ms);
        self.busiest = self.busiest.max(self.today);
        self.amount += &used;
        self.last = seen;
        self.held = None;
    }
}

impl HeldRun {
    fn starting_at(first: Observation) -> Self {
        Self { last: first.clone(), first, count: 1, rise: Decimal::default(), largest: Step::default(), misses: 0 }
    }

    /// A reading that does not go on from the run is passed over, unless more of them come than could be stray.
    fn add(&mut self, seen: Observation, rules: Rules<'_>) {
        let Some(mut step) = rules.step(&self.last, &seen) else {
            self.misses += 1;
            if self.misses > SHORT_COUNT {
                *self = Self::starting_at(seen);
            }
            return;
        };
        if step.amount > self.largest.amount {
            std::mem::swap(&mut step, &mut self.largest);
        }
        self.rise += &step.amount;
        self.last = seen;
        self.count += 1;
        self.misses = 0;
    }
}

impl Rules<'_> {
    /// None if the counter fell other than by a rollover, or rose faster than it can.
    fn step(self, from: &Observation, to: &Observation) -> Option<Step> {
        let mut amount = &to.total.amount - &from.total.amount;
        if amount.is_negative() {
            amount += rolled_over(&from.total, &to.total)?;
        }
        let duration_ms = to.at_ms - from.at_ms;
        let resolution = (&from.total.scale.resolution).max(&to.total.scale.resolution).clone();
        let is_possible = !is_jump(self.counter, &amount, duration_ms, self.limits);
        is_possible.then_some(Step { amount, duration_ms, resolution })
    }

    fn is_leap(self, step: &Step, busiest: f64) -> bool {
        let pace = pace::per_day(pace::in_kwh_or_m3(self.counter, &step.amount), step.duration_ms);
        pace::is_leap(self.counter, pace, busiest, pace::in_kwh_or_m3(self.counter, &step.resolution))
    }
}
