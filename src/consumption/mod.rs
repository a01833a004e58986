//! The rules that turn a point's readings into totals. Pure, and the same for both engines.
//!
//! [`compute`] applies them to a series of readings. Two short cuts keep a change as cheap in a long history as in a
//! short one. [`RunningState`] adds an ordinary new reading without looking back, and [`recompute`] redoes only the
//! days that any other change can affect.

mod accumulator;
mod archives;
mod continuous;
mod edges;
#[cfg(test)]
pub mod model;
mod outliers;
pub mod pace;
mod period;
mod running_state;
mod sums;
#[cfg(test)]
mod tests;
pub mod trend;
mod window;

use std::collections::BTreeMap;

use jiff::civil::Date;

use crate::inventory::Limits;
use crate::reading::{Flags, Source, Total, flag};
pub use accumulator::{Accumulator, LastTotal, Moment};
pub use archives::LATE_POLL_MS;
use archives::without_superseded_archives;
pub use continuous::ContinuousTotals;
pub use edges::{COUNTERS, DAYS_NEAR_AN_EDGE, Moved, PeriodDays, ReadingTime};
pub use outliers::PendingFall;
pub use period::Period;
pub use running_state::{Appended, RunningState};
pub use sums::{Day, Mark, Month, Sum};
pub use window::{DeviceCounters, HistoryEnd, Recomputed, Window, recompute};

/// Flags that say nothing against a reading's totals. Any other, a profile's own included, makes it suspect.
const HARMLESS_FLAGS: &[&str] =
    &[flag::BATTERY_LOW, "valve_closed", "valve_fault", "busy", "gain_adjusting", "clock_fault"];
/// A profile marks a flag of its own as harmless by ending its name so.
const HARMLESS_SUFFIX: &str = "_info";

/// As many as there are [`crate::reading::Counter`]s, in their order.
pub type ByCounter<T> = [T; 4];

/// The part of a reading that consumption depends on.
#[derive(Clone, Debug, PartialEq)]
pub struct Sample {
    pub at_ms: i64,
    /// In the site's time zone.
    pub day: Date,
    pub serial: Option<String>,
    pub source: Source,
    pub is_suspect: bool,
    pub totals: ByCounter<Option<Total>>,
}

/// Whether a reading with these flags counts at all.
pub fn counts(flags: &Flags) -> bool {
    !flags.contains(flag::VOID) && !flags.contains(flag::CLOCK_UNSURE)
}

pub fn is_suspect(flags: &Flags) -> bool {
    flags.iter().any(|word| !HARMLESS_FLAGS.contains(&word) && !word.ends_with(HARMLESS_SUFFIX))
}

struct Computed {
    days: BTreeMap<Date, Day>,
    /// None if there was no sample.
    state: Option<RunningState>,
}

/// Applies the rules to samples that are in the order of time. No deficit is carried into `no_deficit_from`, whatever
/// the samples before that day suggest.
fn compute(
    samples: &[Sample],
    limits: &Limits,
    counted_before: Option<Moment>,
    no_deficit_from: Option<Date>,
) -> Computed {
    let outliers = outliers::find(samples);
    let mut accumulator = Accumulator { last_counted: counted_before, ..Accumulator::default() };
    for (sample, is_outlier) in samples.iter().zip(&outliers.is_outlier) {
        accumulator.add(sample, *is_outlier, limits, no_deficit_from);
    }
    let days = accumulator.finished_days();
    Computed { days, state: RunningState::after(samples, accumulator, outliers.pending_falls) }
}
