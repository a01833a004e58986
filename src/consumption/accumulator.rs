//! Adds up a point's steps by day, one reading after another.

use std::collections::BTreeMap;

use jiff::civil::Date;

use super::outliers::falls;
use super::pace::HOUR_MS;
use super::{ByCounter, Day, Mark, Sample};
use crate::inventory::Limits;
use crate::reading::{Counter, Decimal, Keyword, Total};

/// A counter's last reading that counts.
#[derive(Clone, Debug, PartialEq)]
pub struct LastTotal {
    pub total: Total,
    pub at_ms: i64,
    pub day: Date,
    pub is_suspect: bool,
    pub is_followed_by_outliers: bool,
}

/// A reading's time, and its day in the site's zone.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Moment {
    pub at_ms: i64,
    pub day: Date,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Accumulator {
    /// The last serial number that was reported. A reading without one is of the same device.
    pub serial: Option<String>,
    /// Of the present device.
    pub counters: ByCounter<Option<LastTotal>>,
    /// The last reading with any total that counts.
    pub last_counted: Option<Moment>,
    /// A fall too small to be a fault could make a day negative. That day gets 0, and the rest is kept here, to be taken
    /// from the next steps.
    pub deficits: ByCounter<Decimal>,
    /// Without the marks that a later reading could take away.
    pub days: BTreeMap<Date, Day>,
}

impl Accumulator {
    pub fn add(
        &mut self,
        sample: &Sample,
        is_outlier: ByCounter<bool>,
        limits: &Limits,
        no_deficit_from: Option<Date>,
    ) {
        let day = self.days.entry(sample.day).or_default();
        let mut is_exchanged = false;
        if let Some(serial) = &sample.serial {
            if day.serials.last() != Some(serial) {
                day.serials.push(serial.clone());
            }
            let old_serial = self.serial.replace(serial.clone());
            is_exchanged = old_serial.is_some_and(|old| old != *serial);
        }
        if is_exchanged || self.is_rebased_by(sample) {
            self.exchange(sample.at_ms);
        }
        let mut has_a_total = false;
        for ((&counter, total), is_outlier) in Counter::ALL.iter().zip(&sample.totals).zip(is_outlier) {
            let Some(total) = total else { continue };
            let slot = &mut self.counters[counter as usize];
            let basis = total.scale.basis.after(slot.as_ref().map(|last| &last.total.scale.basis)).clone();
            if is_outlier {
                if let Some(last) = slot {
                    last.is_followed_by_outliers = true;
                    last.total.scale.basis = basis;
                }
                self.mark(sample.day, Mark::Outlier);
                continue;
            }
            let Sample { at_ms, day, is_suspect, .. } = *sample;
            let mut new = LastTotal { total: total.clone(), at_ms, day, is_suspect, is_followed_by_outliers: false };
            new.total.scale.basis = basis;
            if let Some(last) = slot.replace(new.clone()) {
                self.step(counter, &last, &new, limits);
                if no_deficit_from.is_some_and(|first| last.day < first) {
                    self.deficits[counter as usize] = Decimal::default();
                }
            }
            let has_deficit = !self.deficits[counter as usize].is_zero();
            let day = self.day(day);
            day.ends[counter as usize].get_or_insert((at_ms, at_ms)).1 = at_ms;
            day.has_deficit |= has_deficit;
            has_a_total = true;
        }
        if has_a_total {
            let previous = self.last_counted.replace(Moment { at_ms: sample.at_ms, day: sample.day });
            self.mark_gaps(previous.map(|previous| previous.day), sample.day);
            if sample.is_suspect {
                self.mark(sample.day, Mark::Suspect);
            }
        }
    }

    /// Whether the sample has a total with another factor, or from other records, than that counter's last. It is then
    /// as good as another device's.
    pub fn is_rebased_by(&self, sample: &Sample) -> bool {
        let pairs = self.counters.iter().zip(&sample.totals);
        let mut both = pairs.filter_map(|(last, new)| last.as_ref().zip(new.as_ref()));
        both.any(|(last, new)| !last.total.scale.basis.agrees_with(&new.scale.basis))
    }

