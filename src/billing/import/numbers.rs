//! Numbers as people write them, with the digits that they typed.

use crate::document::text::half_width;
use crate::reading::Decimal;

/// More than any meter shows.
const MOST_CHARACTERS: usize = 40;
/// How people and databases write that there is no value.
const NOTHING: [&str; 8] = ["", "-", "--", "/", "n/a", "na", "null", "\\n"];

keywords! {
    pub enum DecimalMark {
        Point = "point",
        Comma = "comma",
    }
}

pub fn is_nothing(text: &str) -> bool {
    let text = half_width(text);
    NOTHING.iter().any(|word| text.eq_ignore_ascii_case(word))
}

/// Whether a cell says that a number is missing, as `n/a` does. A database's export writes any empty cell as `NULL`.
pub fn is_placeholder(text: &str) -> bool {
    is_nothing(text) && !["", "null", "\\n"].iter().any(|word| text.eq_ignore_ascii_case(word))
}

/// The number, if `text` is one with this mark. It may have its thousands grouped, and end in `unit`.
pub fn parse(text: &str, mark: DecimalMark, unit: &str) -> Option<Decimal> {
    let text = half_width(text).to_lowercase().replace('³', "3").replace('°', "deg").replace('℃', "degc");
    let text = text.strip_suffix(&unit.to_lowercase()).unwrap_or(&text).trim();
    let (text, exponent) = text.split_once('e').unwrap_or((text, "0"));
    let (sign, text) = text.strip_prefix('-').map_or(("", text.strip_prefix('+').unwrap_or(text)), |rest| ("-", rest));
    let (point, other) = if mark == DecimalMark::Point { ('.', ',') } else { (',', '.') };
    let (whole, fraction) = text.split_once(point).unwrap_or((text, ""));
    let is_digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
    let groups: Vec<&str> =
        whole.split(|each: char| each == other || each.is_whitespace() || "'’".contains(each)).collect();
    let is_well_grouped = match groups[..] {
        [] | [_] => true,
        [first, ref rest @ ..] => {
            (1..=3).contains(&first.len()) && !first.starts_with('0') && rest.iter().all(|group| group.len() == 3)
        }
    };
    let digits = groups.concat() + fraction;
    if !is_well_grouped || digits.is_empty() || !is_digits(&digits) || text.len() > MOST_CHARACTERS {
        return None;
    }
    // 1.23457E+11 is how a spreadsheet writes a number whose last digits it has dropped.
    let places = fraction.len() as i32 - i32::from(exponent.parse::<i8>().ok()?);
    let places = Some(places).filter(|places| *places >= 0)?;
    Some(format!("{sign}{digits}").parse::<Decimal>().ok()?.shifted(-places))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn both(text: &str) -> [Option<String>; 2] {
        [DecimalMark::Point, DecimalMark::Comma].map(|mark| parse(text, mark, "m3").map(|number| number.to_string()))
    }

    #[test]
    fn typed_digits_are_kept() {
        for text in
            ["1234.50", "1,234.50", "1 234.50", "1'234.50", "+01234.50", "1.23450E+03", "１２３４．５０", "1234.50 m³"]
        {
            assert_eq!(both(text), [Some("1234.50".into()), None], "{text}");
        }
        for text in ["1234,50", "1.234,50", "1\u{202f}234,50"] {
            assert_eq!(both(text), [None, Some("1234.50".into())], "{text}");
        }
        assert_eq!(both("-1.5e-05")[0].as_deref(), Some("-0.000015"));
    }

    #[test]
    fn only_a_possible_group_of_thousands_is_in_doubt() {
        assert_eq!(both("1,234"), [Some("1234".into()), Some("1.234".into())]);
        assert_eq!(both("0,234"), [None, Some("0.234".into())]);
        assert_eq!(both("1234,567"), [None, Some("1234.567".into())]);
    }

    #[test]
    fn what_is_no_number_is_refused() {
        for text in ["5x0", ".", "1.2.3", "12 34", "1.23457E+11", "12 L", "12%", "--1", "NaN", "1,23,4"] {
            assert_eq!(both(text), [None, None], "{text}");
        }
    }
}
