//! Owns a port, and has one operation: send these bytes, and return the first frame that this matcher accepts.
//!
//! Timing, echo, noise, reopening and the wire trace live here, once for all protocols.

mod connection;
pub mod dial_in;
mod endpoint;
mod gateway;
mod gateway_queue;
pub mod inserts;
mod matcher;
mod pass_through;
mod port;
mod received;
mod reception;
pub mod serial;
mod settings;
#[cfg(test)]
mod tests;
mod timer;
mod window;

use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep_until, timeout_at};

use crate::document::hex;
use connection::{Closed, Connection};
use dial_in::Gateway;
pub use endpoint::Endpoint;
use gateway_queue::GatewayQueue;
use inserts::Inserts;
pub use inserts::SHORTEST_DISTINCT;
pub use matcher::{Echo, Matcher, Outcome, Verdict, find_reply};
pub use pass_through::{PassEnd, PassThrough, Tool};
pub use port::{LocalFuture, Opener, Port, PortFault, PortKind, PortWarning};
pub use received::Received;
pub use serial::Rs485;
pub use settings::{Parity, Settings};
pub use timer::Timer;

/// The log target of the wire trace.
pub const WIRE: &str = "wire";
/// Longer than any protocol's reply with its lead-in. A line that sends more without a pause is babbling.
const LONGEST_FRAME: usize = 300;
/// The most entries in a transcript, which a babbling line would otherwise fill without end.
const MOST_TRANSCRIBED: usize = 2000;
/// The most reply windows by which a late meter can lengthen the silence before the next request.
const MOST_WINDOWS_LATE: u32 = 4;

keywords! {
    /// What the bytes in one entry of the wire trace are.
    pub enum Traffic {
        Sent = "TX",
        Received = "RX",
        Echo = "echo",
        Stray = "stray",
    }
}

/// Receives what happens on a line, for health and metrics.
pub trait Observer {
    /// The port came up, or went down with this fault.
    fn port_state(&self, _fault: Option<&PortFault>) {}
    fn port_warnings(&self, _warnings: &[PortWarning]) {}
    fn traffic(&self, _kind: Traffic, _bytes: &[u8]) {}
    /// How a request that was sent, and that asks for a reply, has ended.
    fn exchanged(&self, _outcome: Outcome) {}
    fn noise(&self, _bytes: usize) {}
    /// So many bytes came with a parity or framing error.
    fn flagged(&self, _bytes: usize) {}
    /// A long exchange is getting on.
    fn progress(&self) {}
    /// The time from a request's end to its reply's first byte.
    fn response(&self, _time: Duration) {}
    /// The time for which an exchange held the line.
    fn busy(&self, _time: Duration) {}
}

impl Observer for () {}

#[derive(Clone, Copy, Debug)]
pub struct Request<'a> {
    pub bytes: &'a [u8],
    pub settings: Settings,
    /// The silence before the request.
    pub idle: Duration,
    /// The wait for the reply's first byte, from when the request has left the wire.
    pub timeout: Duration,
    /// The reply does not say which request it answers. If it fails to come, it may yet come late, so the line must
    /// fall quiet for a whole window before a different request.
    pub reply_is_anonymous: bool,
}

/// An anonymous reply that may still be on its way.
struct Overdue {
    request: Vec<u8>,
    window: Duration,
    /// When the request was first sent, and how often in vain.
    since: Instant,
    times: u32,
}

pub struct Line {
    connection: Connection,
    observer: Rc<dyn Observer>,
    settings: Settings,
    quiet_since: Instant,
    /// The end of the port's start-up time.
    ready_at: Instant,
    overdue: Option<Overdue>,
    /// Stays empty unless the port is a Modbus TCP gateway.
    gateway_queue: GatewayQueue,
    /// None unless the port is a gateway that dials in.
    inserts: Option<Inserts>,
    /// Whether requests come back, once an exchange has shown it.
    echoes: Option<bool>,
    sequence: u16,
    heard: Heard,
    /// The traffic of a job's turn.
    transcript: Option<Vec<(Traffic, Vec<u8>)>>,
}

/// Whether any meter has been heard in a turn, even with a spoiled frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Heard {
    Nothing,
    /// The last request met silence.
    OnlyAtFirst,
    AtLast,
}

impl Line {
    pub fn new(opener: Box<dyn Opener>, settings: Settings, observer: Rc<dyn Observer>) -> Self {
        Self {
            echoes: (opener.kind() == PortKind::ModbusGateway).then_some(false),
            inserts: (opener.kind() == PortKind::DialIn).then(Inserts::default),
            connection: Connection::new(opener, observer.clone()),
            observer,
            settings,
            quiet_since: Instant::now(),
            ready_at: Instant::now(),
            overdue: None,
            gateway_queue: GatewayQueue::default(),
            // Random, so that a reply to the previous process matches nothing of this one's.
            sequence: fastrand::u16(..),
            heard: Heard::Nothing,
            transcript: None,
        }
    }

