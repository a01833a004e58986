//! A report as a workbook, with real numbers and dates. Text is never written as a formula.

use std::io::{self, Write};

use jiff::civil::{DateTime, date};
use rust_xlsxwriter::{DocProperties, Format, FormatAlign, FormatBorder, Workbook, Worksheet, XlsxError};
use unicode_width::UnicodeWidthStr;

use super::row::{Row, RowKind};
use super::{Cell, Column, Part, Report};
use crate::billing::escape::plain_number;

const HEADER_FILL: u32 = 0xD9_E1_F2;
const PROBLEM_FILL: u32 = 0xFF_EB_9C;
/// Excel's limit on a cell, if every character took two of its units.
const MOST_CHARACTERS: usize = 16_000;
const WIDEST_COLUMN: usize = 70;
const LINE_POINTS: f64 = 15.0;

/// What a column's width and number format are worked out from.
#[derive(Default)]
struct ColumnStats {
    /// Any of its cells that is not empty.
    example: Option<Cell>,
    width: usize,
    /// The most digits before a number's point, and after it.
    digits: (usize, usize),
}

/// A column on the sheet.
struct SheetColumn {
    /// Its index among the report's columns.
    index: usize,
    /// Indexed by whether the row is held, and then by whether it is a sum.
    formats: [[Format; 2]; 2],
}

impl Report {
    /// Writes the workbook, without the columns that no row fills, unless they were chosen.
    pub fn write_xlsx(&self, out: &mut (impl Write + Send)) -> io::Result<()> {
        let heads = self.columns(&[]);
        let mut stats: Vec<ColumnStats> = heads.iter().map(|_| ColumnStats::default()).collect();
        self.each_batch(|rows| {
            for (stats, column) in stats.iter_mut().zip(self.columns(rows)) {
                column.cells.into_iter().for_each(|cell| stats.add(cell));
            }
            Ok(())
        })?;
        let shown = heads.iter().zip(&stats).enumerate();
        let keeps_empty = self.summary.meters == 0 || self.has_chosen_columns();
        let shown: Vec<_> = shown.filter(|(_, (_, stats))| keeps_empty || stats.example.is_some()).collect();

        let mut workbook = Workbook::new();
        workbook.set_properties(&DocProperties::new().set_title(self.title()));
        let sheet = workbook.add_worksheet();
        let mut placed = Vec::new();
        for (at, &(index, (head, stats))) in (0..=u16::MAX).zip(&shown) {
            placed.push(SheetColumn { index, formats: write_head(sheet, at, head, stats).map_err(io::Error::other)? });
        }
        let mut line = 0;
        self.each_batch(|rows| {
            let columns = self.columns(rows);
            rows.iter().enumerate().try_for_each(|(index, row)| {
                line += 1;
                write_row(sheet, line, row, placed.iter().map(|each| (each, &columns[each.index])), index)
                    .map_err(io::Error::other)
            })
        })?;
        let names = shown.iter().take_while(|(_, (head, _))| head.part == Part::Name).count() as u16;
        self.set_up(sheet, names, (line, shown.len().saturating_sub(1) as u16)).map_err(io::Error::other)?;
        workbook.save_to_writer(out).map_err(io::Error::other)
    }

    /// Sets the sheet's name, filter and print layout, and freezes the header and the first `names` columns.
    fn set_up(&self, sheet: &mut Worksheet, names: u16, (last_line, last_column): (u32, u16)) -> Result<(), XlsxError> {
        let t = self.request.language;
        let name = format!("{}{}", t.of("", "用量 "), self.request.period.in_words(t));
        sheet.set_name(name)?.set_freeze_panes(1, names)?;
        sheet.autofilter(0, 0, last_line, last_column)?;
        sheet.set_landscape().set_print_fit_to_pages(1, 0).set_repeat_rows(0, 0)?;
        // In a page header an ampersand starts a code.
        sheet.set_header(format!("&L{}&R&P / &N", self.title().replace('&', "&&")));
        Ok(())
    }
}

