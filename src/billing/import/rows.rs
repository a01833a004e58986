//! From a row's cells to an entry.

use std::borrow::Cow;
use std::collections::HashSet;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use super::diagnostics::{Diagnostics, Topic};
use super::entry::{self, Entry};
use super::factors::Factors;
use super::header::Header;
use super::headings;
use super::naming::{self, Named, Naming};
use super::notes;
use super::numbers::is_nothing;
use super::points::Points;
use super::row_values::{RowValues, value};
use super::serials::SerialIndex;
use super::shape;
use super::table::{Cell, text};
use super::values::ValueParser;
use crate::billing::escape::unescaped;
use crate::billing::times::WrittenTime;
use crate::consumption;
use crate::document::parse;
use crate::document::text::is_decimal;
use crate::reading::Flags;

/// The most unknown meters that are reported or counted.
const MOST_UNKNOWN: usize = 100_000;

pub struct RowReader<'a> {
    pub site: &'a str,
    pub header: &'a Header,
    /// None for a workbook.
    pub delimiter: Option<u8>,
    pub parser: ValueParser<'a>,
    pub points: &'a mut Points,
    pub serials: SerialIndex,
    pub diagnostics: &'a mut Diagnostics,
    /// The [`digest`] of each name or serial that finds no point, so that it is reported only once.
    pub unknown_meters: HashSet<u64>,
    /// The points that have been warned of, as their energy is taken as heat.
    pub assumed_heat: HashSet<u32>,
    /// Some reading's row has no more cells than the header.
    pub has_plain_row: bool,
    pub factors: Factors,
}

fn digest(name: &str) -> u64 {
    BuildHasherDefault::<DefaultHasher>::new().hash_one(name)
}

