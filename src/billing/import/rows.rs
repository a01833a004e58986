//! From a row's cells to an entry.

use std::borrow::Cow;
use std::collections::HashSet;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use super::diagnostics::{Diagnostics, Topic};
use super::entry::{self, CounterSet, Entry};
use super::factors::Factors;
use super::header::{self, Header};
use super::numbers::{is_nothing, is_placeholder};
use super::points::Points;
use super::table::Cell;
use super::values::ValueParser;
use super::workbook::UNCALCULATED;
use crate::billing::escape::unescaped;
use crate::billing::times::WrittenTime;
use crate::consumption;
use crate::document::parse;
use crate::reading::{Counter, Flags, Keyword};

/// What stands for the meter in a row of sums.
const TOTALS: [&str; 7] = ["total", "totals", "subtotal", "sum", "合计", "总计", "小计"];
/// The most unknown meters that are reported or counted.
const MOST_UNKNOWN: usize = 100_000;

pub struct RowReader<'a> {
    pub site: &'a str,
    pub header: &'a Header,
    /// None for a workbook.
    pub delimiter: Option<u8>,
    pub parser: ValueParser<'a>,
    pub points: &'a mut Points,
    pub diagnostics: &'a mut Diagnostics,
    /// The [`digest`] of each unknown meter's name, so that it is reported only once.
    pub unknown_meters: HashSet<u64>,
    /// Some reading's row has no more cells than the header.
    pub has_plain_row: bool,
    pub factors: Factors,
}

fn digest(name: &str) -> u64 {
    BuildHasherDefault::<DefaultHasher>::new().hash_one(name)
}

fn text(cells: &[Cell], at: impl Into<Option<usize>>) -> &str {
    at.into().and_then(|at| cells.get(at)).map_or("", |cell| &cell.text)
}

/// A cell that has a value, unescaped.
fn value(cells: &[Cell], at: usize) -> Option<Cell> {
    let cell = cells.get(at)?;
    Some(Cell { text: unescaped(&cell.text).into(), is_number: cell.is_number }).filter(|cell| !is_nothing(&cell.text))
}

