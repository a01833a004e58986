//! The link layer: `68 type address×7 control length data sum 16`.

use std::fmt;
use std::ops::RangeInclusive;

use crate::document::parse;
use crate::protocol::decode::digits::printed;
use crate::protocol::decode::summed_frame::{self, FrameError, START, SummedFrame, TRAILER};
use crate::protocol::scan::wildcard_search::{Mask, WILDCARD};
use crate::reading::Medium;

/// The bytes before the data.
pub const HEADER: usize = 11;

/// Control codes, and the bits that a reply adds to them.
pub mod control {
    pub const READ: u8 = 0x01;
    pub const READ_ADDRESS: u8 = 0x03;
    pub const REPLY: u8 = 0x80;
    pub const ABNORMAL: u8 = 0x40;
    /// Set by the 2018 edition where the data is encrypted.
    pub const ENCRYPTED: u8 = 0x08;
}

/// The data identifier of the ordinary read.
pub const METERING_DATA: u16 = 0x901F;
pub const ADDRESS_DATA: u16 = 0x810A;
pub const SETTLEMENT_DAY: u16 = 0x8103;
/// The totals of the last twelve settlement days, the newest first.
pub const SETTLED_TOTALS: RangeInclusive<u16> = 0xD120..=0xD12B;

/// Seven bytes as on the wire, low byte first. They need not be BCD.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Address(pub [u8; 7]);

impl Address {
    /// Reaches the only meter on a line.
    pub const ANY: Self = Self([0xAA; 7]);

    pub fn parse(text: &str) -> Result<Self, String> {
        let bytes = parse::hex_digits(text).and_then(|digits| hex::decode(digits).ok());
        let mut bytes: [u8; 7] = bytes.and_then(|bytes| bytes.try_into().ok()).ok_or_else(|| {
            format!(
                "{text:?} is not a CJ/T 188 address; write all 14 digits in quotes, the maker code first: \
                 meter 12345678 of maker 1111 is \"11110012345678\""
            )
        })?;
        bytes.reverse();
        Ok(Self(bytes))
    }

    /// The 2018 edition lets any byte of an address stand for all.
    pub fn has_wildcards(self) -> bool {
        self.0.contains(&WILDCARD)
    }

    /// Whether a meter that obeys partial wildcards answers to this address.
    pub fn covers(self, meter: Self) -> bool {
        Mask(self.0.to_vec()).covers(&meter.0)
    }

    /// Whether a reply from `meter` counts as this address's. One to a partial wildcard may be a neighbour's.
    pub fn reaches(self, meter: Self) -> bool {
        self == Self::ANY || self == meter
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&printed(&self.0))
    }
}

keywords! {
    /// Which byte of a data identifier a meter wants first. It may stay silent on the other order.
    pub enum DiOrder {
        LowFirst = "low-first",
        HighFirst = "high-first",
    }
}

impl DiOrder {
    pub fn bytes(self, di: u16) -> [u8; 2] {
        if self == Self::LowFirst { di.to_le_bytes() } else { di.to_be_bytes() }
    }

    pub fn other(self) -> Self {
        if self == Self::LowFirst { Self::HighFirst } else { Self::LowFirst }
    }
}

/// The type byte to ask a meter of this medium with.
pub fn type_of(medium: Option<Medium>) -> u8 {
    match medium {
        Some(Medium::Water) => 0x10,
        Some(Medium::HotWater) => 0x11,
        Some(Medium::Cooling) => 0x21,
        Some(Medium::Gas) => 0x30,
        Some(Medium::Heat | Medium::Electricity) | None => 0x20,
    }
}

pub fn medium_of(meter_type: u8) -> Option<Medium> {
    match meter_type {
        0x11 => Some(Medium::HotWater),
        0x10..=0x19 => Some(Medium::Water),
        0x21 => Some(Medium::Cooling),
        0x20..=0x29 => Some(Medium::Heat),
        0x30..=0x39 => Some(Medium::Gas),
        _ => None,
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Frame<'a> {
    pub meter_type: u8,
    pub address: Address,
    pub control: u8,
    pub data: &'a [u8],
}

impl<'a> SummedFrame<'a> for Frame<'a> {
    fn parse(bytes: &'a [u8]) -> Result<Self, FrameError> {
        if bytes.first() != Some(&START) {
            return Err(FrameError::NoStart);
        }
        let &[_, meter_type, address @ .., control, data_length] =
            bytes.first_chunk::<HEADER>().ok_or(FrameError::NoHeader)?;
        let data = summed_frame::checked_data(bytes, HEADER, data_length)?;
        Ok(Self { meter_type, address: Address(address), control, data })
    }

    fn length(&self) -> usize {
        HEADER + self.data.len() + TRAILER
    }

    fn is_reply(&self) -> bool {
        self.control & control::REPLY != 0
    }
}

impl<'a> Frame<'a> {
    /// The frame after `preamble`.
    pub fn encode(&self, preamble: &[u8]) -> Vec<u8> {
        let head = [START, self.meter_type];
        let summed = [&head, &self.address.0[..], &[self.control, self.data.len() as u8], self.data].concat();
        summed_frame::encode(preamble, &summed)
    }

    pub fn is_abnormal(&self) -> bool {
        self.is_reply() && self.control & control::ABNORMAL != 0
    }

    pub fn is_encrypted(&self) -> bool {
        self.control & 0x37 == control::READ && self.control & control::ENCRYPTED != 0
    }

    /// An abnormal reply has no data identifier before its SER.
    pub fn ser(&self) -> Option<u8> {
        self.data.get(if self.is_abnormal() { 0 } else { 2 }).copied()
    }

    /// The order in which the frame carries `di`, if it does.
    pub fn order_of(&self, di: u16) -> Option<DiOrder> {
        [DiOrder::LowFirst, DiOrder::HighFirst].into_iter().find(|order| self.data.starts_with(&order.bytes(di)))
    }

    /// The data after the identifier and SER.
    pub fn payload(&self) -> &'a [u8] {
        self.data.get(3..).unwrap_or_default()
    }
}
