//! The rows of a list, read from a CSV file or a workbook in the way that readings are.

use std::io;
use std::path::Path;

use super::columns::{self, Columns};
use super::merges::Merges;
use super::number::{self, NumberError};
use super::problems::{Kind, Problems, printable};
use super::sums::Sums;
use super::survey::Survey;
use super::{BusIndex, Site, dates, encoding};
use crate::billing::escape::unescaped;
use crate::billing::import::numbers::is_nothing;
use crate::billing::import::table::{self, Cell, LineError, Table, text};
use crate::billing::import::{FileOptions, shape};
use crate::document::{Item, parse};
use crate::util::one_line;

/// The rows are kept in memory.
const MOST_ROWS: usize = 20_000;
const LONGEST_LABEL: usize = 1000;
/// The most digits of an address that an installer gives.
const ADDRESS_DIGITS: usize = 3;

pub struct Row {
    pub line: u32,
    pub name: String,
    /// As many as the file has.
    pub digits: String,
    pub bus: Option<BusIndex>,
    pub labels: Vec<(String, String)>,
}

pub struct List {
    pub(super) rows: Vec<Row>,
    /// Its numbers are the small addresses that an installer gives.
    pub(super) has_addresses: bool,
    pub(super) problems: Problems,
    /// Which column was taken for what, for the user.
    pub columns: Option<String>,
}

impl List {
    /// What is wrong with the file comes out when a [`super::Plan`] is made of it.
    pub fn read(path: &Path, options: &FileOptions, site: &Site) -> Self {
        let mut list = Self { rows: Vec::new(), has_addresses: false, problems: Problems::new(path), columns: None };
        if let Err((line, message)) = list.read_rows(path, options, site) {
            list.problems.add(Kind::File, line, message);
        } else if list.rows.is_empty() && !list.problems.has_errors() {
            list.problems.add(Kind::File, 0, "no row has both a name and a meter number".into());
        }
        list
    }

    fn read_rows(&mut self, path: &Path, options: &FileOptions, site: &Site) -> Result<(), LineError> {
        let fit = |cells: &[Cell]| columns::fit(cells, &options.columns);
        let (file, doubt) = encoding::settled(table::copy(path)?).map_err(table::unreadable)?;
        if let Some(doubt) = doubt {
            self.problems.add(Kind::Encoding, 0, doubt);
        }
        let (mut table, header) = Table::open(file, options.sheet.as_deref(), &fit)?;
        let header = header.ok_or_else(|| table::no_header("name,number"))?;
        let mut count = 0;
        let mut survey = Survey::default();
        table.rows_below(header.line, |line, cells| {
            count += 1;
            if count > MOST_ROWS {
                return Err(io::Error::other(format!(
                    "the list has more than the limit of {MOST_ROWS} rows; scan it in parts"
                )));
            }
            survey.add_row(line, cells, site);
            Ok(())
        })?;
        let columns = Columns::of(&header.cells, &options.columns, !site.has_numbers(), &survey);
        let columns = columns.map_err(|message| (header.line, message))?;
        let heading = |at| text(&header.cells, at);
        let buses = columns.bus.map(|at| format!(", buses from {:?}", heading(at))).unwrap_or_default();
        let taken =
            format!("Names are from {:?}, numbers from {:?}{buses}", heading(columns.name), heading(columns.number));
        self.columns = Some(printable(taken));

        let delimiter = table.delimiter();
        let mut merges = Merges::new(table.merged_cells()?);
        let mut sums = Sums::default();
        table.rows_below(header.line, |line, cells| {
            let (cells, from_above) = &merges.fill(line, cells);
            let is_header = [columns.name, columns.number].iter().all(|&at| text(cells, at) == heading(at));
            let is_same_meter = [columns.name, columns.number].iter().all(|at| from_above.contains(at));
            if !is_header && !is_same_meter && !shape::is_rule(cells) {
                match read_row(line, cells, &columns, delimiter, site, &mut sums) {
                    Ok(row) => self.rows.extend(row),
                    Err((kind, message)) => self.problems.add(kind, line, message),
                }
            }
            Ok(())
        })?;
        self.has_addresses = columns.has_addresses && self.rows.iter().all(|row| row.digits.len() <= ADDRESS_DIGITS);
        Ok(())
    }
}

