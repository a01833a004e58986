//! The line during a search by wildcards, on which several meters may answer one request.

use std::cell::Cell;
use std::time::Duration;

use tokio::time::Instant;

use super::wildcard_search::{MaskProber, SearchEnd, search};
use crate::line::{Line, Matcher, Outcome, Traffic, Verdict};
use crate::protocol::decode::summed_frame::is_lead_in;
use crate::protocol::{JobError, Link, PollError, Protocol, ScanContext, Session};

/// What a search waits beyond the time that the slowest meter took to answer the wildcard address.
const MARGIN: Duration = Duration::from_millis(100);
/// So many bytes beside a reply are another meter's reply. Fewer are noise.
const SECOND_REPLY: usize = 11;

/// What came after one request.
pub enum Heard<T> {
    Nothing,
    Garbled(Outcome),
    Reply(T),
}

/// Notes when the last byte of anything came.
struct TimingMatcher<'a> {
    examine: fn(&[u8]) -> Verdict,
    request: &'a [u8],
    longest: Cell<usize>,
    last_byte_at: Cell<Option<Instant>>,
}

impl Matcher for TimingMatcher<'_> {
    fn examine(&self, bytes: &[u8]) -> Verdict {
        if bytes != self.request && bytes.len() > self.longest.get() {
            self.longest.set(bytes.len());
            self.last_byte_at.set(Some(Instant::now()));
        }
        (self.examine)(bytes)
    }

    fn is_preamble(&self, byte: u8) -> bool {
        is_lead_in(byte)
    }
}

pub struct WildcardLine<'a> {
    context: &'a ScanContext<'a>,
    /// Finds the protocol's replies, whichever meter has sent them.
    examine: fn(&[u8]) -> Verdict,
    timeout: Cell<Duration>,
    /// The longest that a meter may have taken to begin its reply.
    slowest: Cell<Duration>,
    /// A reply came after its window had closed.
    has_late_reply: Cell<bool>,
}

impl<'a> WildcardLine<'a> {
    pub fn new(context: &'a ScanContext<'a>, examine: fn(&[u8]) -> Verdict) -> Self {
        let timeout = Cell::new(context.link.timeout);
        Self { context, examine, timeout, slowest: Cell::default(), has_late_reply: Cell::new(false) }
    }

    /// Sends the request that `build` makes, and listens for the whole window, since a slower meter may answer too.
    pub async fn exchange(
        &self,
        shortest_reply: usize,
        build: impl FnOnce(&mut Line) -> Vec<u8>,
    ) -> Result<Heard<Vec<u8>>, JobError> {
        let link = Link { timeout: self.timeout.get(), ..self.context.link };
        let mut line = self.context.job.acquire_line().await?;
        let session = Session::new(&mut line, link);
        let bytes = build(session.line);
        let matcher = TimingMatcher {
            examine: self.examine,
            request: &bytes,
            longest: Cell::new(0),
            last_byte_at: Cell::new(None),
        };
        let sent_by = Instant::now() + link.settings.byte_times(bytes.len());
        let result = session.line.exchange(&session.request(&bytes), &matcher).await;
        if let Some(at) = matcher.last_byte_at.get() {
            let delay = at.saturating_duration_since(sent_by + link.settings.byte_times(shortest_reply));
            self.slowest.set(self.slowest.get().max(delay));
        }
        let reply = match result {
            Ok(reply) => reply,
            Err(Outcome::Timeout) => return Ok(Heard::Nothing),
            Err(Outcome::PortError) => return Err(PollError::Unanswered(Outcome::PortError).into()),
            Err(outcome) => return Ok(Heard::Garbled(outcome)),
        };

        session.line.idle_until(sent_by + link.idle + link.timeout).await;
        if count_beyond(&reply, session.line.transcript()) >= SECOND_REPLY {
            self.slowest.set(link.timeout);
            return Ok(Heard::Garbled(Outcome::Framing));
        }
        Ok(Heard::Reply(reply))
    }

    /// Asks once more after a garbled reply, since a single one may be noise and no collision.
    pub async fn ask<T>(&self, once: impl AsyncFn() -> Result<Heard<T>, JobError>) -> Result<Heard<T>, JobError> {
        let first = once().await?;
        if !matches!(first, Heard::Garbled(_)) {
            return Ok(first);
        }
        let second = once().await?;
        if matches!(first, Heard::Garbled(Outcome::WrongAddress)) || matches!(second, Heard::Nothing) {
            self.has_late_reply.set(true);
        }
        Ok(second)
    }

    /// For the probes that follow the wildcard address, by which every meter has shown how long it takes. A wait that
    /// the user or a gateway has made longer or shorter is kept.
    pub fn shorten_wait(&self, protocol: &dyn Protocol) {
        let Link { timeout, settings, .. } = self.context.link;
        if timeout == protocol.timeout(settings) {
            self.timeout.set(timeout.min(self.slowest.get() + MARGIN));
        }
    }

    /// Runs a [`search`] after the replies to the wildcard address have collided. `prober` must ask over this line.
    pub async fn search(
        &self,
        protocol: &dyn Protocol,
        prober: &dyn MaskProber,
        width: usize,
        known: &[Vec<u8>],
    ) -> Result<SearchEnd, JobError> {
        let job = self.context.job;
        let whole_wait = self.context.link.timeout;
        self.shorten_wait(protocol);
        self.has_late_reply.set(false);
        let mut end = search(prober, job, width, known).await?;
        if self.has_late_reply.get() && self.timeout.replace(whole_wait) < whole_wait {
            job.remark("an answer was late or lost; searching once more, with a longer wait".into());
            self.has_late_reply.set(false);
            end = search(prober, job, width, known).await?;
        }
        if self.has_late_reply.get() {
            job.remark("an answer was late or lost, so a meter may be missing; try a longer --timeout".into());
        }
        Ok(end)
    }
}

/// Counts the bytes that came after the request, other than `reply` and any lead-in.
fn count_beyond(reply: &[u8], transcript: &[(Traffic, Vec<u8>)]) -> usize {
    let count = |bytes: &[u8]| bytes.iter().filter(|&&byte| !is_lead_in(byte)).count();
    let after_request =
        transcript.iter().rev().take_while(|(kind, _)| matches!(kind, Traffic::Received | Traffic::Stray));
    after_request.map(|(_, bytes)| count(bytes)).sum::<usize>().saturating_sub(count(reply))
}