impl RowReader<'_> {
    /// The first pass over the file: learns how it writes dates and numbers.
    pub fn learn(&mut self, cells: &[Cell]) {
        self.parser.learn_time(&self.time_text(cells).unwrap_or_default());
        self.has_plain_row |=
            cells.len() <= self.header.cells && self.points.find(text(cells, self.header.meter)).is_some();
        for column in &self.header.value_columns {
            if let Some(cell) = value(cells, column.at) {
                self.parser.learn_number(&cell, column);
            }
        }
    }

    /// The second pass: parses a row. None for one that holds no reading, or whose fault has been reported before.
    pub fn read(&mut self, line: u32, cells: &[Cell]) -> Result<Option<Entry>, String> {
        let header = self.header;
        let name = text(cells, header.meter);
        let found = self.points.find(name);
        if found.is_none() && self.is_not_data(cells) {
            return Ok(None);
        }
        self.check_shape(cells)?;
        let Some(meter) = found else {
            return match name {
                "" => Err("the row names no meter; fill it in, or remove the row".into()),
                _ if self.unknown_meters.len() >= MOST_UNKNOWN || !self.unknown_meters.insert(digest(name)) => Ok(None),
                // Finding the nearest name takes too long for thousands of rows that will not be shown.
                _ if self.diagnostics.is_full() => Err(String::new()),
                _ => Err(self.points.why_unknown(name)),
            };
        };
        let flags = text(cells, header.flags).to_lowercase();
        let flags = if is_nothing(&flags) || flags == "ok" { Flags::default() } else { Flags::from(flags.as_str()) };
        let numbers = self.numbers(cells)?;
        flags.iter().try_for_each(|word| parse::word(word).map(drop).map_err(|why| format!("the flag {why}")))?;
        if !consumption::counts(&flags) {
            self.diagnostics.warn(line, format!("the row of {name:?} is flagged {flags}, and is passed over"));
            return Ok(None);
        }
        if numbers.is_empty() {
            let message = format!("the row of {name:?} has no value, and is passed over; fill it in, or remove it");
            self.diagnostics.warn_of(Topic::Cell, line, message);
            return Ok(None);
        }
        let (at, is_day_alone) = self.parser.time(&self.time_text(cells)?, meter)?;
        let own_factor = header.factor.map(|at| value(cells, at).map(|cell| cell.text).unwrap_or_default());
        let point = &self.points.all[meter as usize];
        let factor = self.factors.of_row(point, (line, at), own_factor.as_deref(), self.diagnostics)?.map(Box::new);
        let mut serial = None;
        if !is_nothing(text(cells, header.serial)) {
            let (spelling, is_new_device) = self.points.serial(meter, text(cells, header.serial))?;
            if is_new_device {
                self.diagnostics
                    .warn(line, format!("the serial {spelling} is new for {name:?}, and counts as an exchange"));
            }
            serial = Some(spelling);
        }
        let flags = entry::checked_flags(&flags)?;
        let packed = entry::pack(&numbers);
        let placeholders = self.placeholders(cells);
        Ok(Some(Entry { line, meter, at, serial, flags, factor, packed, is_day_alone, placeholders }))
    }

    fn placeholders(&self, cells: &[Cell]) -> CounterSet {
        let mut counters = CounterSet::default();
        for column in &self.header.value_columns {
            if let Some(counter) = Counter::from_word(column.quantity)
                && is_placeholder(&unescaped(text(cells, column.at)))
            {
                counters.insert(counter);
            }
        }
        counters
    }

    /// Whether the row is a comment, a ruled line, units, totals, or the header again, as where files were joined.
    fn is_not_data(&self, cells: &[Cell]) -> bool {
        let is_rule = cells.iter().all(|cell| cell.text.chars().all(|each| "-=+| ".contains(each)));
        let is_named = |at: usize, name: &str| cells.get(at).is_some_and(|cell| header::name(cell) == name);
        let is_header = is_named(self.header.meter, "meter")
            && self.header.value_columns.iter().all(|each| is_named(each.at, &each.name));
        let name = cells.get(self.header.meter).map(header::name).unwrap_or_default();
        let has_only_units = || {
            let is_unit = |cell: Cell, unit: &str| header::name(&cell) == header::name(&Cell::text(unit));
            let value_columns = &self.header.value_columns;
            value_columns.iter().all(|each| value(cells, each.at).is_none_or(|cell| is_unit(cell, each.unit.symbol())))
        };
        let is_no_reading = WrittenTime::parse(&self.time_text(cells).unwrap_or_default()).is_none()
            && (text(cells, 0).starts_with('#') || TOTALS.contains(&&*name) || (name.is_empty() && has_only_units()));
        is_rule || is_header || is_no_reading
    }

    /// Checks for faults that would shift a value to another column, or hide rows.
    fn check_shape(&self, cells: &[Cell]) -> Result<(), String> {
        let Header { meter, time, clock, serial, site, width, ref value_columns, .. } = *self.header;
        let mut used =
            [meter, time].into_iter().chain(clock).chain(serial).chain(value_columns.iter().map(|each| each.at));
        if used.any(|at| text(cells, at) == UNCALCULATED) {
            return Err(
                "a formula gives 0, or has no saved result; save the file from a spreadsheet, or type the value".into(),
            );
        }
        let site = unescaped(text(cells, site));
        if !site.is_empty() && site != self.site {
            return Err(format!(
                "the row is of the site {site:?}, not of {:?}; import each site's rows with --site",
                self.site
            ));
        }
        let Some(delimiter) = self.delimiter.map(char::from) else { return Ok(()) };
        let hides_rows =
            |cell: &Cell| cell.text.lines().skip(1).any(|line| line.matches(delimiter).count() >= (width - 2).max(2));
        // An empty last cell is all that is left over where a comma has cut a number in two.
        let is_digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
        let is_cut = |at: usize| {
            let left = text(cells, at);
            let right = text(cells, at + 1).split('.').next().unwrap_or_default();
            let is_thousands =
                left.len() <= 3 && right.len() == 3 && value_columns.iter().all(|each| each.at != at + 1);
            is_digits(left) && is_digits(right) && (self.has_plain_row || is_thousands)
        };
        let has_a_cut_number =
            delimiter == ',' && cells.len() > self.header.cells && value_columns.iter().any(|each| is_cut(each.at));
        if cells.iter().any(hides_rows) {
            Err("a quotation mark is not closed, so the next rows became part of this one; close or remove it".into())
        } else if has_a_cut_number || cells.iter().skip(width).any(|cell| !cell.text.is_empty()) {
            Err(format!(
                "the row has more cells than the header has names; put quotes around a value with {delimiter:?} in it"
            ))
        } else {
            Ok(())
        }
    }

    fn time_text<'c>(&self, cells: &'c [Cell]) -> Result<Cow<'c, str>, String> {
        let date = unescaped(text(cells, self.header.time));
        let Some(Cell { text: clock, is_number }) = self.header.clock.and_then(|at| value(cells, at)) else {
            return Ok(date);
        };
        // A whole time needs no other.
        let Some((day, own_time)) = WrittenTime::split(&date) else { return Ok(date) };
        let joined = format!("{day} {clock}");
        match own_time {
            None if is_number && clock.contains('.') => {
                Err(format!("the time is the number {clock}; write one such as 08:30, or format the column as times"))
            }
            None => Ok(joined.into()),
            Some(own)
                if WrittenTime::split(&joined).is_some_and(|(_, other)| {
                    other.is_some_and(|other| (other.hour(), other.minute()) != (own.hour(), own.minute()))
                }) =>
            {
                Err(format!("the row has two times, {date:?} and {clock:?}; remove one"))
            }
            Some(_) => Ok(date),
        }
    }

    fn numbers(&self, cells: &[Cell]) -> Result<entry::Numbers, String> {
        let value_columns = &self.header.value_columns;
        let mut numbers = Vec::new();
        for (index, column) in value_columns.iter().enumerate() {
            let Some(cell) = value(cells, column.at) else { continue };
            let number = self.parser.number(&cell, column)?;
            if number.is_negative() && Counter::from_word(column.quantity).is_some() {
                return Err(format!("{} is {number}, but a counter is never negative; correct it", column.name));
            }
            entry::add(&mut numbers, value_columns, (index, number))
                .map_err(|how| format!("{how}; correct or remove one"))?;
        }
        Ok(numbers)
    }
}
