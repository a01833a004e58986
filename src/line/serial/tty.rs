//! A real serial device: opening it, and its terminal settings. Most of these calls can block.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::path::Path;
use std::pin::Pin;
use std::task::{Context, Poll};

use rustix::termios::{self, ControlModes, InputModes, OptionalActions, QueueSelector, Termios};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_serial::{ErrorKind, SerialPort, SerialStream};

use super::holders::{self, other_holders};
use super::{Rs485, Terminal};
use crate::line::{Parity, PortWarning, Settings};
use crate::util::descriptors;

/// A driver reports the rate that its chip's divider comes to. Within this share of the wanted one, bytes get through.
const BAUD_TOLERANCE: f64 = 0.03;

/// The crate passes on only the words for EPERM.
const NOT_PERMITTED: &str = "Operation not permitted";

pub struct Tty {
    stream: SerialStream,
    is_pseudo: bool,
    warnings: Vec<PortWarning>,
}

impl Tty {
    pub fn open(path: &Path, baud: u32, rs485: Option<Rs485>) -> io::Result<Self> {
        descriptors::check_spare()?;
        // The builder's default is exclusive: TIOCEXCL and a flock. Neither notices who has opened the port before.
        let opened = SerialStream::open(&tokio_serial::new(path.to_string_lossy(), baud));
        let stream = opened.map_err(|error| io::Error::new(kind_of(&error), why_not_opened(path, &error)))?;
        let is_pseudo = holders::is_pseudo_terminal(rustix::fs::fstat(descriptor(&stream))?.st_rdev);
        let mut tty = Self { stream, is_pseudo, warnings: Vec::new() };
        if let Some(mode) = rs485 {
            let warning = mode.enable(descriptor(&tty.stream))?;
            tty.warnings.extend(warning);
        }
        tty.warnings.extend(other_holders(path));
        Ok(tty)
    }
}

fn kind_of(error: &tokio_serial::Error) -> io::ErrorKind {
    match error.kind() {
        ErrorKind::NoDevice => io::ErrorKind::ResourceBusy,
        _ if error.description == NOT_PERMITTED => io::ErrorKind::PermissionDenied,
        ErrorKind::Io(kind) => kind,
        _ => io::ErrorKind::Other,
    }
}

fn why_not_opened(path: &Path, error: &tokio_serial::Error) -> String {
    let shown = path.display();
    match error.kind() {
        // Despite its name, this is what a held port gives.
        ErrorKind::NoDevice => match holders::all_holders(path) {
            Some(holders) => format!("another program holds it: {holders}"),
            None => format!(
                "another program holds it; `fuser -v {shown}` names it (often a second meterd, ModemManager or a getty)"
            ),
        },
        ErrorKind::Io(io::ErrorKind::PermissionDenied) => match holders::getty_by_owner(path) {
            Some(getty) => format!("permission denied, because it belongs to {getty}"),
            None => format!(
                "permission denied; add this user to the group that `ls -lL {shown}` shows (usually dialout) and log in \
                 again"
            ),
        },
        ErrorKind::Io(io::ErrorKind::NotFound) => {
            "no such device; plug the adapter in, or look for its name under /dev/serial/by-id".to_owned()
        }
        _ if error.description == NOT_PERMITTED => {
            "a device policy forbids it; allow it with DeviceAllow= in the service, or --device in a container"
                .to_owned()
        }
        _ => format!("{error}; is it a serial port?"),
    }
}

/// The port's descriptor, for the ioctls that tokio-serial does not offer.
#[allow(unsafe_code)]
pub fn descriptor(port: &SerialStream) -> BorrowedFd<'_> {
    // SAFETY: the stream owns the descriptor, and keeps it open for as long as it is borrowed.
    unsafe { BorrowedFd::borrow_raw(port.as_raw_fd()) }
}

