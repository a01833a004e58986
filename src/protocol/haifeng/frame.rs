//! Requests, and the lines that answer them.

use jiff::civil::DateTime;

use crate::line::{Matcher, Outcome, Verdict};
use crate::protocol::decode::digits::{calendar, sum};
use crate::reading::Decimal;

/// Asks for the meter's address, which is all that tells whose reply it is.
pub const DEVICE_ID: &str = "DID";
/// The most commands in one request, besides the device ID.
pub const MOST_COMMANDS: usize = 5;
pub const USUAL_LINE: usize = 21;
const LONGEST_LINE: usize = 48;
const ID_DIGITS: usize = 5;
pub const CR: u8 = b'\r';
const LF: u8 = b'\n';

/// Asks for the device ID and then for `commands`, each with a checksum.
pub fn request<'a>(address: u16, commands: impl IntoIterator<Item = &'a str>) -> Vec<u8> {
    let rest: String = commands.into_iter().map(|command| format!("&P{command}")).collect();
    format!("W{address}P{DEVICE_ID}{rest}\r").into_bytes()
}

pub fn line(text: &str) -> String {
    format!("{text}!{:02X}\r\n", sum(text.as_bytes()))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FrameError {
    Cut,
    Framing { length: usize },
    Checksum { length: usize },
}

/// The text of the line that starts at `bytes[0]`, without its checksum, and the line's length up to its CR.
pub fn parse_line(bytes: &[u8]) -> Result<(&[u8], usize), FrameError> {
    // A NUL would add nothing to the sum, so no control character may pass for text.
    let Some(end) = bytes.iter().take(LONGEST_LINE).position(u8::is_ascii_control) else {
        return Err(if bytes.len() < LONGEST_LINE {
            FrameError::Cut
        } else {
            FrameError::Framing { length: LONGEST_LINE }
        });
    };
    let length = end + 1;
    let [text @ .., b'!', high, low, CR] = &bytes[..length] else { return Err(FrameError::Framing { length }) };
    match hex::decode([*high, *low]) {
        Ok(sent) if sent == [sum(text)] => Ok((text.trim_ascii(), length)),
        _ => Err(FrameError::Checksum { length }),
    }
}

pub struct Reply<'a> {
    pub device_id: u32,
    /// The text of each line after the device ID.
    pub lines: Vec<&'a [u8]>,
    length: usize,
    /// The meter has ended every other line with LF, so it is still sending.
    lacks_last_lf: bool,
}

impl<'a> Reply<'a> {
    /// The device ID at `bytes[0]`, and the `count` lines that follow it.
    pub fn parse(bytes: &'a [u8], count: usize) -> Result<Self, Verdict> {
        let mut start = bytes.iter().take(ID_DIGITS + 1).enumerate();
        if !start.all(|(at, byte)| if at < ID_DIGITS { byte.is_ascii_digit() } else { b"! ".contains(byte) }) {
            return Err(Verdict::Noise);
        }
        let mut lines = Vec::new();
        let mut at = 0;
        let mut always_lf = count > 0;
        let mut lacks_last_lf = false;
        while lines.len() <= count {
            let (text, length) = parse_line(&bytes[at..]).map_err(|error| match error {
                FrameError::Cut if bytes.len() <= ID_DIGITS => Verdict::Unsure,
                FrameError::Cut => Verdict::Partial { missing: (count + 1 - lines.len()) * USUAL_LINE },
                FrameError::Framing { length } => Verdict::Damaged { length: at + length, outcome: Outcome::Framing },
                FrameError::Checksum { length } => Verdict::Damaged { length: at + length, outcome: Outcome::Checksum },
            })?;
            lines.push(text);
            at += length;
            let has_lf = bytes.get(at) == Some(&LF);
            lacks_last_lf = always_lf && at == bytes.len();
            at += usize::from(has_lf);
            always_lf &= has_lf;
        }
        let device_id = digits(lines.remove(0)).and_then(|id| id.parse().ok()).ok_or(Verdict::Noise)?;
        Ok(Self { device_id, lines, length: at, lacks_last_lf })
    }
}

