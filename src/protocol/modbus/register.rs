//! Registers, and the ways in which a value is laid out in them.

use std::collections::BTreeMap;
use std::ops::{Range, RangeInclusive};

use jiff::civil::DateTime;

use crate::protocol::decode::digits::{bcd_byte, calendar, from_bcd, reversed, to_bcd, unsigned};
use crate::reading::{Datum, Decimal};

pub const HOLDING: u8 = 3;
pub const INPUT: u8 = 4;

/// Consecutive registers, by the function that reads them and their address on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Span {
    pub function: u8,
    pub start: u16,
    pub count: u16,
}

impl Span {
    pub fn addresses(&self) -> Range<u32> {
        u32::from(self.start)..u32::from(self.start) + u32::from(self.count)
    }

    pub fn holds(&self, other: Self) -> bool {
        self.function == other.function && self.start <= other.start && other.addresses().end <= self.addresses().end
    }

    pub fn overlaps(&self, other: Self) -> bool {
        let is_apart = self.addresses().end <= other.start.into() || other.addresses().end <= self.start.into();
        self.function == other.function && !is_apart
    }

    /// The shortest span that holds this one, and whose start and count are multiples of `alignment`.
    pub fn aligned(self, alignment: u16) -> Self {
        let before = self.start % alignment;
        Self { start: self.start - before, count: (before + self.count).next_multiple_of(alignment), ..self }
    }

    /// Whether any of its registers lies in one of these ranges of wire addresses.
    pub fn touches(&self, ranges: &[RangeInclusive<u32>]) -> bool {
        ranges.iter().any(|range| *range.start() < self.addresses().end && u32::from(self.start) <= *range.end())
    }
}

/// The registers that are known, by function and wire address.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Registers(BTreeMap<(u8, u32), u16>);

impl Registers {
    pub fn put(&mut self, function: u8, start: u16, words: &[u16]) {
        self.0.extend((u32::from(start)..).zip(words).map(|(address, &word)| ((function, address), word)));
    }

    /// The function, address and word of each.
    pub fn iter(&self) -> impl Iterator<Item = (u8, u32, u16)> {
        self.0.iter().map(|(&(function, address), &word)| (function, address, word))
    }

    /// Each register of the span, if it is known.
    pub fn get(&self, span: Span) -> impl Iterator<Item = Option<u16>> {
        span.addresses().map(move |address| self.0.get(&(span.function, address)).copied())
    }
}

keywords! {
    pub enum Order {
        HighFirst = "high-first",
        LowFirst = "low-first",
    }
}

keywords! {
    pub enum Type {
        U16 = "u16",
        I16 = "i16",
        U32 = "u32",
        I32 = "i32",
        U64 = "u64",
        I64 = "i64",
        F32 = "f32",
        F64 = "f64",
        /// A whole part, then its fraction.
        I32AndF32 = "i32+f32",
        Bcd = "bcd",
        /// An identity, kept as its hex digits.
        Digits = "digits",
        Text = "text",
        Clock = "clock",
    }
}

impl Type {
    /// How many registers it takes, unless that is the profile's to say.
    pub fn registers(self) -> Option<u16> {
        match self {
            Self::U16 | Self::I16 => Some(1),
            Self::U32 | Self::I32 | Self::F32 => Some(2),
            Self::U64 | Self::I64 | Self::F64 | Self::I32AndF32 => Some(4),
            Self::Clock => Some(3),
            Self::Bcd | Self::Digits | Self::Text => None,
        }
    }

    pub fn is_number(self) -> bool {
        !matches!(self, Self::Digits | Self::Text | Self::Clock)
    }
}

/// The parts of a clock in the order of a calendar, as a profile spells them.
pub const CLOCK_PARTS: [&str; 6] = ["YY", "MM", "DD", "hh", "mm", "ss"];

/// Where a value is, and how it is laid out.
#[derive(Clone, Debug)]
pub struct ValueLayout {
    pub span: Span,
    pub kind: Type,
    pub word_order: Order,
    pub byte_order: Order,
    /// For a clock: which byte holds each of [`CLOCK_PARTS`].
    pub clock_bytes: [usize; 6],
}

impl ValueLayout {
    /// The value's bytes, most significant or first character first; none if its registers were not read.
    pub fn bytes(&self, registers: &Registers) -> Option<Vec<u8>> {
        let words: Vec<u16> = registers.get(self.span).collect::<Option<_>>()?;
        Some(self.reordered(words).into_iter().flat_map(u16::to_be_bytes).collect())
    }

    pub fn put(&self, bytes: &[u8], registers: &mut Registers) {
        let words = words_of(bytes);
        registers.put(self.span.function, self.span.start, &self.reordered(words));
    }

