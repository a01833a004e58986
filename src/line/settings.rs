//! How bytes look on the wire.

use std::fmt;
use std::time::Duration;

keywords! {
    pub enum Parity {
        None = "none",
        Even = "even",
        Odd = "odd",
    }
}

/// The settings of a serial line. There are always eight data bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Settings {
    pub baud: u32,
    pub parity: Parity,
    pub stop_bits: u8,
    /// RTS keys the transmitter.
    pub rts: bool,
}

impl Settings {
    pub const fn new(baud: u32, parity: Parity) -> Self {
        Self { baud, parity, stop_bits: 1, rts: false }
    }

    pub fn bit_times(&self, bits: u64) -> Duration {
        Duration::from_nanos((bits * 1_000_000_000).div_ceil(u64::from(self.baud.max(1))))
    }

    pub fn byte_times(&self, bytes: usize) -> Duration {
        let bits = 9 + u64::from(self.parity != Parity::None) + u64::from(self.stop_bits);
        self.bit_times(bits * bytes as u64)
    }
}

impl fmt::Display for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} 8{}{}", self.baud, &self.parity.to_string().to_uppercase()[..1], self.stop_bits)
    }
}
