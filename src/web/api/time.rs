//! The values of `from` and `to`: a month, a day, or a time with or without an offset.

use std::str::FromStr;

use jiff::civil::Date;

use crate::consumption::pace::DAY_MS;
use crate::store::{TimeBound, UnixMs};

const MINUTE_MS: i64 = 60_000;

#[derive(Default)]
pub struct WrittenRange {
    pub from: Option<WrittenTime>,
    pub to: Option<WrittenTime>,
}

#[derive(Clone, Copy)]
pub struct WrittenTime {
    /// What the clock shows at its start, as if that were UTC.
    clock: UnixMs,
    /// Zero for a time.
    length_ms: i64,
    /// None where each site's own zone counts.
    offset_ms: Option<i64>,
}

impl WrittenRange {
    pub fn from(&self) -> Option<TimeBound> {
        self.from.map(|from| from.bound(0))
    }

    pub fn before(&self) -> Option<TimeBound> {
        self.to.map(|to| to.bound(to.length_ms))
    }

    /// Whether `to` is earlier than `from` in every zone.
    pub fn is_reversed(&self) -> bool {
        let (Some(from), Some(to)) = (self.from, self.to) else { return false };
        let slack_ms = if from.offset_ms.is_some() == to.offset_ms.is_some() { 0 } else { DAY_MS };
        let last = to.start() + (to.length_ms - 1).max(0);
        from.start() > last + slack_ms
    }
}

impl WrittenTime {
    fn start(self) -> UnixMs {
        self.clock - self.offset_ms.unwrap_or(0)
    }

    fn bound(self, later_ms: i64) -> TimeBound {
        let time = self.start() + later_ms;
        if self.offset_ms.is_some() { TimeBound::Absolute(time) } else { TimeBound::Local(time) }
    }

    fn whole_days(first: Date, days: i8) -> Self {
        Self { clock: UnixMs::utc_midnight(first), length_ms: i64::from(days) * DAY_MS, offset_ms: None }
    }

    /// Not by jiff's parser, which takes many more forms and refuses the last day of 9999.
    fn parse(mut text: &str) -> Option<Self> {
        let rest = &mut text;
        let year = number(rest, "", 4, 9999)? as i16;
        let month = number(rest, "-", 2, 12)? as i8;
        if rest.is_empty() {
            let first = Date::new(year, month, 1).ok()?;
            return Some(Self::whole_days(first, first.days_in_month()));
        }
        let day = Date::new(year, month, number(rest, "-", 2, 31)? as i8).ok()?;
        if rest.is_empty() {
            return Some(Self::whole_days(day, 1));
        }
        *rest = rest.strip_prefix(['T', 't', ' '])?;
        let clock = UnixMs::utc_midnight(day) + hours_and_minutes(rest)? + seconds(rest)?;
        let offset_ms = if rest.is_empty() { None } else { Some(offset(rest)?) };
        Some(Self { clock, length_ms: 0, offset_ms })
    }
}

impl FromStr for WrittenTime {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let advice = "write one such as 2026-01, 2026-01-31 or 2026-01-31T08:30:00+08:00";
        Self::parse(text).ok_or_else(|| format!("{text:?} is no month, day or time; {advice}"))
    }
}

/// Takes `separator` and so many digits off the text.
fn number(rest: &mut &str, separator: &str, digits: usize, highest: i64) -> Option<i64> {
    let (number, after) = rest.strip_prefix(separator)?.split_at_checked(digits)?;
    *rest = after;
    let is_plain = number.bytes().all(|byte| byte.is_ascii_digit());
    number.parse().ok().filter(|&number| is_plain && number <= highest)
}

fn hours_and_minutes(rest: &mut &str) -> Option<i64> {
    Some((60 * number(rest, "", 2, 23)? + number(rest, ":", 2, 59)?) * MINUTE_MS)
}

/// In milliseconds, rounded up. Stored times have no finer digits, so both ends of a range then compare as written.
fn seconds(rest: &mut &str) -> Option<i64> {
    if !rest.starts_with(':') {
        return Some(0);
    }
    let whole_ms = 1000 * number(rest, ":", 2, 60)?;
    let Some(fraction) = rest.strip_prefix('.') else { return Some(whole_ms) };
    *rest = fraction.trim_start_matches(|each: char| each.is_ascii_digit());
    let digits = fraction.strip_suffix(*rest).filter(|digits| !digits.is_empty())?;
    let milliseconds: i64 = format!("{digits:0<3.3}").parse().ok()?;
    let has_more = digits.bytes().skip(3).any(|digit| digit != b'0');
    Some(whole_ms + milliseconds + i64::from(has_more))
}

/// A `+` that was not escaped arrives as a space.
fn offset(text: &str) -> Option<i64> {
    if text.eq_ignore_ascii_case("z") {
        return Some(0);
    }
    let mut rest = text.strip_prefix(['+', ' ', '-'])?;
    let size_ms = hours_and_minutes(&mut rest).filter(|_| rest.is_empty())?;
    Some(if text.starts_with('-') { -size_ms } else { size_ms })
}
