//! One sheet of an XLSX workbook, read cell by cell so that its size in memory does not depend on its rows.

use std::io::BufReader;

use calamine::{DataRef, ExcelDateTime, Reader, SheetType, SheetVisible, Xlsx};

use super::headings::MOST_COLUMNS;
use super::table::{
    Cell, HeaderRow, HeaderTest, LONGEST_ROW_KIB, LineError, MOST_ROWS, MergedCell, RowVisitor, find_header,
};
use super::unpacked::{check_sizes, unreadable};
use crate::document::{Stored, did_you_mean};
use crate::reading::Decimal;

/// What stands for the value of a formula that no spreadsheet has worked out.
pub const UNCALCULATED: &str = "=…";
const MOST_SHEETS: usize = 1000;

pub struct Workbook {
    xlsx: Xlsx<BufReader<Stored>>,
    sheet: String,
    /// Cells to the right of these are passed over, or one stray cell in each row would make every row huge.
    columns: usize,
    /// The sorted positions of the formulas that have no saved result.
    uncalculated: Vec<(u32, u32)>,
}

impl Workbook {
    /// Opens the sheet that is named, or else the only one that has a header.
    pub fn open(
        file: Stored,
        sheet: Option<&str>,
        fit: HeaderTest<'_>,
    ) -> Result<(Self, Option<HeaderRow>), LineError> {
        check_sizes(file.clone())?;
        let xlsx = Xlsx::new(BufReader::new(file)).map_err(unreadable)?;
        if xlsx.sheets_metadata().len() > MOST_SHEETS {
            return Err((
                0,
                format!("the workbook has more than the limit of {MOST_SHEETS} sheets; save the readings as CSV"),
            ));
        }
        let sheets = xlsx.sheets_metadata().iter().filter(|each| each.typ == SheetType::WorkSheet);
        let wanted =
            sheets.clone().filter(|each| sheet.map_or(each.visible == SheetVisible::Visible, |name| name == each.name));
        let names: Vec<String> = wanted.map(|each| each.name.clone()).collect();
        if let Some(name) = sheet.filter(|_| names.is_empty()) {
            let advice = did_you_mean(name, sheets.map(|each| each.name.as_str()));
            return Err((0, format!("the workbook has no sheet {name:?}; {advice}")));
        }
        let mut workbook = Self { xlsx, sheet: String::new(), columns: 1 << 14, uncalculated: Vec::new() };
        let mut found = Vec::new();
        for name in names {
            workbook.sheet.clone_from(&name);
            if let Some(header) = find_header(fit, |visit| workbook.rows(visit))? {
                found.push((name, header));
            }
        }
        let best = found.iter().map(|(_, header)| header.fit).min();
        found.retain(|(_, header)| Some(header.fit) == best);
        if found.len() > 1 {
            let names: Vec<String> = found.iter().map(|(name, _)| format!("{name:?}")).collect();
            let names = names.join(", ");
            return Err((
                0,
                format!("the sheets {names} all have the needed columns; name each in turn with --sheet NAME"),
            ));
        }
        let Some((name, header)) = found.pop() else { return Ok((workbook, None)) };
        workbook.sheet = name;
        workbook.columns = header.cells.len().min(MOST_COLUMNS);
        workbook.find_uncalculated()?;
        Ok((workbook, Some(header)))
    }

    /// Programs that write formulas without working them out save no result, or a 0.
    fn find_uncalculated(&mut self) -> Result<(), LineError> {
        let mut reader = self.xlsx.worksheet_cells_reader(&self.sheet).map_err(unreadable)?;
        while let Some(cell) = reader.next_cell_with_formula_metadata().map_err(unreadable)? {
            if cell.formula.is_some() && [DataRef::Empty, DataRef::Float(0.0)].contains(&cell.value) {
                self.uncalculated.push(cell.pos);
            }
            if self.uncalculated.len() > MOST_ROWS {
                return Err((0, format!("over {MOST_ROWS} of its formulas give 0 or nothing; save it as CSV")));
            }
        }
        self.uncalculated.sort_unstable();
        Ok(())
    }

    pub fn merged_cells(&mut self) -> Result<Vec<MergedCell>, LineError> {
        let ranges = self.xlsx.merge_cells_by_sheet_name(&self.sheet).map_err(unreadable)?;
        let tall = ranges.into_iter().filter(|range| range.start.0 < range.end.0);
        let merged = tall.map(|range| MergedCell {
            column: range.start.1 as usize,
            first_line: range.start.0 + 1,
            last_line: range.end.0.saturating_add(1),
        });
        Ok(merged.collect())
    }

