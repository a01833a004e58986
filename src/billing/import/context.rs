//! What a file's entries refer to by index, and the readings that they stand for.

use jiff::civil::Date;
use jiff::tz::TimeZone;

use super::NumbersAre;
use super::entry::Entry;
use super::header::Header;
use super::points::{Point, Points};
use crate::billing::TIME_FORMAT;
use crate::consumption::Sample;
use crate::reading::{Counter, Keyword, Reading, Records, Source};
use crate::store::UnixMs;

pub struct EntryContext {
    pub header: Header,
    pub points: Points,
    pub numbers_are: Option<NumbersAre>,
    /// The site's.
    pub zone: TimeZone,
}

impl EntryContext {
    pub fn point(&self, meter: u32) -> &Point {
        &self.points.all[meter as usize]
    }

    pub fn day(&self, entry: &Entry) -> Date {
        self.zone.to_datetime(entry.at).date()
    }

    pub fn reading(&self, entry: &Entry) -> Reading {
        entry.reading(self.point(entry.meter), &self.header.value_columns, self.numbers_are)
    }

    /// The entry as consumption will see it once it is stored.
    pub fn sample(&self, entry: &Entry) -> Sample {
        let readout = self.reading(entry).readout;
        let mut totals = std::array::from_fn(|index| readout.total(Counter::ALL[index]));
        for total in totals.iter_mut().flatten() {
            total.scale.basis.records = Records::Unknown;
        }
        let at_ms = entry.at.as_millisecond();
        Sample {
            at_ms,
            day: self.day(entry),
            serial: readout.serial,
            source: Source::Import,
            is_suspect: false,
            totals,
        }
    }

    /// A local time for a message, with its milliseconds if it has any.
    pub fn shown_time(&self, at_ms: i64) -> String {
        let time = UnixMs(at_ms).to_timestamp().map(|at| self.zone.to_datetime(at));
        time.map_or(at_ms.to_string(), |time| format!("{}{}", time.strftime(TIME_FORMAT), time.strftime("%.f")))
    }
}
