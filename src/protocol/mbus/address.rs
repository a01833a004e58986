//! Primary and secondary addresses.

use std::fmt;

use super::frame::SELECTED;
use crate::document::parse;
use crate::protocol::decode::digits::printed;

/// ID (4 bytes), maker (2), version and medium, each low byte first as in a selection. FF stands for any maker,
/// version or medium, and a digit F for any digit of the ID.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Secondary(pub [u8; 8]);

impl Secondary {
    /// The ID's 8 digits, or 16: the ID as printed, then the other four bytes as they are sent.
    pub fn parse(text: &str) -> Result<Self, String> {
        let digits = parse::hex_digits(text).filter(|digits| matches!(digits.len(), 8 | 16));
        let mut bytes = [0xFF; 8];
        digits.and_then(|digits| hex::decode_to_slice(format!("{digits:F<16}"), &mut bytes).ok()).ok_or_else(|| {
            format!(
                "{text:?} is not a secondary address; write the 8 digits of the meter's ID in quotes, with any zeros \
                 in front, as in \"01234567\", or all 16 hex digits"
            )
        })?;
        bytes[..4].reverse();
        Ok(Self(bytes))
    }

    pub fn id(&self) -> String {
        printed(&self.0[..4])
    }

    /// Whether a selection of this address selects `meter`.
    pub fn selects(&self, meter: &Self) -> bool {
        let digit = |wanted: u8, own: u8| wanted == 0xF || wanted == own;
        let mut pairs = self.0.iter().zip(meter.0);
        pairs.by_ref().take(4).all(|(wanted, own)| digit(wanted >> 4, own >> 4) && digit(wanted & 0xF, own & 0xF))
            && pairs.all(|(&wanted, own)| wanted == 0xFF || wanted == own)
    }

    /// Tools disagree on which byte of the maker code they print first.
    pub fn with_maker_swapped(mut self) -> Self {
        self.0.swap(4, 5);
        self
    }

    /// The maker's three letters.
    pub fn maker(&self) -> String {
        let code = u16::from_le_bytes([self.0[4], self.0[5]]);
        [10, 5, 0].iter().map(|shift| char::from(b'@' + (code >> shift & 0x1F) as u8)).collect()
    }

    pub fn medium_code(&self) -> u8 {
        self.0[7]
    }
}

impl fmt::Display for Secondary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0[4..] {
            [0xFF, 0xFF, 0xFF, 0xFF] => f.write_str(&self.id()),
            rest => write!(f, "{}{}", self.id(), hex::encode_upper(rest)),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Address {
    Primary(u8),
    Secondary(Secondary),
}

impl Address {
    /// The address field of a request to this meter.
    pub fn field(&self) -> u8 {
        match self {
            Self::Primary(address) => *address,
            Self::Secondary(_) => SELECTED,
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Primary(address) => address.fmt(f),
            Self::Secondary(address) => address.fmt(f),
        }
    }
}