    /// From the wire's order to ours, or back.
    fn reordered(&self, mut words: Vec<u16>) -> Vec<u16> {
        if self.word_order == Order::LowFirst {
            let each_number = if self.kind == Type::I32AndF32 { 2 } else { words.len().max(1) };
            words.chunks_mut(each_number).for_each(<[u16]>::reverse);
        }
        if self.byte_order == Order::LowFirst {
            for word in &mut words {
                *word = word.swap_bytes();
            }
        }
        words
    }

    pub fn decode(&self, bytes: &[u8]) -> Datum {
        let bits = |bytes: &[u8]| unsigned(&reversed(bytes));
        let real = |bytes: &[u8]| Decimal::from_float(f32::from_bits(bits(bytes) as u32));
        match self.kind {
            Type::U16 | Type::U32 | Type::U64 => Datum::Number(Decimal::new(bits(bytes), 0)),
            Type::I16 | Type::I32 | Type::I64 => Datum::Number(Decimal::from_signed_bytes(&reversed(bytes))),
            Type::F32 => real(bytes).into(),
            Type::F64 => Decimal::from_float(f64::from_bits(bits(bytes) as u64)).into(),
            Type::I32AndF32 => {
                let sum = |(whole, fraction)| Some(&Decimal::from_signed_bytes(&reversed(whole)) + &real(fraction)?);
                bytes.split_at_checked(4).and_then(sum).into()
            }
            Type::Bcd => from_bcd(&reversed(bytes)).map(|number| Decimal::new(number, 0)).into(),
            Type::Digits => Datum::Text(hex::encode_upper(bytes)),
            Type::Text => {
                let text = bytes.iter().take_while(|&&byte| byte != 0).map(|&byte| char::from(byte));
                Datum::text(&text.collect::<String>())
            }
            Type::Clock => Datum::time(self.clock(bytes)),
        }
    }

    /// The value as a number, without any scale; none if its registers were not read, or hold no number.
    pub fn number(&self, registers: &Registers) -> Option<Decimal> {
        match self.decode(&self.bytes(registers)?) {
            Datum::Number(number) => Some(number),
            _ => None,
        }
    }

    fn clock(&self, bytes: &[u8]) -> Option<DateTime> {
        let [year, month, day, hour, minute, second] = self.clock_bytes.map(|at| bcd_byte(*bytes.get(at)?));
        calendar(2000 + i16::from(year?), [month?, day?, hour?, minute?, second?])
    }

    /// The bytes that hold `number`, as nearly as the type can.
    pub fn encode(&self, number: &Decimal) -> Vec<u8> {
        let whole = number.to_i128().unwrap_or_default();
        let size = 2 * usize::from(self.span.count);
        let integer = |size: usize| reversed(&[&whole.to_le_bytes()[..], &vec![0; size]].concat()[..size]);
        match self.kind {
            Type::F32 => (number.to_f64() as f32).to_be_bytes().to_vec(),
            Type::F64 => number.to_f64().to_be_bytes().to_vec(),
            Type::I32AndF32 => {
                let fraction = (number - &Decimal::new(whole, 0)).to_f64() as f32;
                [integer(4), fraction.to_be_bytes().to_vec()].concat()
            }
            Type::Bcd | Type::Digits => reversed(&to_bcd(whole.unsigned_abs(), size)),
            Type::Text => format!("{whole:\0<size$}").into_bytes().into_iter().take(size).collect(),
            _ => integer(size),
        }
    }

    pub fn encode_clock(&self, time: DateTime) -> Vec<u8> {
        let parts = [(time.year() % 100) as i8, time.month(), time.day(), time.hour(), time.minute(), time.second()];
        let mut bytes = vec![0; 6];
        for (part, at) in parts.into_iter().zip(self.clock_bytes) {
            bytes[at] = to_bcd(part as u128, 1)[0];
        }
        bytes
    }

    /// The count at which the type starts again from zero, if it does.
    pub fn modulus(&self) -> Option<Decimal> {
        match self.kind {
            Type::U16 | Type::U32 | Type::U64 => Some(Decimal::new(1_u128 << (16 * self.span.count), 0)),
            Type::Bcd => Some(Decimal::power_of_ten(4 * i32::from(self.span.count))),
            _ => None,
        }
    }
}

/// The registers in these bytes, each high byte first. An odd byte at the end is left out.
pub fn words_of(bytes: &[u8]) -> Vec<u16> {
    bytes.as_chunks().0.iter().map(|&pair| u16::from_be_bytes(pair)).collect()
}
