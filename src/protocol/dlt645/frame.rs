//! The link layer: `68 address×6 68 control length data sum 16`.

use super::address::Address;
use super::identifier::{Edition, Identifier};
use crate::protocol::decode::summed_frame::{self, FrameError, START, SummedFrame, TRAILER};
use crate::reading::Keyword;

/// The bytes before the data.
pub const HEADER: usize = 10;
pub const PREAMBLE: [u8; 4] = [0xFE; 4];
const SECOND_START_AT: usize = 7;
/// Each byte of the data travels with this added.
pub const DATA_OFFSET: u8 = 0x33;

/// The only functions that meterd sends. None of them can clear a meter or move its relay.
pub mod function {
    pub const READ_1997: u8 = 0x01;
    pub const BROADCAST_TIME: u8 = 0x08;
    pub const READ: u8 = 0x11;
    pub const READ_ADDRESS: u8 = 0x13;
}

/// The bits of the control byte.
pub mod control {
    pub const REPLY: u8 = 0x80;
    pub const ERROR: u8 = 0x40;
    pub const MORE_FOLLOWS: u8 = 0x20;
    pub const FUNCTION: u8 = 0x1F;
}

/// The bits of an error reply's one byte of data.
pub mod error {
    pub const OTHER: u8 = 0x01;
    pub const NO_SUCH_DATA: u8 = 0x02;
    pub const NOT_AUTHORISED: u8 = 0x04;
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Frame {
    pub address: Address,
    pub control: u8,
    /// Without the offset that it has on the wire.
    pub data: Vec<u8>,
}

impl SummedFrame<'_> for Frame {
    fn parse(bytes: &[u8]) -> Result<Self, FrameError> {
        if bytes.first() != Some(&START) || bytes.get(SECOND_START_AT).is_some_and(|&byte| byte != START) {
            return Err(FrameError::NoStart);
        }
        let &[_, address @ .., _, control, data_length] = bytes.first_chunk::<HEADER>().ok_or(FrameError::NoHeader)?;
        let sent = summed_frame::checked_data(bytes, HEADER, data_length)?;
        let data = sent.iter().map(|byte| byte.wrapping_sub(DATA_OFFSET)).collect();
        Ok(Self { address: Address(address), control, data })
    }

    fn length(&self) -> usize {
        HEADER + self.data.len() + TRAILER
    }

    fn is_reply(&self) -> bool {
        self.control & control::REPLY != 0
    }
}

impl Frame {
    /// The request for one value.
    pub fn read(address: Address, identifier: Identifier) -> Self {
        Self { address, control: identifier.edition.read_function(), data: identifier.bytes() }
    }

    /// The frame after `preamble`.
    pub fn encode(&self, preamble: &[u8]) -> Vec<u8> {
        let mut summed = [&[START], &self.address.0[..], &[START, self.control, self.data.len() as u8]].concat();
        summed.extend(self.data.iter().map(|byte| byte.wrapping_add(DATA_OFFSET)));
        summed_frame::encode(preamble, &summed)
    }

    pub fn function(&self) -> u8 {
        self.control & control::FUNCTION
    }

    pub fn is_error(&self) -> bool {
        self.is_reply() && self.control & control::ERROR != 0
    }

    pub fn says_no_such_data(&self) -> bool {
        self.is_error() && self.data.first().is_some_and(|bits| bits & error::NO_SUCH_DATA != 0)
    }

    /// What an error reply says.
    pub fn refusal(&self) -> String {
        const REASONS: [(u8, &str); 3] = [
            (error::OTHER, "unspecified error"),
            (error::NO_SUCH_DATA, "no such data"),
            (error::NOT_AUTHORISED, "not authorised"),
        ];
        let bits = self.data.first().copied().unwrap_or_default();
        let named = REASONS.iter().filter(|(bit, _)| bits & bit != 0).map(|(_, reason)| format!(", {reason}"));
        format!("error {bits:02X}h{}", named.collect::<String>())
    }

    /// The identifier of a read or of its reply, and the value's bytes after it. An error reply has neither.
    pub fn identified(&self) -> Option<(Identifier, &[u8])> {
        let edition = Edition::ALL.iter().copied().find(|edition| edition.read_function() == self.function())?;
        Identifier::split(edition, &self.data).filter(|_| !self.is_error())
    }
}
