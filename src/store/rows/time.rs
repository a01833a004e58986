//! Times as the tables hold them.

use std::ops::{Add, Sub};

use jiff::Timestamp;
use jiff::civil::{Date, date};
use jiff::tz::{Offset, TimeZone};

pub use crate::consumption::pace::DAY_MS;
use crate::store::db::error::{Error, Result};

integer_type! {
    /// Milliseconds since the start of 1970 in UTC.
    UnixMs
}

integer_type! {
    /// Seconds by which a local clock is ahead of UTC.
    UtcOffset
}

impl UnixMs {
    /// A clock that shows a time before this one, the start of 2020, has never been set.
    pub const EARLIEST_CREDIBLE: Self = Self(1_577_836_800_000);

    pub fn now() -> Self {
        Timestamp::now().into()
    }

    /// A day's start in UTC.
    pub fn utc_midnight(day: Date) -> Self {
        Self(day.duration_since(date(1970, 1, 1)).as_millis() as i64)
    }

    /// A day's start in a zone.
    pub fn start_of(day: Date, zone: &TimeZone) -> Self {
        // That fails only at the ends of the calendar, where the zone makes no difference.
        zone.to_timestamp(day.into()).map_or(Self::utc_midnight(day), Self::from)
    }

    pub fn to_timestamp(self) -> Result<Timestamp> {
        Timestamp::from_millisecond(self.0).map_err(|cause| Error::bad_row("a time", cause))
    }

    pub fn local_day(self, offset: UtcOffset) -> Date {
        Offset::UTC.to_datetime((self + 1000 * offset.0).nearest_timestamp()).date()
    }

    pub fn offset_in(self, zone: &TimeZone) -> UtcOffset {
        UtcOffset(zone.to_offset(self.nearest_timestamp()).seconds().into())
    }

    pub fn day_in(self, zone: &TimeZone) -> Date {
        self.local_day(self.offset_in(zone))
    }

    /// On the zone's clock, to the second.
    pub fn in_words(self, zone: &TimeZone) -> String {
        zone.to_datetime(self.nearest_timestamp()).strftime("%Y-%m-%d %H:%M:%S").to_string()
    }

    /// Times beyond the years ±9999 serve as bounds, and go to that end of the calendar.
    fn nearest_timestamp(self) -> Timestamp {
        Timestamp::from_millisecond(self.0).unwrap_or(if self.0 < 0 { Timestamp::MIN } else { Timestamp::MAX })
    }
}

impl From<Timestamp> for UnixMs {
    fn from(time: Timestamp) -> Self {
        Self(time.as_millisecond())
    }
}

impl Add<i64> for UnixMs {
    type Output = Self;

    fn add(self, milliseconds: i64) -> Self {
        Self(self.0 + milliseconds)
    }
}

impl Sub<i64> for UnixMs {
    type Output = Self;

    fn sub(self, milliseconds: i64) -> Self {
        Self(self.0 - milliseconds)
    }
}

/// The milliseconds between two times.
impl Sub for UnixMs {
    type Output = i64;

    fn sub(self, earlier: Self) -> i64 {
        self.0 - earlier.0
    }
}

/// A day's month as the tables have it.
pub fn month_text(day: Date) -> String {
    day.strftime("%Y-%m").to_string()
}
