//! How bytes look on the wire, and where the wire is.

use std::fmt;
use std::path::{Path, PathBuf};
use std::time::Duration;

keywords! {
    pub enum Parity {
        None = "none",
        Even = "even",
        Odd = "odd",
    }
}

/// The settings of a serial line. There are always eight data bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Settings {
    pub baud: u32,
    pub parity: Parity,
    pub stop_bits: u8,
    /// RTS keys the transmitter.
    pub rts: bool,
    /// Pass on bytes with bad parity or framing. It is for probes, in which any sign of life matters and no value does.
    pub hears_damaged_bytes: bool,
}

impl Settings {
    pub const fn new(baud: u32, parity: Parity) -> Self {
        Self { baud, parity, stop_bits: 1, rts: false, hears_damaged_bytes: false }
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

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Endpoint {
    Serial(PathBuf),
    /// `HOST:PORT` of a gateway that passes bytes through.
    Tcp(String),
    /// `HOST:PORT` of a Modbus TCP server.
    ModbusTcp(String),
}

impl Endpoint {
    /// Reads an inventory's `port`. A relative path starts at `folder`.
    pub fn parse(text: &str, folder: &Path) -> Result<Self, String> {
        const FORMS: &str =
            "write a device such as \"/dev/ttyUSB0\", \"tcp://HOST:PORT\" or \"modbus-tcp://HOST:PORT\"";
        let text = text.trim();
        let Some((scheme, address)) = text.split_once("://") else {
            let is_windows_port = text.to_uppercase().strip_prefix("COM").is_some_and(|n| n.parse::<u8>().is_ok());
            if text.is_empty() || is_windows_port || (!text.contains('/') && is_host_and_port(text)) {
                return Err(format!("{text:?} is not a port; {FORMS}"));
            }
            return Ok(Self::Serial(folder.join(text)));
        };
        let address = address.trim_end_matches('/').to_lowercase();
        match scheme.to_lowercase().as_str() {
            "tcp" if is_host_and_port(&address) => Ok(Self::Tcp(address)),
            "modbus-tcp" if is_host_and_port(&address) => Ok(Self::ModbusTcp(address)),
            "tcp" | "modbus-tcp" => Err(format!("{text:?} needs a host and a port, as in \"{scheme}://gateway:502\"")),
            _ => Err(format!("{text:?} is not a port; {FORMS}")),
        }
    }

    /// What two names of one port have in common: the device behind a link, or the TCP address.
    pub fn identity(&self) -> String {
        match self {
            Self::Serial(path) => {
                path.canonicalize().unwrap_or_else(|_| path.components().collect()).display().to_string()
            }
            Self::Tcp(address) | Self::ModbusTcp(address) => address.clone(),
        }
    }
}

fn is_host_and_port(address: &str) -> bool {
    address.rsplit_once(':').is_some_and(|(host, port)| {
        !host.is_empty() && !host.contains(['/', ' ', '@']) && port.parse::<u16>().is_ok_and(|port| port != 0)
    })
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Serial(path) => path.display().fmt(f),
            Self::Tcp(address) => write!(f, "tcp://{address}"),
            Self::ModbusTcp(address) => write!(f, "modbus-tcp://{address}"),
        }
    }
}
