//! One line of a report: what was used, and the readings that show it.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use jiff::Timestamp;
use jiff::civil::{Date, DateTime};
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use super::abridged::{Abridged, LISTED_AT_EACH_END};
use super::days;
use super::estimate::{self, Estimate};
use super::extras::Extras;
use super::row_notes::{self, Edge};
use super::{Remedy, Request};
use crate::consumption::{ByCounter, COUNTERS, Mark, Period, PeriodDays, ReadingTime, Sample, Sum};
use crate::language::Bilingual;
use crate::reading::{Counter, Decimal, Keyword, counter_of};
use crate::store::Point;
use crate::verdict::{Settlement, Share, Verdict};

/// The views' columns of amounts, in the order of [`Sum::columns`].
pub const AMOUNTS: [&str; 5] = ["heat_kwh", "heat_gj", "cooling_kwh", "electricity_kwh", "volume_m3"];

keywords! {
    #[derive(Default)]
    pub enum RowKind {
        #[default]
        Meter = "meter",
        Subtotal = "subtotal",
        Total = "total",
    }
}

/// The counters as they stood at a local time.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct CounterValues {
    pub at: Option<DateTime>,
    pub serial: Option<String>,
    pub(super) totals: ByCounter<Option<Decimal>>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Row {
    pub kind: RowKind,
    pub site: String,
    pub meter: String,
    pub labels: BTreeMap<String, String>,
    /// Where the row is about a part of the period: its days, and who is billed for them.
    pub days: Option<Period>,
    pub account: Option<String>,
    /// At most ten, in the order in which they first appeared.
    pub serials: Vec<String>,
    /// Whether serials are left out between the first five and the last five.
    pub omits_serials: bool,
    pub sum: Sum,
    pub verdict: Verdict,
    pub opening: CounterValues,
    pub closing: CounterValues,
    /// Where the counters of one end were read at different times: each of those readings, in order.
    pub(super) openings_apart: Vec<CounterValues>,
    pub(super) closings_apart: Vec<CounterValues>,
    /// At most ten, each with the old device's last reading and the new one's first.
    pub exchanges: Vec<(CounterValues, CounterValues)>,
    pub notes: Vec<Bilingual>,
    /// For a row that is held.
    pub remedies: Vec<Remedy>,
    /// For a row that is held: those that an imported reading must have.
    pub counters: Vec<Counter>,
    /// None if the point has not been judged.
    pub(super) billed: Option<Counter>,
    pub extras: Extras,
}

impl CounterValues {
    /// The totals in the order of [`AMOUNTS`].
    pub fn columns(&self) -> [Option<Decimal>; 5] {
        Sum { amounts: self.totals.clone(), ..Sum::default() }.columns()
    }
}

impl Row {
    /// A row that has only what names the point.
    pub(super) fn of_point(Point { site, meter, labels, .. }: Point) -> Self {
        Self { site, meter, labels: labels.into_iter().collect(), ..Self::default() }
    }

    /// Of a point that has shown nothing of itself, it is the heat.
    pub fn billed_counter(&self) -> Counter {
        let of_medium = self.extras.kinds.first().and_then(|kind| kind.medium).map(counter_of);
        self.billed.or(of_medium).unwrap_or(Counter::Heat)
    }

    /// The opening totals, each under the time at which it was read.
    pub fn opening_readings(&self) -> &[CounterValues] {
        if self.openings_apart.is_empty() { std::slice::from_ref(&self.opening) } else { &self.openings_apart }
    }

    /// As [`Self::opening_readings`].
    pub fn closing_readings(&self) -> &[CounterValues] {
        if self.closings_apart.is_empty() { std::slice::from_ref(&self.closing) } else { &self.closings_apart }
    }

    /// The serials as one text, with an ellipsis in the place of those that are left out.
    pub fn serials_text(&self) -> String {
        let mut serials: Vec<&str> = self.serials.iter().map(String::as_str).collect();
        if self.omits_serials {
            serials.insert(LISTED_AT_EACH_END, "…");
        }
        serials.join(" → ")
    }
}

