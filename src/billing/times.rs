//! Times as people and spreadsheets spell them. Whatever could mean two things is left to the caller to settle.

use jiff::Timestamp;
use jiff::civil::{Date, DateTime, Time};
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};

use crate::document::text::half_width;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
/// Words that only part the numbers.
const FILLERS: [&str; 6] = ["t", "at", "st", "nd", "rd", "th"];

keywords! {
    /// What the three numbers of a date such as 03/04/26 stand for.
    pub enum DateOrder {
        Dmy = "dmy",
        Mdy = "mdy",
        Ymd = "ymd",
    }
}

/// A time as it was written.
#[derive(Clone, Debug)]
pub struct WrittenTime {
    /// The day that it names in each [`DateOrder`].
    dates: [Option<Date>; 3],
    /// It has the form 03.04.2026, which is only written where the day comes first.
    pub is_day_first: bool,
    time: Option<Time>,
    /// The time is 24:00.
    is_days_end: bool,
    zone: Option<TimeZone>,
}

/// The instants at which the wall clock showed a time.
#[derive(Debug, PartialEq)]
pub enum Occurrence {
    Once(Timestamp),
    /// The clocks went back.
    Twice(Timestamp, Timestamp),
    /// The clocks went forward.
    Never,
}

impl WrittenTime {
    pub fn parse(text: &str) -> Option<Self> {
        let text = half_width(text);
        let (text, zone) = split_zone(text.trim())?;
        if let Some(unix) = unix_time(text) {
            let utc = Offset::UTC.to_datetime(unix);
            let dates = [Some(utc.date()); 3];
            let time = Some(utc.time());
            return Some(Self { dates, is_day_first: false, time, is_days_end: false, zone: Some(TimeZone::UTC) });
        }
        let text = text.to_lowercase().replace("上午", " am ").replace("下午", " pm ").replace(".m.", "m");
        let Words { numbers, month, is_pm } = Words::of(&text)?;
        let (date, clock) = numbers.split_at_checked(if month.is_some() { 2 } else { 3 })?;
        let is_dotted = text.split_once(date.first()?)?.1.starts_with('.');
        let is_day_first = is_dotted && date.last()?.len() == 4;
        let dates = match (month, date) {
            (Some(month), &[first, second]) => {
                let (day, year) = if first.len() == 4 { (second, first) } else { (first, second) };
                [day_of(year, &month.to_string(), day); 3]
            }
            (_, &[a, b, c]) if a.len() == 4 || text.contains('年') => [day_of(a, b, c); 3],
            (_, &[a, b, c]) if is_dotted && c.len() == 2 => [day_of(c, b, a), None, day_of(a, b, c)],
            (_, &[a, b, c]) => [day_of(c, b, a), day_of(c, a, b), day_of(a, b, c)],
            _ => return None,
        };
        // A lone number after the date could be anything.
        let is_clear = match clock {
            [] => is_pm.is_none() && !text.contains(':'),
            [_] => is_pm.is_some() || text.contains(['时', '点']),
            _ => true,
        };
        let is_days_end = clock.first() == Some(&"24") && clock[1..].iter().all(|part| part.parse() == Ok(0));
        let time = match clock {
            [] => None,
            _ if is_days_end => Some(Time::midnight()),
            _ => Some(time_of(clock, is_pm)?),
        };
        (is_clear && dates.iter().any(Option::is_some)).then_some(Self { dates, is_day_first, time, is_days_end, zone })
    }

    /// The day and the time of day of a text that names no zone. A midnight may only be padding, and counts as none.
    pub fn split(text: &str) -> Option<(&str, Option<Time>)> {
        let written = Self::parse(text).filter(|written| written.zone.is_none() && !written.is_days_end)?;
        let day = match text.split_once(':') {
            Some((day, _)) => day.trim_end_matches(|each: char| each.is_ascii_digit()).trim_end_matches(['T', ' ']),
            None if written.time.is_some() => return None,
            None => text,
        };
        Some((day, written.time.filter(|time| *time != Time::midnight())))
    }

    pub fn is_day_alone(&self) -> bool {
        self.time.is_none()
    }

    pub fn date_in(&self, order: DateOrder) -> Option<Date> {
        self.dates[order as usize]
    }