    /// The number for the next request of a protocol that numbers them.
    pub fn next_sequence(&mut self) -> u16 {
        self.sequence = self.sequence.wrapping_add(1);
        self.sequence
    }

    /// Why the port is down, if it is.
    pub fn fault(&self) -> Option<&str> {
        self.connection.fault()
    }

    pub fn warnings(&self) -> &[PortWarning] {
        self.connection.warnings()
    }

    /// The port's gateway, if that dials in.
    pub fn gateway(&self) -> Option<&Arc<Gateway>> {
        self.connection.gateway()
    }

    /// Says whether the gateway, which is not connected, has stayed away. Only then does its port show as down.
    pub fn set_gateway_away(&mut self, is_away: bool) {
        self.connection.set_gateway_away(is_away);
    }

    /// Opens the port if it is closed, or says why that cannot be done.
    pub async fn make_ready(&mut self) -> Result<(), String> {
        self.open().await.map_err(|Closed| self.fault().unwrap_or(Outcome::PortError.explanation()).to_owned())
    }

    pub fn start_transcript(&mut self) {
        self.transcript = Some(Vec::new());
    }

    pub fn transcript(&self) -> &[(Traffic, Vec<u8>)] {
        self.transcript.as_deref().unwrap_or_default()
    }

    pub fn end_transcript(&mut self) -> Vec<(Traffic, Vec<u8>)> {
        self.transcript.take().unwrap_or_default()
    }

    /// The wire time that the next request will lose to waiting for an overdue reply.
    pub fn pending_silence(&self) -> Duration {
        self.overdue.as_ref().map_or(Duration::ZERO, |overdue| overdue.window)
    }

    /// Marks the end of a poll, so that a late reply cannot pass for the answer to the next poll's request, even an
    /// equal one.
    pub fn end_dialogue(&mut self) {
        if let Some(overdue) = &mut self.overdue {
            overdue.request.clear();
        }
    }

    /// Corrects the outcome of the last exchange, whose reply the protocol has turned down.
    pub fn correct_outcome(&self, outcome: Outcome) {
        self.observer.exchanged(outcome);
    }

    /// Begins a poll or a job's turn, in which nothing has been heard yet.
    pub fn begin_turn(&mut self) {
        self.heard = Heard::Nothing;
    }

    pub fn heard(&self) -> Heard {
        self.heard
    }

    /// Closes the port. Its next use opens it afresh.
    pub fn reopen(&mut self) {
        self.connection.close();
    }

    /// Waits for `deadline`, reopening a lost port and discarding stray bytes. Returns early when the port has just
    /// come back. Cancel-safe.
    pub async fn idle_until(&mut self, deadline: Instant) {
        while Instant::now() < deadline {
            let was_down = self.fault().is_some();
            let gateway = self.gateway().cloned();
            match (self.connection.reopen_at(), gateway) {
                (Some(_), Some(gateway)) if gateway.absent_since().is_some() => {
                    let _ = timeout_at(deadline, gateway.arrival()).await;
                }
                (Some(at), None) if at > Instant::now() => sleep_until(at.min(deadline)).await,
                (Some(_), _) => drop(self.open().await),
                (None, _) => {
                    let until = self.connection.proven_at().map_or(deadline, |at| at.min(deadline));
                    if self.discard(until).await.unwrap_or(false) {
                        // Bounds the work that a flood makes, and lets the other buses run.
                        sleep_until(deadline.min(Instant::now() + Duration::from_millis(1))).await;
                    }
                }
            }
            if was_down && self.fault().is_none() {
                return;
            }
        }
    }

    /// Sends a request, and returns the first frame that `matcher` accepts.
    pub async fn exchange(&mut self, request: &Request<'_>, matcher: &dyn Matcher) -> Result<Vec<u8>, Outcome> {
        self.settings = request.settings;
        self.open().await.map_err(|Closed| Outcome::PortError)?;
        let began = Instant::now();
        let sent = self.transmit(request).await;
        let sent_at = Instant::now();
        let result = match sent {
            Ok(sent_by) => self.receive(request, matcher, sent_by).await,
            Err(Closed) => Err(Outcome::PortError),
        };
        if sent.is_ok() && !request.timeout.is_zero() {
            self.observer.exchanged(result.as_ref().err().copied().unwrap_or(Outcome::Ok));
        }
        if let Some(inserts) = self.inserts.as_mut().filter(|_| result.is_err()) {
            inserts.note_unanswered(Instant::now());
        }
        // After a spoiled frame the reply has come, and none is overdue.
        if request.reply_is_anonymous && result.as_ref().is_err_and(|outcome| !outcome.is_spoiled_frame()) {
            let (since, times) = self.overdue.take().map_or((sent_at, 0), |earlier| (earlier.since, earlier.times));
            self.overdue =
                Some(Overdue { request: request.bytes.to_vec(), window: request.timeout, since, times: times + 1 });
        } else if let Some(overdue) = self.overdue.as_mut().filter(|_| result.is_ok()) {
            // This may be the late answer to the first attempt. The answers to the repeats then take about as long.
            let lateness = overdue.since.elapsed().min(MOST_WINDOWS_LATE * request.timeout);
            overdue.window = overdue.window.max(lateness + request.timeout);
        }
        self.observer.busy(began.elapsed());
        result
    }

