//! A command together with the arguments that the user gave it.

use std::fmt;

use jiff::civil::DateTime;

use super::argument::Argument;
use super::declaration::DataPart;
use super::{Command, SendError};

/// A command with its arguments.
#[derive(Clone, Debug)]
pub struct Invocation<'a> {
    pub command: &'a Command,
    /// One for each parameter.
    pub arguments: Vec<Argument>,
}

impl Invocation<'_> {
    /// The command's `data` with the arguments put in.
    pub fn data(&self) -> Vec<u8> {
        let bytes = self.command.data.iter().flat_map(|part| match part {
            DataPart::Bytes(bytes) => bytes,
            DataPart::Argument(index) => &self.arguments[*index].bytes,
        });
        bytes.copied().collect()
    }

    /// The argument of this name, for a procedure that needs it. It is an error if the profile declares none.
    pub fn argument(&self, name: &str) -> Result<&Argument, SendError> {
        let index = self.command.parameters.iter().position(|parameter| parameter.name == name);
        index.and_then(|index| self.arguments.get(index)).ok_or_else(|| {
            SendError::NotSent(format!("the profile must give {} an argument named {name:?}", self.command.name))
        })
    }

    pub fn time(&self) -> Option<DateTime> {
        self.arguments.iter().find_map(|argument| argument.time)
    }

    pub fn unknown(&self) -> SendError {
        SendError::NotSent(format!("the meter has no command {:?}", self.command.name))
    }
}

impl fmt::Display for Invocation<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.command.name)?;
        self.arguments.iter().try_for_each(|argument| write!(f, " {}", argument.text))
    }
}