    /// On `date`, and in `zone` unless it names its own. A day alone stands for its start.
    pub fn instant(&self, date: Date, zone: &TimeZone) -> Option<Occurrence> {
        let date = if self.is_days_end { date.tomorrow().ok()? } else { date };
        let clock: DateTime = date.to_datetime(self.time.unwrap_or(Time::midnight()));
        let found = self.zone.as_ref().unwrap_or(zone).to_ambiguous_timestamp(clock);
        Some(match found.offset() {
            AmbiguousOffset::Gap { .. } if clock.time() != Time::midnight() => Occurrence::Never,
            AmbiguousOffset::Fold { .. } if self.time.is_some() => {
                Occurrence::Twice(found.earlier().ok()?, found.later().ok()?)
            }
            _ => Occurrence::Once(found.compatible().ok()?),
        })
    }
}

/// The runs of digits in a time, and what its words say.
#[derive(Default)]
struct Words<'a> {
    numbers: Vec<&'a str>,
    month: Option<usize>,
    is_pm: Option<bool>,
}

impl<'a> Words<'a> {
    fn of(text: &'a str) -> Option<Self> {
        let mut words = Self::default();
        let mut rest = text;
        while let Some(first) = rest.chars().next() {
            let is_alike = if first.is_ascii_digit() { char::is_ascii_digit } else { char::is_ascii_alphabetic };
            let length = rest.find(|each| !is_alike(&each)).unwrap_or(rest.len()).max(first.len_utf8());
            let run;
            (run, rest) = rest.split_at(length);
            let is_short_for = |name: &&str| run.len() >= 3 && name.starts_with(run);
            match run {
                _ if first.is_ascii_digit() => words.add_digits(run),
                "am" | "pm" => words.is_pm = Some(run == "pm"),
                // After the date, it would start an offset, which has been taken off, or a second time.
                "-" if words.numbers.len() > 3 && (text.contains(':') || rest.contains('.')) => return None,
                _ if first.is_whitespace() || "-/.,:_年月日号时点分秒".contains(first) => {}
                _ if FILLERS.contains(&run) || WEEKDAYS.iter().any(is_short_for) => {}
                _ if words.month.is_some() || words.numbers.len() > 1 => return None,
                _ => words.month = Some(MONTHS.iter().position(is_short_for)? + 1),
            }
        }
        Some(words)
    }

    /// Takes 20260131 and 083000 apart.
    fn add_digits(&mut self, run: &'a str) {
        let pairs = |from: usize| (from..run.len()).step_by(2).filter_map(|at| run.get(at..at + 2));
        match (self.numbers.len(), run.len()) {
            (0, 8 | 12 | 14) => self.numbers.extend([&run[..4]].into_iter().chain(pairs(4))),
            (3, 4 | 6) if self.month.is_none() => self.numbers.extend(pairs(0)),
            _ => self.numbers.push(run),
        }
    }
}

fn day_of(year: &str, month: &str, day: &str) -> Option<Date> {
    let year = match (year.len(), year.parse::<i16>().ok()?) {
        (4, year) => year,
        (2, year @ 90..) => 1900 + year,
        (2, year) => 2000 + year,
        _ => return None,
    };
    Date::new(year, month.parse().ok()?, day.parse().ok()?).ok()
}

/// From the hour, and perhaps the minute, the second and its fraction. The store keeps milliseconds.
fn time_of(parts: &[&str], is_pm: Option<bool>) -> Option<Time> {
    let part = |at: usize| parts.get(at).map_or(Some(0), |part| part.parse::<i8>().ok());
    let hour = match (part(0)?, is_pm) {
        (hour, None) | (hour @ 13.., Some(true)) => hour,
        (hour @ ..=12, Some(is_pm)) => hour % 12 + if is_pm { 12 } else { 0 },
        _ => return None,
    };
    let millisecond: i32 = format!("{:0<3.3}", parts.get(3).unwrap_or(&"")).parse().ok()?;
    Time::new(hour, part(1)?, part(2)?, millisecond * 1_000_000).ok().filter(|_| parts.len() <= 4)
}