    pub fn rows(&mut self, visit: RowVisitor<'_>) -> Result<(), LineError> {
        let mut reader = self.xlsx.worksheet_cells_reader(&self.sheet).map_err(unreadable)?;
        let formats: Vec<String> = reader
            .styles()
            .iter()
            .map(|style| style.number_format.as_ref().map(|format| format.format_code.clone()).unwrap_or_default())
            .collect();
        let mut row = 0_u32;
        let mut cells = Vec::new();
        let mut length = 0;
        while let Some((found, style)) = reader.next_cell_with_style_id().map_err(unreadable)? {
            let (own_row, column) = found.get_position();
            if own_row != row {
                if !cells.is_empty() && visit(row.saturating_add(1), &cells).is_break() {
                    return Ok(());
                }
                cells.clear();
                row = own_row;
                length = 0;
            }
            if column as usize >= self.columns {
                continue;
            }
            let cell = match self.uncalculated.binary_search(&(row, column)) {
                Ok(_) => Cell::text(UNCALCULATED),
                Err(_) => cell(found.get_value(), formats.get(style).map_or("", String::as_str)),
            };
            length += cell.text.len();
            if length > LONGEST_ROW_KIB << 10 {
                let problem = format!("the row is longer than the limit of {LONGEST_ROW_KIB} KiB; shorten its texts");
                return Err((row.saturating_add(1), problem));
            } else if !cell.text.is_empty() {
                cells.resize(cells.len().max(column as usize + 1), Cell::default());
                cells[column as usize] = cell;
            }
        }
        if !cells.is_empty() {
            let _ = visit(row.saturating_add(1), &cells);
        }
        Ok(())
    }
}

fn cell(value: &DataRef<'_>, format: &str) -> Cell {
    match value {
        DataRef::Empty => Cell::default(),
        DataRef::Int(whole) => number(*whole as f64, format),
        DataRef::Float(float) => number(*float, format),
        DataRef::SharedString(text) => Cell::text(text),
        DataRef::String(text) => Cell::text(text),
        DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => Cell { is_date: true, ..Cell::text(text) },
        DataRef::DateTime(time) => Cell { is_date: true, ..Cell::text(&time_text(time)) },
        DataRef::Bool(truth) => Cell::text(&truth.to_string()),
        DataRef::Error(error) => Cell::text(&error.to_string()),
    }
}

/// A number's cell, with the 15 digits that a spreadsheet keeps and the zeros that the cell's format shows around them.
fn number(float: f64, format: &str) -> Cell {
    let Ok(exact) = format!("{float:.14e}").parse::<Decimal>() else { return Cell::text(&float.to_string()) };
    let plain = exact.trimmed().to_string();
    let (whole, fraction) = plain.split_once('.').unwrap_or((&plain, ""));
    let zeros = |part: &str| part.bytes().take_while(|&byte| byte == b'0').count().min(20);
    let width = if float < 0.0 { 0 } else { zeros(format) };
    let places = format.split_once("0.").map_or(0, |(_, after)| zeros(after));
    Cell {
        text: format!("{whole:0>width$}.{fraction:0<places$}").trim_end_matches('.').to_owned(),
        is_number: true,
        is_date: false,
    }
}

/// A time as text, rounded to the second, since a float that was filled down a column is a little off.
fn time_text(time: &ExcelDateTime) -> String {
    // Up to 24:00 it is a time of day.
    if (0.0..=1.0).contains(&time.as_f64()) || time.is_duration() {
        let seconds = (time.as_f64() * 86_400.0).round() as i64;
        return format!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60);
    }
    let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
    let clock =
        jiff::civil::DateTime::new(year as i16, month as i8, day as i8, hour as i8, minute as i8, second as i8, 0);
    let rounded = clock.map(|clock| clock.saturating_add(jiff::SignedDuration::from_secs((milli >= 500).into())));
    let format = if time.as_f64().fract() == 0.0 { "%Y-%m-%d" } else { crate::billing::TIME_FORMAT };
    rounded.map_or_else(|_| time.as_f64().to_string(), |clock| clock.strftime(format).to_string())
}
