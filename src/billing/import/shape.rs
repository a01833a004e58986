//! What any table's rows are checked for: lines that hold no data, and faults that would shift or hide a cell.

use super::headings;
use super::table::{Cell, text};
use super::workbook::UNCALCULATED;

/// What stands for the meter in a row of sums.
const TOTALS: [&str; 12] = [
    "total",
    "totals",
    "subtotal",
    "sum",
    "合计",
    "总计",
    "小计",
    "summe",
    "gesamt",
    "gesamtsumme",
    "zwischensumme",
    "insgesamt",
];

pub fn is_rule(cells: &[Cell]) -> bool {
    cells.iter().all(|cell| cell.text.chars().all(|each| "-=+| ".contains(each)))
}

/// Whether a row that has no date is a comment or a sum. `meter` is its cell for the meter.
pub fn is_remark(cells: &[Cell], meter: &str) -> bool {
    text(cells, 0).starts_with('#') || is_named_total(cells, meter)
}

pub fn is_named_total(cells: &[Cell], meter: &str) -> bool {
    let label = if meter.is_empty() { text(cells, 0) } else { meter };
    TOTALS.contains(&headings::key(label).as_str())
}

/// Whether a spreadsheet has put it in place of a formula's result, as it does `#REF!`.
pub fn is_formula_error(text: &str) -> bool {
    (text.starts_with('#') && text.ends_with(['!', '?'])) || text == "#N/A"
}

pub fn check_formulas(cells: &[Cell], mut used: impl Iterator<Item = usize>) -> Result<(), String> {
    if used.any(|at| text(cells, at) == UNCALCULATED) {
        return Err(
            "a formula gives 0, or has no saved result; save the file from a spreadsheet, or type the value".into()
        );
    }
    Ok(())
}

/// Checks a row of a text file whose header has `width` columns.
pub fn check_text_row(cells: &[Cell], delimiter: char, width: usize) -> Result<(), String> {
    let is_a_row = |line: &str| line.matches(delimiter).count() >= width.saturating_sub(2).max(2);
    if cells.iter().any(|cell| cell.text.lines().skip(1).any(is_a_row)) {
        Err("a quotation mark is not closed, so the next rows became part of this one; close or remove it".into())
    } else if cells.iter().skip(width).any(|cell| !cell.text.is_empty()) {
        Err(too_many_cells(delimiter))
    } else {
        Ok(())
    }
}

pub fn too_many_cells(delimiter: char) -> String {
    format!("the row has more cells than the header has names; put quotes around a value with {delimiter:?} in it")
}
