//! The `[hart]` section of a profile, and the options that an inventory may overrule.

use super::commands::Action;
use super::frame::{ADDRESS_BITS, FEWEST_PREAMBLES, MOST_PREAMBLES};
use super::reply::command;
use super::units;
use crate::document::{Item, Reader, parse};
use crate::protocol::profile::fields;
use crate::protocol::profile::flags::StatusBits;
use crate::protocol::profile::groups;
use crate::protocol::{Command, Commands, Endian};
use crate::reading::{Meaning, Unit};

pub const OPTION_KEYS: &[&str] = &["groups", "read_command", "preambles", "dynamic_variables"];

#[derive(Clone, Debug)]
pub struct Options {
    pub groups: Vec<String>,
    /// None: the best that the profile and the device allow.
    pub read_command: Option<u8>,
    /// The fewest to send, whatever the device asks for.
    pub preambles: u8,
    /// The quantities of command 3's variables, in order. None: as their units show.
    pub dynamic_variables: Option<Vec<String>>,
}

impl Options {
    pub fn read(reader: &Reader<'_>, variables: &[Variable]) -> Self {
        let read_command = |item: &Item| match parse::scalar(item)?.trim().to_lowercase().as_str() {
            "auto" => Ok(None),
            "3" => Ok(Some(command::DYNAMIC_VARIABLES)),
            "9" | "33" if variables.is_empty() => Err("it needs a profile that lists [hart.variables]".to_owned()),
            "9" => Ok(Some(command::VARIABLES_WITH_STATUS)),
            "33" => Ok(Some(command::VARIABLES)),
            _ => Err(format!("{} is not allowed; write 3, 9, 33 or \"auto\"", parse::shown(item))),
        };
        let quantities = |item| match parse::list(|item| parse::word(parse::text(item)?))(item)? {
            names if names.len() > 4 => Err("a device has at most four".to_owned()),
            names if (1..names.len()).any(|at| names[..at].contains(&names[at])) => {
                Err("give each variable a name of its own".to_owned())
            }
            names => Ok(names),
        };
        let preambles = parse::integer(FEWEST_PREAMBLES..=MOST_PREAMBLES);
        Self {
            groups: groups::polled(reader, variables.iter().map(|variable| &*variable.group)),
            read_command: reader.get("read_command", read_command).flatten(),
            preambles: reader.get("preambles", preambles).unwrap_or(FEWEST_PREAMBLES),
            dynamic_variables: reader.get("dynamic_variables", quantities),
        }
    }
}

/// A device variable. Its unit comes with every reply.
#[derive(Clone, Debug)]
pub struct Variable {
    pub code: u8,
    pub group: String,
    pub meaning: Meaning,
}

#[derive(Debug)]
pub struct HartProfile {
    pub options: Options,
    /// The first two bytes of command 0's identity: the maker and the model.
    pub device_type: Option<u16>,
    pub variables: Vec<Variable>,
    /// The maker's own unit codes.
    units: Vec<(u8, Unit)>,
    /// The flags for the device status, with command 9's extended status as the high byte.
    pub status: StatusBits,
    pub commands: Commands<Action>,
}

impl HartProfile {
    pub fn read(section: &Reader<'_>) -> Self {
        let mut variables: Vec<Variable> = Vec::new();
        for (name, field) in section.named_tables("variables") {
            let meaning = fields::meaning(name, &field);
            let group = groups::of_field(&field);
            let code = field.require("code", "0", parse::integer(0..=249));
            field.deny_unknown();
            if variables.iter().any(|earlier| Some(earlier.code) == code) {
                field.error("code", "code: another variable has it too; to drop an inherited one, set it to false");
            }
            if let Some(code) = code {
                variables.push(Variable { code, group, meaning });
            }
        }
        if !variables.is_empty() && variables.iter().all(|variable| variable.group != groups::BILLING) {
            section.error("variables", "variables: a poll would read none; leave the group off those that are billed");
        }
        let unit = |code: &str, item: &Item| {
            let code = code.parse().map_err(|_| "write a code from 0 to 255 and its unit, as in 240 = \"GJ\"")?;
            Ok((code, fields::unit_for("", parse::text(item)?)?))
        };
        let units = section.entries("units").into_iter();
        Self {
            options: Options::read(section, &variables),
            device_type: section.get("device_type", parse::integer(0..=u16::MAX)),
            units: units.filter_map(|(code, node)| section.value(code, node, |item| unit(code, item))).collect(),
            status: StatusBits::read(section, "status"),
            commands: Commands::read(section, Endian::HighFirst, Action::read),
            variables,
        }
    }

    pub fn command(&self, number: u8) -> Option<&(Command, Action)> {
        self.commands.iter().find(|(_, action)| action.number == number)
    }

    pub fn unit(&self, code: u8) -> Unit {
        self.units.iter().find(|own| own.0 == code).map_or_else(|| units::decode(code), |own| own.1.clone())
    }

    pub fn meaning_of(&self, code: u8) -> Meaning {
        let listed = self.variables.iter().find(|variable| variable.code == code);
        listed.map_or_else(|| Meaning::of(format!("variable_{code}"), Unit::NONE), |variable| variable.meaning.clone())
    }

    /// Whether the profile names a model, and a long address with this device type is not of that model.
    pub fn is_for_another(&self, device_type: u16) -> bool {
        self.device_type.is_some_and(|own| own & u16::from_be_bytes([ADDRESS_BITS, 0xFF]) != device_type)
    }
}
