//! Direction control by the kernel, for a UART whose RTS line switches an RS-485 driver.

use std::io;
use std::os::fd::BorrowedFd;
use std::time::Duration;

use rustix::ioctl::{Opcode, Updater, ioctl};

use super::{LocalFuture, Opener, Port, Settings};

const ENABLED: u32 = 1 << 0;
const RTS_ON_SEND: u32 = 1 << 1;
const RTS_AFTER_SEND: u32 = 1 << 2;

keywords! {
    /// The level of RTS that makes the driver send.
    pub enum Rs485 {
        RtsHigh = "rts-high",
        RtsLow = "rts-low",
    }
}

impl Rs485 {
    /// Turns on the kernel's RS-485 mode. It keeps whatever else the board has set, such as delays and termination.
    #[allow(unsafe_code)]
    pub(super) fn enable(self, port: BorrowedFd<'_>) -> io::Result<()> {
        // The kernel's `struct serial_rs485`: its flags, then seven more words.
        let mut config = [0_u32; 8];
        // SAFETY: both ioctls read or write exactly one such struct. tokio-serial does not offer them.
        unsafe { ioctl(port, Updater::<{ libc::TIOCGRS485 as Opcode }, _>::new(&mut config)) }?;
        config[0] = self.flags(config[0]);
        // SAFETY: as above.
        Ok(unsafe { ioctl(port, Updater::<{ libc::TIOCSRS485 as Opcode }, _>::new(&mut config)) }?)
    }

    fn flags(self, old: u32) -> u32 {
        old & !(RTS_ON_SEND | RTS_AFTER_SEND)
            | ENABLED
            | if self == Self::RtsHigh { RTS_ON_SEND } else { RTS_AFTER_SEND }
    }

    /// An opener whose ports are put in this mode.
    pub fn over(self, opener: Box<dyn Opener>) -> Box<dyn Opener> {
        Box::new(Rs485Opener(opener, self))
    }
}

struct Rs485Opener(Box<dyn Opener>, Rs485);

impl Opener for Rs485Opener {
    fn open(&self, settings: Settings) -> LocalFuture<'_, io::Result<Box<dyn Port>>> {
        Box::pin(async move {
            let port = self.0.open(settings).await?;
            let enabled = match port.terminal() {
                Some(terminal) => self.1.enable(terminal),
                None => Err(io::ErrorKind::Unsupported.into()),
            };
            if let Err(error) = enabled {
                let advice = "remove rs485 if the adapter switches by itself, as USB ones do";
                return Err(io::Error::other(format!("its driver has no RS-485 mode ({error}); {advice}")));
            }
            Ok(port)
        })
    }

    fn latency(&self) -> Duration {
        self.0.latency()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_level_replaces_the_boards_and_its_other_flags_stay() {
        const TERMINATE_BUS: u32 = 1 << 5;
        assert_eq!(Rs485::RtsHigh.flags(RTS_AFTER_SEND | TERMINATE_BUS), 0b10_0011);
        assert_eq!(Rs485::RtsLow.flags(RTS_ON_SEND), 0b101);
    }
}
