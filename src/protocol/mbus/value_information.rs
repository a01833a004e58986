//! A record's VIF and VIFEs, read through the tables of `vif`.

use std::borrow::Cow;

use super::cursor::Cursor;
use super::vif::{self, Effect, Row, Series};
use crate::protocol::DecodeError;
use crate::reading::{Unit, quantity};

const EXTENDS: u8 = 0x80;
const MOST_EXTENSIONS: usize = 10;

/// How a record's data is to be taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Measure,
    /// An identifier, a count or a set of bits.
    Plain,
    DateTime,
    /// The meter reports an error in place of the value.
    Invalid,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ValueInformation {
    pub quantity: Cow<'static, str>,
    pub unit: Unit,
    pub exponent: i32,
    pub form: Form,
    pub qualifiers: Vec<Cow<'static, str>>,
}

impl ValueInformation {
    pub fn read(cursor: &mut Cursor<'_>) -> Result<Self, DecodeError> {
        let vif = cursor.byte("a VIF")?;
        let is_plain_text = vif & !EXTENDS == 0x7C;
        // Makers differ on whether a plain-text unit comes before its VIFEs or after them.
        let text_first = is_plain_text && (vif & EXTENDS == 0 || looks_like_text(cursor.rest()));
        let mut text = if text_first { Some(cursor.counted_text()?) } else { None };
        let extensions: Vec<u8> =
            cursor.extensions(vif, MOST_EXTENSIONS, "VIFE")?.iter().map(|code| code & !EXTENDS).collect();
        if is_plain_text && !text_first {
            text = Some(cursor.counted_text()?);
        }
        let (mut information, combinable) = match (vif, text, &extensions[..]) {
            (_, Some(text), rest) => (Self::new(quantity::CUSTOM, Unit::spelled(&text), 0, Form::Measure), rest),
            (0x7F | 0xFF, _, rest) => {
                // The VIFEs are the maker's too, and scale nothing.
                let qualifiers = if rest.is_empty() { Vec::new() } else { vec![maker_word(rest)] };
                return Ok(Self { qualifiers, ..Self::new(quantity::MAKER_SPECIFIC, Unit::NONE, 0, Form::Plain) });
            }
            (0xFB, _, [code, rest @ ..]) => (Self::look_up(vif::FB, "fb", *code), rest),
            // A further table, whose codes must not be taken for combinable ones.
            (0xFD, _, [0x7D, code, rest @ ..]) => (Self::look_up(&[], "fdfd", *code), rest),
            (0xFD, _, [code, rest @ ..]) => (Self::look_up(vif::FD, "fd", *code), rest),
            (0xEF, _, [code, rest @ ..]) => (Self::look_up(&[], "ef", *code), rest),
            (_, _, rest) => (Self::look_up(vif::PRIMARY, "", vif & !EXTENDS), rest),
        };
        information.combine(combinable);
        Ok(information)
    }

    fn new(quantity: impl Into<Cow<'static, str>>, unit: Unit, exponent: i32, form: Form) -> Self {
        Self { quantity: quantity.into(), unit, exponent, form, qualifiers: Vec::new() }
    }

    fn look_up(table: &[Row], table_name: &str, code: u8) -> Self {
        let Some(&(first, _, quantity, series)) = table.iter().find(|row| (row.0..=row.1).contains(&code)) else {
            return Self::new(format!("vif_{table_name}{code:02x}"), Unit::NONE, 0, Form::Measure);
        };
        let step = code - first;
        match series {
            Series::Scaled(unit, lowest) => {
                Self::new(quantity, Unit::of(unit), lowest + i32::from(step), Form::Measure)
            }
            Series::Units(units) => Self::new(quantity, nth_unit(units, step), 0, Form::Measure),
            Series::Plain => Self::new(quantity, Unit::NONE, 0, Form::Plain),
            Series::DateTime => Self::new(quantity, Unit::NONE, 0, Form::DateTime),
        }
    }

    fn combine(&mut self, mut codes: &[u8]) {
        let mut correction = 0;
        let mut invalid = false;
        while let Some(&code) = codes.split_off_first() {
            let Some(&(first, _, word, effect)) = vif::COMBINABLE.iter().find(|row| (row.0..=row.1).contains(&code))
            else {
                self.qualifiers.push(format!("vife_{code:02x}").into());
                continue;
            };
            let step = code - first;
            let mut word = Cow::Borrowed(word);
            match effect {
                Effect::Nothing | Effect::Restrict => {}
                Effect::Invalid => invalid = true,
                Effect::Scale(lowest) | Effect::Offset(lowest) => correction += lowest + i32::from(step),
                Effect::Rate(suffix) => self.unit = Unit::spelled(&format!("{}{suffix}", self.unit)),
                Effect::Count => (self.unit, self.exponent, self.form) = (Unit::NONE, 0, Form::Plain),
                Effect::When => (self.unit, self.exponent, self.form) = (Unit::NONE, 0, Form::DateTime),
                Effect::HowLong => {
                    (self.unit, self.exponent, self.form) = (nth_unit(vif::SECONDS_TO_DAYS, step), 0, Form::Measure);
                }
                Effect::OtherUnits => (self.unit, self.exponent) = (Unit::NONE, 0),
                Effect::Extend => {
                    let code = codes.split_off_first().copied().unwrap_or(0);
                    let known = vif::EXTENDED_COMBINABLE.get(usize::from(code).wrapping_sub(1));
                    word = known.map_or_else(|| format!("vife_7c{code:02x}").into(), |word| Cow::Borrowed(*word));
                }
                Effect::Maker => word = maker_word(std::mem::take(&mut codes)),
            }
            if !word.is_empty() {
                self.qualifiers.push(word);
            }
        }
        self.exponent += correction;
        if invalid {
            self.form = Form::Invalid;
        }
    }
}

fn nth_unit(units: &[&'static str], step: u8) -> Unit {
    units.get(usize::from(step)).map_or(Unit::NONE, |unit| Unit::of(unit))
}

fn maker_word(codes: &[u8]) -> Cow<'static, str> {
    if codes.is_empty() { "maker".into() } else { format!("maker_{}", hex::encode(codes)).into() }
}

/// Whether a length and that many printable characters come next. No VIFE that makes sense here passes for that.
fn looks_like_text(bytes: &[u8]) -> bool {
    let [length @ 1..0x80, rest @ ..] = bytes else { return false };
    rest.get(..usize::from(*length)).is_some_and(|text| text.iter().all(|&byte| matches!(byte, 0x20..0x7F | 0xA0..)))
}
