//! A command's arguments: how a profile declares them, what a user may type, and the bytes that they become.

use std::ops::RangeInclusive;

use jiff::ZonedDateTime;
use jiff::civil::DateTime;

use super::time_layout::{has_time_of_day, local_time, time_layout, time_part};
use crate::document::{Reader, did_you_mean, hex, parse};
use crate::protocol::decode::digits::{reversed, to_bcd};
use crate::reading::Decimal;

keywords! {
    enum Kind {
        Integer = "integer",
        Bcd = "bcd",
        Float = "float",
        Digits = "digits",
        Maker = "maker",
        Bytes = "bytes",
        Choice = "choice",
        Choices = "choices",
        Time = "time",
        Text = "text",
        PackedText = "packed-text",
    }
}

keywords! {
    /// The order of a number's bytes.
    pub enum Endian {
        LowFirst = "low-first",
        HighFirst = "high-first",
        WordsSwapped = "low-word-first",
    }
}

const MOST_BYTES: usize = 255;

#[derive(Clone, Debug)]
enum Form {
    Integer {
        range: RangeInclusive<i64>,
        size: usize,
        is_bcd: bool,
    },
    Float(Option<RangeInclusive<i64>>),
    Digits {
        size: usize,
        may_be_hex: bool,
    },
    /// An M-Bus maker code.
    Maker,
    Bytes(RangeInclusive<usize>),
    Choice {
        choices: Vec<(String, Vec<u8>)>,
        takes_several: bool,
    },
    Time(Vec<&'static str>),
    Text {
        size: usize,
        is_packed: bool,
    },
}

#[derive(Clone, Debug)]
pub struct Parameter {
    pub name: String,
    /// What stands for the argument where it is left out.
    pub default: Option<String>,
    form: Form,
    endian: Endian,
}

/// What the user gave for a parameter.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Argument {
    /// The argument as logs and events show it.
    pub text: String,
    pub bytes: Vec<u8>,
    pub number: Option<Decimal>,
    pub time: Option<DateTime>,
}

impl Parameter {
    pub fn read(name: &str, reader: &Reader<'_>, usual: Endian) -> Option<Self> {
        let size = |most| reader.require("bytes", "1", parse::integer(1..=most));
        let form = reader.require("type", "\"integer\"", parse::keyword).and_then(|kind| {
            Some(match kind {
                Kind::Integer | Kind::Bcd => {
                    let size = reader.get("bytes", parse::integer(1..=7)).unwrap_or(1);
                    let is_bcd = kind == Kind::Bcd;
                    let widest = 0..=if is_bcd { 100_i64 } else { 256 }.pow(size as u32) - 1;
                    let range = reader.get("range", parse::range(widest.clone())).unwrap_or(widest);
                    Form::Integer { range, size, is_bcd }
                }
                Kind::Float => Form::Float(reader.get("range", parse::range(i64::MIN..=i64::MAX))),
                Kind::Digits => {
                    let may_be_hex = reader.get("hex", parse::boolean).unwrap_or(false);
                    Form::Digits { size: size(MOST_BYTES)?, may_be_hex }
                }
                Kind::Maker => Form::Maker,
                Kind::Bytes => Form::Bytes(reader.require("bytes", "2", parse::range(0..=MOST_BYTES))?),
                Kind::Choice | Kind::Choices => {
                    let entries = reader.entries("choices");
                    if entries.is_empty() {
                        reader.error("choices", "choices is missing; add a line such as choices = { open = \"55\" }");
                    }
                    let choice = |(word, node): (&str, _)| Some((word.into(), reader.value(word, node, parse::bytes)?));
                    let choices = entries.into_iter().filter_map(choice).collect();
                    Form::Choice { choices, takes_several: kind == Kind::Choices }
                }
                Kind::Time => Form::Time(reader.require("layout", "\"ss mm hh DD MM YY\"", time_layout)?),
                Kind::Text | Kind::PackedText => {
                    Form::Text { size: size(MOST_BYTES)?, is_packed: kind == Kind::PackedText }
                }
            })
        });
        let endian = reader.get("order", parse::keyword).unwrap_or(usual);
        let default = reader.get("default", parse::scalar);
        let parameter = Self { name: name.to_owned(), default, form: form?, endian };
        reader.deny_unknown();
        let some_time = jiff::civil::date(2020, 1, 1).to_zoned_datetime(jiff::tz::TimeZone::UTC).ok()?;
        if let Some(Err(problem)) = parameter.default.as_ref().map(|text| parameter.parse(text, &some_time)) {
            reader.error("default", format!("default: {problem}"));
        }
        Some(parameter)
    }

