//! Reading registers without a profile, and what they would mean in each type and order that a profile can name.

use std::fmt;

use serde::{Deserialize, Serialize};
use tokio_modbus::{ExceptionCode, Response};

use super::adapter;
use super::dialogue::{read_request, refusal};
use super::frame::Envelope;
use super::profile::MOST_REGISTERS;
use super::register::{HOLDING, Order, Registers, Span, Type, ValueLayout};
use crate::line::{Endpoint, Outcome};
use crate::protocol::{Link, PollError, Session};
use crate::reading::Datum;

/// The usual name of each order, with its `word_order` and `byte_order`.
const ORDERS: [(&str, Order, Order); 4] = [
    ("ABCD", Order::HighFirst, Order::HighFirst),
    ("CDAB", Order::LowFirst, Order::HighFirst),
    ("BADC", Order::HighFirst, Order::LowFirst),
    ("DCBA", Order::LowFirst, Order::LowFirst),
];

/// The types of each width, in registers.
const TYPES: [(u16, [Type; 4]); 3] = [
    (1, [Type::U16, Type::I16, Type::Bcd, Type::Text]),
    (2, [Type::U32, Type::I32, Type::F32, Type::Bcd]),
    (4, [Type::U64, Type::I64, Type::F64, Type::Bcd]),
];

/// The registers of one request, numbered as the meter's manual does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RegisterRun {
    pub first: u32,
    pub last: u32,
}

impl RegisterRun {
    /// Reads `7` or `1-20`. A number may be in hex, as `0x1A`.
    pub fn parse(text: &str) -> Result<Self, String> {
        let number = |word: &str| {
            let word = word.trim().to_lowercase();
            word.strip_prefix("0x").map_or(word.parse(), |digits| u32::from_str_radix(digits, 16)).ok()
        };
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        let (first, last) = number(first).zip(number(last)).ok_or("write registers as in 1-20,101")?;
        match last.checked_sub(first) {
            None => Err("write the lower register first".into()),
            Some(more) if more >= MOST_REGISTERS.into() => {
                Err(format!("a request reads at most {MOST_REGISTERS} registers; split the range with a comma"))
            }
            Some(_) => Ok(Self { first, last }),
        }
    }

    /// The run widened to a start and a count on the wire that are multiples of `alignment`; none if no request holds it.
    pub fn aligned(self, first_register: u8, alignment: u16) -> Option<Self> {
        let (start, count) = self.on_the_wire(first_register)?;
        let read = Span { function: HOLDING, start, count }.aligned(alignment);
        let first = u32::from(read.start) + u32::from(first_register);
        (read.count <= MOST_REGISTERS).then_some(Self { first, last: first + u32::from(read.count) - 1 })
    }

    /// The address on the wire and the count; none if the run lies outside what a request can name.
    pub fn on_the_wire(self, first_register: u8) -> Option<(u16, u16)> {
        let address = |number: u32| u16::try_from(number.checked_sub(first_register.into())?).ok();
        let start = address(self.first)?;
        Some((start, address(self.last)?.checked_sub(start)?.checked_add(1)?))
    }
}

