//! Escapes CSV text with an apostrophe, so that a spreadsheet takes it neither for a formula nor for a number.

use std::borrow::Cow;

use crate::document::text::is_decimal;

/// The characters that start a formula. Excel in Chinese and Japanese accepts their full-width forms too.
const FORMULA_STARTS: [char; 8] = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];
/// Excel shows a longer whole number with an exponent, and saves it so.
pub const MOST_DIGITS_SHOWN: usize = 11;
/// A spreadsheet rounds a number with more digits.
pub const MOST_DIGITS_KEPT: usize = 15;

pub const SEPARATORS: [char; 5] = [',', ';', '\t', '\r', '\n'];

/// A spreadsheet may split at any of the usual separators, not just ours, so what follows one is escaped too.
pub fn escaped(text: &str) -> String {
    let mut safe = String::from(if text.starts_with(SEPARATORS) || would_be_changed(text) { "'" } else { "" });
    for part in text.split_inclusive(SEPARATORS) {
        if part.starts_with('\'') || part.trim_start_matches([' ', '"']).starts_with(FORMULA_STARTS) {
            safe.push('\'');
        }
        safe.push_str(part);
    }
    safe
}

/// The text without our apostrophes, and without the `="0012"` wrapping of other programs.
pub fn unescaped(text: &str) -> Cow<'_, str> {
    match text.strip_prefix("=\"").and_then(|text| text.strip_suffix('"')) {
        Some(inner) => inner.into(),
        None if !text.contains('\'') => text.into(),
        None => text.split_inclusive(SEPARATORS).map(|part| part.strip_prefix('\'').unwrap_or(part)).collect(),
    }
}

/// Whether a spreadsheet would make a date of it, or a number with other digits.
fn would_be_changed(text: &str) -> bool {
    let groups: Vec<&str> = text.split(['-', '/', ':', '.', ',', 'e', 'E']).collect();
    if !groups.iter().all(|group| is_decimal(group)) {
        return false;
    }
    match groups[..] {
        [whole] => whole.len() > MOST_DIGITS_SHOWN || (whole.len() > 1 && whole.starts_with('0')),
        // No date has a part of three digits, as the flat 3-101 has.
        _ if text.contains(['-', '/']) => groups.iter().all(|group| matches!(group.len(), 1 | 2 | 4)),
        _ => true,
    }
}

/// The number that a text is, if a spreadsheet would keep each of its digits.
pub fn plain_number(text: &str) -> Option<f64> {
    let unsigned = text.strip_prefix('-').unwrap_or(text);
    let (whole, decimals) = unsigned.split_once('.').unwrap_or((unsigned, "0"));
    if !is_decimal(whole) || !is_decimal(decimals) || would_be_changed(whole) {
        return None;
    }
    let number: f64 = text.parse().ok()?;
    let is_negative_zero = number == 0.0 && unsigned != text;
    (whole.len() + decimals.len() <= MOST_DIGITS_KEPT && !is_negative_zero).then_some(number)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_a_spreadsheet_would_run_or_change_is_escaped() {
        for text in ["=1+1", " @A1", "-x", "＝1", "\tx", "'a", "00123456", "11110012345678", "1-2", "1.10", "1234E5"] {
            assert_eq!(escaped(text), format!("'{text}"));
        }
        for text in ["", "flat-101", "101室", "101", "0", "3-101", "A-0042", "a=b"] {
            assert_eq!(escaped(text), text);
        }
        assert_eq!(escaped("a;=1+1"), "a;'=1+1");
    }

    #[test]
    fn only_text_that_loses_nothing_is_a_number() {
        for (text, number) in [("85.50", 85.5), ("0", 0.0), ("0.5", 0.5), ("-1", -1.0), ("4711", 4711.0)] {
            assert_eq!(plain_number(text), Some(number));
        }
        for text in
            ["004711", "01.5", "123456789012", "1.2345678901234567", "1e5", "+1", "-0", "1.", ".5", "1,5", "inf", ""]
        {
            assert_eq!(plain_number(text), None, "{text}");
        }
    }

    proptest::proptest! {
        #![proptest_config(crate::testing::seeded(512))]

        #[test]
        fn unescaping_gives_the_text_back(text in proptest::collection::vec(proptest::sample::select(&b"='\";, 01-a"[..]), 0..8)) {
            let text = String::from_utf8(text).unwrap();
            proptest::prop_assert_eq!(unescaped(&escaped(&text)).into_owned(), text);
        }
    }
}