/// None for a row that holds no data. `delimiter` is none for a workbook.
fn read_row(
    line: u32,
    cells: &[Cell],
    columns: &Columns,
    delimiter: Option<u8>,
    site: &Site,
    sums: &mut Sums,
) -> Result<Option<Row>, (Kind, String)> {
    let name = unescaped(text(cells, columns.name));
    let cell = cells.get(columns.number).cloned().unwrap_or_default();
    let digits = number::digits(&cell.text, delimiter.is_none() && !cell.is_number);
    // "#101" is a flat's name if it has a meter.
    let first = text(cells, 0);
    if first.starts_with('#') && (first.starts_with("# ") || digits.is_err()) {
        return Ok(None);
    }
    if shape::is_named_total(cells, &name) {
        let may_be_address = columns.has_addresses || !site.has_numbers();
        let is_sum = match &digits {
            Ok(digits) => sums.take_sum(digits, may_be_address),
            Err(_) => !cell.text.contains(char::is_numeric) || name.is_empty(),
        };
        if is_sum && (name.is_empty() || digits.is_err()) {
            return Ok(None);
        } else if is_sum {
            let message =
                format!("{name:?}, with {}, is skipped as a row of sums; if it is a meter, rename it", cell.text);
            return Err((Kind::Sum, message));
        }
    }
    let in_file = |message| (Kind::File, message);
    let used = [columns.name, columns.number].into_iter().chain(columns.bus);
    shape::check_formulas(cells, used.chain(columns.labels.iter().map(|(at, _)| *at))).map_err(in_file)?;
    if let Some(delimiter) = delimiter {
        shape::check_text_row(cells, delimiter.into(), columns.width).map_err(in_file)?;
    }
    let written = &cell.text;
    if written.is_empty() || is_nothing(written) {
        let message = format!("{name:?} has no meter number, and is skipped");
        return if name.is_empty() { Ok(None) } else { Err((Kind::NoNumber, message)) };
    }
    for (at, what) in [(columns.name, "name"), (columns.number, "number")] {
        if cells.get(at).is_some_and(|cell| dates::is_date(cell, delimiter.is_none())) {
            let message = format!(
                "the {what} {:?} is a date, since a spreadsheet turns text such as 1-1 into one; format the column as \
                 text and type it again (if it is right, put ' before it)",
                text(cells, at)
            );
            return Err((Kind::Date, message));
        }
    }
    let digits = digits.map_err(|error| match error {
        NumberError::Rounded => (
            Kind::Rounded,
            format!(
                "a spreadsheet has rounded the number {written} of {name:?}, and its last digits are lost; use the \
                 original workbook, or format the column as text and type it again (if it is right, put ' before it)"
            ),
        ),
        NumberError::NoNumber => (Kind::Number, format!("{written:?} is no meter number; write only its digits")),
    })?;
    sums.add_meter(&digits);
    let name = parse::name(&Item::Text(name.into()))
        .map_err(|advice| (Kind::Name, format!("the meter {written} needs a name; {advice}")))?;
    if shape::is_formula_error(&name) {
        return Err((Kind::Name, format!("the name is a spreadsheet's error, {name}; correct its formula")));
    }
    let bus = Some(unescaped(text(cells, columns.bus))).filter(|bus| !bus.is_empty());
    let bus = bus.map(|bus| site.bus_named(&bus)).transpose().map_err(|message| (Kind::Bus, message))?;
    Ok(Some(Row { line, name, digits, bus, labels: labels(cells, columns).map_err(in_file)? }))
}

fn labels(cells: &[Cell], columns: &Columns) -> Result<Vec<(String, String)>, String> {
    let mut labels = Vec::new();
    for (at, key) in &columns.labels {
        let value = one_line(&unescaped(text(cells, *at)));
        if value.chars().count() > LONGEST_LABEL {
            return Err(format!("the label {key:?} has over {LONGEST_LABEL} characters; shorten it"));
        } else if !value.is_empty() {
            labels.push((key.clone(), value));
        }
    }
    Ok(labels)
}