    pub(super) fn is_digits_or_text(&self) -> bool {
        matches!(self.form, Form::Digits { .. } | Form::Text { .. })
    }

    /// Describes what the user may type, for help and error messages.
    pub fn expectation(&self) -> String {
        match &self.form {
            Form::Integer { range, .. } => format!("a whole number from {} to {}", range.start(), range.end()),
            Form::Float(Some(range)) => format!("a number from {} to {}", range.start(), range.end()),
            Form::Float(None) => "a number".into(),
            Form::Digits { size, may_be_hex } => {
                format!("{} {}digits", 2 * size, if *may_be_hex { "hex " } else { "" })
            }
            Form::Maker => "a maker's three letters, such as KAM, or 4 hex digits".into(),
            Form::Bytes(sizes) if sizes.start() == sizes.end() => format!("{} hex digits", 2 * sizes.end()),
            Form::Bytes(sizes) => format!("{} to {} bytes in hex", sizes.start(), sizes.end()),
            Form::Choice { choices, takes_several } => {
                let words: Vec<&str> = choices.iter().map(|(word, _)| word.as_str()).collect();
                format!("{} of {}", if *takes_several { "a comma-separated list" } else { "one" }, words.join(", "))
            }
            Form::Time(parts) if has_time_of_day(parts) => "a local time such as 2026-01-31T08:30:00, or now".into(),
            Form::Time(_) => "a date such as 2026-01-31, or now".into(),
            Form::Text { size, is_packed: false } => format!("up to {size} Latin-1 characters"),
            Form::Text { size, .. } => format!("up to {} letters, digits and signs of ASCII", size * 4 / 3),
        }
    }

    pub fn parse(&self, text: &str, now: &ZonedDateTime) -> Result<Argument, String> {
        self.encode(text, now).ok_or_else(|| match &self.form {
            Form::Choice { choices, takes_several: false } => {
                format!("{text:?} is not known; {}", did_you_mean(text, choices.iter().map(|(word, _)| word.as_str())))
            }
            _ => format!("{text:?} is not allowed; write {}", self.expectation()),
        })
    }

    /// The most bytes that an argument becomes.
    pub fn max_length(&self) -> usize {
        match &self.form {
            Form::Integer { size, .. } | Form::Digits { size, .. } | Form::Text { size, .. } => *size,
            Form::Maker => 2,
            Form::Float(_) => 4,
            Form::Bytes(sizes) => *sizes.end(),
            Form::Choice { choices, takes_several: true } => choices.iter().map(|(_, bytes)| bytes.len()).sum(),
            Form::Choice { choices, .. } => choices.iter().map(|(_, bytes)| bytes.len()).max().unwrap_or(0),
            Form::Time(parts) => {
                parts.iter().map(|&part| time_part(part, DateTime::constant(2000, 1, 1, 0, 0, 0, 0)).len()).sum()
            }
        }
    }

    pub fn choices(&self) -> &[(String, Vec<u8>)] {
        if let Form::Choice { choices, .. } = &self.form { choices } else { &[] }
    }

    pub fn is_time(&self) -> bool {
        matches!(self.form, Form::Time(_))
    }

