//! One meter's steps from and to a file's new rows, and which of them fall or leap. No I/O.

use std::ops::RangeInclusive;

use jiff::civil::Date;

use super::diagnostics::MOST_ROWS_SHOWN;
use super::paces::{FilePaces, Paces};
use crate::consumption::pace::{self, in_kwh_or_m3};
use crate::consumption::{Accumulator, ByCounter, Mark, Sample};
use crate::inventory::Limits;
use crate::reading::{Counter, Keyword, Source, Total};
use crate::store::StoredDay;

const HOUR_MS: f64 = 3_600_000.0;
/// A step that is exactly at a limit must not pass it by a float's rounding.
const ROUNDING: f64 = 1.0 + 1e-9;

/// One counter of one reading.
#[derive(Clone)]
pub struct End {
    /// None for a stored reading.
    pub line: Option<u32>,
    pub at_ms: i64,
    pub day: Date,
    pub total: Total,
}

pub struct Step {
    pub counter: Counter,
    pub from: End,
    pub to: End,
    /// In kWh or m3.
    rise: f64,
}

pub enum Fault {
    Fall,
    /// More than `max_power` or `max_flow` allows.
    OverLimit,
    /// With the pace of the busiest days.
    Leap(f64),
    /// See [`pace::has_extra_digit`].
    ExtraDigit,
}

/// A step that is a leap unless the point's other steps are as fast.
struct Candidate {
    step: Step,
    /// The faster of the steps on either side of it.
    beside: f64,
}

#[derive(Default)]
struct OfCounter {
    last: Option<End>,
    /// The pace of the step that led to `last`; 0 if that is not known.
    last_pace: f64,
    /// That step, while it waits for the next.
    undecided: Option<Candidate>,
    candidates: Vec<Candidate>,
    paces: FilePaces,
}

pub struct Steps {
    limits: Limits,
    /// The last serial. A reading without one is of the same device.
    serial: Option<String>,
    counters: ByCounter<OfCounter>,
}

impl Steps {
    pub fn new(limits: Limits) -> Self {
        Self { limits, serial: None, counters: Default::default() }
    }

    /// Takes the next reading in time: a row with its line, or a stored one. Returns the faults that are certain.
    pub fn add(&mut self, sample: Sample, line: Option<u32>) -> Vec<(Step, Fault)> {
        if self.is_another_device(&sample) {
            for of_counter in &mut self.counters {
                of_counter.last = None;
                of_counter.note_pace(0.0);
            }
        }
        let Sample { at_ms, day, serial, totals, .. } = sample;
        self.serial = serial.or(self.serial.take());
        let mut faults = Vec::new();
        for ((&counter, total), of_counter) in Counter::ALL.iter().zip(totals).zip(&mut self.counters) {
            let Some(total) = total else { continue };
            let to = End { line, at_ms, day, total };
            match of_counter.last.replace(to.clone()) {
                Some(from) if from.line.or(line).is_some() => {
                    faults.extend(of_counter.add(Step::new(counter, from, to), &self.limits));
                }
                // Two stored readings need not be neighbours, since only those beside a row are looked up.
                _ => of_counter.note_pace(0.0),
            }
        }
        faults
    }

    fn is_another_device(&self, sample: &Sample) -> bool {
        let is_exchanged = self.serial.as_ref().zip(sample.serial.as_ref()).is_some_and(|(old, own)| old != own);
        let pairs = self.counters.iter().zip(&sample.totals);
        let mut both = pairs.filter_map(|(of_counter, total)| of_counter.last.as_ref().zip(total.as_ref()));
        is_exchanged || both.any(|(last, total)| !last.total.scale.basis.agrees_with(&total.scale.basis))
    }

    /// The days of the steps that [`Self::leaps`] has to judge, if there are any.
    pub fn days_in_doubt(&self) -> Option<RangeInclusive<Date>> {
        let candidates = self.counters.iter().flat_map(OfCounter::all_candidates);
        let first = candidates.clone().map(|each| each.step.from.day).min()?;
        let last = candidates.map(|each| each.step.to.day).max()?;
        Some(first..=last)
    }

    /// The leaps, judged by the file's other steps and by the point's `stored` days.
    pub fn leaps(&self, stored: &[StoredDay]) -> Vec<(&Step, Fault)> {
        let mut leaps = Vec::new();
        for (&counter, of_counter) in Counter::ALL.iter().zip(&self.counters) {
            let paces = Paces::new(counter, &of_counter.paces, stored);
            for Candidate { step, beside } in of_counter.all_candidates() {
                let Some(busiest) = paces.busiest_without(step.from.day, step.rise) else {
                    if step.has_extra_digit() {
                        leaps.push((step, Fault::ExtraDigit));
                    }
                    continue;
                };
                let around = paces.around(step.from.day, step.to.day);
                let busiest = busiest.max(around).max(*beside);
                if step.is_leap(busiest) {
                    leaps.push((step, Fault::Leap(busiest)));
                }
            }
        }
        leaps
    }
}

