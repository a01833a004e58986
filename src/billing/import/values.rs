//! Parses a file's dates and numbers. A value that could mean two things is resolved by the file's other values, or
//! by an option; never by a guess.

use std::collections::HashMap;

use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};

use super::Options;
use super::dates::{self, Dates, FIRST_YEAR};
use super::numbers::{self, DecimalMark};
use super::table::Cell;
use super::value_columns::ValueColumn;
use crate::billing::times::{Occurrence, WrittenTime, split_zone_name};
use crate::document::zone;
use crate::reading::Decimal;

/// A reading may lie this far ahead of the host's clock.
const MOST_AHEAD: SignedDuration = SignedDuration::from_hours(24);

keywords! {
    /// Which is meant of an hour that occurs twice.
    pub enum RepeatedHour {
        First = "first",
        Second = "second",
        InOrder = "in-order",
    }
}

pub struct ValueParser<'a> {
    options: &'a Options,
    zone: &'a TimeZone,
    now: Timestamp,
    dates: Dates,
    /// By [`DecimalMark`]: whether some number can only be read with it.
    marks: [bool; 2],
    is_comma_separated: bool,
    /// Each meter's last time so far.
    previous: HashMap<u32, Timestamp>,
}

impl<'a> ValueParser<'a> {
    pub fn new(options: &'a Options, site_zone: &'a TimeZone, delimiter: Option<u8>) -> Self {
        let zone = options.timezone.as_ref().unwrap_or(site_zone);
        let now = Timestamp::now();
        Self {
            options,
            zone,
            now,
            dates: Dates::new(options.file.date_order, zone.to_datetime(now).year()),
            marks: [false; 2],
            is_comma_separated: delimiter == Some(b','),
            previous: HashMap::new(),
        }
    }

    pub fn learn_time(&mut self, text: &str) {
        self.dates.learn(text);
    }

    pub fn learn_number(&mut self, cell: &Cell, column: &ValueColumn) {
        if !cell.is_number && cell.text.contains(|each: char| !each.is_ascii_digit()) {
            match with_each_mark(&cell.text, column) {
                [Some(_), None] => self.marks[DecimalMark::Point as usize] = true,
                [None, Some(_)] => self.marks[DecimalMark::Comma as usize] = true,
                _ => {}
            }
        }
    }

    pub fn number(&self, cell: &Cell, column: &ValueColumn) -> Result<Decimal, String> {
        let name = &column.name;
        let text = &cell.text;
        let mark = if cell.is_number { Some(DecimalMark::Point) } else { self.options.decimal_mark };
        let mut candidates = with_each_mark(text, column);
        match (&candidates, mark, self.marks) {
            ([None, None], ..) if text.to_lowercase().contains("e+") => {
                Err(format!("{name} {text:?} has lost digits; format the column as a number and save the file again"))
            }
            ([None, None], ..) => Err(format!("{name} {text:?} is not a number; correct it, or leave the cell empty")),
            (_, Some(mark), _) => candidates[mark as usize]
                .take()
                .ok_or_else(|| format!("{name} {text:?} does not have the decimal {mark} that --decimal-mark names")),
            ([Some(point), Some(comma)], _, marks) if point != comma => match marks {
                [true, false] => Ok(point.clone()),
                // Files with decimal commas use another delimiter, so here a decimal comma may be a typing error.
                [false, true] if !(self.is_comma_separated && text.contains('.')) => Ok(comma.clone()),
                [false, false] if self.is_comma_separated && text.contains('.') => Ok(point.clone()),
                _ => Err(format!(
                    "{name} {text:?} is ambiguous, and the other numbers do not settle it; add --decimal-mark point for \
                     {point}, or --decimal-mark comma for {comma}"
                )),
            },
            ([Some(number), _] | [_, Some(number)], ..) => Ok(number.clone()),
        }
    }

    /// Parses a time, and says whether it is a day alone. A meter's times must be parsed in the order of the file, for
    /// `RepeatedHour::InOrder`.
    pub fn time(&mut self, text: &str, meter: u32) -> Result<(Timestamp, bool), String> {
        let unreadable = || dates::unreadable(text, "a time; write one such as 2026-01-31 08:30");
        let unknown_zone = || zone::named(split_zone_name(text.trim())?.1).err();
        let written = WrittenTime::parse(text).ok_or_else(|| unknown_zone().unwrap_or_else(unreadable))?;
        let date = self.dates.date(text, &written)?;
        let zone = self.zone.iana_name().unwrap_or("the time zone");
        let time = match (written.instant(date, self.zone).ok_or_else(unreadable)?, self.options.repeated_hour) {
            (Occurrence::Once(time), _)
            | (Occurrence::Twice(time, _), Some(RepeatedHour::First))
            | (Occurrence::Twice(_, time), Some(RepeatedHour::Second)) => time,
            (Occurrence::Twice(first, second), Some(RepeatedHour::InOrder)) => {
                if self.previous.get(&meter).is_some_and(|previous| *previous >= first) { second } else { first }
            }
            (Occurrence::Twice(..), None) => {
                return Err(format!(
                    "{text} is ambiguous: that hour occurs twice in {zone}, as the clocks went back; add \
                     --repeated-hour first, second or in-order, or write the time with its offset"
                ));
            }
            (Occurrence::Never, _) => {
                return Err(format!(
                    "{text} does not occur in {zone}, as the clocks went forward; correct it, or name the file's \
                     zone with --timezone"
                ));
            }
        };
        self.previous.insert(meter, time);
        match time.duration_since(self.now) {
            ahead if ahead > MOST_AHEAD => Err(format!("{text} lies in the future; correct it, or this host's clock")),
            _ if date.year() < FIRST_YEAR => Err(format!("{text} lies before {FIRST_YEAR}; correct it")),
            _ => Ok((time, written.is_day_alone())),
        }
    }
}

/// The number as it reads with each [`DecimalMark`].
fn with_each_mark(text: &str, column: &ValueColumn) -> [Option<Decimal>; 2] {
    [DecimalMark::Point, DecimalMark::Comma].map(|mark| numbers::parse(text, mark, column.unit.symbol()))
}
