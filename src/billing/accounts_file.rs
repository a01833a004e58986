//! Who is billed for which point from when, read from a CSV file or a workbook in the way that readings are.

use std::collections::HashMap;
use std::path::Path;

use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::TimeZone;

use super::escape::{MOST_DIGITS_KEPT, unescaped};
use super::import::dates::{self, Dates};
use super::import::diagnostics::Diagnostics;
use super::import::headings::{Headings, Mapping};
use super::import::numbers::is_nothing;
use super::import::roles::{ACCOUNT, ASSIGNED_METER, FROM, SITE};
use super::import::table::{self, Cell, Fit, HeaderRow, LineError, Table, text};
use super::import::{FileOptions, shape};
use super::times::WrittenTime;
use crate::document::Finding;
use crate::document::text::half_width;

/// The rows are kept in memory.
const MOST_ROWS: usize = 200_000;
const LONGEST_TEXT: usize = 200;
/// A tenancy may be older than any meter. An earlier year is a spreadsheet's empty date.
const FIRST_YEAR: i16 = 1910;
/// A move may be entered ahead of its day.
const MOST_YEARS_AHEAD: i16 = 2;

#[derive(Clone, Debug, PartialEq)]
pub struct AccountRow {
    pub line: u32,
    pub site: Option<String>,
    /// As it is written; nothing says that there is such a point.
    pub meter: String,
    /// None where nobody is billed.
    pub account: Option<String>,
    pub from: Date,
}

/// The rows in the file's order, each once, with the warnings; or every finding, if there is an error.
pub fn read(path: &Path, options: &FileOptions) -> Result<(Vec<AccountRow>, Vec<Finding>), Vec<Finding>> {
    let mut diagnostics = Diagnostics::new(path);
    let rows = read_rows(path, options, &mut diagnostics).unwrap_or_else(|(line, message)| {
        diagnostics.error(line, message);
        Vec::new()
    });
    if diagnostics.has_errors() { Err(diagnostics.finish()) } else { Ok((rows, diagnostics.finish())) }
}

fn read_rows(path: &Path, options: &FileOptions, diagnostics: &mut Diagnostics) -> Result<Vec<AccountRow>, LineError> {
    let FileOptions { columns: mappings, date_order, sheet } = options;
    let (mut table, found) = Table::open(table::copy(path)?, sheet.as_deref(), &|cells| fit(cells, mappings))?;
    let header = found.ok_or_else(|| table::no_header("meter,account,from"))?;
    let columns = Columns::of(&header, mappings, diagnostics).map_err(|message| (header.line, message))?;
    let last_year = TimeZone::UTC.to_datetime(Timestamp::now()).year() + MOST_YEARS_AHEAD;
    let mut dates = Dates::new(*date_order, last_year);
    let mut count = 0;
    table.rows_below(header.line, |_, cells| {
        dates.learn(&unescaped(text(cells, columns.from)));
        count += 1;
        Ok(())
    })?;
    if count > MOST_ROWS {
        return Err((0, format!("the file has more than the limit of {MOST_ROWS} rows; assign it in parts")));
    }

    let reader = RowReader { header: &header, columns, delimiter: table.delimiter(), dates, last_year };
    let mut rows = Vec::new();
    table.rows_below(header.line, |line, cells| {
        match reader.read(line, cells) {
            Ok(row) => rows.extend(row),
            Err(message) => diagnostics.error(line, message),
        }
        Ok(())
    })?;
    Ok(without_repeats(rows, diagnostics))
}

fn fit(cells: &[Cell], mappings: &[Mapping]) -> Option<Fit> {
    let headings = Headings::of(cells, mappings);
    match [&ASSIGNED_METER, &ACCOUNT, &FROM].iter().filter(|role| headings.has(role)).count() {
        3 => Some(Fit::Whole),
        2 => Some(Fit::Part),
        _ => headings.all.iter().any(|heading| heading.is_mapped).then_some(Fit::Part),
    }
}

/// Two accounts for one point and day are an error.
fn without_repeats(mut rows: Vec<AccountRow>, diagnostics: &mut Diagnostics) -> Vec<AccountRow> {
    let mut seen: HashMap<_, AccountRow> = HashMap::new();
    rows.retain(|row| {
        let first = seen.entry((row.site.clone(), row.meter.clone(), row.from)).or_insert_with(|| row.clone());
        if first.account != row.account {
            let AccountRow { line, meter, from, .. } = first;
            diagnostics.error(row.line, format!("row {line} gives {meter:?} another account from {from}; remove one"));
        }
        first.line == row.line
    });
    rows
}

struct Columns {
    site: Option<usize>,
    meter: usize,
    account: usize,
    from: usize,
    width: usize,
}

