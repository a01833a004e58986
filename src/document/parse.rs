//! Parsers of single TOML values. Each error says what to write instead.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::time::Duration;

use jiff::{Span, SpanRelativeTo};

use super::{Item, did_you_mean};
use crate::reading::{Decimal, Keyword, Unit};

/// The value as the user wrote it, for a message.
pub fn shown(item: &Item) -> String {
    match item {
        Item::Text(text) => format!("{text:?}"),
        Item::Integer(number) => number.to_string(),
        Item::Number(number) => number.to_string(),
        Item::Boolean(truth) => truth.to_string(),
        Item::List(_) => "a list".into(),
        Item::Table(_) => "a table".into(),
    }
}

pub fn text(item: &Item) -> Result<&str, String> {
    match item {
        Item::Text(text) => Ok(text),
        _ => Err(format!("{} is not text; write it in \"quotes\"", shown(item))),
    }
}

/// Text, or a number or truth value taken as text.
pub fn scalar(item: &Item) -> Result<String, String> {
    match item {
        Item::List(_) | Item::Table(_) => Err(format!("write one value in \"quotes\", not {}", shown(item))),
        Item::Text(text) => Ok(text.to_string()),
        _ => Ok(shown(item)),
    }
}

/// The name of a site, bus or meter: any text on one line.
pub fn name(item: &Item) -> Result<String, String> {
    const LONGEST: usize = 200;
    let name = scalar(item)?.trim().to_owned();
    let length = name.chars().count();
    if !(1..=LONGEST).contains(&length) {
        return Err(format!("the name has {length} characters; write 1 to {LONGEST} characters on one line"));
    }
    if name.contains(char::is_control) {
        return Err("the name has a line break or another control character; write it on one line".into());
    }
    Ok(name)
}

/// A word for `flags`, `quantity` or `qualifier`, in which a comma or a space would be ambiguous.
pub fn word(text: &str) -> Result<String, String> {
    let fits = |each: u8| each.is_ascii_lowercase() || each.is_ascii_digit() || each == b'_';
    if text.is_empty() || !text.bytes().all(fits) {
        return Err(format!("{text:?} must be lower-case letters, digits and underscores, such as battery_low"));
    }
    Ok(text.to_owned())
}

pub fn boolean(item: &Item) -> Result<bool, String> {
    match scalar(item)?.trim().to_lowercase().as_str() {
        "true" => Ok(true),
        "false" => Ok(false),
        _ => Err(format!("{} is neither true nor false", shown(item))),
    }
}

/// A whole number in `range`, bare or in quotes.
pub fn integer<T>(range: RangeInclusive<T>) -> impl Fn(&Item) -> Result<T, String>
where
    T: TryFrom<i128> + PartialOrd + Display,
{
    move |item| {
        let number = scalar(item).ok().and_then(|text| whole_number(&text)).and_then(|number| T::try_from(number).ok());
        number.filter(|number| range.contains(number)).ok_or_else(|| {
            format!("{} is not allowed; write a whole number from {} to {}", shown(item), range.start(), range.end())
        })
    }
}

/// Decimal, or hex after `0x`.
pub fn whole_number(text: &str) -> Option<i128> {
    let text = text.trim().to_lowercase();
    match text.strip_prefix("0x") {
        Some(digits) => i128::from_str_radix(digits, 16).ok(),
        None => text.parse().ok(),
    }
}

pub fn decimal(item: &Item) -> Result<Decimal, String> {
    scalar(item)?.trim().parse().map_err(|_| format!("{} is not a number; write one such as 0.01", shown(item)))
}