keywords! {
    /// What a line holds.
    pub enum Shape {
        Number = "number",
        Digits = "digits",
        Clock = "clock",
    }
}

impl Shape {
    fn of(text: &[u8]) -> Option<Self> {
        let shapes = [
            (number(text).is_some(), Self::Number),
            (digits(text).is_some(), Self::Digits),
            (clock_parts(text).is_some(), Self::Clock),
        ];
        shapes.iter().find(|(fits, _)| *fits).map(|(_, shape)| *shape)
    }
}

pub struct Number<'a> {
    pub amount: Decimal,
    /// Where a totaliser of seven whole digits starts again.
    pub modulus: Option<Decimal>,
    pub unit: &'a [u8],
}

/// Reads a signed number with an exponent, and whatever follows it as its unit.
pub fn number(text: &[u8]) -> Option<Number<'_>> {
    let marker = text.iter().position(|&byte| byte == b'E')?;
    let ([b'+' | b'-', mantissa @ ..], [_, b'+' | b'-', rest @ ..]) = text.split_at(marker) else { return None };
    let exponent_digits @ 1..=2 = rest.iter().take_while(|byte| byte.is_ascii_digit()).count() else { return None };
    let (number, unit) = text.split_at(marker + 2 + exponent_digits);
    let amount: Decimal = str::from_utf8(number).ok()?.parse().ok()?;
    let modulus = (mantissa.len() == 7 && !mantissa.contains(&b'.')).then(|| amount.last_place().shifted(7));
    Some(Number { amount, modulus, unit: unit.trim_ascii() })
}

pub fn digits(text: &[u8]) -> Option<&str> {
    str::from_utf8(text).ok().filter(|_| !text.is_empty() && text.iter().all(u8::is_ascii_digit))
}

/// The serial number in a line; none if it is all zeros.
pub fn serial(text: &[u8]) -> Option<String> {
    digits(text).filter(|digits| digits.bytes().any(|each| each != b'0')).map(str::to_owned)
}

/// Reads `yy-mm-dd,hh:mm:ss`.
pub fn clock(text: &[u8]) -> Option<DateTime> {
    let [year, rest @ ..] = clock_parts(text)?;
    calendar(2000 + i16::from(year), rest)
}

fn clock_parts(text: &[u8]) -> Option<[u8; 6]> {
    let parts = text.split(|byte| b"-,: ".contains(byte));
    let parts = parts.map(|part| digits(part).filter(|part| part.len() == 2)?.parse().ok());
    parts.collect::<Option<Vec<u8>>>()?.try_into().ok()
}

/// Matches a reply by its device ID and by the shapes of its lines, since a line does not say which command it answers.
pub struct Expected {
    pub address: u16,
    pub shapes: Vec<Shape>,
}

impl Matcher for Expected {
    fn examine(&self, bytes: &[u8]) -> Verdict {
        let Reply { device_id, lines, length, .. } = match Reply::parse(bytes, self.shapes.len()) {
            Ok(reply) if reply.lacks_last_lf => return Verdict::Partial { missing: 1 },
            Ok(reply) => reply,
            Err(verdict) => return verdict,
        };
        let is_out_of_place = |(text, &shape): (&&[u8], &Shape)| {
            // The device ID again: this reply was cut off, and another has begun.
            Shape::of(text).is_some_and(|found| found != shape) || digits(text).is_some_and(|id| id.len() == ID_DIGITS)
        };
        if lines.iter().zip(&self.shapes).any(is_out_of_place) {
            Verdict::Damaged { length, outcome: Outcome::WrongSequence }
        } else if device_id != u32::from(self.address) {
            Verdict::Foreign { length, outcome: Some(Outcome::WrongAddress) }
        } else {
            Verdict::Reply { length }
        }
    }

    fn is_preamble(&self, byte: u8) -> bool {
        byte == LF
    }
}