/// Seconds or milliseconds since 1970, between 2001 and 2033, when they cannot be taken for a compact date.
fn unix_time(text: &str) -> Option<Timestamp> {
    let number: i64 = text.parse().ok().filter(|_| text.starts_with('1'))?;
    match text.len() {
        10 => Timestamp::from_second(number).ok(),
        13 => Timestamp::from_millisecond(number).ok(),
        _ => None,
    }
}

/// The text before a zone's name such as `Asia/Shanghai`, and that name.
pub fn split_zone_name(text: &str) -> Option<(&str, &str)> {
    let (before, name) = text.trim_end_matches(']').rsplit_once([' ', '['])?;
    let is_a_name = name.contains('/') && !name.contains(|each: char| each.is_ascii_digit());
    is_a_name.then_some((before, name))
}

/// Takes off `Z`, `UTC`, `+08:00`, `GMT+8` or `Asia/Shanghai`. Abbreviations such as CST name several zones.
fn split_zone(text: &str) -> Option<(&str, Option<TimeZone>)> {
    let mut text = text;
    let mut zone = None;
    if let Some((before, name)) = split_zone_name(text) {
        text = before.trim_end();
        zone = Some(TimeZone::get(name).ok()?);
    }
    let mut offset = None;
    if let Some(clock) = text.find(':').or_else(|| text.find('T').filter(|&at| at == 8))
        && let Some(sign) = text[clock..].find(['+', '-']).map(|at| at + clock)
    {
        let digits = text[sign + 1..].replace(':', "");
        let (hours, minutes) =
            digits.split_at_checked(if digits.len() > 2 { digits.len() - 2 } else { digits.len() })?;
        let minutes: u8 = if minutes.is_empty() { 0 } else { minutes.parse().ok().filter(|minutes| *minutes < 60)? };
        let hours: u8 = hours.parse().ok().filter(|hours| *hours <= 14)?;
        // 8:00-9:00 is a visit's hours. No program writes an offset so after a time without seconds.
        let before = &text[clock + 1..sign];
        let after = &text[sign + 1..];
        let own_hour = text[..clock].rsplit(|each: char| !each.is_ascii_digit()).next().unwrap_or_default();
        let is_joined = before.trim_end().bytes().all(|byte| byte.is_ascii_digit()) && !before.ends_with(' ');
        let could_be_a_time = after.split(':').next().is_some_and(|hour| hour.len() == 1)
            || (after.contains(':') && own_hour.parse().is_ok_and(|own: u8| (1..=hours).contains(&own)));
        let is_iso = text[..clock].trim_end_matches(own_hour).ends_with(['T', 't']) || text[clock..].starts_with('T');
        if text[sign..].starts_with('-') && is_joined && could_be_a_time && !is_iso {
            return None;
        }
        let seconds = 3600 * i32::from(hours) + 60 * i32::from(minutes);
        offset = Some(Offset::from_seconds(if text[sign..].starts_with('-') { -seconds } else { seconds }).ok()?);
        text = text[..sign].trim_end();
    }
    if let Some(before) = ["Z", "z", "UTC", "utc", "GMT", "gmt"].iter().find_map(|name| text.strip_suffix(name)) {
        text = before.trim_end();
        offset = offset.or(Some(Offset::UTC));
    }
    // The date comes first.
    let starts_with_a_clock = text.trim_start_matches(|each: char| each.is_ascii_digit()).starts_with(':');
    (!starts_with_a_clock).then(|| (text, offset.map(TimeZone::fixed).or(zone)))
}

