//! Direction control by the kernel, for a UART whose RTS line switches an RS-485 driver.

use std::io;
use std::os::fd::BorrowedFd;

use rustix::ioctl::{Opcode, Updater, ioctl};

use crate::line::PortWarning;

const ENABLED: u32 = 1 << 0;
const RTS_ON_SEND: u32 = 1 << 1;
const RTS_AFTER_SEND: u32 = 1 << 2;

/// The kernel's `struct serial_rs485`: its flags, then seven more words.
type Config = [u32; 8];

keywords! {
    /// The level of RTS that makes the driver send.
    pub enum Rs485 {
        RtsHigh = "rts-high",
        RtsLow = "rts-low",
    }
}

impl Rs485 {
    pub fn opposite(self) -> Self {
        if self == Self::RtsHigh { Self::RtsLow } else { Self::RtsHigh }
    }

    /// Turns on the kernel's RS-485 mode. It keeps whatever else the board has set, such as delays and termination.
    pub(super) fn enable(self, port: BorrowedFd<'_>) -> io::Result<Option<PortWarning>> {
        let enable = || {
            let mut config = get(port)?;
            config[0] = self.flags(config[0]);
            set(port, config)?;
            self.check(get(port)?[0])
        };
        enable().map_err(|error| {
            let advice = "remove rs485 if the adapter switches by itself, as USB ones do";
            io::Error::new(io::ErrorKind::Unsupported, format!("its driver has no RS-485 mode ({error}); {advice}"))
        })
    }

    fn flags(self, old: u32) -> u32 {
        let level = if self == Self::RtsHigh { RTS_ON_SEND } else { RTS_AFTER_SEND };
        old & !(RTS_ON_SEND | RTS_AFTER_SEND) | ENABLED | level
    }

    /// Judges the flags that were read back. The kernel replaces a level that the chip lacks, and reports success.
    fn check(self, flags: u32) -> io::Result<Option<PortWarning>> {
        if flags & ENABLED == 0 {
            return Err(io::Error::other("it stays off"));
        }
        let has_opposite = flags == self.opposite().flags(flags);
        Ok(has_opposite.then_some(PortWarning::PolarityNotTaken { asked: self }))
    }
}

#[allow(unsafe_code)]
fn get(port: BorrowedFd<'_>) -> io::Result<Config> {
    let mut config = Config::default();
    // SAFETY: the ioctl writes exactly one such struct. tokio-serial does not offer it.
    unsafe { ioctl(port, Updater::<{ libc::TIOCGRS485 as Opcode }, _>::new(&mut config)) }?;
    Ok(config)
}

#[allow(unsafe_code)]
fn set(port: BorrowedFd<'_>, mut config: Config) -> io::Result<()> {
    // SAFETY: the ioctl reads and writes exactly one such struct. tokio-serial does not offer it.
    Ok(unsafe { ioctl(port, Updater::<{ libc::TIOCSRS485 as Opcode }, _>::new(&mut config)) }?)
}

#[cfg(test)]
mod tests {
    use super::*;

    const TERMINATE_BUS: u32 = 1 << 5;

    #[test]
    fn the_level_replaces_the_boards_and_its_other_flags_stay() {
        assert_eq!(Rs485::RtsHigh.flags(RTS_AFTER_SEND | TERMINATE_BUS), 0b10_0011);
        assert_eq!(Rs485::RtsLow.flags(RTS_ON_SEND), 0b101);
    }

    #[test]
    fn a_level_or_a_mode_that_the_kernel_did_not_take_is_reported() {
        assert_eq!(Rs485::RtsLow.check(ENABLED | RTS_AFTER_SEND | TERMINATE_BUS).unwrap(), None);
        let warning = Rs485::RtsLow.check(ENABLED | RTS_ON_SEND | TERMINATE_BUS).unwrap().unwrap();
        assert_eq!(
            warning.to_string(),
            r#"the port was set to rs485 = "rts-low", but its UART can only do "rts-high""#
        );
        assert!(Rs485::RtsHigh.check(0).is_err());
    }
}
