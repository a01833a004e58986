//! The state after a point's newest reading, from which an ordinary next one is added without looking back.

use std::collections::BTreeMap;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::outliers::{Watch, falls};
use super::period::Month;
use super::tally::Tally;
use super::{ByCounter, Day, Sample, Sum};
use crate::inventory::Limits;
use crate::reading::Source;

/// It is only a short cut: one that cannot be read, or cannot take a reading, is made anew by [`super::rework`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tip {
    /// With no day but the newest, between appends.
    tally: Tally,
    watches: ByCounter<Option<Watch>>,
    newest_ms: i64,
    /// The newest day has an archived total, which a poll on that day would supersede.
    has_archive: bool,
    /// The newest day's month, before that day.
    earlier: Month,
}

/// The days that appending has changed, and their months by their first days.
pub type Appended = (BTreeMap<Date, Day>, BTreeMap<Date, Sum>);

impl Tip {
    /// Of a point that has no reading yet.
    pub fn blank() -> Self {
        let (tally, watches, earlier) = Default::default();
        Self { tally, watches, newest_ms: i64::MIN, has_archive: false, earlier }
    }

    /// Its month's earlier days are yet to be set.
    pub(super) fn new(mut tally: Tally, watches: ByCounter<Option<Watch>>, samples: &[Sample]) -> Option<Self> {
        let newest = samples.last()?;
        tally.days = tally.days.split_off(&newest.day);
        let has_archive =
            samples.iter().rev().take_while(|each| each.day == newest.day).any(|each| each.source == Source::Archive);
        Some(Self { tally, watches, newest_ms: newest.at_ms, has_archive, earlier: Month::default() })
    }

    pub fn day(&self) -> Date {
        self.tally.days.keys().next_back().copied().unwrap_or(Date::MIN)
    }

    /// Takes the days of its month that come before its own.
    pub fn set_earlier<'a>(&mut self, days: impl IntoIterator<Item = &'a Day>) {
        self.earlier = days.into_iter().fold(Month::default(), Month::with);
    }

    /// Adds samples that are in the order of time; none if any of them could change what is already worked out.
    pub fn append(mut self, samples: &[Sample], limits: &Limits) -> Option<(Self, Appended)> {
        let first_day = self.day();
        for sample in samples {
            self.admit(sample, first_day)?;
            self.tally.add(sample, [false; 4], limits, None);
        }
        let (days, newest) = (self.tally.finished_days(), self.day());
        let (mut months, mut earlier) = (BTreeMap::<Date, Month>::new(), self.earlier.clone());
        for (date, day) in &days {
            let month = months.entry(date.first_of_month()).or_insert_with(|| std::mem::take(&mut earlier));
            if *date == newest {
                self.earlier = month.clone();
            }
            *month = std::mem::take(month).with(day);
        }
        self.tally.days = self.tally.days.split_off(&newest);
        Some((self, (days, months.into_iter().map(|(first, month)| (first, month.finished())).collect())))
    }

    fn admit(&mut self, sample: &Sample, first_day: Date) -> Option<()> {
        let is_later = sample.at_ms > self.newest_ms && sample.day >= self.day();
        self.has_archive &= sample.day == self.day();
        let is_same_device =
            sample.serial.is_none() || self.tally.serial.is_none() || sample.serial == self.tally.serial;
        if !is_later || !is_same_device || self.has_archive || sample.source == Source::Archive {
            return None;
        }
        for ((total, last), watch) in sample.totals.iter().zip(&self.tally.counters).zip(&mut self.watches) {
            let Some(total) = total else { continue };
            let reaches_back = self.tally.anchor.is_some_and(|(_, day)| day < first_day)
                || last.as_ref().is_some_and(|last| last.day < first_day || falls(&last.total, total));
            if reaches_back || watch.as_ref().is_some_and(|watch| watch.is_disturbed_by(total)) {
                return None;
            }
            *watch = watch.take().and_then(|watch| watch.after(sample.at_ms));
        }
        self.newest_ms = sample.at_ms;
        Some(())
    }
}
