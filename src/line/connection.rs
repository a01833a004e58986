//! A port that may vanish and return.

use std::io;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, timeout};
use tracing::Span;

use super::dial_in::Gateway;
use super::{Observer, Opener, Port, PortFault, PortKind, PortWarning, Received, Settings};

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
    warnings: Vec<PortWarning>,
    ever_opened: bool,
    /// The absence of a gateway that dials in has been reported.
    is_known_to_be_away: bool,
}

impl Connection {
    pub fn new(opener: Box<dyn Opener>, observer: Rc<dyn Observer>) -> Self {
        let now = Instant::now();

        Self {
            span: Span::current(),
            opener,
            observer,
            port: None,
            applied: None,
            opened_at: now,
            reopen_at: now,
            back_off: Duration::ZERO,
            fault: None,
            is_unproven: false,
            warnings: Vec::new(),
            ever_opened: false,
            is_known_to_be_away: false,
        }
    }

    pub fn kind(&self) -> PortKind {
        self.opener.kind()
    }

    pub fn warnings(&self) -> &[PortWarning] {
        &self.warnings
    }

    pub fn start_up_time(&self) -> Duration {
        self.port.as_ref().map_or(Duration::ZERO, |port| port.start_up_time())
    }

    pub fn hellos(&self) -> Vec<Vec<u8>> {
        self.port.as_ref().map(|port| port.hellos()).unwrap_or_default()
    }

    /// The port's gateway, if that dials in.
    pub fn gateway(&self) -> Option<&Arc<Gateway>> {
        self.opener.as_dial_in().map(|opener| &opener.gateway)
    }

    /// When the open port will have shown that it works, if that is still in doubt.
    pub fn proven_at(&self) -> Option<Instant> {
        (self.fault.is_some() || !self.back_off.is_zero()).then_some(self.opened_at + PROVEN_AFTER)
    }

    pub fn fault(&self) -> Option<&str> {
        self.fault.as_deref()
    }

    /// When the next try is allowed, if the port is closed.
    pub fn reopen_at(&self) -> Option<Instant> {
        self.port.is_none().then_some(self.reopen_at)
    }

    /// Opens the port if it is closed and its back-off has passed. Cancel-safe.
    pub async fn open(&mut self, settings: Settings) -> Result<(), Closed> {
        if self.port.is_some() {
            return Ok(());
        }
        match self.opener.as_dial_in() {
            // A gateway that is known to be away is not waited for at every poll.
            Some(opener) if self.fault.is_none() => opener.wait().await,
            Some(_) => {}
            None if Instant::now() < self.reopen_at => return Err(Closed),
            None => {}
        }
        let opening = async {
            let mut port = self.opener.open(settings).await?;
            let taken = configure(&mut *port, settings).await?;
            io::Result::Ok((port, taken))
        };
        match opening.await {
            Ok((port, taken)) => {
                let warnings = port.warnings();
                self.port = Some(port);
                self.opened_at = Instant::now();
                if !self.ever_opened || (self.fault.is_some() && !self.is_unproven) {
                    self.report(None);
                }
                self.ever_opened = true;
                self.is_known_to_be_away = false;
                self.replace_warnings(|old| !matches!(old, PortWarning::SettingsNotTaken { .. }), warnings);
                self.note_applied(settings, taken);
                Ok(())
            }
            // This fails the poll or the job in hand. Whether the gateway has stayed away is for the poll task to say.
            Err(error) if self.gateway().is_some() => {
                self.fault = Some(error.to_string());
                Err(Closed)
            }
            Err(error) => {
                self.is_unproven = false;
                Err(self.fail("cannot open it", &error))
            }
        }
    }

    pub fn set_gateway_away(&mut self, is_away: bool) {
        self.close();
        self.fault = self.opener.as_dial_in().filter(|_| is_away).map(|opener| opener.absence().to_string());
        if is_away && !std::mem::replace(&mut self.is_known_to_be_away, true) {
            self.report(self.fault.clone().map(|text| PortFault { text, kind: io::ErrorKind::NotConnected }));
        }
    }

    /// Closes the port, so that the next use opens it afresh.
    pub fn close(&mut self) {
        self.port = None;
    }

