//! A serial port.
//!
//! On a USB adapter, opening, closing, changing the settings and switching RTS all wait for the chip: for a second or
//! two if it is sound, and for half a minute if it has stalled. So these calls are made on other threads.

mod holders;
mod marks;
mod rs485;
mod tty;

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::sync::OwnedMutexGuard;
use tokio::task::spawn_blocking;
use tokio::time::{sleep, timeout};

use super::{LocalFuture, Opener, Port, PortWarning, Received, Settings};
use crate::util::lock;
pub use holders::other_holders;
pub use marks::{MarkReader, marked};
pub use rs485::Rs485;
pub use tty::descriptor;

/// Longer than a sound PL2303 takes to close at 300 baud, which the next opening has to wait for.
const CALL_TIMEOUT: Duration = Duration::from_secs(10);
/// A converter that draws its power from DTR and RTS gets this long to start after they rise.
const POWER_UP_TIME: Duration = Duration::from_millis(500);

/// A serial device as the kernel offers it. Its reads carry [`marks`]. Dropping it closes it, which may block.
pub trait Terminal: AsyncRead + AsyncWrite + Unpin + Send + 'static {
    /// Applies the settings, and returns those that it then has. It may block.
    fn configure(&mut self, settings: Settings) -> io::Result<Settings>;

    /// It may block.
    fn set_rts(&mut self, is_on: bool) -> io::Result<()>;

    /// Whether the driver still holds bytes to send.
    fn has_unsent(&self) -> bool;

    /// Whether it has DTR and RTS, as a pseudo-terminal has not.
    fn has_modem_lines(&self) -> bool;

    /// What was found amiss when it was opened.
    fn warnings(&self) -> Vec<PortWarning>;
}

pub struct SerialOpener {
    pub path: PathBuf,
    pub rs485: Option<Rs485>,
}

impl Opener for SerialOpener {
    fn open(&self, settings: Settings) -> LocalFuture<'_, io::Result<Box<dyn Port>>> {
        let path = self.path.clone();
        let rs485 = self.rs485;
        Box::pin(open(&self.path, move || tty::Tty::open(&path, settings.baud, rs485)))
    }
}

/// Makes a port of the terminal that `open_terminal` opens at `path`.
pub async fn open<T: Terminal>(
    path: &Path,
    open_terminal: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<Box<dyn Port>> {
    let opening = async {
        let claim = claim(path).await;
        spawn_blocking(move || Ok(OpenTerminal(Some((open_terminal()?, claim))))).await?
    };
    let terminal: OpenTerminal<T> = timeout(CALL_TIMEOUT, opening).await.unwrap_or_else(|_| Err(unresponsive()))?;
    let port = SerialPort { terminal, marks: MarkReader::default(), keyed: None, has_warned_of_rts: false };
    Ok(Box::new(port))
}

/// Waits until this process has finished closing the port. Otherwise it would seem that another program held it, and
/// each try at a stalled adapter would block one more thread.
async fn claim(path: &Path) -> OwnedMutexGuard<()> {
    static CLAIMS: Mutex<BTreeMap<PathBuf, Arc<tokio::sync::Mutex<()>>>> = Mutex::new(BTreeMap::new());
    let claim = lock(&CLAIMS).entry(path.into()).or_default().clone();
    claim.lock_owned().await
}

fn unresponsive() -> io::Error {
    io::Error::new(
        io::ErrorKind::TimedOut,
        "its driver does not respond, so the adapter has stalled; if that lasts, unplug it for a moment",
    )
}

/// A terminal and the claim on its path. Wherever this is dropped, the terminal is closed on a thread of its own.
///
/// It is empty while a call has the terminal, and for good once such a call has been given up.
struct OpenTerminal<T: Terminal>(Option<(T, OwnedMutexGuard<()>)>);

impl<T: Terminal> OpenTerminal<T> {
    fn get(&mut self) -> io::Result<&mut T> {
        self.0.as_mut().map(|(terminal, _)| terminal).ok_or_else(unresponsive)
    }

    /// Makes a call that may block, on another thread.
    async fn call<R: Send + 'static>(&mut self, call: impl FnOnce(&mut T) -> R + Send + 'static) -> io::Result<R> {
        let mut lent = Self(self.0.take());
        let calling = spawn_blocking(move || (lent.get().map(call), lent));
        let (result, returned) = timeout(CALL_TIMEOUT, calling).await.map_err(|_| unresponsive())??;
        *self = returned;
        result
    }
}

