//! The `[haifeng]` section of a profile, and what it makes of a reply's lines.

use super::frame::{self, DEVICE_ID, Shape};
use crate::document::{Item, Reader, did_you_mean, parse};
use crate::protocol::decode::reported_units;
use crate::protocol::profile::{fields, groups, samples};
use crate::protocol::{DecodeError, Reason};
use crate::reading::{Datum, Meaning, Readout, Unit, Value, quantity};

const ADVICE: &str = "name the meter's spelling under [haifeng.units] in a profile, or give the field a unit";

#[derive(Clone, Debug)]
pub struct Field {
    pub command: String,
    pub shape: Shape,
    pub group: String,
    /// Its unit applies where the meter's line names none.
    pub meaning: Meaning,
}

impl Field {
    fn read(name: &str, reader: &Reader<'_>) -> Option<Self> {
        let command = |item: &Item| match parse::text(item)?.trim().to_uppercase() {
            text if text == DEVICE_ID => Err("the device ID is asked for in every request".to_owned()),
            text if text.starts_with(|first: char| first.is_ascii_uppercase())
                && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+-".contains(&byte)) =>
            {
                Ok(text)
            }
            text => Err(format!("{text:?} is not one command; write one such as \"DI+\", without W, P or &")),
        };
        let mut meaning = fields::meaning(name, reader);
        let unit = reader.get("unit", |item| fields::unit_for(&meaning.quantity, parse::text(item)?));
        meaning.unit = unit.unwrap_or_default();
        let shape = reader.get("type", parse::keyword).unwrap_or(Shape::Number);
        let group = groups::of_field(reader);
        let command = reader.require("command", "\"DI+\"", command);
        reader.deny_unknown();
        Some(Self { command: command?, shape, group, meaning })
    }
}

#[derive(Debug)]
pub struct HaifengProfile {
    pub fields: Vec<Field>,
    /// The meter's spellings, in any letter case.
    units: Vec<(String, Unit)>,
}

impl HaifengProfile {
    pub fn read(section: &Reader<'_>) -> Self {
        let fields = section.named_tables("fields");
        let fields: Vec<_> = fields.iter().filter_map(|(name, field)| Field::read(name, field)).collect();
        if fields.iter().all(|field| field.group != groups::BILLING) {
            section.error("fields", "fields: a poll would read none; add one such as volume = { command = \"DI+\" }");
        }
        let units = section.entries("units").into_iter().filter_map(|(spelling, node)| {
            Some((spelling.to_owned(), section.value(spelling, node, |item| fields::unit_for("", parse::text(item)?))?))
        });
        Self { fields, units: units.collect() }
    }

    pub fn groups(&self) -> impl Iterator<Item = &str> {
        self.fields.iter().map(|field| &*field.group)
    }

    /// Runs the samples, each of which gives some commands' lines under `replies`.
    pub fn run_samples(&self, section: &Reader<'_>) {
        samples::run(section, "haifeng", |sample| {
            let answer = |command: &str, item: &Item| {
                let commands = self.fields.iter().map(|field| &*field.command);
                let field = self.fields.iter().find(|field| field.command == command);
                let field = field.ok_or_else(|| format!("no field has it; {}", did_you_mean(command, commands)))?;
                match frame::parse_line(format!("{}\r", parse::text(item)?).as_bytes()) {
                    Ok((text, _)) => Ok((field, text.to_vec())),
                    Err(_) => Err("write the line with its right checksum, as in \"+1234567E+0m3 !F7\"".to_owned()),
                }
            };
            let lines = sample.entries("replies").into_iter();
            let answers: Vec<_> =
                lines.map(|(command, node)| sample.value(command, node, |item| answer(command, item))).collect();
            Some(self.decode(&answers.into_iter().collect::<Option<Vec<_>>>()?))
        });
    }

    /// The reading in each field's line.
    pub fn decode(&self, answers: &[(&Field, Vec<u8>)]) -> Result<Readout, DecodeError> {
        let mut readout = Readout::default();
        for (field, text) in answers {
            let value = self.value(field, text)?;
            if field.meaning.quantity == quantity::SERIAL {
                readout.serial = frame::serial(text);
            }
            reported_units::add(&mut readout, value, ADVICE)?;
        }
        reported_units::complete(readout)
    }

    fn value(&self, field: &Field, text: &[u8]) -> Result<Value, DecodeError> {
        let mut meaning = field.meaning.clone();
        let datum = match field.shape {
            Shape::Clock => Datum::time(frame::clock(text)),
            Shape::Digits => frame::digits(text).map_or(Datum::Missing, Datum::text),
            // A meter answers a command that it does not have with an empty line.
            Shape::Number if text.is_empty() => Datum::Missing,
            Shape::Number => {
                let number = frame::number(text).ok_or_else(|| {
                    let message = format!("the answer to {} is no number: \"{}\"", field.command, text.escape_ascii());
                    DecodeError::new(Reason::Malformed, message)
                })?;
                if !number.unit.is_empty() {
                    meaning.unit = self.unit(number.unit);
                }
                return Ok(Value { modulus: number.modulus, ..Value::new(meaning, Datum::Number(number.amount)) });
            }
        };
        Ok(Value::new(meaning, datum))
    }

    /// A rate such as `l/m` is looked up whole, and failing that by its amount.
    fn unit(&self, bytes: &[u8]) -> Unit {
        let text = str::from_utf8(bytes).map_or_else(|_| encoding_rs::GBK.decode(bytes).0, Into::into);
        let listed = |text: &str| self.units.iter().find(|row| row.0.eq_ignore_ascii_case(text)).map(|row| &row.1);
        let rate = || {
            let (amount, time) = text.split_once('/')?;
            let time = if time == "m" { "min" } else { time };
            Some(Unit::spelled(&format!("{}/{time}", listed(amount)?)))
        };
        listed(&text).cloned().or_else(rate).unwrap_or_else(|| Unit::spelled(&text))
    }
}
