//! Decoding frames again, long after the dialogue that brought them.

use jiff::civil::Date;

use super::{DecodeError, Reason};
use crate::reading::{Meaning, Readout};

/// What is kept of one poll, or of one archived total.
#[derive(Clone, Debug, Default)]
pub struct StoredFrames {
    pub frames: Vec<Vec<u8>>,
    /// See [`Readout::requests`]. Release 1 kept none.
    pub requests: Vec<String>,
    /// What the values were taken for at the time. It is empty for a reply that gave no reading.
    pub meanings: Vec<Meaning>,
}

/// What is known of an archived total besides its frames.
#[derive(Clone, Copy)]
pub struct Archived<'a> {
    /// The day at whose start it held.
    pub day: Date,
    /// A poll of the same meter. If none can be decoded, this has only the meter's identity.
    pub polled: &'a Readout,
}

#[derive(Default)]
pub struct Redecoded {
    /// For an archived total, this is the poll that it goes with.
    pub readout: Readout,
    /// The archived totals for the day that was asked for.
    pub totals: Vec<Readout>,
    /// The first thing that today's profile would read and the frames lack, as in `register 20`.
    pub unread: Option<String>,
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum RedecodeError {
    #[error("stored without the requests that the frames answer")]
    NoRequests,
    #[error("today's profile needs {0}, which was not read then")]
    Unread(String),
    #[error("today's profile cannot decode the frames: {0}")]
    Undecodable(#[from] DecodeError),
}

impl RedecodeError {
    /// For the frames of a device that stood at the point earlier, and spoke another protocol.
    pub fn foreign() -> Self {
        DecodeError::new(Reason::Malformed, "they are not replies of this meter's protocol").into()
    }
}

impl From<Readout> for Redecoded {
    fn from(readout: Readout) -> Self {
        Self { readout, ..Self::default() }
    }
}