    fn encode(&self, typed: &str, now: &ZonedDateTime) -> Option<Argument> {
        let text = typed.trim();
        let mut argument = Argument { text: text.to_owned(), ..Argument::default() };
        argument.bytes = match &self.form {
            Form::Integer { range, size, is_bcd } => {
                let number = i64::try_from(parse::whole_number(text)?).ok().filter(|number| range.contains(number))?;
                argument.number = Some(number.into());
                let binary = || number.to_le_bytes().into_iter().take(*size).collect();
                self.arranged(if *is_bcd { to_bcd(number.unsigned_abs().into(), *size) } else { binary() })
            }
            Form::Float(range) => {
                let number: Decimal = text.parse().ok()?;
                let within =
                    |range: &RangeInclusive<i64>| ((*range.start()).into()..=(*range.end()).into()).contains(&number);
                let float = Some(number.to_f64() as f32)
                    .filter(|float| float.is_finite() && range.as_ref().is_none_or(within))?;
                argument.number = Some(number);
                self.arranged(float.to_le_bytes().into())
            }
            Form::Digits { size, may_be_hex } => {
                let suits = |digits: &String| *may_be_hex || digits.bytes().all(|digit| digit.is_ascii_digit());
                argument.text = parse::hex_digits(text).filter(|digits| digits.len() == 2 * size).filter(suits)?;
                self.arranged(reversed(&::hex::decode(&argument.text).ok()?))
            }
            Form::Maker => {
                argument.text = text.to_ascii_uppercase();
                self.arranged(maker_code(&argument.text)?.to_le_bytes().into())
            }
            Form::Bytes(sizes) => hex::parse(text).ok().filter(|bytes| sizes.contains(&bytes.len()))?,
            Form::Choice { choices, takes_several } => {
                let mut chosen = Vec::new();
                for word in text.split(',') {
                    let choice = choices.iter().find(|(known, _)| known.eq_ignore_ascii_case(word.trim()))?;
                    if !chosen.contains(&choice) {
                        chosen.push(choice);
                    }
                }
                argument.number = text.parse().ok();
                if !*takes_several && chosen.len() != 1 {
                    return None;
                }
                chosen.iter().flat_map(|(_, bytes)| bytes).copied().collect()
            }
            Form::Time(parts) => {
                let time = local_time(text, now, parts).filter(|time| (2000..=2080).contains(&time.year()))?;
                argument.text = if has_time_of_day(parts) { time.to_string() } else { time.date().to_string() };
                argument.time = Some(time);
                parts.iter().flat_map(|part| time_part(part, time)).collect()
            }
            Form::Text { size, is_packed: true } => pack(text, *size)?,
            Form::Text { size, .. } => {
                let latin = |each: char| u8::try_from(each).ok().filter(|_| !each.is_control());
                let mut bytes =
                    text.chars().map(latin).collect::<Option<Vec<u8>>>().filter(|bytes| bytes.len() <= *size)?;
                bytes.resize(*size, 0);
                bytes
            }
        };
        Some(argument)
    }

    fn arranged(&self, low_first: Vec<u8>) -> Vec<u8> {
        match self.endian {
            Endian::LowFirst => low_first,
            Endian::HighFirst => reversed(&low_first),
            Endian::WordsSwapped => low_first.chunks(2).flat_map(reversed).collect(),
        }
    }
}

/// From three capitals of five bits each, or from four hex digits.
fn maker_code(text: &str) -> Option<u16> {
    if text.len() == 3 && text.bytes().all(|letter| (b'@'..=b'_').contains(&letter)) {
        return Some(text.bytes().fold(0, |code, letter| code << 5 | u16::from(letter - b'@')));
    }
    u16::from_str_radix(&parse::hex_digits(text).filter(|digits| digits.len() == 4)?, 16).ok()
}

/// Six bits a character, in capitals and filled up with spaces.
fn pack(text: &str, size: usize) -> Option<Vec<u8>> {
    let room = size / 3 * 4;
    let padded = format!("{:room$}", text.to_ascii_uppercase()).into_bytes();
    let three_bytes =
        |four: &[u8]| four.iter().fold(0_u32, |bits, each| bits << 6 | u32::from(each & 0x3F)).to_be_bytes();
    (padded.len() == room && padded.iter().all(|each| (b' '..=b'_').contains(each)))
        .then(|| padded.chunks(4).flat_map(|four| three_bytes(four).into_iter().skip(1)).collect())
}
