//! The billing staff's tools: reports, readings and accounts from files, and decisions about periods.

pub mod accounts_file;
pub mod books;
pub mod escape;
pub mod import;
pub mod report;
pub mod times;

use std::borrow::Cow;

/// How billing staff see a local time, which is as `local_time` has it.
pub const TIME_FORMAT: &str = "%Y-%m-%d %H:%M:%S";

/// As in "1 meter" and "2 meters".
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// The text with ASCII for the full-width forms that a Chinese keyboard types, and for typeset dashes.
pub fn half_width(text: &str) -> Cow<'_, str> {
    let narrow = |each: char| match each {
        '！'..='～' => char::from_u32(u32::from(each) - 0xFEE0).unwrap_or(each),
        '\u{2010}'..='\u{2015}' | '−' => '-',
        '。' => '.',
        other => other,
    };
    if text.is_ascii() { text.into() } else { text.chars().map(narrow).collect() }
}
