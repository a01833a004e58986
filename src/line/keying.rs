//! Keying a transmitter with RTS, as a serial HART modem needs: on for a request, and off to hear the reply.

use std::io;
use std::os::fd::BorrowedFd;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::{Instant, Sleep, sleep_until};

use super::{Port, Settings};

pub trait Transmitter: Port {
    fn set_rts(&mut self, is_on: bool) -> io::Result<()>;

    /// Whether the driver still holds bytes to send.
    fn has_unsent(&self) -> bool;
}

/// A port that keys its transmitter for the meters whose settings ask for it. Every write is followed by a read, and
/// that read turns RTS off again.
pub struct Keyed<T> {
    port: T,
    settings: Settings,
    /// While RTS is on: a sleep that ends when the last byte should have left.
    held: Option<Pin<Box<Sleep>>>,
    has_warned: bool,
}

impl<T: Transmitter> Keyed<T> {
    pub fn new(port: T, settings: Settings) -> Self {
        let mut keyed = Self { port, settings, held: None, has_warned: false };
        keyed.follow(settings);
        keyed
    }

    /// Takes new settings, and turns RTS off if they use it. Opening a port turns RTS on, and a modem that is keyed
    /// hears nothing and jams its loop.
    fn follow(&mut self, settings: Settings) {
        self.settings = settings;
        if settings.rts {
            self.key(false);
        }
    }

    /// Switches RTS. A failure is only a warning, since a port without RTS, such as a pseudo-terminal, may still carry
    /// bytes.
    fn key(&mut self, is_on: bool) {
        if let Err(error) = self.port.set_rts(is_on)
            && !std::mem::replace(&mut self.has_warned, true)
        {
            tracing::warn!("rts = true has no effect, because the port cannot switch RTS: {error}");
        }
    }
}

impl<T: Transmitter> Port for Keyed<T> {
    fn configure(&mut self, settings: Settings) -> io::Result<()> {
        self.follow(settings);
        self.port.configure(settings)
    }

    fn abandon(&mut self) {
        self.port.abandon();
    }

    fn terminal(&self) -> Option<BorrowedFd<'_>> {
        self.port.terminal()
    }
}

impl<T: Transmitter> AsyncRead for Keyed<T> {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let this = &mut *self;
        while let Some(held) = &mut this.held
            && held.as_mut().poll(cx).is_ready()
        {
            if this.port.has_unsent() {
                held.as_mut().reset(Instant::now() + this.settings.byte_times(1));
            } else {
                this.held = None;
                this.key(false);
            }
        }
        Pin::new(&mut this.port).poll_read(cx, buffer)
    }
}

impl<T: Transmitter> AsyncWrite for Keyed<T> {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        if !self.settings.rts {
            return Pin::new(&mut self.port).poll_write(cx, bytes);
        }
        self.key(true);
        let written = ready!(Pin::new(&mut self.port).poll_write(cx, bytes))?;
        let start = self.held.as_ref().map_or_else(Instant::now, |held| held.deadline().max(Instant::now()));
        // Half a byte more, since a USB adapter starts late. A reply's preamble is there to be clipped.
        let end = start + self.settings.byte_times(2 * written + 1) / 2;
        self.held = Some(Box::pin(sleep_until(end)));
        Poll::Ready(Ok(written))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.port).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.port).poll_shutdown(cx)
    }
}

#[cfg(test)]
mod tests {
    use std::cell::{Cell, RefCell};
    use std::time::Duration;

    use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};

    use super::*;
    use crate::line::Parity;
    use crate::testing::paused;

    thread_local! {
        static SWITCHED: RefCell<Vec<(Instant, bool)>> = const { RefCell::new(Vec::new()) };
        static BUSY_UNTIL: Cell<Option<Instant>> = const { Cell::new(None) };
    }

    impl Port for DuplexStream {}

    impl Transmitter for DuplexStream {
        fn set_rts(&mut self, is_on: bool) -> io::Result<()> {
            SWITCHED.with_borrow_mut(|all| all.push((Instant::now(), is_on)));
            Ok(())
        }

        fn has_unsent(&self) -> bool {
            BUSY_UNTIL.get().is_some_and(|until| Instant::now() < until)
        }
    }

    /// Each switch of RTS, in milliseconds, around a request of twelve bytes: 110 ms on the wire.
    fn switches(rts: bool, driver_takes_ms: u64) -> Vec<(u128, bool)> {
        paused(async {
            let ((near, _far), start) = (tokio::io::duplex(64), Instant::now());
            BUSY_UNTIL.set(Some(start + Duration::from_millis(driver_takes_ms)));
            let mut port = Keyed::new(near, Settings { rts, ..Settings::new(1200, Parity::Odd) });
            port.write_all(&[0xFF; 12]).await.unwrap();
            tokio::time::timeout(Duration::from_secs(1), port.read_u8()).await.unwrap_err();
            SWITCHED.take().into_iter().map(|(at, is_on)| ((at - start).as_millis(), is_on)).collect()
        })
    }

    #[test]
    fn rts_is_on_for_just_as_long_as_the_request_takes() {
        assert_eq!(switches(true, 0), [(0, false), (0, true), (115, false)]);
    }

    #[test]
    fn rts_stays_on_while_the_driver_has_bytes_left() {
        assert!(matches!(switches(true, 200)[..], [_, (0, true), (200..=210, false)]));
    }

    #[test]
    fn rts_is_left_alone_unless_it_is_asked_for() {
        assert_eq!(switches(false, 0), []);
    }
}
