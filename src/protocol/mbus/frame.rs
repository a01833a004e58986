//! The link layer of EN 13757-2.

use crate::line::{Outcome, Verdict};
use crate::protocol::decode::digits::sum;

pub const ACK: u8 = 0xE5;
const SHORT_START: u8 = 0x10;
const LONG_START: u8 = 0x68;
const END: u8 = 0x16;
/// Where a long frame's data starts: after `68 L L 68 C A CI`.
pub const DATA_AT: usize = 7;
/// The address of whichever meter is selected by its secondary address.
pub const SELECTED: u8 = 0xFD;

pub mod control {
    pub const SND_NKE: u8 = 0x40;
    pub const SND_UD: u8 = 0x53;
    pub const REQ_UD2: u8 = 0x5B;
    pub const RSP_UD: u8 = 0x08;
    /// The request for the link's status, and its reply.
    pub const REQ_SKE: u8 = 0x49;
    pub const RSP_SKE: u8 = 0x0B;
    /// The frame count bit. A meter that sees the same one again repeats its last telegram.
    pub const FCB: u8 = 0x20;
    pub const FROM_MASTER: u8 = 0x40;
}

pub mod ci {
    pub const APPLICATION_RESET: u8 = 0x50;
    pub const DATA_SEND: u8 = 0x51;
    pub const SELECT: u8 = 0x52;
    pub const SELECT_HIGH_FIRST: u8 = 0x56;
    pub const APPLICATION_ERROR: u8 = 0x70;
    pub const VARIABLE: u8 = 0x72;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Long<'a> {
    pub control: u8,
    pub address: u8,
    pub ci: u8,
    pub data: &'a [u8],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Frame<'a> {
    Ack,
    Short { control: u8, address: u8 },
    Long(Long<'a>),
}

/// Why no sound frame starts at some bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FrameError {
    NoStart,
    NoHeader,
    LengthsDiffer,
    Cut { missing: usize },
    NoEnd { length: usize },
    Checksum { length: usize, sent: u8, computed: u8 },
}

impl FrameError {
    pub fn verdict(self) -> Verdict {
        match self {
            Self::NoHeader => Verdict::Unsure,
            // Five bytes that look like a damaged short frame are more likely anything else.
            Self::NoStart | Self::LengthsDiffer | Self::NoEnd { length: 5 } | Self::Checksum { length: 5, .. } => {
                Verdict::Noise
            }
            Self::Cut { missing } => Verdict::Partial { missing },
            Self::NoEnd { length } => Verdict::Damaged { length, outcome: Outcome::Framing },
            Self::Checksum { length, .. } => Verdict::Damaged { length, outcome: Outcome::Checksum },
        }
    }
}

impl<'a> Frame<'a> {
    /// The frame that starts at `bytes[0]`; more bytes may follow it.
    pub fn parse(bytes: &'a [u8]) -> Result<Self, FrameError> {
        let (head, length) = match *bytes {
            [ACK, ..] => return Ok(Self::Ack),
            [SHORT_START, _, _, _, _, ..] => (1, 5),
            [LONG_START, size, again, LONG_START, ..] if size == again && size >= 3 => (4, usize::from(size) + 6),
            [LONG_START, _, _, LONG_START, ..] => return Err(FrameError::LengthsDiffer),
            [LONG_START, _, _, _, ..] => return Err(FrameError::NoStart),
            [SHORT_START | LONG_START, ..] => return Err(FrameError::NoHeader),
            _ => return Err(FrameError::NoStart),
        };
        let Some([body @ .., sent, end]) = bytes.get(head..length) else {
            return Err(FrameError::Cut { missing: length - bytes.len() });
        };
        match *body {
            _ if *end != END => Err(FrameError::NoEnd { length }),
            _ if *sent != sum(body) => Err(FrameError::Checksum { length, sent: *sent, computed: sum(body) }),
            [control, address, ci, ref data @ ..] => Ok(Self::Long(Long { control, address, ci, data })),
            [control, address] => Ok(Self::Short { control, address }),
            _ => Err(FrameError::NoStart),
        }
    }

    pub fn length(&self) -> usize {
        match self {
            Self::Ack => 1,
            Self::Short { .. } => 5,
            Self::Long(long) => DATA_AT + long.data.len() + 2,
        }
    }

    pub fn encode(&self) -> Vec<u8> {
        let (head, body) = match *self {
            Self::Ack => return vec![ACK],
            Self::Short { control, address } => (vec![SHORT_START], vec![control, address]),
            Self::Long(Long { control, address, ci, data }) => {
                let size = (data.len() + 3) as u8;
                (vec![LONG_START, size, size, LONG_START], [&[control, address, ci], data].concat())
            }
        };
        [&head[..], &body, &[sum(&body), END]].concat()
    }
}

impl Long<'_> {
    /// Whether this is RSP_UD, whatever its access demand and flow control bits say.
    pub fn is_response(&self) -> bool {
        self.control & 0xCF == control::RSP_UD
    }
}
