//! A point's days in and around a period, and what they say of the period and its edges.

use std::collections::BTreeMap;
use std::ops::Range;

use jiff::ToSpan;
use jiff::civil::Date;

use super::{Day, Mark, Period, Sum};

pub const COUNTERS: Range<usize> = 0..4;
/// So many days before an edge decide whether a reading on the day before it stands for it.
pub const DAYS_NEAR_AN_EDGE: i64 = 3;

pub struct PeriodDays {
    pub period: Period,
    /// A day that [`Self::close_by_last_days`] has moved stands under the date after its own.
    days: BTreeMap<Date, Day>,
    pub moved: Moved,
}

/// At which edges of a period a reading of the day before stands for the edge.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Moved {
    pub at_start: bool,
    pub at_end: bool,
}

/// A counter's reading: its local day and its time.
#[derive(Clone, Copy, PartialEq)]
pub struct ReadingTime {
    pub day: Date,
    pub at_ms: i64,
}

impl PeriodDays {
    pub fn new(period: Period, days: BTreeMap<Date, Day>) -> Self {
        Self { period, days, moved: Moved::default() }
    }

    pub fn insert(&mut self, date: Date, day: Day) {
        self.days.insert(date, day);
    }

    /// The times of the readings on the day before `edge`, if the days on both sides of that one have none. A fitter's
    /// slip just before a list must not undo it, so an exchange on a day by itself is allowed, and is among the times.
    fn lone_readings_before(&self, edge: Date) -> Vec<i64> {
        let day = |days_before: i64| self.days.get(&edge.saturating_sub(days_before.days()));
        let is_slip = |before: &Day| !before.exchanges.is_empty() && day(3).is_none();
        let Some(last) = day(1).filter(|last| last.has_totals() && day(0).is_none() && day(2).is_none_or(is_slip))
        else {
            return Vec::new();
        };
        let ends = [last].into_iter().chain(day(2)).flat_map(|day| day.ends.iter().flatten());
        ends.flat_map(|&ends| <[i64; 2]>::from(ends)).collect()
    }

    /// The times of the readings that [`Self::close_by_last_days`] asks about.
    pub fn lone_readings(&self) -> Vec<i64> {
        [self.period.first, self.period.day_after()].map(|edge| self.lone_readings_before(edge)).concat()
    }

    /// Lists are dated on the last day of a month or year, and mean its end. So an imported reading on the day before
    /// an edge stands for that edge, unless the point was read on a day beside it, or may yet be.
    pub fn close_by_last_days(&mut self, is_imported: impl Fn(i64) -> bool, today: Date) {
        let stands_for = |edge: Date| {
            let times = self.lone_readings_before(edge);
            edge < today && !times.is_empty() && times.into_iter().all(&is_imported)
        };
        let Period { first, last } = self.period;
        self.moved = Moved { at_start: stands_for(first), at_end: stands_for(self.period.day_after()) };
        let first_eve = first.saturating_sub(1.day());
        for (is_moved, eve) in [(self.moved.at_end, last), (self.moved.at_start, first_eve)] {
            if is_moved && let Some(day) = self.days.remove(&eve) {
                self.days.insert(eve.saturating_add(1.day()), day);
            }
        }
    }

    /// From the day of the reading that opens the period to that of the reading that closes it, if it has both on time.
    pub fn between_readings(&self) -> Range<Date> {
        let start = self.period.first.saturating_sub(i64::from(self.moved.at_start).days());
        start..if self.moved.at_end { self.period.last } else { self.period.day_after() }
    }

    pub fn within(&self) -> impl DoubleEndedIterator<Item = &Day> {
        self.days.range(self.period.first..=self.period.last).map(|(_, day)| day)
    }

    /// As [`Self::within`], each with the date of its readings.
    pub fn dated_within(&self) -> impl DoubleEndedIterator<Item = (Date, &Day)> {
        let start = self.between_readings().start;
        let within = self.days.range(self.period.first..=self.period.last);
        within.map(move |(&date, day)| (if date == self.period.first { start } else { date }, day))
    }

    pub fn day(&self, date: Date) -> Option<&Day> {
        self.days.get(&date)
    }