impl fmt::Display for RegisterRun {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.first == self.last { self.first.fmt(f) } else { write!(f, "{}-{}", self.first, self.last) }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RegisterQuery {
    pub unit: u8,
    pub link: Link,
    /// These two are as in a profile.
    pub function: u8,
    pub first_register: u8,
    pub runs: Vec<RegisterRun>,
}

impl RegisterQuery {
    pub async fn read(
        &self,
        session: &mut Session<'_>,
        endpoint: &Endpoint,
        run: RegisterRun,
    ) -> Result<Vec<u16>, PollError> {
        let (start, count) = run.on_the_wire(self.first_register).ok_or(PollError::Unanswered(Outcome::Framing))?;
        let request = read_request(Span { function: self.function, start, count });
        loop {
            let reply = match adapter::transact(session, Envelope::of(endpoint), self.unit, request.clone()).await {
                Ok(reply) => reply,
                Err(outcome) => {
                    session.retry(PollError::Unanswered(outcome))?;
                    continue;
                }
            };
            match reply.response {
                Ok(Response::ReadHoldingRegisters(words) | Response::ReadInputRegisters(words))
                    if words.len() == usize::from(count) =>
                {
                    return Ok(words);
                }
                Ok(_) => session.retry(PollError::Unanswered(Outcome::Framing))?,
                Err(code @ (ExceptionCode::ServerDeviceBusy | ExceptionCode::Acknowledge)) => {
                    session.retry_busy(refusal(code, reply.frame)).await?;
                }
                // The gateway speaks here, and says that the meter did not.
                Err(ExceptionCode::GatewayPathUnavailable | ExceptionCode::GatewayTargetDevice) => {
                    return Err(PollError::Unanswered(Outcome::Timeout));
                }
                Err(code) => return Err(refusal(code, reply.frame)),
            }
        }
    }
}

/// What one, two or four registers would be in one order.
#[derive(Debug)]
pub struct Interpretation {
    pub register: u32,
    pub registers: u16,
    pub order: &'static str,
    pub word_order: String,
    pub byte_order: String,
    /// By the type's name. None where the bits are no value of that type.
    pub values: Vec<(String, Option<String>)>,
}

/// Every interpretation of `words`, which begin at the register `first`; the narrowest first.
pub fn interpretations(first: u32, words: &[u16]) -> Vec<Interpretation> {
    let mut known = Registers::default();
    known.put(HOLDING, 0, words);
    let mut all = Vec::new();
    for (count, kinds) in TYPES {
        for start in (0..).take(words.windows(count.into()).len()) {
            for (name, word_order, byte_order) in ORDERS {
                if count == 1 && word_order == Order::LowFirst {
                    continue;
                }
                let span = Span { function: HOLDING, start, count };
                let value = |kind: Type| {
                    let layout = ValueLayout { span, kind, word_order, byte_order, clock_bytes: [0; 6] };
                    (kind.to_string(), layout.bytes(&known).and_then(|bytes| shown(&layout, &bytes)))
                };
                all.push(Interpretation {
                    register: first + u32::from(start),
                    registers: count,
                    order: if count == 1 { &name[..2] } else { name },
                    word_order: word_order.to_string(),
                    byte_order: byte_order.to_string(),
                    values: kinds.map(value).into(),
                });
            }
        }
    }
    all
}

fn shown(layout: &ValueLayout, bytes: &[u8]) -> Option<String> {
    match layout.decode(bytes) {
        Datum::Number(number) => {
            // In a wrong order, a float may have hundreds of digits.
            let size = number.to_f64().abs();
            let is_extreme =
                matches!(layout.kind, Type::F32 | Type::F64) && size > 0.0 && !(1e-6..1e15).contains(&size);
            Some(if is_extreme { format!("{:.3e}", number.to_f64()) } else { number.to_string() })
        }
        Datum::Text(text) if bytes.iter().all(u8::is_ascii_graphic) => Some(text),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn value(words: &[u16], order: &str, kind: &str) -> Option<String> {
        let all = interpretations(11, words);
        let whole = |each: &&Interpretation| usize::from(each.registers) == words.len() && each.order == order;
        all.iter().find(whole).unwrap().values.iter().find(|(name, _)| name == kind).unwrap().1.clone()
    }

    #[test]
    fn each_order_gives_back_the_value_that_was_laid_out_in_it() {
        let layouts = [
            ("ABCD", [0x43B4, 0x8000]),
            ("CDAB", [0x8000, 0x43B4]),
            ("BADC", [0xB443, 0x80]),
            ("DCBA", [0x80, 0xB443]),
        ];
        for (order, words) in layouts {
            assert_eq!(value(&words, order, "f32").unwrap(), "361", "{order}");
            assert_eq!(value(&words, order, "u32").unwrap(), "1135902720", "{order}");
        }
        assert_eq!(value(&[0xFFFE], "AB", "i16").unwrap(), "-2");
        assert_eq!(value(&[0x3412], "BA", "bcd").unwrap(), "1234");
        assert_eq!(value(&[0x4F4B], "AB", "text").unwrap(), "OK");
        assert_eq!(value(&[0, 0, 0, 0x3FF8], "CDAB", "f64").unwrap(), "1.5");
        assert_eq!(value(&[0xFFFF; 4], "ABCD", "u64").unwrap(), u64::MAX.to_string());
    }

    #[test]
    fn bits_that_are_no_value_give_none_and_an_extreme_float_stays_short() {
        assert_eq!(value(&[0x12AB], "AB", "bcd"), None);
        assert_eq!(value(&[0x1B5B], "AB", "text"), None);
        assert_eq!(value(&[0x7FC0, 0], "ABCD", "f32"), None);
        assert_eq!(value(&[0x7FE0, 0, 0, 0], "ABCD", "f64").unwrap(), "8.988e307");
    }

    #[test]
    fn a_run_must_fit_one_request() {
        assert_eq!(RegisterRun::parse("0x10-20").unwrap().on_the_wire(1), Some((15, 5)));
        assert_eq!(RegisterRun::parse("65536").unwrap().on_the_wire(1), Some((65535, 1)));
        assert_eq!(RegisterRun::parse("65536").unwrap().on_the_wire(0), None);
        assert_eq!(RegisterRun::parse("0-3").unwrap().on_the_wire(1), None);
        assert!(RegisterRun::parse("1-125").is_ok());
        assert!(["1-126", "5-4", "", "-1", "1-x"].iter().all(|text| RegisterRun::parse(text).is_err()));
    }
}
