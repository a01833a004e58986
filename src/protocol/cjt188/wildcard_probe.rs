//! Asking an address with wildcards, and telling one meter from several.
//!
//! Replies that collide can merge into a sound one: from a meter that does not exist, or from one that does and hides
//! another. So a meter counts as found only if it answers to its full address, and its checksum shows that it was alone.

use std::cell::{Cell, RefCell};
use std::time::Duration;

use tokio::time::Instant;

use super::dialogue::{Envelope, Query, frame_of};
use super::frame::{Address, Frame, HEADER, METERING_DATA};
use super::scan::{ProbeOptions, ProbeResult, confirm, entry, probe_address};
use crate::document::hex;
use crate::line::{LocalFuture, Matcher, Outcome, Traffic, Verdict};
use crate::protocol::decode::digits::printed;
use crate::protocol::scan::wildcard_search::{Mask, MaskProber, Reached};
use crate::protocol::{JobError, Link, PollError, ScanContext, Session};

/// A frame with a DI and a SER, and nothing else.
const SHORTEST_REPLY: usize = HEADER + 5;
/// The data of a water meter's short reply.
const SHORTEST_READING: usize = 6;
/// For each attempt to get the checksum FF, the seconds by which the meter's clock is guessed to have gone on.
const CLOCK_TICKS: [u8; 6] = [0, 1, 1, 0, 2, 1];

/// Accepts a sound reply from any meter, and notes when the last byte of anything came.
struct AnyReply<'a> {
    request: &'a [u8],
    longest: Cell<usize>,
    last_byte_at: Cell<Option<Instant>>,
}

impl Matcher for AnyReply<'_> {
    fn examine(&self, bytes: &[u8]) -> Verdict {
        if bytes != self.request && bytes.len() > self.longest.get() {
            self.longest.set(bytes.len());
            self.last_byte_at.set(Some(Instant::now()));
        }
        match Frame::parse(bytes) {
            Ok(frame) if frame.is_reply() => Verdict::Reply { length: frame.length() },
            Ok(frame) => Verdict::Foreign { length: frame.length(), outcome: None },
            Err(error) => error.verdict(),
        }
    }

    fn is_preamble(&self, byte: u8) -> bool {
        matches!(byte, 0xFE | 0xFF)
    }
}

#[derive(Clone, Copy)]
struct Reply {
    address: Address,
    meter_type: u8,
    is_refusal: bool,
    /// The SER at which the same reply would have the checksum FF. None if it has that, or if its SER is fixed.
    ser_for_full_checksum: Option<u8>,
}

enum Heard {
    Nothing,
    Garbled(Outcome),
    Reply(Reply),
}

/// Sends one kind of request to any mask.
pub struct WildcardProber<'a> {
    pub context: &'a ScanContext<'a>,
    pub options: ProbeOptions,
    pub query: Query<'static>,
    /// The meters that have been confirmed and reported, by this prober or another.
    pub confirmed: &'a RefCell<Vec<Address>>,
    pub timeout: Cell<Duration>,
    /// The longest that a meter may have taken to begin its reply.
    pub slowest: Cell<Duration>,
    /// A reply came after its window had closed.
    pub has_late_reply: Cell<bool>,
}

