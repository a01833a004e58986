//! Short runs of readings that make a counter fall, and that the reading after them disproves.

use std::ops::Range;

use super::pace::DAY_MS;
use super::{ByCounter, Sample};
use crate::reading::{Basis, Decimal, Total};

/// A run is short if it has at most this many readings, or spans at most this long.
pub const SHORT_COUNT: usize = 3;
pub const SHORT_MS: i64 = DAY_MS;

/// Whether a counter fell by as much as the coarser of the two readings can show. Less is no fault.
pub fn falls(from: &Total, to: &Total) -> bool {
    to.amount < from.amount && &from.amount - &to.amount >= *(&from.scale.resolution).max(&to.scale.resolution)
}

/// A fall near the end that a later reading might yet show to be a run of outliers.
#[derive(Clone, Debug, PartialEq)]
pub struct PendingFall {
    /// Only a reading at or above this amount could end such a run.
    pub floor: Decimal,
    pub since_ms: i64,
    /// The readings from the fall on.
    pub count: usize,
}

impl PendingFall {
    pub fn may_be_ended_by(&self, next: &Total) -> bool {
        next.amount >= self.floor
    }

    /// The same fall after one more reading; none once the run would no longer be short.
    pub fn after(self, at_ms: i64) -> Option<Self> {
        (self.count < SHORT_COUNT || at_ms - self.since_ms <= SHORT_MS)
            .then_some(Self { count: self.count + 1, ..self })
    }
}

pub struct Outliers {
    /// By sample.
    pub is_outlier: Vec<ByCounter<bool>>,
    pub pending_falls: ByCounter<Option<PendingFall>>,
}

/// One counter's total in one sample.
struct Observation<'a> {
    sample: usize,
    at_ms: i64,
    total: &'a Total,
}

pub fn find(samples: &[Sample]) -> Outliers {
    let mut found = Outliers { is_outlier: vec![[false; 4]; samples.len()], pending_falls: Default::default() };
    for device in devices(samples) {
        for (counter, pending) in found.pending_falls.iter_mut().enumerate() {
            let observe = |sample: usize| {
                let total = samples[sample].totals[counter].as_ref()?;
                Some(Observation { sample, at_ms: samples[sample].at_ms, total })
            };
            let series: Vec<Observation<'_>> = device.clone().filter_map(observe).collect();
            let kept;
            (kept, *pending) = keep_sound(&series);
            for each in &series {
                found.is_outlier[each.sample][counter] = true;
            }
            for at in kept {
                found.is_outlier[series[at].sample][counter] = false;
            }
        }
    }
    found
}

/// Splits the samples wherever the serial number changes, or a total's basis.
fn devices(samples: &[Sample]) -> Vec<Range<usize>> {
    let mut devices = Vec::new();
    let mut start = 0;
    let mut serial = None;
    let mut bases: ByCounter<Option<&Basis>> = [None; 4];
    for (index, sample) in samples.iter().enumerate() {
        let own_bases = sample.totals.each_ref().map(|total| total.as_ref().map(|total| &total.scale.basis));
        let is_exchanged = serial.zip(sample.serial.as_ref()).is_some_and(|(old, own)| old != own);
        let is_rebased =
            bases.iter().zip(own_bases).filter_map(|(old, own)| old.zip(own)).any(|(old, own)| !old.agrees_with(own));
        if is_exchanged || is_rebased {
            devices.push(start..index);
            start = index;
            bases = [None; 4];
        }
        serial = sample.serial.as_ref().or(serial);
        bases =
            std::array::from_fn(|counter| own_bases[counter].map(|own| own.after(bases[counter])).or(bases[counter]));
    }
    devices.push(start..samples.len());
    devices
}

/// The positions in the series that are no outliers, and the fall at its end that is yet to be explained.
fn keep_sound(series: &[Observation<'_>]) -> (Vec<usize>, Option<PendingFall>) {
    let mut kept: Vec<usize> = Vec::new();
    let mut pending: Option<PendingFall> = None;
    let mut at = 0;
    while at < series.len() {
        if kept.last().is_some_and(|&last| falls(series[last].total, series[at].total)) {
            let (run, floor) = shortest_run(series, &kept, at);
            // A run up to a reading that is yet to come could still be shorter than the best so far.
            let open_length = series.len() - at;
            if is_short(series, at, series.len() - 1) && run.is_none_or(|(back, ahead)| open_length <= back + ahead) {
                let floor = pending.map_or(floor.clone(), |earlier| earlier.floor.min(floor.clone()));
                pending = Some(PendingFall { floor, since_ms: series[at].at_ms, count: open_length });
            }
            if let Some((back, ahead)) = run {
                kept.truncate(kept.len() - back);
                at += ahead;
            }
        }
        kept.push(at);
        at += 1;
    }
    (kept, pending)
}

fn is_short(series: &[Observation<'_>], first: usize, last: usize) -> bool {
    last < first + SHORT_COUNT || series[last].at_ms - series[first].at_ms <= SHORT_MS
}

/// The shortest run around the fall at `at` after which the counter is no lower than before it: how many kept readings
/// it takes back, and how many it takes from `at` on. Between equals, the fewest are taken back.
///
/// Also returns the lowest reading that any such run could have before it.
fn shortest_run<'a>(series: &[Observation<'a>], kept: &[usize], at: usize) -> (Option<(usize, usize)>, &'a Decimal) {
    // highest[n]: the highest of the readings that could follow a run which takes up to n readings from `at` on.
    let followers = (at..series.len()).take_while(|&next| next == at || is_short(series, at, next - 1));
    let mut highest: Vec<&Decimal> = Vec::new();
    for next in followers {
        let own = &series[next].total.amount;
        highest.push(highest.last().map_or(own, |&so_far| so_far.max(own)));
    }
    let mut best = None;
    let mut floor = &series[at - 1].total.amount;
    for (back, &before) in kept.iter().rev().enumerate() {
        let first = if back == 0 { at } else { kept[kept.len() - back] };
        if back > 0 && !is_short(series, first, at - 1) {
            break;
        }
        let before = &series[before].total.amount;
        floor = floor.min(before);
        let ahead = highest.partition_point(|&highest| highest < before);
        let is_a_run = ahead < highest.len() && back + ahead > 0 && is_short(series, first, at + ahead - 1);
        if is_a_run && best.is_none_or(|(best_back, best_ahead)| back + ahead < best_back + best_ahead) {
            best = Some((back, ahead));
        }
    }
    (best, floor)
}
