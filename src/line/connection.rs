//! A port that may vanish and return.

use std::io;
use std::rc::Rc;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, timeout};
use tracing::Span;

use super::{Observer, Opener, Port, Settings, Timer};

const FIRST_BACK_OFF: Duration = Duration::from_millis(250);
const LONGEST_BACK_OFF: Duration = Duration::from_secs(5);
/// A port that stayed open this long was working, so its loss is no reason to wait before reopening.
const PROVEN_AFTER: Duration = Duration::from_secs(2);
/// The kernel takes a request at once unless the adapter or the connection has stalled.
const WRITE_TIMEOUT: Duration = Duration::from_secs(3);

/// The port is closed. Why has been logged.
#[derive(Debug)]
pub struct Closed;

pub struct Connection {
    opener: Box<dyn Opener>,
    observer: Rc<dyn Observer>,
    /// The tracing span in which the connection was made. A port's faults must not be logged under the meter that
    /// happens to be polled.
    span: Span,
    timer: Timer,
    port: Option<Box<dyn Port>>,
    /// The settings that the open port has.
    applied: Option<Settings>,
    opened_at: Instant,
    reopen_at: Instant,
    back_off: Duration,
    /// Why the port is down; none before the first try and while it is up.
    fault: Option<String>,
    /// The port was lost right after opening, so opening it again does not show that it works.
    is_unproven: bool,
    ever_opened: bool,
}

impl Connection {
    pub fn new(opener: Box<dyn Opener>, observer: Rc<dyn Observer>) -> Self {
        let now = Instant::now();

        Self {
            span: Span::current(),
            timer: opener.timer(),
            opener,
            observer,
            port: None,
            applied: None,
            opened_at: now,
            reopen_at: now,
            back_off: Duration::ZERO,
            fault: None,
            is_unproven: false,
            ever_opened: false,
        }
    }

    pub fn opener(&self) -> &dyn Opener {
        &*self.opener
    }

    pub fn fault(&self) -> Option<&str> {
        self.fault.as_deref()
    }

    /// When the next try is allowed, if the port is closed.
    pub fn reopen_at(&self) -> Option<Instant> {
        self.port.is_none().then_some(self.reopen_at)
    }

    /// Opens the port if it is closed and its back-off has passed.
    pub async fn open(&mut self, settings: Settings) -> Result<(), Closed> {
        if self.port.is_some() {
            return Ok(());
        }
        if Instant::now() < self.reopen_at {
            return Err(Closed);
        }
        match self.opener.open(settings).await {
            Ok(port) => {
                self.port = Some(port);
                self.applied = None;
                self.opened_at = Instant::now();
                if !self.ever_opened || (self.fault.is_some() && !self.is_unproven) {
                    self.report(None);
                }
                self.ever_opened = true;
                Ok(())
            }
            Err(error) => {
                self.is_unproven = false;
                Err(self.fail(format!("cannot open it: {error}")))
            }
        }
    }

    /// Closes the port, so that the next use opens it afresh.
    pub fn close(&mut self) {
        if let Some(mut port) = self.port.take() {
            port.abandon();
        }
    }

    pub async fn write(&mut self, bytes: &[u8], settings: Settings) -> Result<(), Closed> {
        let port = self.port.as_mut().ok_or(Closed)?;
        let configured = if self.applied == Some(settings) { Ok(()) } else { port.configure(settings) };
        let written = match configured {
            Ok(()) => {
                timeout(WRITE_TIMEOUT, port.write_all(bytes)).await.unwrap_or(Err(io::ErrorKind::TimedOut.into()))
            }
            Err(error) => Err(io::Error::other(format!("it does not take {settings}: {error}"))),
        };
        self.applied = Some(settings);
        written.map_err(|error| self.lose(&error))
    }

    /// Appends the next bytes to `received`; false if `deadline` came first. Bytes already there count as in time.
    pub async fn read(&mut self, received: &mut Vec<u8>, deadline: Instant) -> Result<bool, Closed> {
        let port = self.port.as_mut().ok_or(Closed)?;
        received.reserve(256);
        let read = tokio::select! {
            biased;
            read = port.read_buf(received) => Some(read),
            () = self.timer.until(deadline) => None,
        };
        match read {
            // With the peer gone, a read returns 0 for ever.
            Some(Ok(0)) => return Err(self.lose(&io::Error::other("the other end has gone"))),
            Some(Err(error)) => return Err(self.lose(&error)),
            _ => {}
        }
        if read.is_some() || self.opened_at.elapsed() >= PROVEN_AFTER {
            self.back_off = Duration::ZERO;
            if self.fault.is_some() {
                self.report(None);
            }
        }
        Ok(read.is_some())
    }

    /// Gateways drop idle connections as a matter of course, so the first loss is only a reason to reopen.
    fn lose(&mut self, error: &io::Error) -> Closed {
        self.close();
        if self.back_off.is_zero() || self.opened_at.elapsed() >= PROVEN_AFTER {
            self.span.in_scope(|| tracing::debug!("port lost: {error}"));
            self.back_off = FIRST_BACK_OFF / 2;
            self.reopen_at = Instant::now();
            return Closed;
        }
        self.is_unproven = true;
        self.fail(format!("it fails as soon as it is opened: {error}"))
    }

    fn fail(&mut self, fault: String) -> Closed {
        self.back_off = (self.back_off * 2).clamp(FIRST_BACK_OFF, LONGEST_BACK_OFF);
        self.reopen_at = Instant::now() + self.back_off;
        if self.fault.as_ref() != Some(&fault) {
            self.report(Some(fault));
        }
        Closed
    }

    fn report(&mut self, fault: Option<String>) {
        self.span.in_scope(|| match &fault {
            None => tracing::info!("port is open"),
            Some(fault) => tracing::warn!("port is down: {fault}"),
        });
        self.observer.port_state(fault.as_deref());
        self.fault = fault;
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.close();
    }
}