/// The first and the last millisecond of what a time on the command line names: a whole day, or one second.
pub fn span(text: &str, zone: &TimeZone) -> Result<(Timestamp, Timestamp), String> {
    let unreadable = || format!("{text:?} is not a time such as \"2026-01-31 08:30:00\" or a day such as 2026-01-31");
    let written = WrittenTime::parse(text).ok_or_else(unreadable)?;
    let date = written.dates[0]
        .filter(|date| written.is_day_first || written.dates == [Some(*date); 3])
        .ok_or_else(unreadable)?;
    let instant = |date| match written.instant(date, zone).ok_or_else(unreadable)? {
        Occurrence::Once(time) => Ok(time.as_millisecond()),
        Occurrence::Twice(earlier, later) => {
            let [earlier, later] = [earlier, later].map(|time| time.display_with_offset(zone.to_offset(time)));
            Err(format!("{text} occurs twice, as the clocks went back; write {earlier} or {later}"))
        }
        Occurrence::Never => Err(format!("{text} does not occur, as the clocks went forward; write a later time")),
    };
    let first = instant(date)?;
    let beyond = match written.time {
        None => instant(date.tomorrow().map_err(|_| unreadable())?)?,
        Some(time) => first + if time.subsec_nanosecond() == 0 { 1000 } else { 1 },
    };
    let time = |ms| Timestamp::from_millisecond(ms).map_err(|_| unreadable());
    Ok((time(first)?, time(beyond - 1)?))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn in_shanghai(text: &str, order: DateOrder) -> Option<String> {
        let (written, zone) = (WrittenTime::parse(text)?, TimeZone::get("Asia/Shanghai").unwrap());
        let Occurrence::Once(time) = written.instant(written.date_in(order)?, &zone)? else { return None };
        Some(zone.to_datetime(time).to_string())
    }

    #[test]
    fn the_usual_spellings_name_one_time() {
        let spellings = "2026-01-31 20:30|2026-01-31T20:30:00.000|2026/1/31 20:30|2026.1.31 20:30:00|31.01.2026 20.30|\
            31/01/2026 20:30|31-01-26 20:30|2026年1月31日 20时30分|２０２６－０１－３１　２０：３０|2026/1/31 下午8:30|\
            20260131203000|20260131T123000Z|20260131T2030+0800|2026-01-31t12:30:00z|2026-01-31 12:30 UTC|\
            2026-01-31 07:30:00-05|2026-01-31 07:30-05:00|2026-01-31 04:30 -08:00|2026-01-31 04:30 GMT-8|2026-01-31T04:30-08:00|2026-01-31 18:00 +05:30|2026-01-31 20:30 GMT+8|2026-01-31 13:30 Europe/Berlin|\
            2026-01-31T13:30:00+01:00[Europe/Berlin]|31 Jan 2026 20:30|31-JAN-26 8:30 p.m.|\
            Saturday, January 31st, 2026 at 8:30 PM|Sat, 31 Jan 2026 12:30:00 +0000|1769862600|1769862600000";
        for text in spellings.split('|') {
            assert_eq!(in_shanghai(text, DateOrder::Dmy).as_deref(), Some("2026-01-31T20:30:00"), "{text}");
        }
        for text in ["2/1/2026", "2/1/26 12:00 AM", "2026-01-31 24:00", "20260201"] {
            assert_eq!(in_shanghai(text, DateOrder::Mdy).as_deref(), Some("2026-02-01T00:00:00"), "{text}");
        }
    }

    #[test]
    fn what_is_no_time_is_not_guessed_at() {
        let texts = "|2026-01|2026-02-30|46053.5|2026-01-31 25:00|2026-01-31 8|2026-01-31 08:30 CST|08:30|08:10:12|\
            08:10 01/02/26|2026-01-31 13:00 AM|Jan 2026|Jan 31 08:30|2026-01-31 24:01|2026-01-31 08:30+25|#####|13/13/2026|\
            2026-01-31 08:00-09:00|2026年1月31日8:00-9:00|2026-01-31 8:00-9|2026-01-31 11:00-1:00|\
            2026-01-31 08.00-09.00";
        for text in texts.split('|') {
            assert!(WrittenTime::parse(text).is_none(), "{text}");
        }
    }

    #[test]
    fn a_span_is_a_day_or_a_second_and_never_in_doubt() {
        let berlin = TimeZone::get("Europe/Berlin").unwrap();
        let length = |text| span(text, &berlin).map(|(first, last)| last.as_millisecond() + 1 - first.as_millisecond());
        assert_eq!(length("2025-10-26"), Ok(25 * 3_600_000));
        assert_eq!(length("2025-10-26 02:30+01:00"), Ok(1000));
        assert!(length("2025-10-26 02:30").unwrap_err().contains("2025-10-26T02:30:00+02:00 or"));
        assert!(length("2025-03-30 02:30").unwrap_err().contains("does not occur"));
        assert!(length("03/04/2026").is_err());
    }
}
