//! Why a poll gave no reading.

use crate::line::Outcome;
use crate::protocol::DecodeError;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum PollError {
    /// The attempts are used up; this is the last one's outcome.
    #[error("{}", .0.explanation())]
    Unanswered(Outcome),
    #[error("the meter refused: {why}")]
    Refused { why: String, frame: Vec<u8> },
    #[error("the reply cannot be decoded: {error}")]
    Undecodable {
        error: DecodeError,
        frames: Vec<Vec<u8>>,
        /// As a readout's, so that the frames can be decoded later.
        requests: Vec<String>,
    },
}

impl PollError {
    /// For frames that need no request to be understood.
    pub fn undecodable(error: DecodeError, frames: Vec<Vec<u8>>) -> Self {
        Self::Undecodable { error, frames, requests: Vec::new() }
    }

    /// The outcome of the poll's last attempt.
    pub fn outcome(&self) -> Outcome {
        match self {
            Self::Unanswered(outcome) => *outcome,
            Self::Refused { .. } => Outcome::Refused,
            Self::Undecodable { .. } => Outcome::Ok,
        }
    }
}
