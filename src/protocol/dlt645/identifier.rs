//! The standard's two editions, and the identifiers by which each names a value.

use std::fmt;

use super::frame::function;
use crate::protocol::decode::digits::unsigned;

keywords! {
    #[derive(Default)]
    pub enum Edition {
        #[default]
        Of2007 = "2007",
        Of1997 = "1997",
    }
}

impl Edition {
    /// The key and value that choose it in an inventory.
    pub fn setting(self) -> (String, toml::Value) {
        ("edition".to_owned(), if self == Self::Of2007 { 2007 } else { 1997 }.into())
    }

    pub fn read_function(self) -> u8 {
        if self == Self::Of2007 { function::READ } else { function::READ_1997 }
    }

    /// The bytes of an identifier.
    pub fn width(self) -> usize {
        if self == Self::Of2007 { 4 } else { 2 }
    }

    /// The identifier of the number on the meter's label.
    pub fn meter_number(self) -> Identifier {
        Identifier { edition: self, code: if self == Self::Of2007 { 0x0400_0401 } else { 0xC032 } }
    }
}

/// A data identifier, or DI.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Identifier {
    pub edition: Edition,
    pub code: u32,
}

impl Identifier {
    /// Splits a frame's data into the identifier and what follows it.
    pub fn split(edition: Edition, data: &[u8]) -> Option<(Self, &[u8])> {
        let (code, rest) = data.split_at_checked(edition.width())?;
        Some((Self { edition, code: unsigned(code) as u32 }, rest))
    }

    pub fn bytes(self) -> Vec<u8> {
        self.code.to_le_bytes()[..self.edition.width()].to_vec()
    }

    /// If it names a block of values, the bits that are all ones in it, and count the block's members.
    pub fn block_bits(self) -> Option<u32> {
        let places: &[u32] = if self.edition == Edition::Of2007 { &[0xFF00, 0xFF] } else { &[0xF] };
        places.iter().copied().find(|&bits| self.code & bits == bits)
    }
}

impl fmt::Display for Identifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:01$X}", self.code, 2 * self.edition.width())
    }
}