impl<T: Terminal> Drop for OpenTerminal<T> {
    fn drop(&mut self) {
        let Some((terminal, claim)) = self.0.take() else { return };
        let close = move || {
            drop(terminal);
            drop(claim);
        };
        // Not tokio's threads, which take no work once the runtime is stopping.
        if let Err(error) = std::thread::Builder::new().name("close".into()).spawn(close) {
            tracing::warn!("closing the port has held up the other buses, for lack of a thread: {error}");
        }
    }
}

struct SerialPort<T: Terminal> {
    terminal: OpenTerminal<T>,
    marks: MarkReader,
    /// The present settings, if RTS keys the transmitter with them.
    keyed: Option<Settings>,
    has_warned_of_rts: bool,
}

impl<T: Terminal> SerialPort<T> {
    /// Writes as a serial HART modem needs it: with RTS on for the request, and off again to hear the reply.
    async fn write_keyed(&mut self, bytes: &[u8], settings: Settings) -> io::Result<()> {
        self.set_rts(true).await?;
        self.terminal.get()?.write_all(bytes).await?;
        // Half a byte more, since a USB adapter starts late. A reply's preamble is there to be clipped.
        sleep(settings.byte_times(2 * bytes.len() + 1) / 2).await;
        while self.terminal.get()?.has_unsent() {
            sleep(settings.byte_times(1)).await;
        }
        self.set_rts(false).await
    }

    /// A refusal is only a warning, since a port without RTS, such as a pseudo-terminal, may still carry bytes.
    async fn set_rts(&mut self, is_on: bool) -> io::Result<()> {
        let switched = self.terminal.call(move |terminal| terminal.set_rts(is_on)).await?;
        if let Err(error) = switched
            && !std::mem::replace(&mut self.has_warned_of_rts, true)
        {
            tracing::warn!("rts = true has no effect, because the port cannot switch RTS: {error}");
        }
        Ok(())
    }
}

impl<T: Terminal> Port for SerialPort<T> {
    fn configure(&mut self, settings: Settings) -> LocalFuture<'_, io::Result<Settings>> {
        Box::pin(async move {
            self.keyed = settings.rts.then_some(settings);
            if settings.rts {
                // Opening a port turns RTS on, and a modem that is keyed hears nothing and jams its loop.
                self.set_rts(false).await?;
            }
            self.terminal.call(move |terminal| terminal.configure(settings)).await?
        })
    }

    /// It never flushes, which would block until the bytes have left.
    fn write<'a>(&'a mut self, bytes: &'a [u8]) -> LocalFuture<'a, io::Result<()>> {
        Box::pin(async move {
            match self.keyed {
                Some(settings) => self.write_keyed(bytes, settings).await,
                None => self.terminal.get()?.write_all(bytes).await,
            }
        })
    }

    fn read<'a>(&'a mut self, received: &'a mut Received) -> LocalFuture<'a, io::Result<()>> {
        Box::pin(async { self.marks.read(self.terminal.get()?, received).await })
    }

    fn start_up_time(&self) -> Duration {
        match &self.terminal.0 {
            Some((terminal, _)) if terminal.has_modem_lines() => POWER_UP_TIME,
            _ => Duration::ZERO,
        }
    }

    fn warnings(&self) -> Vec<PortWarning> {
        self.terminal.0.as_ref().map(|(terminal, _)| terminal.warnings()).unwrap_or_default()
    }
}
