//! The state after a point's newest reading, from which an ordinary next one is added without looking back.

use std::collections::BTreeMap;

use jiff::civil::Date;

use super::archives::is_poll_with_a_total;
use super::outliers::falls;
use super::{Accumulator, ByCounter, Day, Month, PendingFall, Sample, Sum};
use crate::inventory::Limits;
use crate::reading::Source;

/// This is only a short cut. One that cannot be read, or cannot take a reading, is made anew by [`super::recompute`].
#[derive(Clone, Debug, PartialEq)]
pub struct RunningState {
    /// Between appends, it holds only the newest day.
    pub accumulator: Accumulator,
    pub pending_falls: ByCounter<Option<PendingFall>>,
    pub newest_ms: i64,
    /// The newest day has an archived total and no poll yet. Its first poll may supersede that total.
    pub has_archive: bool,
    /// The newest day's month, before that day.
    pub earlier_days: Month,
}

/// What appending has changed.
pub struct Appended {
    pub state: RunningState,
    pub days: BTreeMap<Date, Day>,
    /// By their first days.
    pub months: BTreeMap<Date, Sum>,
}

impl RunningState {
    /// The state of a point that has no reading yet.
    pub fn blank() -> Self {
        Self {
            accumulator: Accumulator::default(),
            pending_falls: Default::default(),
            newest_ms: i64::MIN,
            has_archive: false,
            earlier_days: Month::default(),
        }
    }

    /// The state after these samples; none if there are none. The caller must still call [`Self::set_earlier_days`].
    pub(super) fn after(
        samples: &[Sample],
        mut accumulator: Accumulator,
        pending_falls: ByCounter<Option<PendingFall>>,
    ) -> Option<Self> {
        let newest = samples.last()?;
        accumulator.days = accumulator.days.split_off(&newest.day);
        let of_newest_day = &samples[samples.partition_point(|each| each.day < newest.day)..];
        let is_polled = of_newest_day.iter().any(is_poll_with_a_total);
        let has_archive = !is_polled && of_newest_day.iter().any(|each| each.source == Source::Archive);
        Some(Self { accumulator, pending_falls, newest_ms: newest.at_ms, has_archive, earlier_days: Month::default() })
    }

    /// The newest reading's day.
    pub fn day(&self) -> Date {
        self.accumulator.days.keys().next_back().copied().unwrap_or(Date::MIN)
    }

    /// Takes the days of its month that come before its own.
    pub fn set_earlier_days<'a>(&mut self, days: impl IntoIterator<Item = &'a Day>) {
        self.earlier_days = days.into_iter().fold(Month::default(), Month::with);
    }

    /// Adds samples that are in the order of time; none if any of them could change an earlier day's total.
    pub fn append(mut self, samples: &[Sample], limits: &Limits) -> Option<Appended> {
        let first_day = self.day();
        for sample in samples {
            if !self.can_append(sample, first_day) {
                return None;
            }
            self.add(sample, limits);
        }
        let days = self.accumulator.finished_days();
        let newest = self.day();
        let mut months = BTreeMap::<Date, Month>::new();
        // Only the first month has days before these.
        let mut earlier_days = self.earlier_days.clone();
        for (date, day) in &days {
            let month = months.entry(date.first_of_month()).or_insert_with(|| std::mem::take(&mut earlier_days));
            if *date == newest {
                self.earlier_days = month.clone();
            }
            *month = std::mem::take(month).with(day);
        }
        self.accumulator.days = self.accumulator.days.split_off(&newest);
        let months = months.into_iter().map(|(first, month)| (first, month.finished())).collect();
        Some(Appended { state: self, days, months })
    }

    /// Whether the sample simply follows the newest, and changes no day before `first_day`.
    fn can_append(&self, sample: &Sample, first_day: Date) -> bool {
        let Accumulator { serial, counters, last_counted, .. } = &self.accumulator;
        let is_later = sample.at_ms > self.newest_ms && sample.day >= self.day();
        let is_same_device = sample.serial.is_none() || serial.is_none() || sample.serial == *serial;
        let meets_an_archive = sample.source == Source::Archive || (self.has_archive && sample.day == self.day());
        let is_ordinary = |counter: usize| {
            let Some(total) = &sample.totals[counter] else { return true };
            let last = counters[counter].as_ref();
            let changes_an_earlier_day =
                last_counted.is_some_and(|last| last.day < first_day) || last.is_some_and(|last| last.day < first_day);
            let may_make_outliers = last.is_some_and(|last| falls(&last.total, total))
                || self.pending_falls[counter].as_ref().is_some_and(|fall| fall.may_be_ended_by(total));
            !changes_an_earlier_day && !may_make_outliers
        };
        let is_same_device = is_same_device && !self.accumulator.is_rebased_by(sample);
        is_later && is_same_device && !meets_an_archive && (0..counters.len()).all(is_ordinary)
    }

    fn add(&mut self, sample: &Sample, limits: &Limits) {
        for (total, pending) in sample.totals.iter().zip(&mut self.pending_falls) {
            if total.is_some() {
                *pending = pending.take().and_then(|fall| fall.after(sample.at_ms));
            }
        }
        self.has_archive = false;
        self.newest_ms = sample.at_ms;
        self.accumulator.add(sample, [false; 4], limits, None);
    }
}
