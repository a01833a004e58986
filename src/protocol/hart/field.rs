//! The types of a command's data, and how they read.

use std::ops::Range;

use super::{units, variables};
use crate::document::hex::spaced;
use crate::reading::Datum;

const FIRST_YEAR: i16 = 1900;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Type {
    /// An unsigned number of this many bytes.
    Number(usize),
    Hex(usize),
    /// One byte, which is a place in this list.
    Choice(&'static [&'static str]),
    UnitCode,
    /// A float with this unit, if it has one of its own.
    Real(&'static str),
    /// Six bits a character, in this many bytes.
    Packed(usize),
    Latin1(usize),
    Date,
}

#[derive(Clone, Copy, Debug)]
pub struct Field(pub &'static str, pub Type);

impl Type {
    pub fn size(self) -> usize {
        match self {
            Self::Choice(_) | Self::UnitCode => 1,
            Self::Number(size) | Self::Hex(size) | Self::Packed(size) | Self::Latin1(size) => size,
            Self::Real(_) => 4,
            Self::Date => 3,
        }
    }

    fn show(self, bytes: &[u8]) -> String {
        let as_text = |text: String| if let Datum::Text(text) = Datum::text(&text) { text } else { String::new() };
        match (self, bytes) {
            (Self::Choice(words), &[code]) => {
                words.get(usize::from(code)).map_or(code.to_string(), |&word| word.into())
            }
            (Self::UnitCode, &[code]) => units::decode(code).to_string(),
            (Self::Real(unit), &[a, b, c, d]) => match variables::real([a, b, c, d]) {
                Some(number) => format!("{number} {unit}").trim_end().to_owned(),
                None => "no value".into(),
            },
            (Self::Date, &[day, month, year]) => format!("{}-{month:02}-{day:02}", FIRST_YEAR + i16::from(year)),
            (Self::Packed(_), _) => as_text(unpack(bytes)),
            (Self::Latin1(_), _) => as_text(bytes.iter().copied().map(char::from).collect()),
            (Self::Hex(_), _) => hex::encode_upper(bytes),
            _ => bytes.iter().fold(0_u64, |number, &byte| (number << 8) | u64::from(byte)).to_string(),
        }
    }
}

/// Each field that `data` has room for, with its place and its words. An older revision sends fewer, a newer one more.
pub fn explain(fields: &[Field], data: &[u8]) -> Vec<(&'static str, Range<usize>, String)> {
    let mut parts = Vec::new();
    let mut at = 0;
    for &Field(name, kind) in fields {
        let Some(bytes) = data.get(at..at + kind.size()) else { break };
        parts.push((name, at..at + bytes.len(), kind.show(bytes)));
        at += bytes.len();
    }
    if at < data.len() {
        parts.push(("data", at..data.len(), spaced(&data[at..])));
    }
    parts
}

fn unpack(bytes: &[u8]) -> String {
    let four_characters = |&[a, b, c]: &[u8; 3]| {
        let six_bits = [18, 12, 6, 0].map(|shift| (u32::from_be_bytes([0, a, b, c]) >> shift) as u8 & 0x3F);
        six_bits.map(|bits| char::from(if bits < 0x20 { bits | 0x40 } else { bits }))
    };
    bytes.as_chunks().0.iter().flat_map(four_characters).collect()
}