impl RowReader<'_> {
    /// The first pass over the file: learns how it writes dates and numbers, and which serials it gives to points.
    pub fn learn(&mut self, cells: &[Cell]) {
        self.parser.learn_time(&self.time_text(cells).unwrap_or_default());
        if !self.has_plain_row && cells.len() <= self.header.cells.len() {
            self.has_plain_row = self.naming().of_row(cells).is_ok();
        }
        // A dwelling's name is checked against the serials, and so cannot add to them.
        if let Some(serial) = naming::serial_of(self.header, cells).filter(|_| !self.header.is_by_dwelling)
            && let Some(meter) = self.points.find(text(cells, self.header.meter))
        {
            self.serials.add(meter, &unescaped(serial));
        }
        for column in self.header.value_columns.chunk_by(|a, b| a.at == b.at).filter_map(<[_]>::first) {
            if let Some(cell) = value(cells, column.at) {
                self.parser.learn_number(&cell, column);
            }
        }
    }

    /// The second pass: parses a row. None for one that holds no reading, or whose fault has been reported before.
    pub fn read(&mut self, line: u32, cells: &[Cell]) -> Result<Option<Entry>, String> {
        let header = self.header;
        let naming = Naming { header, points: self.points, serials: &self.serials };
        let found = naming.of_row(cells);
        if found.is_err() && self.is_not_data(cells) {
            return Ok(None);
        }
        self.check_shape(cells)?;
        let Named { meter, serial: written_serial } = match found {
            Ok(named) => named,
            Err(unnamed) => {
                let unknown = &mut self.unknown_meters;
                if unnamed.subject().is_some_and(|text| unknown.len() >= MOST_UNKNOWN || !unknown.insert(digest(text)))
                {
                    return Ok(None);
                }
                // Finding the nearest name takes too long for thousands of rows that will not be shown.
                return Err(if self.diagnostics.is_full() { String::new() } else { naming.explain(&unnamed) });
            }
        };
        let written_serial = written_serial.map(str::to_owned);
        let point = &self.points.all[meter as usize];
        let name = &point.name;
        let flags = text(cells, header.flags).to_lowercase();
        let flags = if is_nothing(&flags) || flags == "ok" { Flags::default() } else { Flags::from(flags.as_str()) };
        let RowValues { numbers, placeholders, assumes_heat } =
            RowValues::of(cells, &header.value_columns, point, &self.parser)?;
        flags.iter().try_for_each(|word| parse::word(word).map(drop).map_err(|why| format!("the flag {why}")))?;
        if !consumption::counts(&flags) {
            self.diagnostics.warn(line, format!("the row of {name:?} is flagged {flags}, and is skipped"));
            return Ok(None);
        }
        if numbers.is_empty() {
            let message = format!("the row of {name:?} has no value, and is skipped; fill it in, or remove it");
            self.diagnostics.warn_of(Topic::Cell, line, message);
            return Ok(None);
        }
        let (at, is_day_alone) = self.parser.time(&self.time_text(cells)?, meter)?;
        let own_factor = header.factor.map(|at| value(cells, at).map(|cell| cell.text).unwrap_or_default());
        if assumes_heat && self.assumed_heat.insert(meter) {
            let advice =
                "if it is not heat, give the point a `medium` in the inventory, or name the column with --column";
            self.diagnostics.warn(line, format!("the energy of {name:?} is taken as heat; {advice}"));
        }
        let factor = self.factors.of_row(point, (line, at), own_factor.as_deref(), self.diagnostics)?.map(Box::new);
        let mut serial = None;
        if let Some(written) = written_serial {
            let (spelling, is_new_device) = self.points.serial(meter, &written)?;
            if is_new_device {
                let name = &self.points.all[meter as usize].name;
                self.diagnostics
                    .warn(line, format!("the serial {spelling} is new for {name:?}, and counts as a meter exchange"));
            }
            serial = Some(spelling);
        }
        let flags = entry::checked_flags(&flags)?;
        let packed = entry::pack(&numbers);
        let note = notes::of_row(cells, &header.notes);
        notes::warn_if_cut(&note, line, self.diagnostics);
        Ok(Some(Entry { line, meter, at, serial, flags, factor, packed, is_day_alone, placeholders, note }))
    }

    fn naming(&self) -> Naming<'_> {
        Naming { header: self.header, points: self.points, serials: &self.serials }
    }

    /// Whether the row is a comment, a ruled line, units, totals, or the header again, as where files were joined.
    fn is_not_data(&self, cells: &[Cell]) -> bool {
        let is_header = self.header.is_repeated_by(cells);
        let name = text(cells, self.header.meter.or(self.header.serial));
        let has_only_units = || {
            let is_unit = |cell: Cell, unit: &str| headings::name(&cell.text) == headings::name(unit);
            let value_columns = &self.header.value_columns;
            value_columns.iter().all(|each| value(cells, each.at).is_none_or(|cell| is_unit(cell, each.unit.symbol())))
        };
        let is_no_reading = WrittenTime::parse(&self.time_text(cells).unwrap_or_default()).is_none()
            && (shape::is_remark(cells, name) || (headings::name(name).is_empty() && has_only_units()));
        shape::is_rule(cells) || is_header || is_no_reading
    }

    /// Checks for faults that would shift a value to another column, or hide rows.
    fn check_shape(&self, cells: &[Cell]) -> Result<(), String> {
        let Header { meter, time, clock, serial, site, width, ref value_columns, .. } = *self.header;
        let used =
            meter.into_iter().chain([time]).chain(clock).chain(serial).chain(value_columns.iter().map(|each| each.at));
        shape::check_formulas(cells, used)?;
        let site = unescaped(text(cells, site));
        if !site.is_empty() && site != self.site {
            return Err(format!(
                "the row is of the site {site:?}, not of {:?}; import each site's rows with --site",
                self.site
            ));
        }
        let Some(delimiter) = self.delimiter.map(char::from) else { return Ok(()) };
        // An empty last cell is all that is left over where a comma has cut a number in two.
        let is_cut = |at: usize| {
            let left = text(cells, at);
            let right = text(cells, at + 1).split('.').next().unwrap_or_default();
            let is_thousands =
                left.len() <= 3 && right.len() == 3 && value_columns.iter().all(|each| each.at != at + 1);
            is_decimal(left) && is_decimal(right) && (self.has_plain_row || is_thousands)
        };
        let has_a_cut_number = delimiter == ','
            && cells.len() > self.header.cells.len()
            && value_columns.iter().any(|each| is_cut(each.at));
        shape::check_text_row(cells, delimiter, width)?;
        if has_a_cut_number { Err(shape::too_many_cells(delimiter)) } else { Ok(()) }
    }

    fn time_text<'c>(&self, cells: &'c [Cell]) -> Result<Cow<'c, str>, String> {
        let date = unescaped(text(cells, self.header.time));
        let Some(Cell { text: clock, is_number, .. }) = self.header.clock.and_then(|at| value(cells, at)) else {
            return Ok(date);
        };
        // A whole time needs no other.
        let Some((day, own_time)) = WrittenTime::split(&date) else { return Ok(date) };
        if own_time.is_none() && clock.starts_with(day) && WrittenTime::parse(&clock).is_some() {
            return Ok(clock.into());
        }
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
}
