//! Why a command ends with an error, and with which exit code.

use std::io;

use super::stderr;
use crate::billing::books;
use crate::document::Finding;
use crate::store;

#[derive(Debug)]
pub enum Failure {
    /// Exit 1: the job failed.
    Job(String),
    /// Exit 2: wrong usage, or a change without consent.
    Usage(String),
    /// Exit 2: a bad input file.
    Findings(Vec<Finding>),
    /// Whoever read the output has gone, as `head` does.
    OutputClosed,
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::BrokenPipe { Self::OutputClosed } else { Self::Job(error.to_string()) }
    }
}

impl From<store::Error> for Failure {
    fn from(error: store::Error) -> Self {
        if error.is_refusal() { Self::Usage(error.to_string()) } else { Self::Job(error.to_string()) }
    }
}

impl From<books::Error> for Failure {
    fn from(error: books::Error) -> Self {
        if error.is_refusal() { Self::Usage(error.to_string()) } else { Self::Job(error.to_string()) }
    }
}

impl From<Vec<Finding>> for Failure {
    fn from(findings: Vec<Finding>) -> Self {
        Self::Findings(findings)
    }
}

impl Failure {
    /// Prints the failure, and returns the exit code.
    pub fn report(self) -> u8 {
        match self {
            Self::Job(message) => {
                stderr::say(format_args!("meterd: {message}"));
                1
            }
            Self::Usage(message) => {
                stderr::say(format_args!("meterd: {message}"));
                2
            }
            Self::Findings(findings) => {
                findings.iter().for_each(stderr::say);
                2
            }
            Self::OutputClosed => 0,
        }
    }
}