    /// The days as they stand, with whatever has no closing reading yet marked open.
    pub fn finished_days(&self) -> BTreeMap<Date, Day> {
        let mut days = self.days.clone();
        let last_days = self.counters.iter().flatten().map(|last| last.day);
        for date in last_days.chain(self.last_counted.map(|last| last.day)) {
            if let Some(day) = days.get_mut(&date) {
                day.sum.marks.insert(Mark::Open);
                day.month_edges.insert(Mark::Open);
            }
        }
        for day in days.values_mut().filter(|day| !day.has_totals() && day.sum.marks.is_empty()) {
            day.sum.marks.insert(Mark::Gap);
        }
        days
    }

    fn day(&mut self, date: Date) -> &mut Day {
        self.days.entry(date).or_default()
    }

    fn mark(&mut self, date: Date, mark: Mark) {
        self.day(date).sum.marks.insert(mark);
    }

    /// No step crosses to another device.
    fn exchange(&mut self, at_ms: i64) {
        for last in std::mem::take(&mut self.counters).into_iter().flatten() {
            self.mark(last.day, Mark::Exchange);
        }
        if let Some(old) = self.last_counted {
            self.mark(old.day, Mark::Exchange);
            self.day(old.day).exchanges.push((old.at_ms, at_ms));
        }
    }

    /// A step belongs to the day of its earlier reading.
    fn step(&mut self, counter: Counter, from: &LastTotal, to: &LastTotal, limits: &Limits) {
        self.mark_gaps(Some(from.day), to.day);
        let mut step = &to.total.amount - &from.total.amount;
        if falls(&from.total, &to.total) {
            let Some(modulus) = rolled_over(&from.total, &to.total) else { return self.mark(from.day, Mark::Reset) };
            step += modulus;
            self.mark(from.day, Mark::Rollover);
        }
        let marks = [
            (Mark::Jump, is_jump(counter, &step, to.at_ms - from.at_ms, limits)),
            (Mark::Suspect, from.is_suspect || to.is_suspect),
            (Mark::Outlier, from.is_followed_by_outliers),
        ];
        let day = self.days.entry(from.day).or_default();
        let deficit = &mut self.deficits[counter as usize];
        day.sum.marks.extend(marks.into_iter().filter(|(_, holds)| *holds).map(|(mark, _)| mark));
        let amount = day.sum.amounts[counter as usize].get_or_insert_default();
        let balance = &(&*amount + &step) - deficit;
        if balance.is_negative() {
            *amount = Decimal::default();
            *deficit = -balance;
            day.has_deficit = true;
        } else {
            *amount = balance;
            *deficit = Decimal::default();
        }
    }

    /// Marks the periods whose edge lies between two consecutive readings, unless the later is on the edge's own day.
    fn mark_gaps(&mut self, from: Option<Date>, to: Date) {
        let crosses_a_month = from.is_none_or(|from| from.first_of_month() != to.first_of_month());
        if crosses_a_month && to.day() != 1 {
            self.day(to).month_edges.insert(Mark::Gap);
        }
        let Some(from) = from.filter(|&from| from < to) else { return };
        if from.tomorrow().ok() != Some(to) {
            self.mark(from, Mark::Gap);
        }
        if crosses_a_month && from.last_of_month().tomorrow().ok() != Some(to) {
            self.day(from).month_edges.insert(Mark::Gap);
        }
    }
}

/// Whether a step is beyond `max_power` or `max_flow`. It is judged over an hour at least.
pub(super) fn is_jump(counter: Counter, step: &Decimal, duration_ms: i64, limits: &Limits) -> bool {
    let per_hour = match counter {
        Counter::Volume => limits.max_flow_m3h.clone(),
        // A kWh is 0.0036 GJ.
        _ => &limits.max_power_kw * &Decimal::new(36, -4),
    };
    step * &Decimal::from(HOUR_MS) > &per_hour * &Decimal::from(duration_ms.max(HOUR_MS))
}

/// The counter's range, if it fell from the top tenth of that to the bottom tenth.
pub(super) fn rolled_over<'a>(from: &'a Total, to: &'a Total) -> Option<&'a Decimal> {
    let modulus = from.scale.modulus.as_ref().or(to.scale.modulus.as_ref())?;
    let tenth = modulus.shifted(-1);
    let is_one_range = to.scale.modulus.as_ref().is_none_or(|other| other == modulus);
    let was_at_the_top = from.amount >= modulus - &tenth && from.amount < *modulus;
    (is_one_range && was_at_the_top && !to.amount.is_negative() && to.amount < tenth).then_some(modulus)
}
