//! One line of a report: what was used, and the readings that show it.

use std::collections::{BTreeMap, HashSet};

use jiff::Timestamp;
use jiff::civil::{Date, DateTime};
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use super::Request;
use super::abridged::{Abridged, LISTED_AT_EACH_END};
use super::estimate::{self, Estimate};
use super::history::{COUNTERS, History, Moment};
use crate::billing::TIME_FORMAT;
use crate::consumption::{ByCounter, Mark, Sample, Sum};
use crate::reading::{Counter, Decimal, Keyword};
use crate::store::Point;

/// The views' columns of amounts, in the order of [`Sum::columns`].
pub const AMOUNTS: [&str; 5] = ["heat_kwh", "heat_gj", "cooling_kwh", "electricity_kwh", "volume_m3"];

keywords! {
    #[derive(Default)]
    pub enum Kind {
        #[default]
        Meter = "meter",
        Subtotal = "subtotal",
        Total = "total",
    }
}

/// The counters as they stood at a local time.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct State {
    pub at: Option<DateTime>,
    pub serial: Option<String>,
    totals: ByCounter<Option<Decimal>>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Row {
    pub kind: Kind,
    pub site: String,
    pub meter: String,
    pub labels: BTreeMap<String, String>,
    /// At most ten, in the order in which they first appeared.
    pub serials: Vec<String>,
    /// Whether serials are left out between the first five and the last five.
    pub omits_serials: bool,
    pub sum: Sum,
    pub is_estimated: bool,
    pub opening: State,
    pub closing: State,
    /// At most ten, each with the old device's last reading and the new one's first.
    pub exchanges: Vec<(State, State)>,
    pub notes: Vec<String>,
}

impl State {
    /// By [`AMOUNTS`].
    pub fn columns(&self) -> [Option<Decimal>; 5] {
        Sum { amounts: self.totals.clone(), ..Sum::default() }.columns()
    }

    fn in_words(&self, device: &str, verb: &str) -> String {
        let columns = AMOUNTS.iter().zip(self.columns());
        let numbers: Vec<String> = columns.filter_map(|(name, number)| Some(format!("{name} {}", number?))).collect();
        let device = self.serial.as_deref().unwrap_or(device);
        format!("{device} {verb} {} ({})", clock(self.at), numbers.join(", ")).replace(" ()", "")
    }
}

fn clock(time: Option<DateTime>) -> String {
    time.map(|time| time.strftime(TIME_FORMAT).to_string()).unwrap_or_default()
}

impl Row {
    /// The views' words, and `estimated`.
    pub fn quality(&self) -> String {
        match (self.is_estimated, self.sum.marks.is_empty()) {
            (false, _) => self.sum.quality(),
            (true, true) => "estimated".to_owned(),
            (true, false) => format!("{},estimated", self.sum.quality()),
        }
    }

    /// The serials as one text, with an ellipsis in the place of those that are left out.
    pub fn serials_text(&self) -> String {
        let mut serials: Vec<&str> = self.serials.iter().map(String::as_str).collect();
        if self.omits_serials {
            serials.insert(LISTED_AT_EACH_END, "…");
        }
        serials.join(" → ")
    }

    pub fn is_good(&self) -> bool {
        self.sum.marks.is_empty() && !self.is_estimated
    }
}

/// What a point's row is made from.
pub struct Evidence<'a> {
    pub request: &'a Request,
    pub zone: &'a TimeZone,
    pub history: &'a History,
    /// The point's reading at a time.
    pub sample: &'a dyn Fn(i64) -> Option<&'a Sample>,
}

/// A counter at one end of the period: the time, and its total unless retention has dropped the reading.
type End = Option<(i64, Option<Decimal>)>;

