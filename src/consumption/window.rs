//! Which days a change can affect.
//!
//! Only a fall lets one reading change what another counts for, and only within a short run of readings. So a midnight
//! with no fall near it on either side is a *boundary*: the days beyond it are the same before and after the change.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use jiff::civil::Date;

use super::outliers::{SHORT_COUNT, SHORT_MS, falls};
use super::{ByCounter, Computed, Day, Moment, RunningState, Sample, compute, without_superseded_archives};
use crate::inventory::Limits;
use crate::reading::Records;

/// Which counters a device has reported, anywhere in a point's history.
pub struct DeviceCounters {
    pub serial: Option<String>,
    pub counters: ByCounter<bool>,
    /// Some total was not the plain record.
    pub has_other_records: bool,
}

/// Whole days of a point's history around a change.
pub struct Window<'a> {
    /// Those that count, in the order of time.
    pub samples: Vec<Sample>,
    /// Whether the history has nothing before them.
    pub reaches_start: bool,
    /// Whether it has nothing after them.
    pub reaches_end: bool,
    /// Where the history's start is only that of what is still kept: the last reading that counted before it.
    pub counted_before: Option<Moment>,
    pub devices: &'a [DeviceCounters],
    /// The stored days for which [`Day::has_deficit`] holds.
    pub deficit_days: BTreeSet<Date>,
}

pub struct Recomputed {
    /// The days to replace.
    pub range: RangeInclusive<Date>,
    /// What replaces them.
    pub days: BTreeMap<Date, Day>,
    pub end: HistoryEnd,
}

/// What recomputing has found of the end of the point's history.
pub enum HistoryEnd {
    /// The range ends before it, so the old running state still holds.
    NotReached,
    /// No reading counts.
    Empty,
    Reached(Box<RunningState>),
}

/// Computes anew the days that readings on the `changed` days affect; none if the window is too narrow to tell which.
pub fn recompute(window: Window<'_>, changed: &RangeInclusive<Date>, limits: &Limits) -> Option<Recomputed> {
    let samples = without_superseded_archives(window.samples);
    let test = BoundaryTest::new(&samples, window.devices);
    let before = &samples[..samples.partition_point(|sample| sample.day < *changed.start())];
    let after = &samples[samples.partition_point(|sample| sample.day <= *changed.end())..];
    let had_no_deficit = |day: &Date| !window.deficit_days.contains(day);

    let first = test.boundaries(before).rev().find(had_no_deficit);
    if first.is_none() && !window.reaches_start {
        return None;
    }
    let Computed { mut days, state } = compute(&samples, limits, window.counted_before, first);
    let has_no_deficit = |date: &Date| days.get(date).is_some_and(|day| !day.has_deficit);
    let beyond = test.boundaries(after).find(|date| had_no_deficit(date) && has_no_deficit(date));
    if beyond.is_none() && !window.reaches_end {
        return None;
    }

    let oldest = samples.first().map_or(*changed.start(), |oldest| oldest.day.min(*changed.start()));
    let range = first.unwrap_or(oldest)..=beyond.and_then(|day| day.yesterday().ok()).unwrap_or(Date::MAX);
    days.retain(|date, _| range.contains(date));
    let end = match (beyond, state) {
        (Some(_), _) => HistoryEnd::NotReached,
        (None, None) => HistoryEnd::Empty,
        (None, Some(state)) => HistoryEnd::Reached(Box::new(state)),
    };
    Some(Recomputed { range, days, end })
}

/// What must be seen on both sides of a boundary. Otherwise a step or an exchange could cross it from far away.
struct BoundaryTest {
    needs_counter: ByCounter<bool>,
    needs_serial: bool,
    needs_records: bool,
}

impl BoundaryTest {
    fn new(samples: &[Sample], devices: &[DeviceCounters]) -> Self {
        let serials: BTreeSet<&String> = samples.iter().filter_map(|sample| sample.serial.as_ref()).collect();
        // Another device's counters end at an exchange, and affect nothing here.
        let present = || devices.iter().filter(|device| device.serial.as_ref().is_none_or(|own| serials.contains(own)));
        Self {
            needs_counter: std::array::from_fn(|counter| present().any(|device| device.counters[counter])),
            needs_serial: devices.iter().any(|device| device.serial.is_some()),
            needs_records: present().any(|device| device.has_other_records),
        }
    }

    /// The days among these unchanged samples whose start is a boundary.
    fn boundaries(&self, samples: &[Sample]) -> impl DoubleEndedIterator<Item = Date> {
        let midnights = (1..samples.len()).filter(|&at| samples[at - 1].day < samples[at].day);
        midnights.filter(|&at| self.is_boundary(samples, at)).map(|at| samples[at].day)
    }

    fn is_boundary(&self, samples: &[Sample], at: usize) -> bool {
        let (left, right) = samples.split_at(at);
        let has_no_fall = |counter: usize| {
            let Some(mut near) = within_a_run(left.iter().rev(), counter) else { return false };
            let Some(ahead) = within_a_run(right.iter(), counter) else { return false };
            near.reverse();
            near.extend(ahead);
            let totals: Vec<_> = near.iter().filter_map(|sample| sample.totals[counter].as_ref()).collect();
            // The boundary's own day must have the counter, so that whether it has a deficit is known.
            near.iter().any(|sample| sample.day == right[0].day) && totals.is_sorted_by(|from, to| !falls(from, to))
        };
        let has_serial = !self.needs_serial || left.iter().any(|sample| sample.serial.is_some());
        let has_records = |counter: usize| {
            let mut totals = left.iter().rev().filter_map(|sample| sample.totals[counter].as_ref());
            !self.needs_records || totals.any(|total| total.scale.basis.records != Records::Unknown)
        };
        has_serial
            && (0..4).all(|counter| !self.needs_counter[counter] || (has_no_fall(counter) && has_records(counter)))
    }
}

/// A counter's readings going away from a boundary, up to the first that is too far to share a short run with it. None
/// if they end before that.
fn within_a_run<'a>(away: impl Iterator<Item = &'a Sample>, counter: usize) -> Option<Vec<&'a Sample>> {
    let mut near: Vec<&Sample> = Vec::new();
    for sample in away.filter(|sample| sample.totals[counter].is_some()) {
        let is_beyond = near.len() > SHORT_COUNT + 1 && (near[near.len() - 1].at_ms - near[1].at_ms).abs() > SHORT_MS;
        near.push(sample);
        if is_beyond {
            return Some(near);
        }
    }
    None
}
