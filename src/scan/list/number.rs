//! A meter number as a spreadsheet has left it.

use crate::billing::escape::{MOST_DIGITS_KEPT, MOST_DIGITS_SHOWN, unescaped};
use crate::document::text::{half_width, is_decimal};

/// A shorter number is more likely a row's count or a flat than a meter number that has lost its zeros.
pub const FEWEST_DIGITS: usize = 6;
/// So many zeros end a long number that was saved like that and opened again, and hardly any other.
const ZEROS_OF_ROUNDING: &str = "000000";

#[derive(Debug, PartialEq, Eq)]
pub enum NumberError {
    Rounded,
    NoNumber,
}

/// The digits in a cell, in upper case. `is_text` says that a workbook holds it as text, which it never rounds.
pub fn digits(cell: &str, is_text: bool) -> Result<String, NumberError> {
    let text = unescaped(cell);
    let is_text = is_text || text != cell;
    let text = half_width(&text).trim().to_uppercase();
    let digits = match text.split_once('E').filter(|_| text.contains(['.', ',', '+'])) {
        Some((mantissa, exponent)) => without_exponent(mantissa, exponent)?,
        None => without_separators(&text).ok_or(NumberError::NoNumber)?,
    };
    let is_cut = digits.get(MOST_DIGITS_KEPT..).is_some_and(|tail| !tail.is_empty() && is_zeros(tail));
    let is_rounded = is_cut || (digits.len() > MOST_DIGITS_SHOWN && digits.ends_with(ZEROS_OF_ROUNDING));
    // What has kept a leading zero, or its groups, has never been a number.
    let was_a_number = !is_text && is_decimal(&digits) && !text.starts_with('0') && !text.contains([' ', '-']);
    if is_rounded && was_a_number { Err(NumberError::Rounded) } else { Ok(digits) }
}

fn is_zeros(text: &str) -> bool {
    text.bytes().all(|byte| byte == b'0')
}

/// The digits of a number with an exponent, if it shows every one of them.
fn without_exponent(mantissa: &str, exponent: &str) -> Result<String, NumberError> {
    let (whole, fraction) = mantissa.split_once(['.', ',']).unwrap_or((mantissa, ""));
    let digits = format!("{whole}{fraction}");
    let exponent = exponent.parse::<usize>().ok().filter(|_| is_decimal(&digits)).ok_or(NumberError::NoNumber)?;
    match fraction.get(exponent..) {
        None => Err(NumberError::Rounded),
        Some(rest) if is_zeros(rest) => Ok(digits[..digits.len() - rest.len()].to_owned()),
        Some(_) => Err(NumberError::NoNumber),
    }
}

/// Takes out what groups the digits, and a fraction of zero.
fn without_separators(text: &str) -> Option<String> {
    // Three zeros may as well be a group of thousands.
    let is_no_fraction = |(_, fraction): &(&str, &str)| matches!(fraction.len(), 1 | 2) && is_zeros(fraction);
    let whole = text.rsplit_once(['.', ',']).filter(is_no_fraction).map_or(text, |(whole, _)| whole);
    let groups: Vec<&str> = whole.split(['.', ',', '\'', '’']).collect();
    let is_in_thousands = groups.iter().skip(1).all(|group| group.len() == 3);
    if !is_in_thousands || matches!(groups[..], [_, "000"]) || text.starts_with(['-', '.', ',']) {
        return None;
    }
    let digits: String = groups.concat().chars().filter(|each| !each.is_whitespace() && *each != '-').collect();
    (!digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_hexdigit())).then_some(digits)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_that_has_all_its_digits_is_read_however_it_is_written() {
        let cells = "21100001|21100001.0|21100001,00|21,100,001|21.100.001|2110 0001|2110-0001|２１１００００１|\
                     '21100001|=\"21100001\"|2.1100001E+07|2,110000100e7";
        for cell in cells.split('|') {
            assert_eq!(digits(cell, false).as_deref(), Ok("21100001"), "{cell}");
        }
        assert_eq!(digits("123456782d2c1e07", false).as_deref(), Ok("123456782D2C1E07"));
    }

    #[test]
    fn a_number_that_has_lost_digits_is_refused_unless_it_is_text() {
        for cell in ["1.11121E+13", "1,11121E+13", "2.11E+07", "1E+13", "11112100000000", "1234567824230100"] {
            assert_eq!(digits(cell, false), Err(NumberError::Rounded), "{cell}");
        }
        assert_eq!(digits("1.11121E+13", true), Err(NumberError::Rounded));
        assert!(digits("11110021000000", true).is_ok() && digits("'11110021000000", false).is_ok());
    }

    #[test]
    fn what_is_no_whole_number_is_refused() {
        for cell in ["2110.5", "12.000", "-5", "2110000I", "#N/A", "1.5E-3", "1.25E+1", "21100001/21100002", "表E.1"] {
            assert_eq!(digits(cell, false), Err(NumberError::NoNumber), "{cell}");
        }
    }
}
