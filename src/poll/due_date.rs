//! The totals that a meter stored at midnight, taken from the reply to a day's first poll when that comes late.

use std::sync::atomic::Ordering;

use jiff::Timestamp;

use super::Shared;
use super::baseline::Baseline;
use super::jobs::{is_clock_out, readings_by_day};
use super::reply::levels_of;
use crate::consumption::LATE_POLL_MS;
use crate::consumption::trend::OddStep;
use crate::inventory::Meter;
use crate::reading::{Reading, Readout, Source};

/// The archive readings to store with this poll. They cost no wire time, and the store skips repeats.
pub fn readings(meter: &Meter, current: &Readout, at: Timestamp, baseline: &Baseline, shared: &Shared) -> Vec<Reading> {
    let now = shared.zone.to_datetime(at);
    let Ok(midnight) = shared.zone.to_timestamp(now.date().into()) else { return Vec::new() };
    let is_late = at.as_millisecond() - midnight.as_millisecond() >= LATE_POLL_MS;
    let is_first = baseline.newest_ms().is_some_and(|newest| newest < midnight.as_millisecond());
    // Only an earlier poll of the same device shows that it stood at this point at midnight.
    if !is_late || !is_first || baseline.is_other_device(current.serial.as_deref()) {
        return Vec::new();
    }
    let are_dates_sure = match current.meter_time() {
        Some(time) => !is_clock_out(time, now),
        None => shared.host_clock_is_sure.load(Ordering::Relaxed),
    };
    let mut stored = meter.device.stored_totals(current);
    stored.retain(|&(day, _)| day == now.date());
    if stored.is_empty() || !are_dates_sure {
        return Vec::new();
    }
    let mut by_point = readings_by_day(meter, current, stored.into_iter());
    let mut readings = Vec::new();
    for point in meter.points() {
        let Some(readout) = by_point.remove(&(now.date(), point.name)) else { continue };
        // One that is too high needs no check here: consumption leaves it out, since this poll contradicts it.
        let steps = baseline.odd_steps(point, &levels_of(&readout), midnight);
        if steps.iter().all(|&(_, step)| step != OddStep::Fall) {
            readings.push(Reading { meter: point.name.clone(), read_at: midnight, source: Source::Archive, readout });
        }
    }
    readings
}
