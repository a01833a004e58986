//! Arguments of type `time`: the layout that a profile gives, the time that a user types, and its bytes.

use jiff::civil::DateTime;
use jiff::{Timestamp, ToSpan, ZonedDateTime};

use crate::document::{Item, parse};
use crate::protocol::decode::digits::to_bcd;
use crate::protocol::mbus::encode_type_f;

/// The parts that a time's layout may list. All but the last four are BCD.
const TIME_PARTS: [&str; 11] = ["CC", "YY", "MM", "DD", "hh", "mm", "ss", "day", "month", "year-1900", "type-f"];

pub fn time_layout(item: &Item) -> Result<Vec<&'static str>, String> {
    let part = |word: &str| {
        let known = TIME_PARTS.into_iter().find(|&part| part == word);
        known.ok_or_else(|| format!("{word:?} is no part of a time; use {}", TIME_PARTS.join(" ")))
    };
    parse::text(item)?.split_whitespace().map(part).collect()
}

pub fn has_time_of_day(parts: &[&str]) -> bool {
    parts.contains(&"hh") || parts.contains(&"type-f")
}

pub fn local_time(text: &str, now: &ZonedDateTime, parts: &[&str]) -> Option<DateTime> {
    let time = if text.eq_ignore_ascii_case("now") {
        // A layout without seconds drops them, so the nearest minute is the best that it can say.
        let drops_seconds = has_time_of_day(parts) && !parts.contains(&"ss");
        now.datetime().checked_add(if drops_seconds { 30 } else { 0 }.seconds()).ok()?
    } else if let Ok(moment) = text.parse::<Timestamp>() {
        now.time_zone().to_datetime(moment)
    } else {
        // A bare date would set a clock to midnight.
        text.parse().ok().filter(|_| text.contains(':') || !has_time_of_day(parts))?
    };
    let second = if parts.contains(&"ss") { time.second() } else { 0 };
    time.with().second(second).subsec_nanosecond(0).build().ok()
}

pub fn time_part(part: &str, time: DateTime) -> Vec<u8> {
    let bcd = |number: i16| to_bcd(number.unsigned_abs().into(), 1);
    match part {
        "CC" => bcd(time.year() / 100),
        "YY" => bcd(time.year()),
        "MM" => bcd(time.month().into()),
        "DD" => bcd(time.day().into()),
        "hh" => bcd(time.hour().into()),
        "mm" => bcd(time.minute().into()),
        "ss" => bcd(time.second().into()),
        "day" => vec![time.day() as u8],
        "month" => vec![time.month() as u8],
        "year-1900" => vec![(time.year() - 1900) as u8],
        _ => encode_type_f(time).into(),
    }
}