/// A positive number with a unit, converted to `unit`; a bare number is in that unit already.
pub fn amount(unit: Unit) -> impl Fn(&Item) -> Result<Decimal, String> {
    move |item| {
        let text = scalar(item)?;
        let (number, symbol) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
        let given = if symbol.is_empty() { unit.clone() } else { Unit::spelled(symbol) };
        let amount = number.trim().parse().ok().and_then(|number| given.convert(&number, &unit));
        amount.filter(|amount| *amount > Decimal::default()).ok_or_else(|| {
            let units: Vec<_> = unit.dimension().into_iter().flat_map(Unit::symbols).collect();
            format!("{text:?} is not a number and a unit such as \"50 {unit}\"; the units are {}", units.join(", "))
        })
    }
}

/// A path, which if relative starts at `folder`.
pub fn path(folder: &Path) -> impl Fn(&Item) -> Result<PathBuf, String> {
    move |item| match text(item)?.trim() {
        "" => Err("the path is empty".into()),
        path => Ok(folder.join(path).components().collect()),
    }
}

pub fn duration(longest: Duration) -> impl Fn(&Item) -> Result<Duration, String> {
    move |item| match duration_text(&scalar(item)?)? {
        duration if duration <= longest => Ok(duration),
        _ => Err(format!("{} is too long; the most is {}", shown(item), human(longest))),
    }
}

pub fn duration_text(text: &str) -> Result<Duration, String> {
    if text.trim() == "0" {
        return Ok(Duration::ZERO);
    }
    let span = text.trim().to_lowercase().parse::<Span>().ok();
    let signed = span.and_then(|span| span.to_duration(SpanRelativeTo::days_are_24_hours()).ok());
    signed.and_then(|signed| Duration::try_from(signed).ok()).ok_or_else(|| {
        format!("{text:?} is not a length of time; write a number and a unit, such as \"300ms\", \"15m\" or \"24h\"")
    })
}

/// A duration as `duration` reads it.
pub fn human(duration: Duration) -> String {
    format!("{:#}", jiff::SignedDuration::from_millis(i64::try_from(duration.as_millis()).unwrap_or(i64::MAX)))
}

pub fn keyword<T: Keyword>(item: &Item) -> Result<T, String> {
    keyword_text(&scalar(item)?)
}

/// A keyword, or none for `"auto"`.
pub fn keyword_or_auto<T: Keyword>(item: &Item) -> Result<Option<T>, String> {
    match scalar(item)? {
        text if text.trim().eq_ignore_ascii_case("auto") => Ok(None),
        text => keyword_text(&text).map(Some),
    }
}

pub fn keyword_text<T: Keyword>(text: &str) -> Result<T, String> {
    T::from_word(text)
        .ok_or_else(|| format!("{text:?} is not known; {}", did_you_mean(text, T::ALL.iter().map(|each| each.word()))))
}

pub fn bytes(item: &Item) -> Result<Vec<u8>, String> {
    super::hex::parse(text(item)?)
}

/// A list of values; a lone value counts as a list of one.
pub fn list<'a, T>(each: impl Fn(&'a Item) -> Result<T, String>) -> impl Fn(&'a Item) -> Result<Vec<T>, String> {
    move |item| match item {
        Item::List(nodes) => nodes.iter().map(|node| each(&node.item)).collect(),
        _ => Ok(vec![each(item)?]),
    }
}

/// `[first, last]`, or one number.
pub fn range<T>(within: RangeInclusive<T>) -> impl Fn(&Item) -> Result<RangeInclusive<T>, String>
where
    T: TryFrom<i128> + PartialOrd + Display + Copy,
{
    move |item| match list(integer(within.clone()))(item)?[..] {
        [only] => Ok(only..=only),
        [first, last] if first <= last => Ok(first..=last),
        _ => Err("write a range as [first, last]".into()),
    }
}

/// The hex digits of an address or ID in upper case, without the spaces and dashes that a label groups them with.
pub fn hex_digits(text: &str) -> Option<String> {
    let digits: String = text.chars().filter(|each| !each.is_whitespace() && !"-:.".contains(*each)).collect();
    digits.bytes().all(|each| each.is_ascii_hexdigit()).then(|| digits.to_uppercase())
}
