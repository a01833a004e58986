//! A simulated meter's past, so that the demo has months to report on.

use std::ops::Range;
use std::sync::Arc;

use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};

use super::building::Building;
use crate::inventory::Point;
use crate::poll::SystemClock;
use crate::protocol::ValueSource;
use crate::reading::{Column, Counter, Datum, Decimal, Keyword, Meaning, Reading, Readout, Source, Value};

const EVERY: SignedDuration = SignedDuration::from_hours(3);

/// A stretch of time in which one device was read.
pub struct DevicePeriod<'a> {
    pub during: Range<Timestamp>,
    pub serial: &'a str,
    /// How much more this device's counters showed than the present device's.
    pub head_start: i64,
    /// A time in which it counted no heat, though water flowed.
    pub stuck: Option<Range<Timestamp>>,
}

/// The readings that the point's building gave in that period, as if imported from an earlier system.
pub fn past_readings(point: Point<'_>, zone: &TimeZone, period: &DevicePeriod<'_>) -> Vec<Reading> {
    let building = Building::new(point.name, point.medium, Arc::new(SystemClock), zone.clone());
    let reading = |read_at: Timestamp| {
        let value = |column: &Column| {
            let meaning = Meaning::of(column.quantity(), column.unit());
            let head_start = Counter::from_word(column.quantity()).map_or(0, |_| period.head_start);
            let truth_at = |time| building.measure(&meaning, zone.to_datetime(time));
            let mut shown = &truth_at(read_at)? + &Decimal::from(head_start);
            match (column, period.stuck.as_ref().filter(|stuck| read_at < stuck.end)) {
                // The present counter is the truth, so before it stuck, it was ahead by what it then missed.
                (Column::HeatKwh, Some(stuck)) => {
                    shown += &(&truth_at(stuck.end)? - &truth_at(read_at.max(stuck.start))?);
                }
                (Column::PowerKw, Some(stuck)) if stuck.contains(&read_at) => shown = Decimal::default(),
                _ => {}
            }
            Some(Value::new(meaning, Datum::Number(shown)))
        };
        let columns =
            [Column::HeatKwh, Column::VolumeM3, Column::PowerKw, Column::FlowM3h, Column::SupplyC, Column::ReturnC];
        let values = columns.iter().filter_map(value).collect();
        let readout =
            Readout { serial: Some(period.serial.into()), medium: point.medium, values, ..Readout::default() };
        Reading { meter: point.name.clone(), read_at, source: Source::Import, readout }
    };
    let times = std::iter::successors(Some(period.during.start), |time| time.checked_add(EVERY).ok());
    times.take_while(|time| *time < period.during.end).map(reading).collect()
}
