//! What every reply begins with, a response code and the device's status; and the reply to command 0.

use super::frame::{Address, FEWEST_PREAMBLES, Frame, Kind};
use crate::protocol::{DecodeError, PollError, Reason};

pub mod command {
    pub const IDENTIFY: u8 = 0;
    pub const PRIMARY_VARIABLE: u8 = 1;
    pub const LOOP_CURRENT: u8 = 2;
    pub const DYNAMIC_VARIABLES: u8 = 3;
    pub const SET_ADDRESS: u8 = 6;
    pub const LOOP: u8 = 7;
    pub const VARIABLES_WITH_STATUS: u8 = 9;
    pub const IDENTIFY_BY_TAG: u8 = 11;
    pub const IDENTIFY_BY_LONG_TAG: u8 = 21;
    pub const VARIABLES: u8 = 33;
    pub const IDENTIFYING: [u8; 3] = [IDENTIFY, IDENTIFY_BY_TAG, IDENTIFY_BY_LONG_TAG];
}

pub mod code {
    pub const SUCCESS: u8 = 0;
    pub const TOO_FEW_BYTES: u8 = 5;
    pub const UPDATE_FAILURE: u8 = 8;
    pub const TRUNCATED: u8 = 30;
    pub const BUSY: u8 = 32;
    pub const NOT_IMPLEMENTED: u8 = 64;
    /// With this bit set, the others say how the request was damaged.
    pub const LINE_ERROR: u8 = 0x80;
}

pub mod status {
    pub const CONFIGURATION_CHANGED: u8 = 0x40;
    pub const COLD_START: u8 = 0x20;
}

/// The codes that mean the same for every command.
const CODES: &[(u8, &str)] = &[
    (code::SUCCESS, "success"),
    (2, "invalid selection"),
    (3, "a value is too large"),
    (4, "a value is too small"),
    (code::TOO_FEW_BYTES, "too few data bytes"),
    (6, "a fault of the device's own"),
    (7, "the device is write-protected"),
    (16, "access is restricted"),
    (code::TRUNCATED, "the reply is shortened"),
    (code::BUSY, "busy"),
    (33, "a delayed reply has been started"),
    (34, "a delayed reply is being prepared"),
    (code::NOT_IMPLEMENTED, "the command is not implemented"),
];

const LINE_ERRORS: &[(u8, &str)] =
    &[(0x40, "parity"), (0x20, "overrun"), (0x10, "framing"), (0x08, "checksum"), (0x02, "buffer overflow")];

pub const STATUS_BITS: &[(u8, &str)] = &[
    (0x80, "device malfunction"),
    (status::CONFIGURATION_CHANGED, "configuration changed"),
    (status::COLD_START, "cold start"),
    (0x10, "more status available"),
    (0x08, "loop current fixed"),
    (0x04, "loop current saturated"),
    (0x02, "a variable out of limits"),
    (0x01, "primary variable out of limits"),
];

/// The names of the bits that are set.
pub fn named_bits(byte: u8, names: &[(u8, &str)]) -> String {
    let set: Vec<_> = names.iter().filter(|(bit, _)| byte & bit != 0).map(|(_, name)| *name).collect();
    if set.is_empty() { "nothing to report".into() } else { set.join(", ") }
}

#[derive(Clone, Debug)]
pub struct Reply {
    pub address: Address,
    pub command: u8,
    pub code: u8,
    pub status: u8,
    pub data: Vec<u8>,
    /// As it came, from the delimiter on.
    pub frame: Vec<u8>,
}

impl Reply {
    /// The reply whose delimiter is `bytes[0]`; none for a request.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let frame = Frame::parse(bytes).ok().filter(|frame| frame.kind != Kind::Request)?;
        let (&[code, status], data) = frame.body.split_first_chunk()?;
        let data = data.to_vec();
        let whole = bytes.get(..frame.length())?.to_vec();
        Some(Self { address: frame.address, command: frame.command, code, status, data, frame: whole })
    }

    /// The command was carried out, and the data is there, with a reservation.
    fn is_warning(&self) -> bool {
        matches!(self.code, 8 | 14 | 24..=27 | 30 | 31 | 96..=127)
    }

    pub fn is_success(&self) -> bool {
        self.code == code::SUCCESS || self.is_warning()
    }

    /// The command was not carried out, but may be if it is sent again.
    pub fn asks_for_a_repeat(&self) -> bool {
        matches!(self.code, code::BUSY..=34 | code::LINE_ERROR..)
    }

    pub fn code_in_words(&self) -> String {
        match CODES.iter().find(|(code, _)| *code == self.code) {
            Some((_, words)) => (*words).to_owned(),
            None if self.code >= code::LINE_ERROR => {
                format!("the request came damaged: {}", named_bits(self.code, LINE_ERRORS))
            }
            None if self.is_warning() => "a warning that is particular to this command".into(),
            None => "an error that is particular to this command".into(),
        }
    }

    pub fn why_refused(&self) -> String {
        format!("response code {} to command {} ({})", self.code, self.command, self.code_in_words())
    }

    pub fn refusal(self) -> PollError {
        PollError::Refused { why: self.why_refused(), frame: self.frame }
    }
}

/// What a device says of itself, in the 12 bytes that revisions 5, 6 and 7 have in common.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Identity {
    pub address: Address,
    /// How many it wants in front of a request.
    pub preambles: u8,
    pub revision: u8,
}

impl Identity {
    pub fn parse(data: &[u8]) -> Result<Self, DecodeError> {
        let &[254, maker, device_type, preambles, revision @ 5..=255, _, _, _, _, high, middle, low, ..] = data else {
            return Err(DecodeError::new(Reason::UnknownLayout, "this is no identity of HART revision 5 or later"));
        };
        let address = Address::long([maker, device_type, high, middle, low]);
        Ok(Self { address, preambles: preambles.max(FEWEST_PREAMBLES), revision })
    }
}