/// Returns the formats of the column's cells.
fn write_head(
    sheet: &mut Worksheet,
    at: u16,
    head: &Column,
    stats: &ColumnStats,
) -> Result<[[Format; 2]; 2], XlsxError> {
    let (number_format, width) = stats.format_and_width();
    let has_numbers = matches!(stats.example, Some(Cell::Number(_)));
    let side = if has_numbers { FormatAlign::Right } else { FormatAlign::Left };
    let header = Format::new().set_bold().set_background_color(HEADER_FILL).set_border_bottom(FormatBorder::Thin);
    // The indent of a header on the right leaves room for the filter's button.
    let header = header.set_align(side).set_indent(if has_numbers { 2 } else { 1 });
    sheet.write_string_with_format(0, at, cut(&head.heading), &header)?;
    sheet.set_column_width(at, ((width + 3).max(head.heading.width() + 5).min(WIDEST_COLUMN)) as f64)?;
    let plain = Format::new().set_num_format(number_format).set_align(side).set_indent(1).set_align(FormatAlign::Top);
    let plain = if head.part == Part::Note { plain.set_text_wrap() } else { plain };
    let problem = plain.clone().set_background_color(PROBLEM_FILL);
    Ok([[plain.clone(), plain.set_bold()], [problem.clone(), problem.set_bold()]])
}

/// `index` is the row's among the columns' cells.
fn write_row<'a>(
    sheet: &mut Worksheet,
    line: u32,
    row: &Row,
    columns: impl Iterator<Item = (&'a SheetColumn, &'a Column)>,
    index: usize,
) -> Result<(), XlsxError> {
    for (at, (placed, column)) in (0..=u16::MAX).zip(columns) {
        let cell = &column.cells[index];
        // Not every spreadsheet makes a row high enough by itself.
        if column.part == Part::Note
            && let lines @ 2.. = cell.to_string().width().div_ceil(WIDEST_COLUMN - 5)
        {
            sheet.set_row_height(line, LINE_POINTS * lines.min(25) as f64)?;
        }
        let format = &placed.formats[usize::from(!row.verdict.is_billable())][usize::from(row.kind != RowKind::Meter)];
        match cell {
            Cell::Empty => sheet.write_blank(line, at, format),
            Cell::Text(text) if column.part == Part::Label => write_label(sheet, (line, at), text, format),
            Cell::Text(text) | Cell::Words(text) => sheet.write_string_with_format(line, at, cut(text), format),
            Cell::Number(number) => sheet.write_number_with_format(line, at, number.to_f64(), format),
            Cell::Month(day) | Cell::Day(day) => {
                sheet.write_number_with_format(line, at, excel_time((*day).into()), format)
            }
            Cell::Truth(is_true) => sheet.write_boolean_with_format(line, at, *is_true, format),
            Cell::Time(time) => sheet.write_number_with_format(line, at, excel_time(*time), format),
        }?;
    }
    Ok(())
}

/// A label that is a number is shown with the decimals that it was written with.
fn write_label<'a>(
    sheet: &'a mut Worksheet,
    (line, at): (u32, u16),
    text: &str,
    format: &Format,
) -> Result<&'a mut Worksheet, XlsxError> {
    let Some(number) = plain_number(text) else { return sheet.write_string_with_format(line, at, cut(text), format) };
    let decimals = text.split_once('.').map_or(0, |(_, decimals)| decimals.len());
    sheet.write_number_with_format(line, at, number, &format.clone().set_num_format(format!("{:.decimals$}", 0.0)))
}

impl ColumnStats {
    fn add(&mut self, cell: Cell) {
        if cell != Cell::Empty {
            let text = cell.to_string();
            let (whole, decimals) = text.split_once('.').unwrap_or((&text, ""));
            self.digits = (self.digits.0.max(whole.len()), self.digits.1.max(decimals.len()));
            self.width = self.width.max(text.width());
            self.example = Some(cell);
        }
    }

    /// The column's number format, which hides no digit, and the width that its cells then need.
    fn format_and_width(&self) -> (String, usize) {
        let (whole, decimals) = self.digits;
        let format = match self.example {
            Some(Cell::Number(_)) => return (format!("{:.decimals$}", 0.0), whole + 1 + decimals),
            Some(Cell::Truth(_)) => "General",
            Some(Cell::Month(_)) => "yyyy-mm",
            Some(Cell::Day(_)) => "yyyy-mm-dd",
            Some(Cell::Time(_)) => "yyyy-mm-dd hh:mm:ss",
            // A cell formatted as text stays text when someone edits it.
            _ => "@",
        };
        (format.to_owned(), self.width)
    }
}

fn cut(text: &str) -> String {
    text.chars().take(MOST_CHARACTERS).collect()
}

/// A spreadsheet's number for a time: days since the end of 1899.
fn excel_time(time: DateTime) -> f64 {
    time.duration_since(date(1899, 12, 30).into()).as_secs_f64() / 86_400.0
}
