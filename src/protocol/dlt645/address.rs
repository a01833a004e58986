//! A meter's address, which is the number on its label.

use std::fmt;

use crate::document::parse;
use crate::protocol::decode::digits::printed;
use crate::protocol::scan::wildcard_search::{Mask, WILDCARD};

pub const DIGITS: usize = 12;

/// Six bytes as on the wire, low byte first.
///
/// High bytes of AA have two meanings. In a request they stand for any byte, and a meter of the 1997 edition may use
/// them in place of leading zeros.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Address(pub [u8; 6]);

impl Address {
    /// Reaches the only meter on a line.
    pub const ANY: Self = Self([WILDCARD; 6]);
    /// Every meter obeys it, and none answers.
    pub const BROADCAST: Self = Self([0x99; 6]);

    pub fn parse(text: &str) -> Result<Self, String> {
        let bytes = parse::hex_digits(text).and_then(|digits| hex::decode(digits).ok());
        let mut bytes: [u8; 6] = bytes.and_then(|bytes| bytes.try_into().ok()).ok_or_else(|| {
            format!(
                "{text:?} is not a DL/T 645 address; write all {DIGITS} digits in quotes, with zeros in front of a \
                 shorter number: meter 12345678 is \"000012345678\""
            )
        })?;
        bytes.reverse();
        match Self(bytes) {
            Self::BROADCAST => Err(format!("{text:?} is the broadcast address, which no meter answers")),
            address => Ok(address),
        }
    }

    pub fn has_wildcards(self) -> bool {
        self.0.contains(&WILDCARD)
    }

    /// The address with zeros in place of its high bytes of AA. None for [`Self::ANY`], which has no number.
    pub fn number(self) -> Option<Self> {
        let mut bytes = self.0;
        bytes.iter_mut().rev().take_while(|byte| **byte == WILDCARD).for_each(|byte| *byte = 0);
        (self != Self::ANY).then_some(Self(bytes))
    }

    /// The address with AA in place of its high bytes of zero, as some meters of 1997 have it.
    pub fn padded(mut self) -> Self {
        self.0[1..].iter_mut().rev().take_while(|byte| **byte == 0).for_each(|byte| *byte = WILDCARD);
        self
    }

    /// The serial number of a reading from this address.
    pub fn serial(self) -> Option<String> {
        self.number().map(|number| number.to_string())
    }

    /// Whether `meter` answers a request to this address.
    pub fn covers(self, meter: Self) -> bool {
        Mask(self.0.to_vec()).covers(&meter.0)
    }

    /// Whether a reply from `meter` counts as this address's. One with further digits is a neighbour's.
    pub fn reaches(self, meter: Self) -> bool {
        self == Self::ANY || self.number() == meter.number()
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&printed(&self.0))
    }
}
