//! Where a bus is reached: a serial device or a gateway.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::dial_in::{GatewayAddress, Server};
use super::gateway::GatewayOpener;
use super::serial::{self, SerialOpener};
use super::{Opener, PortKind, PortWarning, Rs485};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Endpoint {
    Serial(PathBuf),
    /// `HOST:PORT` of a gateway that passes bytes through.
    Tcp(String),
    /// `HOST:PORT` of a Modbus TCP server.
    ModbusTcp(String),
    /// A gateway that passes bytes through, and connects to meterd.
    DialIn(GatewayAddress),
}

impl Endpoint {
    /// Reads an inventory's `port`. A relative path starts at `folder`.
    pub fn parse(text: &str, folder: &Path) -> Result<Self, String> {
        const FORMS: &str = "write a device such as \"/dev/ttyUSB0\", \"tcp://HOST:PORT\", \"modbus-tcp://HOST:PORT\" or \"dial-in://ID\"";
        let text = text.trim();
        let Some((scheme, address)) = text.split_once("://") else {
            let is_windows_port = text.to_uppercase().strip_prefix("COM").is_some_and(|n| n.parse::<u8>().is_ok());
            if text.is_empty() || is_windows_port || (!text.contains('/') && is_host_and_port(text)) {
                return Err(format!("{text:?} is not a port; {FORMS}"));
            }
            return Ok(Self::Serial(folder.join(text)));
        };
        if scheme.eq_ignore_ascii_case("dial-in") {
            return GatewayAddress::parse(address.trim_start()).map(Self::DialIn);
        }
        let address = address.trim_end_matches('/').to_lowercase();
        match scheme.to_lowercase().as_str() {
            "tcp" if is_host_and_port(&address) => Ok(Self::Tcp(address)),
            "modbus-tcp" if is_host_and_port(&address) => Ok(Self::ModbusTcp(address)),
            "tcp" | "modbus-tcp" => Err(format!("{text:?} needs a host and a port, as in \"{scheme}://gateway:502\"")),
            _ => Err(format!("{text:?} is not a port; {FORMS}")),
        }
    }

    pub fn kind(&self) -> PortKind {
        match self {
            Self::Serial(_) => PortKind::Serial,
            Self::Tcp(_) => PortKind::TransparentGateway,
            Self::ModbusTcp(_) => PortKind::ModbusGateway,
            Self::DialIn(_) => PortKind::DialIn,
        }
    }

    pub fn gateway_address(&self) -> Option<&GatewayAddress> {
        if let Self::DialIn(address) = self { Some(address) } else { None }
    }

    /// `server` is where a gateway that dials in is waited for.
    pub fn opener(&self, rs485: Option<Rs485>, server: Option<&Arc<Server>>) -> Box<dyn Opener> {
        match self {
            Self::DialIn(address) => Box::new(server.cloned().unwrap_or_default().opener_for_command(address)),
            Self::Serial(path) => Box::new(SerialOpener { path: path.clone(), rs485 }),
            Self::Tcp(address) | Self::ModbusTcp(address) => {
                Box::new(GatewayOpener { address: address.clone(), kind: self.kind() })
            }
        }
    }

    /// A warning that names the others who use a serial port now. It may block.
    pub fn other_holders(&self) -> Option<PortWarning> {
        match self {
            Self::Serial(path) => serial::other_holders(path),
            Self::Tcp(_) | Self::ModbusTcp(_) | Self::DialIn(_) => None,
        }
    }

    /// What two names of one port have in common: the device behind a link, the TCP address, or the ID. It may block.
    pub fn identity(&self) -> String {
        match self {
            Self::Serial(path) => {
                path.canonicalize().unwrap_or_else(|_| path.components().collect()).display().to_string()
            }
            Self::Tcp(address) | Self::ModbusTcp(address) => address.clone(),
            Self::DialIn(address) => address.to_string(),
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
            Self::DialIn(address) => address.fmt(f),
        }
    }
}