/// The stored days and readings that a point's row is made from.
pub struct RowSource<'a> {
    pub request: &'a Request,
    pub zone: &'a TimeZone,
    pub point_days: &'a PeriodDays,
    pub settlement: Option<&'a Settlement>,
    /// By edge; where it has none, a step is shared by time.
    pub shares: &'a HashMap<Date, Share>,
    /// The point's reading at a time.
    pub sample: &'a dyn Fn(i64) -> Option<&'a Sample>,
}

/// A counter at one end of the period: the time, and its total unless retention has dropped the reading.
type EdgeValue = Option<(i64, Option<Decimal>)>;

impl RowSource<'_> {
    pub fn row(&self, point: Point) -> Row {
        let sum = self.settlement.map_or_else(|| self.point_days.sum(), |own| own.sum(self.point_days));
        let mut row = Row { sum, ..Row::of_point(point) };
        let mut openings: ByCounter<EdgeValue> =
            std::array::from_fn(|each| self.end(self.point_days.opening(each), each));
        let mut closings: ByCounter<EdgeValue> =
            std::array::from_fn(|each| self.end(self.point_days.closing(each), each));
        if openings.iter().all(Option::is_none) {
            row.notes.push(self.why_empty());
        }
        if self.request.estimate {
            for counter in COUNTERS {
                self.estimate(&mut row, counter, &mut openings[counter], &mut closings[counter]);
            }
        }
        let times = |ends: &ByCounter<EdgeValue>| ends.clone().into_iter().flatten().map(|(at_ms, _)| at_ms);
        row.openings_apart = self.apart(&openings);
        row.closings_apart = self.apart(&closings);
        row.opening = self.shown(Edge::Opening, times(&openings).min(), openings, &mut row.notes);
        row.closing = self.shown(Edge::Closing, times(&closings).max(), closings, &mut row.notes);
        self.add_serials(&mut row);
        self.add_exchanges(&mut row);
        row
    }

    fn add_serials(&self, row: &mut Row) {
        let mut seen = HashSet::new();
        let all = self.point_days.within().flat_map(|day| &day.serials).chain(&row.closing.serial);
        let serials: Abridged<String> = all.filter(|&serial| seen.insert(serial)).cloned().collect();
        if let Some(note) = serials.note("serials", "个表号") {
            row.notes.push(note);
            row.omits_serials = true;
        }
        row.serials = serials.listed;
    }

    fn add_exchanges(&self, row: &mut Row) {
        let exchanges = days::exchanges(self.point_days);
        if let Some(note) = exchanges.note("exchanges", "次换表") {
            row.notes.push(note);
        }
        for (old_ms, new_ms) in exchanges.listed {
            let old = self.values_at(old_ms);
            let new = self.values_at(new_ms);
            row.notes.extend(self.change_of_basis(old_ms, new_ms));
            row.notes.extend([old.note(Edge::Closing), new.note(Edge::Opening)]);
            row.exchanges.push((old, new));
        }
    }

    /// Words for an exchange that was none: the device stayed, but its factor or the records that are billed did not.
    fn change_of_basis(&self, old_ms: i64, new_ms: i64) -> Option<Bilingual> {
        let old = (self.sample)(old_ms)?;
        let new = (self.sample)(new_ms)?;
        let change = |counter: usize| {
            let old = &old.totals[counter].as_ref()?.scale.basis;
            let new = &new.totals[counter].as_ref()?.scale.basis;
            (!old.agrees_with(new)).then(|| row_notes::change_of_basis(Counter::ALL[counter], old, new))
        };
        COUNTERS.filter_map(change).next()
    }

    fn local(&self, at_ms: i64) -> Option<DateTime> {
        Timestamp::from_millisecond(at_ms - at_ms.rem_euclid(1000)).ok().map(|time| self.zone.to_datetime(time))
    }

    fn end(&self, reading: Option<ReadingTime>, counter: usize) -> EdgeValue {
        let at_ms = reading?.at_ms;
        Some((at_ms, self.values_at(at_ms).totals[counter].take()))
    }

    fn values_at(&self, at_ms: i64) -> CounterValues {
        let sample = (self.sample)(at_ms);
        let totals = std::array::from_fn(|counter| Some(sample?.totals[counter].as_ref()?.amount.clone()));
        CounterValues { at: self.local(at_ms), serial: sample.and_then(|sample| sample.serial.clone()), totals }
    }

    /// Empty if all counters were read at one time.
    fn apart(&self, ends: &ByCounter<EdgeValue>) -> Vec<CounterValues> {
        let times: BTreeSet<i64> = ends.iter().flatten().map(|(at_ms, _)| *at_ms).collect();
        let reading = |&at_ms: &i64| {
            let totals = ends.clone().map(|end| end.filter(|(own_ms, _)| *own_ms == at_ms)?.1);
            CounterValues { totals, ..self.values_at(at_ms) }
        };
        if times.len() > 1 { times.iter().map(reading).collect() } else { Vec::new() }
    }

    /// The counters at one end of the period, shown under one time. A counter that was read at another gets a note.
    fn shown(
        &self,
        edge: Edge,
        at_ms: Option<i64>,
        ends: ByCounter<EdgeValue>,
        notes: &mut Vec<Bilingual>,
    ) -> CounterValues {
        let Some(at_ms) = at_ms else { return CounterValues::default() };
        for (counter, end) in Counter::ALL.iter().zip(&ends) {
            if let Some((own_ms, _)) = end.as_ref().filter(|(own_ms, _)| *own_ms != at_ms) {
                notes.push(edge.read_at_another_time(*counter, self.local(*own_ms)));
            }
        }
        if ends.iter().flatten().any(|(_, total)| total.is_none()) {
            notes.push(edge.no_longer_kept());
        }
        CounterValues { totals: ends.map(|end| end?.1), ..self.values_at(at_ms) }
    }

    fn why_empty(&self) -> Bilingual {
        let last = COUNTERS.filter_map(|counter| self.point_days.before(self.request.period.first, counter));
        let last_at = last.map(|reading| reading.at_ms).max().and_then(|at_ms| self.local(at_ms));
        row_notes::no_readings(self.point_days.within().next().is_some(), last_at)
    }

    /// Moves the part of a step that lies beyond an edge to the period that it lies in.
    fn estimate(&self, row: &mut Row, counter: usize, opening: &mut EdgeValue, closing: &mut EdgeValue) {
        let period = self.request.period;
        let [start, end] = [period.first, period.day_after()].map(|edge| self.estimate_at(edge, counter, row));
        if start.is_none() && end.is_none() {
            return;
        }
        let after = |edge: &Option<Estimate>| edge.as_ref().map(|edge| edge.after.clone()).unwrap_or_default();
        let amount = row.sum.amounts[counter].get_or_insert_default();
        *amount = (&(&*amount + &after(&start)) - &after(&end)).max(Decimal::default());
        if closing.is_none() {
            *closing = self.end(self.point_days.since(period.day_after(), counter), counter);
        }
        for (shown, estimate) in [(opening, start), (closing, end)] {
            if let Some(Estimate { at_ms, total, .. }) = estimate {
                *shown = Some((at_ms, Some(total)));
            }
        }
        row.verdict.is_estimated = true;
    }

    fn estimate_at(&self, edge: Date, counter: usize, row: &mut Row) -> Option<Estimate> {
        let (from, to) = self.point_days.step_across(edge, counter).filter(|(_, to)| to.day != edge)?;
        // A substitute has shared this step already.
        let step = Period { first: from.day, last: to.day.yesterday().ok()? };
        if self.settlement.is_some_and(|own| own.stands_for_some_of(counter, step)) {
            return None;
        }
        let marks = &self.point_days.day(from.day)?.sum.marks;
        let total =
            |reading: ReadingTime| Some((reading.at_ms, (self.sample)(reading.at_ms)?.totals[counter].as_ref()?));
        let edge_ms = self.zone.to_timestamp(edge.into()).ok()?.as_millisecond();
        let share = self.shares.get(&edge).copied().unwrap_or(Share::ByTime);
        let estimate = estimate::at_edge(total(from)?, total(to)?, (edge_ms, share), marks);
        let times = [from, to].map(|reading| self.local(reading.at_ms));
        let note = if estimate.is_some() {
            // A period that gets a share of a doubtful step gets its marks too.
            row.sum.marks.extend([Mark::Jump, Mark::Suspect].into_iter().filter(|mark| marks.contains(mark)));
            row_notes::estimated(edge, times, share)
        } else {
            row_notes::not_estimated(edge, times, share, Counter::ALL[counter])
        };
        if !row.notes.contains(&note) {
            row.notes.push(note);
        }
        estimate
    }
}