impl WildcardProber<'_> {
    async fn ask_once(&self, mask: &Mask, ser: Option<u8>) -> Result<Heard, JobError> {
        let ProbeOptions { preamble, order, meter_type, .. } = self.options;
        let preamble = hex::parse(preamble).map_err(JobError::Failed)?;
        let address = Address(std::array::from_fn(|at| mask.0[at]));
        let link = Link { timeout: self.timeout.get(), ..self.context.link };
        let mut line = self.context.job.acquire_line().await?;
        let session = Session::new(&mut line, link);
        let ser = ser.unwrap_or_else(|| session.line.next_sequence() as u8);
        let envelope = Envelope { preamble: &preamble, meter_type, address, fixed_ser: false };
        let bytes = envelope.request(&self.query, order, ser);
        let matcher = AnyReply { request: &bytes, longest: Cell::new(0), last_byte_at: Cell::new(None) };
        let sent_by = Instant::now() + link.settings.byte_times(bytes.len());
        let result = session.line.exchange(&session.request(&bytes), &matcher).await;
        if let Some(at) = matcher.last_byte_at.get() {
            let data = if self.query.di == Some(METERING_DATA) { SHORTEST_READING } else { 0 };
            let delay = at.saturating_duration_since(sent_by + link.settings.byte_times(SHORTEST_REPLY + data));
            self.slowest.set(self.slowest.get().max(delay));
        }
        let reply = match result {
            Ok(reply) => reply,
            Err(Outcome::Timeout) => return Ok(Heard::Nothing),
            Err(Outcome::PortError) => return Err(PollError::Unanswered(Outcome::PortError).into()),
            Err(outcome) => return Ok(Heard::Garbled(outcome)),
        };

        // A slower meter may yet answer.
        session.line.idle_until(sent_by + link.idle + link.timeout).await;
        if count_beyond(&reply, session.line.transcript()) >= HEADER {
            self.slowest.set(link.timeout);
            return Ok(Heard::Garbled(Outcome::Framing));
        }
        let frame = frame_of(&reply)?;
        if !mask.covers(&frame.address.0) {
            return Ok(Heard::Garbled(Outcome::WrongAddress));
        }
        let checksum = reply.iter().nth_back(1).copied().unwrap_or_default();
        let can_change = frame.ser() == Some(ser) && checksum != 0xFF;
        Ok(Heard::Reply(Reply {
            address: frame.address,
            meter_type: frame.meter_type,
            is_refusal: frame.is_abnormal(),
            ser_for_full_checksum: can_change.then_some(ser.wrapping_add(0xFF - checksum)),
        }))
    }

    /// Asks again after a garbled reply, since one is no collision.
    async fn ask(&self, mask: &Mask, ser: Option<u8>) -> Result<Heard, JobError> {
        let first = self.ask_once(mask, ser).await?;
        if !matches!(first, Heard::Garbled(_)) {
            return Ok(first);
        }
        let second = self.ask_once(mask, ser).await?;
        if matches!(first, Heard::Garbled(Outcome::WrongAddress)) || matches!(second, Heard::Nothing) {
            self.has_late_reply.set(true);
        }
        Ok(second)
    }

    /// When replies merge, a zero bit wins. So the SER is chosen to give this meter's reply the checksum FF, which
    /// any other meter's checksum then spoils.
    async fn is_alone(&self, mask: &Mask, first: Reply) -> Result<bool, JobError> {
        let mut next_ser = first.ser_for_full_checksum;
        for ticks in CLOCK_TICKS {
            let Some(ser) = next_ser else { break };
            match self.ask(mask, Some(ser.wrapping_sub(ticks))).await? {
                Heard::Reply(reply) if reply.address == first.address => next_ser = reply.ser_for_full_checksum,
                Heard::Nothing => {}
                _ => return Ok(false),
            }
        }
        Ok(true)
    }

    /// Asks the meter by its full address, and reports it if it answers.
    async fn is_confirmed(&self, reply: Reply) -> Result<bool, JobError> {
        if self.confirmed.borrow().contains(&reply.address) {
            return Ok(true);
        }
        // These options go first: a meter that they have just woken may answer without wake-up bytes for a while.
        let mut result = confirm(self.context, reply.address, self.options).await?;
        if matches!(result, ProbeResult::Nothing) {
            result = probe_address(self.context, reply.address, self.options.meter_type).await?;
        }
        let ProbeResult::Meter { probe_options, .. } = result else { return Ok(false) };
        self.context.scanner.report_found(entry(self.context, reply.address, reply.meter_type, probe_options));
        self.confirmed.borrow_mut().push(reply.address);
        Ok(true)
    }

    async fn who_answers(&self, mask: &Mask) -> Result<Reached, JobError> {
        let reply = match self.ask(mask, None).await? {
            Heard::Nothing => return Ok(Reached::Nobody),
            // The frame was whole, so this is the wrong parity and no collision.
            Heard::Garbled(Outcome::Parity) => {
                self.context.report_garbled(printed(&mask.0), Outcome::Parity);
                return Ok(Reached::Nobody);
            }
            Heard::Garbled(_) => return Ok(Reached::Several),
            Heard::Reply(reply) => reply,
        };
        if reply.address == Address::ANY || !self.is_alone(mask, reply).await? {
            return Ok(Reached::Several);
        }
        // A meter that refuses this request is found by another.
        if reply.is_refusal || self.is_confirmed(reply).await? {
            return Ok(Reached::One(reply.address.0.to_vec()));
        }
        Ok(Reached::Several)
    }
}

impl MaskProber for WildcardProber<'_> {
    fn is_answered<'a>(&'a self, mask: &'a Mask) -> LocalFuture<'a, Result<bool, JobError>> {
        Box::pin(async { Ok(!matches!(self.ask_once(mask, None).await?, Heard::Nothing)) })
    }

    fn visit<'a>(&'a self, mask: &'a Mask) -> LocalFuture<'a, Result<Reached, JobError>> {
        Box::pin(self.who_answers(mask))
    }
}

/// Counts the bytes that came after the request, other than `reply` and any lead-in.
fn count_beyond(reply: &[u8], transcript: &[(Traffic, Vec<u8>)]) -> usize {
    let count = |bytes: &[u8]| bytes.iter().filter(|&&byte| byte < 0xFE).count();
    let after_request =
        transcript.iter().rev().take_while(|(kind, _)| matches!(kind, Traffic::Received | Traffic::Stray));
    after_request.map(|(_, bytes)| count(bytes)).sum::<usize>().saturating_sub(count(reply))
}
