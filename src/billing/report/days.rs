//! Loading a point's stored days in a period, and around it as far as its edges depend on.

use std::collections::{BTreeMap, HashMap};
use std::ops::RangeInclusive;

use jiff::ToSpan;
use jiff::civil::Date;

use super::abridged::Abridged;
use super::{Period, Request};
use crate::consumption::{ByCounter, COUNTERS, DAYS_NEAR_AN_EDGE, PeriodDays, ReadingTime};
use crate::reading::Source;
use crate::store::{self, PointId, PointTime, ReportQueries, StoredDay, UnixMs};

/// How many days from a period's edges are searched, in turn, for the readings beyond them.
const SEARCH_DISTANCES: [i64; 4] = [8, 64, 512, 7_000_000];

/// A point's days while they are being loaded.
struct Search {
    days: PeriodDays,
    /// The counters whose steps across the period are wanted, whether or not they were read within it.
    estimated: ByCounter<bool>,
}

/// `points` come with today's date at their sites.
pub async fn load(
    queries: &mut ReportQueries<'_>,
    points: &HashMap<PointId, Date>,
    request: &Request,
) -> store::Result<HashMap<PointId, PeriodDays>> {
    let ids: Vec<PointId> = points.keys().copied().collect();
    let counters = if request.estimate { queries.counters(&ids).await? } else { HashMap::new() };
    let search = |point: &PointId| Search {
        days: PeriodDays::new(request.period, BTreeMap::new()),
        estimated: counters.get(point).copied().unwrap_or_default(),
    };
    let mut all: HashMap<PointId, Search> = ids.iter().map(|point| (*point, search(point))).collect();
    let Period { first, last } = request.period;
    let near = first.saturating_sub(DAYS_NEAR_AN_EDGE.days())..=last.saturating_add(DAYS_NEAR_AN_EDGE.days());
    fill(queries, &mut all, |_| true, near).await?;

    let lone = all.iter().flat_map(|(&point, search)| {
        search.days.lone_readings().into_iter().map(move |at_ms| PointTime { point, read_ms: UnixMs(at_ms) })
    });
    let samples = queries.samples(lone).await?;
    for (&point, search) in &mut all {
        let sample = |at_ms| samples.get(&PointTime { point, read_ms: UnixMs(at_ms) });
        let is_imported = |at_ms| sample(at_ms).is_some_and(|sample| sample.source == Source::Import);
        search.days.close_by_last_days(is_imported, points[&point]);
    }

    let mut near = DAYS_NEAR_AN_EDGE + 1;
    for far in SEARCH_DISTANCES {
        let earlier = first.saturating_sub(far.days())..=first.saturating_sub(near.days());
        fill(queries, &mut all, Search::lacks_earlier, earlier).await?;
        let later = last.saturating_add(near.days())..=last.saturating_add(far.days());
        fill(queries, &mut all, Search::lacks_later, later).await?;
        near = far + 1;
    }
    Ok(all.into_iter().map(|(point, search)| (point, search.days)).collect())
}

async fn fill(
    queries: &mut ReportQueries<'_>,
    all: &mut HashMap<PointId, Search>,
    lacks: fn(&Search) -> bool,
    range: RangeInclusive<Date>,
) -> store::Result<()> {
    let lacking: Vec<PointId> = all.iter().filter(|(_, search)| lacks(search)).map(|(point, _)| *point).collect();
    for StoredDay { point, date, day } in queries.days(&lacking, &range).await? {
        if let Some(search) = all.get_mut(&point) {
            search.days.insert(date, day);
        }
    }
    Ok(())
}

impl Search {
    fn lacks_earlier(&self) -> bool {
        let days = &self.days;
        let first = days.period.first;
        let starts_late = |counter: &usize| days.opening(*counter).is_some_and(|opening| opening.day != first);
        self.lacks(|counter| days.before(first, counter), days.counters().filter(starts_late))
    }

    fn lacks_later(&self) -> bool {
        let days = &self.days;
        self.lacks(|counter| days.since(days.period.day_after(), counter), days.counters())
    }

    /// Whether a reading beyond an edge is yet to be found for one of `needed`, or one to estimate; or for any
    /// counter, if the period has no reading of its own.
    fn lacks(&self, beyond: impl Fn(usize) -> Option<ReadingTime>, mut needed: impl Iterator<Item = usize>) -> bool {
        let mut unread = COUNTERS.filter(|&counter| self.estimated[counter] && self.days.opening(counter).is_none());
        unread.any(|counter| beyond(counter).is_none())
            || match self.days.counters().next() {
                Some(_) => needed.any(|counter| beyond(counter).is_none()),
                None => COUNTERS.filter_map(beyond).next().is_none(),
            }
    }
}

/// The period's exchanges, each as the times of the old device's last reading and of the new one's first.
pub fn exchanges(days: &PeriodDays) -> Abridged<(i64, i64)> {
    days.within().flat_map(|day| &day.exchanges).copied().collect()
}

/// The steps across the period's edges that end later than the edge's day, each with its edge.
pub fn late_steps(days: &PeriodDays) -> impl Iterator<Item = (Date, [ReadingTime; 2])> {
    [days.period.first, days.period.day_after()].into_iter().flat_map(move |edge| {
        let steps = COUNTERS.filter_map(move |counter| days.step_across(edge, counter));
        steps.filter(move |(_, to)| to.day != edge).map(move |step| (edge, step.into()))
    })
}

/// The times of the readings that the period's row may show, or estimate from.
pub fn times(days: &PeriodDays) -> Vec<i64> {
    let shown = COUNTERS.flat_map(|counter| [days.opening(counter), days.closing(counter)]).flatten();
    let exchanges = exchanges(days).listed.into_iter().flat_map(<[i64; 2]>::from);
    let readings = late_steps(days).flat_map(|(_, ends)| ends).chain(shown);
    let mut times: Vec<i64> = readings.map(|reading| reading.at_ms).chain(exchanges).collect();
    times.sort_unstable();
    times.dedup();
    times
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::consumption::Day;

    #[test]
    fn only_the_readings_of_the_listed_exchanges_are_loaded() {
        let period = Period::month("2026-01").unwrap();
        let exchanges: Vec<(i64, i64)> = (0..3000).map(|number| (10 * number, 10 * number + 1)).collect();
        let day = Day { exchanges, ..Day::default() };
        let days = PeriodDays::new(period, [(period.first, day)].into());
        let listed = [0, 10, 20, 30, 40, 29_950, 29_960, 29_970, 29_980, 29_990];
        assert_eq!(times(&days), listed.map(|old_ms| [old_ms, old_ms + 1]).concat());
    }
}