impl Columns {
    fn of(header: &HeaderRow, mappings: &[Mapping], diagnostics: &mut Diagnostics) -> Result<Self, String> {
        let headings = Headings::checked(&header.cells, mappings)?;
        let roles = [&SITE, &ASSIGNED_METER, &ACCOUNT, &FROM];
        for heading in headings.all.iter().filter(|heading| heading.is_mapped) {
            if roles.iter().all(|role| role.rank(heading).is_none()) {
                let name = &heading.name;
                return Err(format!("--column has the unknown name {name:?}; use meter, account, from, site or -"));
            }
        }
        let columns = Self {
            site: headings.find(&SITE)?.map(|heading| heading.at),
            meter: headings.require(&ASSIGNED_METER, "the metering point's name")?.at,
            account: headings.require(&ACCOUNT, "who is billed")?.at,
            from: headings.require(&FROM, "the account's first day")?.at,
            width: headings.width,
        };
        for heading in headings.all.iter().filter(|heading| columns.used().all(|at| at != heading.at)) {
            diagnostics.warn(header.line, format!("the column {:?} is ignored", heading.text));
        }
        Ok(columns)
    }

    fn used(&self) -> impl Iterator<Item = usize> {
        [self.meter, self.account, self.from].into_iter().chain(self.site)
    }
}

struct RowReader<'a> {
    header: &'a HeaderRow,
    columns: Columns,
    /// None for a workbook.
    delimiter: Option<u8>,
    dates: Dates,
    last_year: i16,
}

impl RowReader<'_> {
    /// None for a row that holds no data.
    fn read(&self, line: u32, cells: &[Cell]) -> Result<Option<AccountRow>, String> {
        let columns = &self.columns;
        let from = unescaped(text(cells, columns.from));
        let is_header = columns.used().all(|at| text(cells, at) == text(&self.header.cells, at));
        let is_remark = WrittenTime::parse(&from).is_none() && shape::is_remark(cells, text(cells, columns.meter));
        if is_header || is_remark || shape::is_rule(cells) {
            return Ok(None);
        }
        shape::check_formulas(cells, columns.used())?;
        if let Some(delimiter) = self.delimiter {
            shape::check_text_row(cells, delimiter.into(), columns.width)?;
        }
        let meter = one_line("meter", text(cells, columns.meter))?;
        if meter.is_empty() {
            return Err("the row names no meter; fill it in, or remove the row".into());
        }
        let site = Some(one_line("site", text(cells, columns.site))?).filter(|site| !site.is_empty());
        let account = account(&cells.get(columns.account).cloned().unwrap_or_default())?;
        Ok(Some(AccountRow { line, site, meter, account, from: self.day(&from)? }))
    }

    fn day(&self, text: &str) -> Result<Date, String> {
        let written = WrittenTime::parse(text);
        let written = written.ok_or_else(|| dates::unreadable(text, "a day; write one such as 2026-01-31"))?;
        if !matches!(WrittenTime::split(text), Some((_, None))) {
            return Err(format!("{text:?} has a time or a zone, but an account begins with a day; write only that"));
        }
        let day = self.dates.date(text, &written)?;
        if !(FIRST_YEAR..=self.last_year).contains(&day.year()) {
            return Err(format!("{text} is not between {FIRST_YEAR} and {}; correct it", self.last_year));
        }
        Ok(day)
    }
}

fn one_line(what: &str, text: &str) -> Result<String, String> {
    let text = unescaped(text);
    if text.chars().count() > LONGEST_TEXT || text.contains(char::is_control) {
        return Err(format!("the {what} {text:?} is not one line of at most {LONGEST_TEXT} characters; correct it"));
    }
    Ok(text.trim().to_owned())
}

fn account(cell: &Cell) -> Result<Option<String>, String> {
    let account = one_line("account", &cell.text)?;
    let has_exponent = account.to_lowercase().contains("e+") && account.replace(',', ".").parse::<f64>().is_ok();
    if half_width(&account) == "-" {
        Ok(None)
    } else if account.is_empty() || (is_nothing(&account) && !account.eq_ignore_ascii_case("na")) {
        Err("the row names no account; fill it in, or write - if nobody is billed".into())
    } else if has_exponent || (cell.is_number && account.trim_start_matches('0').len() > MOST_DIGITS_KEPT) {
        Err(format!(
            "the account {account} has lost digits in a spreadsheet; format the column as text, and type it again"
        ))
    } else if shape::is_formula_error(&account) {
        Err(format!("the account is a spreadsheet's error, {account}; correct its formula"))
    } else {
        Ok(Some(account))
    }
}

#[cfg(test)]
mod tests;