    /// A counter's last reading before a day begins.
    pub fn before(&self, edge: Date, counter: usize) -> Option<ReadingTime> {
        self.days.range(..edge).rev().find_map(|(&day, own)| Some(ReadingTime { day, at_ms: own.ends[counter]?.1 }))
    }

    /// A counter's first reading once a day has begun.
    pub fn since(&self, edge: Date, counter: usize) -> Option<ReadingTime> {
        self.days.range(edge..).find_map(|(&day, own)| Some(ReadingTime { day, at_ms: own.ends[counter]?.0 }))
    }

    /// The two readings of the counter's step across the start of a day; none where the device changed between them.
    pub fn step_across(&self, edge: Date, counter: usize) -> Option<(ReadingTime, ReadingTime)> {
        let from = self.before(edge, counter)?;
        let to = self.since(edge, counter)?;
        let mut exchanges = self.days.range(from.day..=to.day).flat_map(|(_, day)| &day.exchanges);
        (!exchanges.any(|&(_, new_ms)| from.at_ms < new_ms && new_ms <= to.at_ms)).then_some((from, to))
    }

    pub fn opening(&self, counter: usize) -> Option<ReadingTime> {
        self.since(self.period.first, counter).filter(|first| first.day <= self.period.last)
    }

    /// The reading at which the period's last step ends.
    pub fn closing(&self, counter: usize) -> Option<ReadingTime> {
        let edge = self.opening(counter).and(Some(self.period.day_after()))?;
        self.step_across(edge, counter).map(|(_, to)| to).or_else(|| self.before(edge, counter))
    }

    /// A whole month is summed as `monthly_consumption` sums it; any other period by the same rules at its own edges.
    pub fn sum(&self) -> Sum {
        let mut sum = Sum::default();
        if self.within().next().is_none() {
            let has_later = self.days.range(self.period.day_after()..).next().is_some();
            sum.marks.insert(if has_later { Mark::Gap } else { Mark::Open });
        } else if self.period.as_month().is_some() && self.moved == Moved::default() {
            sum = Sum::of_month(self.within());
        } else {
            for day in self.within() {
                sum.add(&day.sum.amounts, day.sum.marks.iter().copied().filter(|&mark| mark != Mark::Gap));
            }
            if !self.edges_with_gaps().is_empty() {
                sum.marks.insert(Mark::Gap);
            }
        }
        sum
    }

    /// The edges on whose day a reading is missing, although a later one has come.
    pub fn edges_with_gaps(&self) -> Vec<Date> {
        let first = self.period.first;
        let after = self.period.day_after();
        let next_day_with_totals =
            |edge: Date| self.days.range(edge..).find(|(_, day)| day.has_totals()).map(|(date, _)| *date);
        let is_late = |edge: Date| {
            self.counters().any(|counter| self.step_across(edge, counter).is_some_and(|(_, to)| to.day != edge))
        };
        let mut edges = Vec::new();
        if next_day_with_totals(first) != Some(first) || is_late(first) {
            edges.push(first);
        }
        if next_day_with_totals(after).is_some_and(|next| next != after) || is_late(after) {
            edges.push(after);
        }
        edges
    }

    /// The serial of the device at the start of a day. None if it is not known, or may have changed around then.
    pub fn serial_at(&self, edge: Date) -> Option<&String> {
        let before = self.days.range(..edge).rev().find_map(|(_, day)| day.serials.last());
        let since = self.days.range(edge..).find_map(|(_, day)| day.serials.first());
        if self.days.range(..edge).next().is_none() {
            return since;
        }
        before.filter(|&before| since.is_none_or(|since| since == before))
    }

    /// The date of the readings of the period's first day that has this mark.
    pub fn first_with(&self, mark: Mark) -> Option<Date> {
        self.dated_within().find(|(_, day)| day.sum.marks.contains(&mark)).map(|(date, _)| date)
    }

    /// The counters that were read within the period.
    pub fn counters(&self) -> impl Iterator<Item = usize> {
        COUNTERS.filter(|&counter| self.opening(counter).is_some())
    }
}