impl OfCounter {
    fn add(&mut self, step: Step, limits: &Limits) -> Option<(Step, Fault)> {
        if step.rise < 0.0 {
            self.note_pace(0.0);
            return step.is_fall().then_some((step, Fault::Fall));
        }
        if step.is_over(limits) {
            self.note_pace(0.0);
            return Some((step, Fault::OverLimit));
        }
        let beside = self.last_pace;
        self.note_pace(step.pace());
        self.paces.add(step.from.day, step.rise, step.duration_ms());
        if step.is_leap(beside) {
            self.undecided = Some(Candidate { step, beside });
        }
        None
    }

    /// Notes the next step's pace, which may clear the step before it.
    fn note_pace(&mut self, pace: f64) {
        self.last_pace = pace;
        let Some(Candidate { step, beside }) = self.undecided.take() else { return };
        if step.is_leap(pace) && self.candidates.len() <= MOST_ROWS_SHOWN {
            self.candidates.push(Candidate { step, beside: beside.max(pace) });
        }
    }

    fn all_candidates(&self) -> impl Iterator<Item = &Candidate> + Clone {
        self.candidates.iter().chain(&self.undecided)
    }
}

impl Step {
    fn new(counter: Counter, from: End, to: End) -> Self {
        let rise = in_kwh_or_m3(counter, &(&to.total.amount - &from.total.amount));
        Self { counter, from, to, rise }
    }

    fn duration_ms(&self) -> i64 {
        self.to.at_ms - self.from.at_ms
    }

    pub fn pace(&self) -> f64 {
        pace::per_day(self.rise, self.duration_ms())
    }

    fn is_leap(&self, busiest: f64) -> bool {
        let resolution = (&self.from.total.scale.resolution).max(&self.to.total.scale.resolution);
        let is_leap = |resolution| pace::is_leap(self.counter, self.pace(), busiest, resolution);
        // Nearly every step is cleared without the slow conversion.
        is_leap(0.0) && is_leap(in_kwh_or_m3(self.counter, resolution))
    }

    fn has_extra_digit(&self) -> bool {
        let [from, to] = [&self.from, &self.to].map(|end| in_kwh_or_m3(self.counter, &end.total.amount));
        pace::has_extra_digit(self.counter, from, to, self.pace())
    }

    /// As for the mark `jump`, a step counts as at least an hour's.
    fn is_over(&self, limits: &Limits) -> bool {
        let per_hour = if self.counter == Counter::Volume { &limits.max_flow_m3h } else { &limits.max_power_kw };
        let hours = (self.duration_ms() as f64 / HOUR_MS).max(1.0);
        self.rise > per_hour.to_f64() * hours * ROUNDING
    }

    /// Asks the rules of consumption, which know rollovers and what is too small to be a fall.
    fn is_fall(&self) -> bool {
        let mut accumulator = Accumulator::default();
        for End { at_ms, day, total, .. } in [self.from.clone(), self.to.clone()] {
            let mut totals = ByCounter::default();
            totals[self.counter as usize] = Some(total);
            let sample = Sample { at_ms, day, serial: None, source: Source::Import, is_suspect: false, totals };
            accumulator.add(&sample, [false; 4], &Limits::default(), None);
        }
        accumulator.days.values().any(|day| day.sum.marks.contains(&Mark::Reset))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::reading::{Basis, Scale, dec};

    /// The faults of a row that follows a poll of a counter that goes round at 1000 m3.
    fn faults(polled: &str, typed: &str) -> usize {
        let sample = |at_ms, amount, modulus| {
            let scale = Scale { resolution: dec("1"), modulus, basis: Basis::default() };
            let totals = [None, None, None, Some(Total { amount: dec(amount), scale })];
            Sample { at_ms, day: Date::default(), serial: None, source: Source::Poll, is_suspect: false, totals }
        };
        let mut steps = Steps::new(Limits::default());
        steps.add(sample(0, polled, Some(dec("1000"))), None);
        steps.add(sample(1000, typed, None), Some(2)).len()
    }

    #[test]
    fn a_rollover_after_a_poll_is_no_fall() {
        assert_eq!(faults("998", "3"), 0);
        assert_eq!(faults("500", "3"), 1);
    }
}