impl Evidence<'_> {
    pub fn row(&self, point: Point) -> Row {
        let Point { site, meter, labels, .. } = point;
        let labels = labels.into_iter().collect();
        let mut row = Row { site, meter, labels, sum: self.history.sum(), ..Row::default() };
        let mut openings: ByCounter<End> = std::array::from_fn(|each| self.end(self.history.opening(each), each));
        let mut closings: ByCounter<End> = std::array::from_fn(|each| self.end(self.history.closing(each), each));
        if openings.iter().all(Option::is_none) {
            row.notes.push(self.why_empty());
        }
        if self.request.estimate {
            for counter in COUNTERS {
                self.estimate(&mut row, counter, &mut openings[counter], &mut closings[counter]);
            }
        }
        let times = |ends: &ByCounter<End>| ends.clone().into_iter().flatten().map(|(at_ms, _)| at_ms);
        row.opening = self.shown("opening", times(&openings).min(), openings, &mut row.notes);
        row.closing = self.shown("closing", times(&closings).max(), closings, &mut row.notes);
        self.add_serials(&mut row);
        self.add_exchanges(&mut row);
        row
    }

    fn add_serials(&self, row: &mut Row) {
        let mut seen = HashSet::new();
        let all = self.history.within().flat_map(|day| &day.serials).chain(&row.closing.serial);
        let serials: Abridged<String> = all.filter(|&serial| seen.insert(serial)).cloned().collect();
        if let Some(note) = serials.note("serials") {
            row.notes.push(note);
            row.omits_serials = true;
        }
        row.serials = serials.listed;
    }

    fn add_exchanges(&self, row: &mut Row) {
        let exchanges = self.history.exchanges();
        if let Some(note) = exchanges.note("exchanges") {
            row.notes.push(note);
        }
        for (old_ms, new_ms) in exchanges.listed {
            let old = self.state(old_ms);
            let new = self.state(new_ms);
            row.notes.extend([old.in_words("the old device", "ended"), new.in_words("the new device", "began")]);
            row.exchanges.push((old, new));
        }
    }

    fn local(&self, at_ms: i64) -> Option<DateTime> {
        Timestamp::from_millisecond(at_ms - at_ms.rem_euclid(1000)).ok().map(|time| self.zone.to_datetime(time))
    }

    fn end(&self, moment: Option<Moment>, counter: usize) -> End {
        let at_ms = moment?.at_ms;
        Some((at_ms, self.state(at_ms).totals[counter].take()))
    }

    fn state(&self, at_ms: i64) -> State {
        let sample = (self.sample)(at_ms);
        let totals = std::array::from_fn(|counter| Some(sample?.totals[counter].as_ref()?.amount.clone()));
        State { at: self.local(at_ms), serial: sample.and_then(|sample| sample.serial.clone()), totals }
    }

    /// One end of the period under one time, with a note on each counter that was read at another.
    fn shown(&self, name: &str, at_ms: Option<i64>, ends: ByCounter<End>, notes: &mut Vec<String>) -> State {
        let Some(at_ms) = at_ms else { return State::default() };
        for (counter, end) in Counter::ALL.iter().zip(&ends) {
            if let Some((own_ms, _)) = end.as_ref().filter(|(own_ms, _)| *own_ms != at_ms) {
                notes.push(format!("the {name} {counter} is of {}", clock(self.local(*own_ms))));
            }
        }
        if ends.iter().flatten().any(|(_, total)| total.is_none()) {
            notes.push(format!("the {name} reading is no longer kept in this database"));
        }
        State { totals: ends.map(|end| end?.1), ..self.state(at_ms) }
    }

    fn why_empty(&self) -> String {
        let last = COUNTERS.filter_map(|counter| self.history.before(self.request.period.first, counter));
        let what = if self.history.within().next().is_some() { "no readings that count" } else { "no readings" };
        match last.map(|moment| moment.at_ms).max() {
            Some(at_ms) => format!("{what} in this period, the last before it is of {}", clock(self.local(at_ms))),
            None => format!("{what} in this period"),
        }
    }

    /// Moves the part of a step that lies beyond an edge to the period that it lies in.
    fn estimate(&self, row: &mut Row, counter: usize, opening: &mut End, closing: &mut End) {
        let period = self.request.period;
        let [start, end] = [period.first, period.day_after()].map(|edge| self.estimate_at(edge, counter, row));
        if start.is_none() && end.is_none() {
            return;
        }
        let after = |edge: &Option<Estimate>| edge.as_ref().map(|edge| edge.after.clone()).unwrap_or_default();
        let amount = row.sum.amounts[counter].get_or_insert_default();
        *amount = (&(&*amount + &after(&start)) - &after(&end)).max(Decimal::default());
        if closing.is_none() {
            *closing = self.end(self.history.since(period.day_after(), counter), counter);
        }
        for (shown, estimate) in [(opening, start), (closing, end)] {
            if let Some(Estimate { at_ms, total, .. }) = estimate {
                *shown = Some((at_ms, Some(total)));
            }
        }
        row.is_estimated = true;
    }

    fn estimate_at(&self, edge: Date, counter: usize, row: &mut Row) -> Option<Estimate> {
        let (from, to) = self.history.step_across(edge, counter).filter(|(_, to)| to.day != edge)?;
        let marks = &self.history.day(from.day)?.sum.marks;
        let total = |moment: Moment| Some((moment.at_ms, (self.sample)(moment.at_ms)?.totals[counter].as_ref()?));
        let edge_ms = self.zone.to_timestamp(edge.into()).ok()?.as_millisecond();
        let estimate = estimate::at_edge(total(from)?, total(to)?, edge_ms, marks);
        let [from, to] = [from, to].map(|moment| clock(self.local(moment.at_ms)));
        let note = if estimate.is_some() {
            // Whoever gets a share of a doubtful step must be told so too.
            row.sum.marks.extend([Mark::Jump, Mark::Suspect].into_iter().filter(|mark| marks.contains(mark)));
            format!("{edge} is estimated from the readings of {from} and {to}")
        } else {
            format!("{edge} cannot be estimated, as the {} fell between {from} and {to}", Counter::ALL[counter])
        };
        if !row.notes.contains(&note) {
            row.notes.push(note);
        }
        estimate
    }
}
