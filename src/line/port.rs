//! What a line needs of a port. Serial ports, gateways and the tests' stand-ins all implement it.
//!
//! One thread polls every bus, so no method here may block, and neither may dropping a port.

use std::fmt;
use std::io;
use std::pin::Pin;
use std::time::Duration;

use super::dial_in::DialInOpener;
use super::{Received, Rs485, Settings, Timer};

pub type LocalFuture<'a, T> = Pin<Box<dyn Future<Output = T> + 'a>>;

/// An open port. Dropping it closes it.
pub trait Port {
    /// Applies the settings, and returns those that the port then has.
    fn configure(&mut self, settings: Settings) -> LocalFuture<'_, io::Result<Settings>> {
        Box::pin(async move { Ok(settings) })
    }

    /// Hands the bytes over for sending. It may return long before they have left the wire.
    fn write<'a>(&'a mut self, bytes: &'a [u8]) -> LocalFuture<'a, io::Result<()>>;

    /// Waits for at least one byte, and appends what has come. Cancel-safe.
    fn read<'a>(&'a mut self, received: &'a mut Received) -> LocalFuture<'a, io::Result<()>>;

    /// For how long after opening nothing is sent, and whatever comes is discarded.
    fn start_up_time(&self) -> Duration {
        Duration::ZERO
    }

    /// What was found amiss when it was opened.
    fn warnings(&self) -> Vec<PortWarning> {
        Vec::new()
    }

    /// What its gateway may put in front of each packet, the longest first.
    fn hellos(&self) -> Vec<Vec<u8>> {
        Vec::new()
    }
}

/// Opens a port, again and again.
pub trait Opener {
    fn open(&self, settings: Settings) -> LocalFuture<'_, io::Result<Box<dyn Port>>>;

    fn kind(&self) -> PortKind {
        PortKind::Serial
    }

    /// The timer for the waits on this opener's ports.
    fn timer(&self) -> Timer {
        Timer::Precise
    }

    /// Itself, if it opens nothing but waits for a gateway.
    fn as_dial_in(&self) -> Option<&DialInOpener> {
        None
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PortKind {
    Serial,
    /// It passes bytes between TCP and a serial line.
    TransparentGateway,
    /// It takes Modbus TCP requests, and works through them in order.
    ModbusGateway,
    /// A transparent gateway that connects to meterd, usually over a mobile network.
    DialIn,
}

impl PortKind {
    /// How much longer than the wire allows a piece of a frame may take to arrive.
    pub fn latency(self) -> Duration {
        match self {
            Self::Serial => Duration::from_millis(120),
            Self::TransparentGateway | Self::ModbusGateway => Duration::from_millis(400),
            Self::DialIn => Duration::from_millis(1500),
        }
    }
}

/// Why a port is down.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PortFault {
    /// As the log has it.
    pub text: String,
    /// That of the error behind it, by which it is put into other languages.
    pub kind: io::ErrorKind,
}

/// Something that may keep meters from being read, though the port is open. Polling goes on, since it may not.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum PortWarning {
    SettingsNotTaken {
        asked: Settings,
        taken: Settings,
    },
    PolarityNotTaken {
        asked: Rs485,
    },
    /// Who else has the port open.
    Shared {
        holders: String,
    },
}

impl PortWarning {
    /// Whether it is about a setting that a meter with these settings depends on.
    pub fn is_refusal_of(&self, settings: Settings) -> bool {
        match self {
            Self::SettingsNotTaken { asked, .. } => *asked == settings,
            Self::PolarityNotTaken { .. } => true,
            Self::Shared { .. } => false,
        }
    }
}

impl fmt::Display for PortWarning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::SettingsNotTaken { asked, taken } => {
                write!(f, "the port was set to {asked}, but runs at {taken}; use one that can do {asked}")?;
                if asked.parity != taken.parity {
                    f.write_str(" (a Raspberry Pi's mini UART, ttyS0, has no parity; its ttyAMA0 has)")?;
                }
                Ok(())
            }
            Self::PolarityNotTaken { asked } => {
                let taken = asked.opposite();
                write!(f, "the port was set to rs485 = \"{asked}\", but its UART can only do \"{taken}\"")
            }
            Self::Shared { holders } => {
                write!(f, "the port is also in use by {holders}, which takes replies away or sends bytes of its own")
            }
        }
    }
}

/// The error for a read that returns no bytes, as every read does once the peer has gone.
pub fn other_end_has_gone() -> io::Error {
    io::Error::new(io::ErrorKind::UnexpectedEof, "the other end has gone")
}
