//! The kind of a failure to read a meter, without its text and frames. Pure.

use crate::language::Language;
use crate::line::Outcome;
use crate::protocol::{PollError, Reason};
use crate::reading::{Keyword, event_kind};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Failure {
    Unanswered(Outcome),
    Refused,
    Undecodable(Reason),
}

impl Failure {
    pub fn of(error: &PollError) -> Self {
        match error {
            PollError::Unanswered(outcome) => Self::Unanswered(*outcome),
            PollError::Refused { .. } => Self::Refused,
            PollError::Undecodable { error, .. } => Self::Undecodable(error.reason),
        }
    }

    /// In a word or two.
    pub fn name(self, language: Language) -> String {
        language.words(match self {
            Self::Unanswered(outcome) => outcome.word(),
            Self::Refused => Outcome::Refused.word(),
            Self::Undecodable(_) => event_kind::UNDECODABLE,
        })
    }
}