fn apply(settings: Settings, modes: &mut Termios) -> io::Result<()> {
    modes.set_speed(settings.baud)?;
    modes.control_modes.set(ControlModes::PARENB, settings.parity != Parity::None);
    modes.control_modes.set(ControlModes::PARODD, settings.parity == Parity::Odd);
    modes.control_modes.set(ControlModes::CSTOPB, settings.stop_bits == 2);
    // Opening leaves mark or space parity as another program set it.
    modes.control_modes.remove(ControlModes::CMSPAR);
    // Without HUPCL, DTR and RTS stay up when the port is closed, so a converter that lives on them keeps its power. But
    // where RTS keys a transmitter it must fall, even if meterd is killed in the middle of a request.
    modes.control_modes.set(ControlModes::HUPCL, settings.rts);
    // Bad bytes are marked and passed on. IGNPAR would ask the driver to drop them, which USB drivers do not do.
    modes.input_modes.insert(InputModes::INPCK | InputModes::PARMRK);
    modes.input_modes.remove(InputModes::IGNPAR | InputModes::IGNBRK | InputModes::BRKINT | InputModes::ISTRIP);
    Ok(())
}

/// The settings that a port has, going by the modes that it reports after it was given `asked`.
fn taken(asked: Settings, modes: &Termios) -> Settings {
    let has = |mode| modes.control_modes.contains(mode);
    let is_near = f64::from(modes.output_speed().abs_diff(asked.baud)) <= BAUD_TOLERANCE * f64::from(asked.baud);
    Settings {
        baud: if is_near { asked.baud } else { modes.output_speed() },
        parity: match (has(ControlModes::PARENB), has(ControlModes::PARODD)) {
            (false, _) => Parity::None,
            (true, false) => Parity::Even,
            (true, true) => Parity::Odd,
        },
        stop_bits: if has(ControlModes::CSTOPB) { 2 } else { 1 },
        rts: asked.rts,
    }
}

impl Terminal for Tty {
    fn configure(&mut self, settings: Settings) -> io::Result<Settings> {
        let port = descriptor(&self.stream);
        let mut modes = termios::tcgetattr(port)?;
        apply(settings, &mut modes)?;
        // This succeeds even if the driver leaves out what its chip cannot do.
        termios::tcsetattr(port, OptionalActions::Now, &modes)?;
        let taken = taken(settings, &termios::tcgetattr(port)?);
        // A pseudo-terminal has no wire, and always reports no parity.
        Ok(if self.is_pseudo { Settings { parity: settings.parity, ..taken } } else { taken })
    }

    fn set_rts(&mut self, is_on: bool) -> io::Result<()> {
        Ok(self.stream.write_request_to_send(is_on)?)
    }

    fn has_unsent(&self) -> bool {
        self.stream.bytes_to_write().is_ok_and(|count| count > 0)
    }

    fn has_modem_lines(&self) -> bool {
        !self.is_pseudo
    }

    fn warnings(&self) -> Vec<PortWarning> {
        self.warnings.clone()
    }
}

impl Drop for Tty {
    /// Both calls fail on a port that has vanished, which needs neither.
    fn drop(&mut self) {
        // Closing waits for unsent bytes. A UART's driver drops them now, though a USB adapter's does not.
        let _ = termios::tcflush(descriptor(&self.stream), QueueSelector::OFlush);
        // If another program has the port open too, exclusive mode would outlast the close and keep meterd itself out.
        let _ = termios::ioctl_tiocnxcl(descriptor(&self.stream));
    }
}

impl AsyncRead for Tty {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(cx, buffer)
    }
}

impl AsyncWrite for Tty {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(cx, bytes)
    }

    /// tokio-serial's flush would block until the bytes have left.
    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::paused;

    /// What is read back from a port whose driver makes this change to 2400 8O2.
    fn read_back(driver: impl FnOnce(&mut Termios)) -> String {
        let mut modes = paused(async { termios::tcgetattr(descriptor(&SerialStream::pair().unwrap().1)).unwrap() });
        let asked = Settings { stop_bits: 2, ..Settings::new(2400, Parity::Odd) };
        apply(asked, &mut modes).unwrap();
        driver(&mut modes);
        taken(asked, &modes).to_string()
    }

    #[test]
    fn what_a_driver_leaves_out_is_read_back() {
        assert_eq!(read_back(|_| {}), "2400 8O2");
        assert_eq!(read_back(|modes| modes.control_modes.remove(ControlModes::PARENB)), "2400 8N2");
        assert_eq!(read_back(|modes| modes.control_modes.remove(ControlModes::PARODD)), "2400 8E2");
        assert_eq!(read_back(|modes| modes.control_modes.remove(ControlModes::CSTOPB)), "2400 8O1");
        assert_eq!(read_back(|modes| modes.set_speed(9600).unwrap()), "9600 8O2");
        assert_eq!(read_back(|modes| modes.set_speed(2404).unwrap()), "2400 8O2");
    }
}
