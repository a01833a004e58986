//! Opening serial ports and TCP connections.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::path::Path;
use std::pin::Pin;
use std::time::Duration;

use rustix::termios::{self, ControlModes, InputModes, OptionalActions, QueueSelector};
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_serial::{ErrorKind, SerialPort, SerialStream};

use super::keying::{Keyed, Transmitter};
use super::{Endpoint, Parity, Settings, Timer};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

pub type LocalFuture<'a, T> = Pin<Box<dyn Future<Output = T> + 'a>>;

/// An open port. Never flush one: on a serial port that blocks the whole runtime until the bytes have left.
pub trait Port: AsyncRead + AsyncWrite + Unpin {
    fn configure(&mut self, _settings: Settings) -> io::Result<()> {
        Ok(())
    }

    /// Drops unsent bytes before closing, which a stalled adapter would otherwise block for half a minute.
    fn abandon(&mut self) {}

    /// A serial port's descriptor.
    fn terminal(&self) -> Option<BorrowedFd<'_>> {
        None
    }
}

/// Opens a port, again and again.
pub trait Opener {
    fn open(&self, settings: Settings) -> LocalFuture<'_, io::Result<Box<dyn Port>>>;

    /// How much longer than the wire allows a piece of a frame may take to arrive.
    fn latency(&self) -> Duration {
        Duration::from_millis(120)
    }

    /// For how long after opening the other end may deliver old bytes that it has buffered.
    fn stale_window(&self) -> Duration {
        Duration::ZERO
    }

    /// Whether the other end might return what is sent.
    fn may_echo(&self) -> bool {
        true
    }

    /// The timer for the waits on this opener's ports.
    fn timer(&self) -> Timer {
        Timer::precise()
    }
}

impl Opener for Endpoint {
    fn open(&self, settings: Settings) -> LocalFuture<'_, io::Result<Box<dyn Port>>> {
        Box::pin(async move {
            Ok(match self {
                Self::Serial(path) => {
                    // A sick USB adapter can block open(2) for seconds, and other buses share this thread.
                    let path = path.clone();
                    let port = tokio::task::spawn_blocking(move || open_serial(&path, settings)).await??;
                    Box::new(Keyed::new(port, settings)) as Box<dyn Port>
                }
                Self::Tcp(address) | Self::ModbusTcp(address) => Box::new(connect(address).await?),
            })
        })
    }

    fn latency(&self) -> Duration {
        Duration::from_millis(if matches!(self, Self::Serial(_)) { 120 } else { 400 })
    }

    /// A Modbus TCP reply names its request, so an old one does no harm.
    fn stale_window(&self) -> Duration {
        if matches!(self, Self::Tcp(_)) { self.latency() } else { Duration::ZERO }
    }

    fn may_echo(&self) -> bool {
        !matches!(self, Self::ModbusTcp(_))
    }
}

fn open_serial(path: &Path, settings: Settings) -> io::Result<SerialStream> {
    // The builder's default is exclusive: TIOCEXCL and a flock.
    SerialStream::open(&tokio_serial::new(path.to_string_lossy(), settings.baud)).map_err(|error| {
        io::Error::other(match error.kind() {
            // Despite its name, this is what a held port gives.
            ErrorKind::NoDevice => format!(
                "another program holds it; `fuser -v {}` names it (often a second meterd, ModemManager or a getty)",
                path.display()
            ),
            ErrorKind::Io(io::ErrorKind::PermissionDenied) => format!(
                "permission denied; add this user to the group that `ls -lL {}` shows (usually dialout) and log in again",
                path.display()
            ),
            ErrorKind::Io(io::ErrorKind::NotFound) => {
                "no such device; plug the adapter in, or look for its name under /dev/serial/by-id".to_owned()
            }
            // The crate passes on only the words for EPERM.
            _ if error.description == "Operation not permitted" => {
                "a device policy forbids it; allow it with DeviceAllow= in the service, or --device in a container"
                    .to_owned()
            }
            _ => format!("{error}; is it a serial port?"),
        })
    })
}

/// The port's descriptor, for the ioctls that tokio-serial does not offer.
#[allow(unsafe_code)]
pub fn descriptor(port: &SerialStream) -> BorrowedFd<'_> {
    // SAFETY: the stream owns the descriptor, and keeps it open for as long as it is borrowed.
    unsafe { BorrowedFd::borrow_raw(port.as_raw_fd()) }
}

impl Transmitter for SerialStream {
    fn set_rts(&mut self, is_on: bool) -> io::Result<()> {
        Ok(self.write_request_to_send(is_on)?)
    }

    fn has_unsent(&self) -> bool {
        self.bytes_to_write().is_ok_and(|count| count > 0)
    }
}

impl Port for SerialStream {
    fn terminal(&self) -> Option<BorrowedFd<'_>> {
        Some(descriptor(self))
    }

    fn configure(&mut self, settings: Settings) -> io::Result<()> {
        let mut modes = termios::tcgetattr(descriptor(self))?;
        modes.set_speed(settings.baud)?;
        modes.control_modes.set(ControlModes::PARENB, settings.parity != Parity::None);
        modes.control_modes.set(ControlModes::PARODD, settings.parity == Parity::Odd);
        modes.control_modes.set(ControlModes::CSTOPB, settings.stop_bits == 2);
        // Opening leaves mark or space parity as another program set it.
        modes.control_modes.remove(ControlModes::CMSPAR);
        // A byte with bad parity or framing is dropped, which spoils its frame. Left to tokio-serial it would read
        // as 00, and two such faults can cancel in an 8-bit sum.
        let checks = InputModes::INPCK | InputModes::IGNPAR | InputModes::IGNBRK;
        modes.input_modes.set(checks, !settings.hears_damaged_bytes);
        Ok(termios::tcsetattr(descriptor(self), OptionalActions::Now, &modes)?)
    }

    fn abandon(&mut self) {
        // A port that has vanished cannot be flushed, and need not be.
        let _ = termios::tcflush(descriptor(self), QueueSelector::OFlush);
    }
}

async fn connect(address: &str) -> io::Result<TcpStream> {
    let stream = tokio::time::timeout(CONNECT_TIMEOUT, TcpStream::connect(address))
        .await
        .unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into()))
        .map_err(|error| io::Error::other(format!("{error}; check the gateway's power, address and port")))?;
    stream.set_nodelay(true)?;
    let keepalive = TcpKeepalive::new().with_time(Duration::from_secs(30)).with_interval(Duration::from_secs(10));
    SockRef::from(&stream).set_tcp_keepalive(&keepalive)?;
    Ok(stream)
}

impl Port for TcpStream {}
