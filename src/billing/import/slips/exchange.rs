//! Which device is the old one on a day, and which the new.

use std::cmp::Ordering;

use super::day::{Day, compare, distance};
use crate::consumption::Sample;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Side {
    Old,
    New,
}

pub struct Exchange {
    pub old: String,
    pub new: String,
    /// A reading of each, by which to tell whose a reading without a serial is.
    old_sample: Option<Sample>,
    new_sample: Option<Sample>,
}

impl Exchange {
    /// None unless the day shows a change between just two devices. `readings` are its stored ones that count.
    pub fn on(day: &Day<'_>, readings: &[&Sample]) -> Option<Self> {
        let all = day.rows.iter().map(|row| &row.sample).chain(readings.iter().copied());
        let mut serials: Vec<&str> = Vec::new();
        for serial in all.clone().filter_map(|sample| sample.serial.as_deref()) {
            if !serials.contains(&serial) && serials.len() < 3 {
                serials.push(serial);
            }
        }
        let serial_after = day.after.and_then(|after| after.sample.serial.as_deref());
        let (old, new) = match serials[..] {
            [only] => match day.serial_before.filter(|&before| before != only) {
                Some(before) => (before, only),
                None => (only, serial_after.filter(|&after| after != only)?),
            },
            // Where the readings do not tell, the rows' times do, and then their order in the file.
            [first, second] if is_old(day, readings, first, second).unwrap_or(true) => (first, second),
            [first, second] => (second, first),
            _ => return None,
        };
        let sample_of = |serial: &str| all.clone().find(|sample| sample.serial.as_deref() == Some(serial));
        let old_sample = sample_of(old).or(day.before.map(|before| &before.sample)).cloned();
        let new_sample = sample_of(new).or(day.after.map(|after| &after.sample)).cloned();
        Some(Self { old: old.to_owned(), new: new.to_owned(), old_sample, new_sample })
    }

    /// Whose reading it is. One without a serial is of the device whose counter is nearer to its own.
    pub fn side(&self, sample: &Sample) -> Option<Side> {
        match &sample.serial {
            Some(serial) if *serial == self.old => Some(Side::Old),
            Some(serial) if *serial == self.new => Some(Side::New),
            Some(_) => None,
            None => {
                let is_old = is_nearer(sample, self.old_sample.as_ref()?, self.new_sample.as_ref()?)?;
                Some(if is_old { Side::Old } else { Side::New })
            }
        }
    }
}

/// Whether the readings show that `one` came before `other`; none if they do not tell.
fn is_old(day: &Day<'_>, readings: &[&Sample], one: &str, other: &str) -> Option<bool> {
    let is_one = |serial: &str| (serial == one || serial == other).then_some(serial == one);
    let looks_like_one = |sample: &Sample| match &sample.serial {
        Some(serial) => is_one(serial),
        None => is_nearer(sample, &day.row_of(one)?.sample, &day.row_of(other)?.sample),
    };
    let by_before = || day.serial_before.and_then(is_one).or_else(|| looks_like_one(&day.before?.sample));
    let by_after = || looks_like_one(&day.after?.sample).map(|is_one| !is_one);
    let by_own_day = || {
        let is_one_first = looks_like_one(readings.first()?)?;
        if looks_like_one(readings.last()?)? != is_one_first {
            return Some(is_one_first);
        }
        // Only one device was read. A slip has its highest reading if it is the old one, and else its lowest.
        let row = day.row_of(if is_one_first { one } else { other })?;
        match compare(&row.sample, readings.first()?) {
            Ordering::Equal => None,
            order => Some(order.is_gt() == is_one_first),
        }
    };
    by_before().or_else(by_after).or_else(by_own_day)
}

fn is_nearer(sample: &Sample, one: &Sample, other: &Sample) -> Option<bool> {
    let to_one = distance(sample, one)?;
    let to_other = distance(sample, other)?;
    (to_one != to_other).then_some(to_one < to_other)
}
