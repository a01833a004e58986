//! Parses a file's dates and numbers. A value that could mean two things is resolved by the file's other values, or
//! by an option; never by a guess.

use std::collections::HashMap;

use jiff::civil::Date;
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};

use super::Options;
use super::header::ValueColumn;
use super::numbers::{self, DecimalMark};
use super::table::Cell;
use crate::billing::times::{DateOrder, Occurrence, WrittenTime, split_zone_name};
use crate::document::zone;
use crate::reading::{Decimal, Keyword};

/// An earlier year is a typing error, or a spreadsheet's empty date.
const FIRST_YEAR: i16 = 1980;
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
    /// By [`DateOrder`]: whether it fits every date so far.
    orders: [bool; 3],
    /// By [`DecimalMark`]: whether some number can only be read with it.
    marks: [bool; 2],
    is_comma_separated: bool,
    /// Each meter's last time so far.
    previous: HashMap<u32, Timestamp>,
}

impl<'a> ValueParser<'a> {
    pub fn new(options: &'a Options, site_zone: &'a TimeZone, delimiter: Option<u8>) -> Self {
        Self {
            options,
            zone: options.timezone.as_ref().unwrap_or(site_zone),
            now: Timestamp::now(),
            orders: [true; 3],
            marks: [false; 2],
            is_comma_separated: delimiter == Some(b','),
            previous: HashMap::new(),
        }
    }

    pub fn learn_time(&mut self, text: &str) {
        let Some(written) = WrittenTime::parse(text) else { return };
        let latest_year = self.zone.to_datetime(self.now).year();
        // Only a two-digit year can be confused with a day or a month, so only the year can rule an order out.
        let is_credible = |date: Date| (FIRST_YEAR..=latest_year).contains(&date.year());
        let fits: Vec<bool> =
            DateOrder::ALL.iter().map(|&order| written.date_in(order).is_some_and(is_credible)).collect();
        if fits.contains(&true) {
            self.orders.iter_mut().zip(fits).for_each(|(so_far, fits)| *so_far &= fits);
        }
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
        let unreadable = || match text.replace(',', ".").parse::<f64>() {
            Ok(20_000.0..80_000.0) => {
                format!("{text} is a spreadsheet's number for a date; format the column as dates")
            }
            _ => format!("{text:?} is not a time; write one such as 2026-01-31 08:30"),
        };
        let unknown_zone = || zone::named(split_zone_name(text.trim())?.1).err();
        let written = WrittenTime::parse(text).ok_or_else(|| unknown_zone().unwrap_or_else(unreadable))?;
        let date = self.date(text, &written)?;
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

    fn date(&self, text: &str, written: &WrittenTime) -> Result<Date, String> {
        if let Some(order) = self.options.date_order {
            return written.date_in(order).ok_or_else(|| format!("{text:?} is no date in --date-order {order}"));
        }
        let all = DateOrder::ALL.iter().filter_map(|&order| Some((order, written.date_in(order)?)));
        let mut fitting: Vec<_> = all.clone().filter(|(order, _)| self.orders[*order as usize]).collect();
        // Where the file's dates contradict each other, each must stand on its own.
        if fitting.is_empty() {
            fitting = all.collect();
        }
        match fitting[..] {
            [(_, date), ref others @ ..] if others.iter().all(|(_, other)| *other == date) => Ok(date),
            [(DateOrder::Dmy, date), ..] if written.is_day_first => Ok(date),
            _ => {
                let choices: Vec<_> =
                    fitting.iter().map(|(order, date)| format!("--date-order {order} for {date}")).collect();
                Err(format!(
                    "{text:?} is ambiguous, and the other dates do not settle it; add {}",
                    choices.join(", or ")
                ))
            }
        }
    }
}

/// The number as it reads with each [`DecimalMark`].
fn with_each_mark(text: &str, column: &ValueColumn) -> [Option<Decimal>; 2] {
    [DecimalMark::Point, DecimalMark::Comma].map(|mark| numbers::parse(text, mark, column.unit.symbol()))
}
