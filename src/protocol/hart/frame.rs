//! The link layer: `FF…, delimiter, address, command, count, body, XOR`.

use std::fmt;

use crate::document::parse;

pub const PREAMBLE: u8 = 0xFF;
/// A receiver knows a frame's start by this many preamble bytes and a delimiter.
pub const LEAD_IN: [u8; 2] = [PREAMBLE; 2];
pub const FEWEST_PREAMBLES: u8 = 5;
/// No device may ask for more, so this many reach one that has not yet said what it needs.
pub const MOST_PREAMBLES: u8 = 20;
pub const LAST_POLLING_ADDRESS: u8 = 63;

const LONG_ADDRESS: u8 = 0x80;
const PRIMARY_MASTER: u8 = 0x80;
/// The address bits of an address's first byte. The other two name the master, and say that the device is in burst
/// mode.
pub const ADDRESS_BITS: u8 = 0x3F;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Address {
    Polling(u8),
    /// The device type and the device ID, which no two devices share.
    Long([u8; 5]),
}

impl Address {
    /// Every device listens here for its tag.
    pub const BROADCAST: Self = Self::Long([0; 5]);

    pub fn parse(text: &str) -> Result<Self, String> {
        let long = parse::hex_digits(text).and_then(|digits| <[u8; 5]>::try_from(hex::decode(digits).ok()?).ok());
        let polling = parse::whole_number(text).and_then(|number| u8::try_from(number).ok());
        match (long.map(Self::long), polling) {
            (Some(long), _) if long != Self::BROADCAST => Ok(long),
            (None, Some(polling @ ..=LAST_POLLING_ADDRESS)) => Ok(Self::Polling(polling)),
            _ => Err(format!(
                "{text:?} is no HART address; write a polling address from 0 to {LAST_POLLING_ADDRESS}, \
                 or the 10 hex digits of a long one, such as \"3CF5123456\""
            )),
        }
    }

    pub fn long(mut bytes: [u8; 5]) -> Self {
        bytes[0] &= ADDRESS_BITS;
        Self::Long(bytes)
    }

    pub fn bytes(&self) -> &[u8] {
        match self {
            Self::Polling(address) => std::slice::from_ref(address),
            Self::Long(bytes) => bytes,
        }
    }

    pub fn device_type(self) -> Option<u16> {
        match self {
            Self::Polling(_) => None,
            Self::Long([high, low, ..]) => Some(u16::from_be_bytes([high, low])),
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Polling(address) => address.fmt(f),
            Self::Long(bytes) => f.pad(&hex::encode_upper(bytes)),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A reply that a device sends unasked.
    Burst = 0x01,
    Request = 0x02,
    Reply = 0x06,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Frame<'a> {
    pub kind: Kind,
    pub address: Address,
    /// It is from or for the primary master, rather than a handheld.
    pub is_primary: bool,
    pub command: u8,
    /// A request's data; a reply's two status bytes and data.
    pub body: &'a [u8],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FrameError {
    NoDelimiter,
    NoHeader,
    Cut { missing: usize },
    NoStatus { length: usize },
    Checksum { length: usize, sent: u8, computed: u8 },
}

impl<'a> Frame<'a> {
    pub fn request(address: Address, command: u8, data: &'a [u8]) -> Self {
        Self { kind: Kind::Request, address, is_primary: true, command, body: data }
    }

    /// The frame whose delimiter is `bytes[0]`.
    pub fn parse(bytes: &'a [u8]) -> Result<Self, FrameError> {
        let (&delimiter, rest) = bytes.split_first().ok_or(FrameError::NoDelimiter)?;
        let mut kinds = [Kind::Burst, Kind::Request, Kind::Reply].into_iter();
        let kind = kinds.find(|&kind| kind as u8 == delimiter & !LONG_ADDRESS).ok_or(FrameError::NoDelimiter)?;
        let (first, address, rest) = match (delimiter & LONG_ADDRESS, rest) {
            (0, [first, rest @ ..]) => (first, Address::Polling(first & ADDRESS_BITS), rest),
            (_, [first, b, c, d, e, rest @ ..]) => (first, Address::long([*first, *b, *c, *d, *e]), rest),
            _ => return Err(FrameError::NoHeader),
        };
        let &[command, count, ref rest @ ..] = rest else { return Err(FrameError::NoHeader) };
        let Some((body, &[sent, ..])) = rest.split_at_checked(count.into()) else {
            return Err(FrameError::Cut { missing: usize::from(count) + 1 - rest.len() });
        };
        let frame = Self { kind, address, is_primary: first & PRIMARY_MASTER != 0, command, body };
        let length = frame.length();
        match xor(bytes.iter().take(length - 1)) {
            computed if computed != sent => Err(FrameError::Checksum { length, sent, computed }),
            _ if kind != Kind::Request && count < 2 => Err(FrameError::NoStatus { length }),
            _ => Ok(frame),
        }
    }

    /// The bytes from the delimiter to the count.
    pub fn header_length(&self) -> usize {
        self.address.bytes().len() + 3
    }

    /// Without the preamble.
    pub fn length(&self) -> usize {
        self.header_length() + self.body.len() + 1
    }

    pub fn encode(&self, preambles: u8) -> Vec<u8> {
        let delimiter = self.kind as u8 | if matches!(self.address, Address::Long(_)) { LONG_ADDRESS } else { 0 };
        let mut frame =
            [&[delimiter], self.address.bytes(), &[self.command, self.body.len() as u8], self.body].concat();
        frame[1] |= if self.is_primary { PRIMARY_MASTER } else { 0 };
        frame.push(xor(&frame));
        [vec![PREAMBLE; preambles.into()], frame].concat()
    }
}

fn xor<'a>(bytes: impl IntoIterator<Item = &'a u8>) -> u8 {
    bytes.into_iter().fold(0, |all, byte| all ^ byte)
}
