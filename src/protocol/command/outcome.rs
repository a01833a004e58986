//! What came of sending a command.

use std::fmt;

use crate::protocol::PollError;

/// How sure it is that a command took effect.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Confirmation {
    #[error("sent; the meter does not answer this command")]
    Sent,
    #[error("acknowledged")]
    Acknowledged,
    #[error("done, and read back")]
    ReadBack,
    #[error("sent, but not read back: {0}")]
    Unread(String),
    /// The command has failed.
    #[error("sent, but {0}")]
    Contradicted(String),
}

impl Confirmation {
    /// Compares what was read back with what was written.
    pub fn of<T: PartialEq + fmt::Display>(written: T, read: Result<T, impl fmt::Display>) -> Self {
        match read {
            Ok(read) if read == written => Self::ReadBack,
            Ok(read) => Self::Contradicted(format!("the meter reads back {read}, not {written}")),
            Err(why) => Self::Unread(why.to_string()),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CommandOutcome {
    pub confirmation: Confirmation,
    /// The decoded reply, as names and values for a person to read.
    pub values: Vec<(String, String)>,
}

impl CommandOutcome {
    pub fn with(mut self, name: &str, value: impl fmt::Display) -> Self {
        self.values.push((name.to_owned(), value.to_string()));
        self
    }
}

impl From<Confirmation> for CommandOutcome {
    fn from(confirmation: Confirmation) -> Self {
        Self { confirmation, values: Vec::new() }
    }
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum SendError {
    /// The command itself never went out, so the meter is as it was.
    #[error("not sent: {0}")]
    NotSent(String),
    /// The command went out. Unless the meter refused it, it may have taken effect.
    #[error(transparent)]
    Failed(#[from] PollError),
}

impl SendError {
    /// The error for a failure in a step that comes before the command itself.
    pub fn before(error: PollError) -> Self {
        Self::NotSent(error.to_string())
    }
}
