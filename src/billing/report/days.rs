//! A point's stored days in and around a period, and what they say of the period and its edges.

use std::collections::{BTreeMap, HashMap};

use jiff::ToSpan;
use jiff::civil::Date;

use super::abridged::Abridged;
use super::{Period, Request};
use crate::consumption::{ByCounter, Day, Mark, Sum};
use crate::store::{self, PointId, ReportQueries, StoredDay};

/// How many days from a period's edges are searched, in turn, for the readings beyond them.
const SEARCH_DISTANCES: [i64; 5] = [1, 8, 64, 512, 7_000_000];
pub const COUNTERS: std::ops::Range<usize> = 0..4;

pub struct PointDays {
    period: Period,
    days: BTreeMap<Date, Day>,
    /// The counters whose steps across the period are wanted, whether or not they were read within it.
    estimated: ByCounter<bool>,
}

/// A counter's reading: its local day and its time.
#[derive(Clone, Copy, PartialEq)]
pub struct ReadingTime {
    pub day: Date,
    pub at_ms: i64,
}

/// Loads each point's days in the period, and outside it as far as its edges depend on.
pub async fn load(
    queries: &mut ReportQueries<'_>,
    points: &[PointId],
    request: &Request,
) -> store::Result<HashMap<PointId, PointDays>> {
    let period = request.period;
    let counters = if request.estimate { queries.counters(points).await? } else { HashMap::new() };
    let point_days =
        |point| PointDays { estimated: counters.get(&point).copied().unwrap_or_default(), ..PointDays::empty(period) };
    let mut all: HashMap<PointId, PointDays> = points.iter().map(|&point| (point, point_days(point))).collect();
    let mut fill = async |lacks: fn(&PointDays) -> bool, days| {
        let lacking: Vec<PointId> =
            all.iter().filter(|(_, point_days)| lacks(point_days)).map(|(point, _)| *point).collect();
        for StoredDay { point, date, day } in queries.days(&lacking, &days).await? {
            if let Some(point_days) = all.get_mut(&point) {
                point_days.days.insert(date, day);
            }
        }
        store::Result::Ok(())
    };
    let Period { first, last } = period;
    fill(|_| true, first..=last).await?;
    let mut near = 1;
    for far in SEARCH_DISTANCES {
        fill(PointDays::lacks_earlier, first.saturating_sub(far.days())..=first.saturating_sub(near.days())).await?;
        fill(PointDays::lacks_later, last.saturating_add(near.days())..=last.saturating_add(far.days())).await?;
        near = far + 1;
    }
    Ok(all)
}

impl PointDays {
    pub fn empty(period: Period) -> Self {
        Self { period, days: BTreeMap::new(), estimated: [false; 4] }
    }

    pub fn within(&self) -> impl DoubleEndedIterator<Item = &Day> {
        self.days.range(self.period.first..=self.period.last).map(|(_, day)| day)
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
        } else if self.period.as_month().is_some() {
            sum = Sum::of_month(self.within());
        } else {
            for day in self.within() {
                sum.add(&day.sum.amounts, day.sum.marks.iter().copied().filter(|&mark| mark != Mark::Gap));
            }
            if self.has_gap_at_an_edge() {
                sum.marks.insert(Mark::Gap);
            }
        }
        sum
    }

    fn has_gap_at_an_edge(&self) -> bool {
        let first = self.period.first;
        let after = self.period.day_after();
        let next_day_with_totals =
            |edge: Date| self.days.range(edge..).find(|(_, day)| day.has_totals()).map(|(date, _)| *date);
        let is_late = |edge: Date, counter| self.step_across(edge, counter).is_some_and(|(_, to)| to.day != edge);
        next_day_with_totals(first) != Some(first)
            || next_day_with_totals(after).is_some_and(|next| next != after)
            || self.counters().any(|counter| is_late(first, counter) || is_late(after, counter))
    }

    /// The counters that were read within the period.
    fn counters(&self) -> impl Iterator<Item = usize> {
        COUNTERS.filter(|&counter| self.opening(counter).is_some())
    }

    fn lacks_earlier(&self) -> bool {
        let first = self.period.first;
        let starts_late = |counter: &usize| self.opening(*counter).is_some_and(|opening| opening.day != first);
        self.lacks(|counter| self.before(first, counter), self.counters().filter(starts_late))
    }

    fn lacks_later(&self) -> bool {
        self.lacks(|counter| self.since(self.period.day_after(), counter), self.counters())
    }

    /// Whether a reading beyond an edge is yet to be found for one of `needed`, or one to estimate; or for any
    /// counter, if the period has no reading of its own.
    fn lacks(&self, beyond: impl Fn(usize) -> Option<ReadingTime>, mut needed: impl Iterator<Item = usize>) -> bool {
        let mut unread = COUNTERS.filter(|&counter| self.estimated[counter] && self.opening(counter).is_none());
        unread.any(|counter| beyond(counter).is_none())
            || match self.counters().next() {
                Some(_) => needed.any(|counter| beyond(counter).is_none()),
                None => COUNTERS.filter_map(beyond).next().is_none(),
            }
    }

    /// The period's exchanges, each as the times of the old device's last reading and of the new one's first.
    pub fn exchanges(&self) -> Abridged<(i64, i64)> {
        self.within().flat_map(|day| &day.exchanges).copied().collect()
    }

    /// The times of the readings that the period's row may show, or estimate from.
    pub fn times(&self) -> Vec<i64> {
        let edges = [self.period.first, self.period.day_after()];
        let steps = edges.into_iter().flat_map(|edge| {
            COUNTERS.filter_map(move |counter| self.step_across(edge, counter)).filter(move |(_, to)| to.day != edge)
        });
        let shown = COUNTERS.flat_map(|counter| [self.opening(counter), self.closing(counter)]).flatten();
        let exchanges = self.exchanges().listed.into_iter().flat_map(<[i64; 2]>::from);
        let mut times: Vec<i64> = steps
            .flat_map(<[ReadingTime; 2]>::from)
            .chain(shown)
            .map(|reading| reading.at_ms)
            .chain(exchanges)
            .collect();
        times.sort_unstable();
        times.dedup();
        times
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_readings_of_the_listed_exchanges_are_loaded() {
        let period = Period::month("2026-01").unwrap();
        let exchanges: Vec<(i64, i64)> = (0..3000).map(|number| (10 * number, 10 * number + 1)).collect();
        let day = Day { exchanges, ..Day::default() };
        let point_days = PointDays { days: [(period.first, day)].into(), ..PointDays::empty(period) };
        let listed = [0, 10, 20, 30, 40, 29_950, 29_960, 29_970, 29_980, 29_990];
        assert_eq!(point_days.times(), listed.map(|old_ms| [old_ms, old_ms + 1]).concat());
    }
}
