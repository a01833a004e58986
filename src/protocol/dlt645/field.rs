//! One value of a profile: its identifier, and how its bytes are read.

use jiff::civil::{Date, Time};

use super::identifier::{Edition, Identifier};
use crate::document::{Reader, parse};
use crate::protocol::decode::digits::{bcd_byte, from_bcd, unsigned};
use crate::protocol::profile::flags::StatusBits;
use crate::protocol::profile::{fields, groups};
use crate::reading::{Datum, Decimal, Dimension, Flags, Meaning, Value, dimension_of, quantity};

const LONGEST_NUMBER: usize = 8;
pub const SIGN: u8 = 0x80;

keywords! {
    pub enum Kind {
        Number = "number",
        /// Weekday, day, month and year.
        Date = "date",
        /// Second, minute and hour.
        Time = "time",
        Status = "status",
    }
}

#[derive(Debug)]
pub struct Field {
    pub identifier: Identifier,
    pub kind: Kind,
    pub bytes: usize,
    pub decimals: i32,
    /// The top bit of the highest byte is a minus sign.
    pub is_signed: bool,
    /// A larger number is no value.
    max: Option<Decimal>,
    pub meaning: Meaning,
    pub group: String,
    /// A poll also reads it from a meter that lacks the total.
    pub is_fallback: bool,
    flags: StatusBits,
}

impl Field {
    pub fn read(edition: Edition, name: &str, reader: &Reader<'_>) -> Option<Self> {
        let kind = reader.get("type", parse::keyword).unwrap_or(Kind::Number);
        let identifier = read_identifier(edition, reader);
        let bytes = match kind {
            Kind::Date => Some(4),
            Kind::Time => Some(3),
            Kind::Number | Kind::Status => reader.require("bytes", "4", parse::integer(1..=LONGEST_NUMBER)),
        };
        let mut field = Self {
            identifier: identifier.unwrap_or(Identifier { edition, code: 0 }),
            kind,
            bytes: bytes.unwrap_or_default(),
            decimals: 0,
            is_signed: false,
            max: None,
            meaning: fields::meaning(name, reader),
            group: groups::of_field(reader),
            is_fallback: reader.get("fallback", parse::boolean).unwrap_or(false),
            flags: StatusBits::default(),
        };
        match kind {
            Kind::Number => field.read_number_keys(reader),
            Kind::Status => field.flags = StatusBits::read(reader, "flags"),
            Kind::Date | Kind::Time => {}
        }
        reader.deny_unknown();
        (identifier.is_some() && bytes.is_some()).then_some(field)
    }

    fn read_number_keys(&mut self, reader: &Reader<'_>) {
        self.decimals = reader.get("decimals", parse::integer(0..=9)).unwrap_or(0);
        self.is_signed = reader.get("signed", parse::boolean).unwrap_or(false);
        self.max = reader.get("max", parse::decimal);
        let quantity = self.meaning.quantity.clone();
        let unit = |item: &_| fields::unit_for(&quantity, parse::text(item)?);
        // A value that can reach a column is useless without its unit.
        let unit = match dimension_of(&quantity) {
            Some(_) => reader.require("unit", "\"kWh\"", unit),
            None => reader.get("unit", unit),
        };
        self.meaning.unit = unit.unwrap_or_default();
    }

    /// Whether it is the energy that fills the column `electricity_kwh`.
    pub fn is_total(&self) -> bool {
        let is_electricity = [quantity::ELECTRICITY, quantity::ENERGY].contains(&&*self.meaning.quantity);
        self.kind == Kind::Number && is_electricity && self.meaning.is_plain()
    }

    /// The value in its `bytes`, with the flags that it raises. Bytes of another length give no value.
    pub fn decode(&self, bytes: &[u8]) -> (Value, Flags) {
        let mut value = Value::new(self.meaning.clone(), Datum::Missing);
        let mut flags = Flags::default();
        // A meter sends FF for a phase that it lacks, which must not be taken for a sign.
        if bytes.len() != self.bytes || bytes.iter().all(|&byte| byte == 0xFF) {
            return (value, flags);
        }
        value.datum = match self.kind {
            Kind::Number => self.number(bytes).into(),
            Kind::Date => date(bytes).map_or(Datum::Missing, |date| Datum::Text(date.to_string())),
            Kind::Time => time(bytes).map_or(Datum::Missing, |time| Datum::Text(time.to_string())),
            Kind::Status => {
                let word = unsigned(bytes) as u64;
                flags = self.flags.raised(word, 0);
                Datum::Number(Decimal::new(word, 0))
            }
        };
        if self.meaning.unit.dimension() == Some(Dimension::Energy) && !self.is_signed {
            value.modulus = Some(Decimal::power_of_ten(2 * self.bytes as i32 - self.decimals));
        }
        (value, flags)
    }

    fn number(&self, bytes: &[u8]) -> Option<Decimal> {
        let mut digits = bytes.to_vec();
        let highest = digits.last_mut()?;
        let is_negative = self.is_signed && *highest & SIGN != 0;
        if is_negative {
            *highest &= !SIGN;
        }
        let magnitude = from_bcd(&digits)?;
        let number = Decimal::new(if is_negative { -magnitude } else { magnitude }, -self.decimals);
        self.max.as_ref().is_none_or(|max| number <= *max).then_some(number)
    }
}

fn read_identifier(edition: Edition, reader: &Reader<'_>) -> Option<Identifier> {
    let (example, largest) = if edition == Edition::Of2007 { ("0x00010000", u32::MAX) } else { ("0x9010", 0xFFFF) };
    reader.require("di", example, |item| {
        let identifier = Identifier { edition, code: parse::integer(0..=largest)(item)? };
        match identifier.block_bits() {
            Some(_) => Err(format!("{identifier} names a block of values; give each of them a field of its own")),
            None => Ok(identifier),
        }
    })
}

fn two_digits(byte: u8) -> Option<i8> {
    bcd_byte(byte).map(|number| number as i8)
}

fn date(bytes: &[u8]) -> Option<Date> {
    let &[_weekday, day, month, year] = bytes else { return None };
    Date::new(2000 + i16::from(two_digits(year)?), two_digits(month)?, two_digits(day)?).ok()
}

pub fn time(bytes: &[u8]) -> Option<Time> {
    let &[second, minute, hour] = bytes else { return None };
    Time::new(two_digits(hour)?, two_digits(minute)?, two_digits(second)?, 0).ok()
}
