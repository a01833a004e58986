//! One day of one point, with all that is known of it, and how two readings' counters compare.

use std::cmp::Ordering;
use std::ops::RangeInclusive;

use crate::consumption::Sample;
use crate::reading::Total;

pub struct Day<'a> {
    pub times_ms: RangeInclusive<i64>,
    /// By written time, and then by line.
    pub rows: Vec<Row>,
    /// In the order of time.
    pub stored: &'a [Sample],
    /// The last reading before the day.
    pub before: Option<&'a Neighbour>,
    /// The last serial before the day, which may be of an earlier reading.
    pub serial_before: Option<&'a str>,
    /// The first reading after the day.
    pub after: Option<&'a Neighbour>,
    /// Every serial that the point's stored readings have had.
    pub known_serials: &'a [String],
}

pub struct Row {
    pub line: u32,
    pub is_day_alone: bool,
    /// At the written time.
    pub sample: Sample,
}

pub struct Neighbour {
    pub sample: Sample,
    pub is_stored: bool,
}

impl Neighbour {
    pub fn stored(sample: Sample) -> Self {
        Self { sample, is_stored: true }
    }

    pub fn in_file(sample: Sample) -> Self {
        Self { sample, is_stored: false }
    }
}

impl Day<'_> {
    /// The first row with this serial.
    pub fn row_of(&self, serial: &str) -> Option<&Row> {
        self.rows.iter().find(|row| row.sample.serial.as_deref() == Some(serial))
    }

    /// Whether two rows have one time but not one serial.
    pub fn has_tie(&self) -> bool {
        let mut pairs = self.rows.iter().zip(self.rows.iter().skip(1));
        pairs.any(|(a, b)| a.sample.at_ms == b.sample.at_ms && a.sample.serial != b.sample.serial)
    }
}

fn shared_totals<'a>(a: &'a Sample, b: &'a Sample) -> impl Iterator<Item = (&'a Total, &'a Total)> + Clone {
    a.totals.iter().zip(&b.totals).filter_map(|(a, b)| a.as_ref().zip(b.as_ref()))
}

/// Whether `a` is lower or higher than `b`. A difference that may be rounding decides only where there is no other.
pub fn compare(a: &Sample, b: &Sample) -> Ordering {
    let is_clear =
        |(a, b): &(&Total, &Total)| (&a.amount - &b.amount).abs() >= *(&a.scale.resolution).max(&b.scale.resolution);
    let mut differing = shared_totals(a, b).filter(|(a, b)| a.amount != b.amount);
    let deciding = differing.clone().find(is_clear).or_else(|| differing.next());
    deciding.map_or(Ordering::Equal, |(a, b)| a.amount.cmp(&b.amount))
}

/// How far apart the first counter is that both have.
pub fn distance(a: &Sample, b: &Sample) -> Option<f64> {
    shared_totals(a, b).next().map(|(a, b)| (&a.amount - &b.amount).abs().to_f64())
}

/// Whether `stored` has each of the row's counters, with the same number.
pub fn has_totals_of(stored: &Sample, row: &Sample) -> bool {
    let count = row.totals.iter().flatten().count();
    count > 0 && shared_totals(stored, row).filter(|(a, b)| a.amount == b.amount).count() == count
}
