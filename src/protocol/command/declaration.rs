//! The commands that a profile declares.
//!
//! ```toml
//! [cjt188.commands.valve]
//! about = "Open or close the valve"
//! risk = "valve"
//! data = "{state}"     # hex and arguments; by default the arguments in their order
//! arguments.state = { type = "choice", choices = { open = "55", close = "99" } }
//! control = 0x04       # keys such as these two are the protocol's own
//! di = 0xA017
//! ```

use jiff::ZonedDateTime;

use super::argument::{Endian, Parameter};
use super::{Invocation, SendError};
use crate::document::{Reader, hex, parse};
use crate::protocol::profile::event_kind;

keywords! {
    /// What a command puts at stake. All but `None` need consent.
    pub enum Risk {
        None = "none",
        Setting = "setting",
        Valve = "valve",
        Calibration = "calibration",
        Irreversible = "irreversible",
    }
}

impl Risk {
    pub fn warning(self) -> Option<&'static str> {
        match self {
            Self::None => None,
            Self::Setting => Some("This changes the meter."),
            Self::Valve => Some("This moves a VALVE, and may cut off somebody's heat or water."),
            Self::Calibration => Some("This touches the meter's CALIBRATION, and so what people are billed."),
            Self::Irreversible => Some("This CANNOT BE UNDONE."),
        }
    }
}

/// One part of a command's `data`: fixed bytes, or the argument with this index.
#[derive(Clone, Debug)]
pub enum DataPart {
    Bytes(Vec<u8>),
    Argument(usize),
}

#[derive(Clone, Debug)]
pub struct Command {
    pub name: String,
    pub about: String,
    pub parameters: Vec<Parameter>,
    pub risk: Risk,
    /// Whether it may be sent again when no reply comes. By default it may if its risk is `None` or `Setting`.
    pub may_repeat: bool,
    /// Whether its time argument is the meter's new time. If so, a poll reads the clock back, in every protocol.
    pub sets_clock: bool,
    /// What the user has to know or do once it is sent.
    pub afterwards: Option<String>,
    pub(super) data: Vec<DataPart>,
}

impl Command {
    fn read(name: &str, reader: &Reader<'_>, endian: Endian) -> Option<Self> {
        event_kind::check_name("command", name, reader);
        let parameters = reader.named_tables("arguments");
        let parameters: Vec<_> = parameters.iter().map(|(name, each)| Parameter::read(name, each, endian)).collect();
        let about = reader.require("about", "\"Set the clock\"", parse::text);
        let risk = reader.get("risk", parse::keyword).unwrap_or(Risk::Setting);
        let may_repeat = reader.get("repeat", parse::boolean).unwrap_or(risk <= Risk::Setting);
        let sets_clock = reader.get("sets_clock", parse::boolean).unwrap_or(false);
        let afterwards = reader.get("afterwards", parse::text).map(str::to_owned);
        reader.allow(&["data"]);
        let parameters: Vec<Parameter> = parameters.into_iter().collect::<Option<_>>()?;
        if parameters.windows(2).any(|pair| pair[0].default.is_some() && pair[1].default.is_none()) {
            reader.error("arguments", "arguments: those with a default must come last");
        }
        if sets_clock && !parameters.iter().any(Parameter::is_time) {
            reader.error("sets_clock", "sets_clock: the command needs an argument of type \"time\"");
        }
        let data = reader.get("data", |item| template(parse::text(item)?, &parameters));
        let data = data.unwrap_or_else(|| (0..parameters.len()).map(DataPart::Argument).collect());
        let name = name.to_lowercase();
        let about = about?.to_owned();
        Some(Self { name, about, parameters, risk, may_repeat, sets_clock, afterwards, data })
    }

    /// As in `set-clock [TIME]`.
    pub fn usage(&self) -> String {
        let shown = |each: &Parameter| match each.default {
            Some(_) => format!(" [{}]", each.name.to_uppercase()),
            None => format!(" {}", each.name.to_uppercase()),
        };
        self.name.clone() + &self.parameters.iter().map(shown).collect::<String>()
    }

    /// The most bytes that its data can have.
    pub fn max_length(&self) -> usize {
        let width = |part: &DataPart| match part {
            DataPart::Bytes(bytes) => bytes.len(),
            DataPart::Argument(index) => self.parameters[*index].max_length(),
        };
        self.data.iter().map(width).sum()
    }

    /// Parses the arguments that the user typed. `now` is the site's time.
    pub fn parse_arguments(&self, words: &[String], now: &ZonedDateTime) -> Result<Invocation<'_>, String> {
        if words.len() > self.parameters.len() {
            return Err(format!("too many arguments; write: {}, with quotes around one that has spaces", self.usage()));
        }
        let argument = |(index, parameter): (usize, &Parameter)| {
            let name = parameter.name.to_uppercase();
            let word = words.get(index).or(parameter.default.as_ref());
            let word =
                word.ok_or_else(|| format!("{}: {name} is missing; write {}", self.usage(), parameter.expectation()))?;
            parameter.parse(word, now).map_err(|problem| format!("{}: {name}: {problem}", self.name))
        };
        Ok(Invocation {
            command: self,
            arguments: self.parameters.iter().enumerate().map(argument).collect::<Result<_, _>>()?,
        })
    }
}

fn template(mut text: &str, parameters: &[Parameter]) -> Result<Vec<DataPart>, String> {
    let mut parts = Vec::new();
    while let Some((before, rest)) = text.split_once('{') {
        let (name, after) = rest.split_once('}').ok_or("a { is never closed")?;
        let index = parameters.iter().position(|parameter| parameter.name == name.trim());
        let index = index.ok_or_else(|| format!("there is no argument {name:?}; declare it under arguments"))?;
        parts.extend([DataPart::Bytes(hex::parse(before)?), DataPart::Argument(index)]);
        text = after;
    }
    parts.push(DataPart::Bytes(hex::parse(text)?));
    Ok(parts)
}

/// A profile's commands, each with what its protocol needs to send it.
#[derive(Debug)]
pub struct Commands<T>(Vec<(Command, T)>);

impl<T> Commands<T> {
    /// Reads `section`'s `commands`. `action` reads a command's keys that are the protocol's own.
    pub fn read(section: &Reader<'_>, endian: Endian, action: impl Fn(&Reader<'_>, &Command) -> Option<T>) -> Self {
        let declared = |(name, reader): (&str, Reader<'_>)| {
            let command = Command::read(name, &reader, endian)?;
            let action = action(&reader, &command);
            reader.deny_unknown();
            Some((command, action?))
        };
        Self(section.named_tables("commands").into_iter().filter_map(declared).collect())
    }

    pub fn iter(&self) -> impl Iterator<Item = &(Command, T)> {
        self.0.iter()
    }

    pub fn list(&self) -> Vec<&Command> {
        self.0.iter().map(|(command, _)| command).collect()
    }

    pub fn action(&self, invocation: &Invocation<'_>) -> Result<&T, SendError> {
        let own = self.0.iter().find(|(command, _)| command.name == invocation.command.name);
        own.map(|(_, action)| action).ok_or_else(|| invocation.unknown())
    }
}
