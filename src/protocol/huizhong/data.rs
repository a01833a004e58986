//! From a reply's digits to values.

use super::profile::{Field, FieldType, Layout, Options};
use crate::protocol::decode::digits::calendar;
use crate::protocol::{DecodeError, Reason};
use crate::reading::{Datum, Decimal, Readout, Value};

/// For a diagnostic code that the profile does not list.
const METER_ERROR: &str = "meter_error";

/// Adds the values and flags of one reply.
pub fn add(readout: &mut Readout, layout: &Layout, digits: &str, options: &Options) -> Result<(), DecodeError> {
    let unit_code = layout.unit_column.and_then(|column| digits.get(column..=column)).unwrap_or_default();
    for field in &layout.fields {
        let text = digits.get(field.columns.clone()).unwrap_or_default();
        let mut meaning = field.meaning.clone();
        if !field.units.is_empty() {
            let unit = unit_code.parse().ok().and_then(|code: usize| field.units.get(code));
            meaning.unit = unit.cloned().ok_or_else(|| {
                DecodeError::new(Reason::UnknownUnit, format!("the profile has no unit with the code {unit_code}"))
            })?;
        }
        readout.values.push(match field.kind {
            FieldType::Number => {
                let count = count(text).ok_or_else(|| {
                    DecodeError::new(Reason::Malformed, format!("{}: {text} is no number", meaning.quantity))
                })?;
                let decimals = options.decimals_of(field);
                let modulus = Some(Decimal::power_of_ten(text.len() as i32 - decimals));
                Value { modulus, ..Value::new(meaning, Datum::Number(Decimal::new(count, -decimals))) }
            }
            FieldType::Clock => Value::new(meaning, Datum::time(clock(text))),
            FieldType::Diagnostic => {
                readout.flags.extend(flags(field, text));
                Value::new(meaning, Datum::text(text))
            }
        });
    }
    Ok(())
}

/// A minus sign may stand anywhere among the leading zeros.
fn count(text: &str) -> Option<i128> {
    let (zeros, digits) = text.split_once('-').unwrap_or(("", text));
    let is_sound = zeros.bytes().all(|each| each == b'0') && digits.bytes().all(|each| each.is_ascii_digit());
    let size: i128 = digits.parse().ok().filter(|_| is_sound)?;
    Some(if digits.len() < text.len() { -size } else { size })
}

fn clock(text: &str) -> Option<jiff::civil::DateTime> {
    let pair = |at| text.get(at..at + 2)?.parse::<u8>().ok();
    calendar(2000 + i16::from(pair(0)?), [pair(2)?, pair(4)?, pair(6)?, pair(8)?, 0])
}

fn flags<'a>(field: &'a Field, text: &str) -> Vec<&'a str> {
    let code = text.parse().ok();
    match field.codes.iter().find(|(listed, _)| Some(*listed) == code) {
        Some((_, flags)) => flags.iter().map(String::as_str).collect(),
        None if code == Some(0) => Vec::new(),
        None => vec![METER_ERROR],
    }
}