    /// Sends the bytes with these settings, and returns when the last of them will have left the wire.
    pub async fn write(&mut self, bytes: &[u8], settings: Settings) -> Result<Instant, Closed> {
        if self.applied != Some(settings) {
            let port = self.port.as_mut().ok_or(Closed)?;
            let taken = configure(&mut **port, settings).await.map_err(|error| self.lose(&error))?;
            self.note_applied(settings, taken);
        }
        let port = self.port.as_mut().ok_or(Closed)?;
        let wire_time = settings.byte_times(bytes.len());
        let began = Instant::now();
        let written = timeout(WRITE_TIMEOUT + wire_time, port.write(bytes)).await;
        written.unwrap_or(Err(io::ErrorKind::TimedOut.into())).map_err(|error| self.lose(&error))?;
        Ok(Instant::now().max(began + wire_time))
    }

    /// Appends the next bytes to `received`; false if `deadline` came first. Bytes already there count as in time.
    pub async fn read(&mut self, received: &mut Received, deadline: Instant) -> Result<bool, Closed> {
        let port = self.port.as_mut().ok_or(Closed)?;
        let flagged_before = received.flagged.len();
        let read = tokio::select! {
            biased;
            read = port.read(received) => Some(read),
            () = self.opener.timer().until(deadline) => None,
        };
        if let Some(Err(error)) = read {
            return Err(self.lose(&error));
        }
        self.observer.flagged(received.flagged.len() - flagged_before);
        if read.is_some() || self.opened_at.elapsed() >= PROVEN_AFTER {
            self.back_off = Duration::ZERO;
            if self.fault.is_some() {
                self.report(None);
            }
        }
        Ok(read.is_some())
    }

    fn note_applied(&mut self, asked: Settings, taken: Settings) {
        self.applied = Some(asked);
        let is_outdated = |old: &PortWarning| matches!(old, PortWarning::SettingsNotTaken { asked: earlier, .. } if *earlier == asked);
        let warning = (taken != asked).then_some(PortWarning::SettingsNotTaken { asked, taken });
        self.replace_warnings(is_outdated, Vec::from_iter(warning));
    }

    /// Logs only the warnings that are new, since a silent port is opened again after every round.
    fn replace_warnings(&mut self, is_outdated: impl Fn(&PortWarning) -> bool, new: Vec<PortWarning>) {
        for warning in new.iter().filter(|warning| !self.warnings.contains(warning)) {
            self.span.in_scope(|| tracing::warn!("{warning}"));
        }
        self.warnings.retain(|old| !is_outdated(old));
        self.warnings.extend(new);
        self.observer.port_warnings(&self.warnings);
    }

    /// Gateways drop idle connections as a matter of course, so the first loss is only a reason to reopen. One
    /// that dials in chooses for itself how soon it comes again.
    fn lose(&mut self, error: &io::Error) -> Closed {
        self.close();
        if self.gateway().is_some() || self.back_off.is_zero() || self.opened_at.elapsed() >= PROVEN_AFTER {
            self.span.in_scope(|| tracing::debug!("port lost: {error}"));
            self.back_off = FIRST_BACK_OFF / 2;
            self.reopen_at = Instant::now();
            return Closed;
        }
        self.is_unproven = true;
        self.fail("it fails as soon as it is opened", error)
    }

    fn fail(&mut self, what: &str, error: &io::Error) -> Closed {
        let text = format!("{what}: {error}");
        self.back_off = (self.back_off * 2).clamp(FIRST_BACK_OFF, LONGEST_BACK_OFF);
        self.reopen_at = Instant::now() + self.back_off;
        if self.fault.as_ref() != Some(&text) {
            self.report(Some(PortFault { text, kind: error.kind() }));
        }
        Closed
    }

    fn report(&mut self, fault: Option<PortFault>) {
        self.span.in_scope(|| match &fault {
            None => tracing::info!("port is open"),
            Some(fault) => tracing::warn!("port is down: {}", fault.text),
        });
        self.observer.port_state(fault.as_ref());
        self.fault = fault.map(|fault| fault.text);
    }
}

async fn configure(port: &mut dyn Port, settings: Settings) -> io::Result<Settings> {
    let not_taken = |error: io::Error| {
        let kind = if error.kind() == io::ErrorKind::InvalidInput { io::ErrorKind::Unsupported } else { error.kind() };
        io::Error::new(kind, format!("it does not take {settings}: {error}"))
    };
    port.configure(settings).await.map_err(not_taken)
}