    /// Sends bytes that get no reply, and waits until they have left the wire.
    pub async fn send(&mut self, request: &Request<'_>) -> Result<(), Outcome> {
        struct Nothing;
        impl Matcher for Nothing {
            fn examine(&self, _: &[u8]) -> Verdict {
                Verdict::Noise
            }
        }
        match self.exchange(&Request { timeout: Duration::ZERO, reply_is_anonymous: false, ..*request }, &Nothing).await
        {
            Err(Outcome::PortError) => Err(Outcome::PortError),
            _ => Ok(()),
        }
    }

    async fn open(&mut self) -> Result<(), Closed> {
        let was_closed = self.connection.reopen_at().is_some();
        self.connection.open(self.settings).await?;
        if was_closed {
            // Nothing is known of the time before.
            self.quiet_since = Instant::now();
            self.ready_at = self.quiet_since + self.connection.start_up_time();
            self.gateway_queue = GatewayQueue::default();
            if let Some(inserts) = &mut self.inserts {
                inserts.set_hellos(self.connection.hellos());
            }
        }
        Ok(())
    }

    /// Waits for silence, writes the request, and returns when its last byte will have left the wire.
    async fn transmit(&mut self, request: &Request<'_>) -> Result<Instant, Closed> {
        let overdue = self.overdue.take_if(|overdue| overdue.request != request.bytes);
        let pauses = 1 + overdue.as_ref().map_or(1, |overdue| overdue.times.min(MOST_WINDOWS_LATE));
        let silence = overdue.map_or(request.idle, |overdue| overdue.window.max(request.idle));
        // On a line that never stops babbling, ask anyway: the reply may get through.
        let max_wait = pauses * silence + request.settings.byte_times(LONGEST_FRAME);
        if self.await_silence(silence, max_wait).await.is_err() {
            // Some servers hang up after each reply. Nothing has been sent, so this costs no attempt.
            self.open().await?;
            self.await_silence(silence, max_wait).await?;
        }
        let sent_by = self.connection.write(request.bytes, request.settings).await?;
        self.trace(Traffic::Sent, request.bytes);
        if self.connection.kind() == PortKind::ModbusGateway {
            self.gateway_queue.sent(Instant::now());
        }
        Ok(sent_by)
    }

    async fn await_silence(&mut self, silence: Duration, max_wait: Duration) -> Result<(), Closed> {
        let latest = Instant::now().max(self.ready_at) + max_wait;
        loop {
            let deadline = (self.quiet_since + silence).clamp(self.ready_at, latest);
            let had_stray_bytes = self.discard(deadline).await?;
            if !had_stray_bytes || Instant::now() >= latest {
                return Ok(());
            }
        }
    }

    /// Reads and drops the next stray bytes; false if none came by `deadline`.
    async fn discard(&mut self, deadline: Instant) -> Result<bool, Closed> {
        let mut stray = Received::default();
        let any = self.connection.read(&mut stray, deadline).await?;
        let is_heartbeat = |inserts: &mut Inserts| inserts.are_own(&stray.bytes, Instant::now());
        if any && self.inserts.as_mut().is_some_and(is_heartbeat) {
            tracing::trace!(target: WIRE, "heartbeat {}", hex::spaced(&stray.bytes));
        } else if any {
            self.quiet_since = Instant::now();
            self.gateway_queue.answered_late(self.quiet_since);
            self.observer.noise(stray.bytes.len());
            self.trace(Traffic::Stray, &stray.bytes);
        }
        Ok(any)
    }

    fn trace(&mut self, kind: Traffic, bytes: &[u8]) {
        if !bytes.is_empty() {
            tracing::trace!(target: WIRE, "{kind} {}", hex::spaced(bytes));
            self.observer.traffic(kind, bytes);
            if let Some(transcript) = self.transcript.as_mut().filter(|so_far| so_far.len() < MOST_TRANSCRIBED) {
                transcript.push((kind, bytes.to_vec()));
            }
        }
    }
}
