//! Names and numbers that a spreadsheet has turned into dates, as it does with `1-1`.

use crate::billing::import::table::Cell;
use crate::document::text::is_decimal;

const MONTHS: &str = "jan feb mar mär mrz apr may mai jun jul aug sep oct okt nov dec dez";

/// A workbook says which cells are dates. In a CSV file they show by their form.
pub fn is_date(cell: &Cell, is_in_workbook: bool) -> bool {
    if is_in_workbook {
        return cell.is_date;
    }
    let text = cell.text.to_lowercase();
    let parts: Vec<&str> = text.split(['-', '/', '.', ' ', '年', '月', '日']).filter(|part| !part.is_empty()).collect();
    let is_short = |part: &str| is_decimal(part) && part.len() <= 2;
    let is_year = |part: &str| is_decimal(part) && part.len() == 4 && ("1900".."2100").contains(&part);
    let is_month = |part: &str| MONTHS.split(' ').any(|month| month == part);
    match parts[..] {
        [first, second] if text.contains('月') => (is_short(first) || is_year(first)) && is_short(second),
        [first, second] => (is_month(first) && is_short(second)) || (is_short(first) && is_month(second)),
        [first, second, third] => {
            is_short(second)
                && ((is_year(first) && is_short(third))
                    || (is_short(first) && is_year(third) && text.contains(['/', '.'])))
        }
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dates_as_spreadsheets_save_them_are_told_from_the_names_of_flats() {
        for text in ["1月1日", "2001年1月", "Jan-01", "1-Jan", "01. Mrz", "2001/1/1", "2026-01-01", "01.02.2003"] {
            assert!(is_date(&Cell::text(text), false), "{text}");
            assert!(!is_date(&Cell::text(text), true), "{text}");
        }
        for text in ["1-1", "1-1-101", "1-2-2001", "2001-1", "Jan", "Mai 101", "明月1", "'1-Jan", "2110-0001"] {
            assert!(!is_date(&Cell::text(text), false), "{text}");
        }
    }
}
