//! Sending requests to a meter, and matching its replies.

use std::cell::Cell;
use std::sync::Arc;

use super::frame::{Address, DiOrder, Frame, METERING_DATA, control};
use super::{Meter, archive, commands, data, explain};
use crate::line::{LocalFuture, Matcher, Outcome, Request, Verdict};
use crate::protocol::decode::summed_frame::{SummedFrame, is_lead_in};
use crate::protocol::{
    ArchiveFetch, CommandOutcome, Driver, Invocation, JobError, Notes, PollError, Recognition, SendError, Session,
};
use crate::reading::Readout;

/// Matches on address, control code, DI and SER. Not on type: a request for 20h may be answered as 25h.
pub struct Expected {
    pub address: Address,
    /// The address that the request gives the meter, from which it may answer.
    pub new_address: Option<Address>,
    pub takes_any_reached: bool,
    pub control: u8,
    /// None for a maker's own command, whose identifier means nothing.
    pub di: Option<u16>,
    /// None for a meter that sends the same SER in every reply.
    pub ser: Option<u8>,
    /// The SER of a reply that matched in all else.
    pub other_ser: Cell<Option<u8>>,
}

impl Expected {
    fn mismatch(&self, reply: &Frame<'_>) -> Option<Outcome> {
        let is_covered = self.takes_any_reached && self.address.covers(reply.address);
        if !is_covered && !self.address.reaches(reply.address) && self.new_address != Some(reply.address) {
            return Some(Outcome::WrongAddress);
        }
        let function = reply.control & if reply.is_encrypted() { 0x37 } else { 0x3F };
        if function != self.control || !(reply.is_abnormal() || self.di.is_none_or(|di| reply.order_of(di).is_some())) {
            return Some(Outcome::WrongSequence);
        }
        if self.ser.is_some() && reply.ser() != self.ser {
            self.other_ser.set(reply.ser());
            return Some(Outcome::WrongSequence);
        }
        None
    }
}

impl Matcher for Expected {
    fn examine(&self, bytes: &[u8]) -> Verdict {
        Frame::judge(bytes, |reply| self.mismatch(reply))
    }

    fn is_preamble(&self, byte: u8) -> bool {
        is_lead_in(byte)
    }
}

/// What every request to one meter has in common.
#[derive(Clone, Copy)]
pub struct Envelope<'a> {
    pub preamble: &'a [u8],
    pub meter_type: u8,
    pub address: Address,
    pub fixed_ser: bool,
}

/// What one request asks for.
#[derive(Clone, Copy)]
pub struct Query<'a> {
    pub control: u8,
    pub di: Option<u16>,
    pub payload: &'a [u8],
    pub new_address: Option<Address>,
    /// Whether a partial wildcard may be answered from any address that it covers. Never for a reading that is stored.
    pub takes_any_reached: bool,
}

impl Query<'_> {
    pub fn read(di: u16) -> Self {
        Self { control: control::READ, di: Some(di), payload: &[], new_address: None, takes_any_reached: false }
    }
}

impl Envelope<'_> {
    pub fn request(&self, query: &Query<'_>, order: DiOrder, ser: u8) -> Vec<u8> {
        let data = [&order.bytes(query.di.unwrap_or(0))[..], &[ser], query.payload].concat();
        Frame { meter_type: self.meter_type, address: self.address, control: query.control, data: &data }
            .encode(self.preamble)
    }

    /// One attempt, under a SER of its own. A failure comes with the SER of a reply that matched in all else.
    pub async fn attempt(
        &self,
        session: &mut Session<'_>,
        query: &Query<'_>,
        order: DiOrder,
    ) -> Result<Vec<u8>, (PollError, Option<u8>)> {
        let ser = session.line.next_sequence() as u8;
        let bytes = self.request(query, order, ser);
        let request = Request { reply_is_anonymous: self.fixed_ser, ..session.request(&bytes) };
        let &Query { control, di, new_address, takes_any_reached, .. } = query;
        let ser = (!self.fixed_ser).then_some(ser);
        let expected = Expected {
            address: self.address,
            new_address,
            takes_any_reached,
            control,
            di,
            ser,
            other_ser: Cell::new(None),
        };
        let result = session.line.exchange(&request, &expected).await;
        let reply = result.map_err(|outcome| (PollError::Unanswered(outcome), expected.other_ser.get()))?;
        match Frame::parse(&reply) {
            Ok(frame) if frame.is_abnormal() => {
                Err((PollError::Refused { why: explain::refusal(&frame), frame: reply }, None))
            }
            _ => Ok(reply),
        }
    }
}

/// The frame in a reply that the matcher has accepted.
pub fn frame_of(reply: &[u8]) -> Result<Frame<'_>, PollError> {
    Frame::parse(reply).map_err(|_| PollError::Unanswered(Outcome::Framing))
}

pub struct Cjt188Driver {
    pub meter: Arc<Meter>,
    /// The listed address, until a command changes it.
    pub address: Address,
    pub order: DiOrder,
    /// Whether `order` is the profile's, or has been answered.
    pub order_is_known: bool,
    /// Whether a partial wildcard may be answered from any address that it covers.
    takes_any_reached: bool,
    last_other_ser: Option<u8>,
    has_advised_on_ser: bool,
}

impl Cjt188Driver {
    pub fn new(meter: Arc<Meter>) -> Self {
        let known = meter.options.di_order;
        let address = meter.address;
        let order = known.unwrap_or(DiOrder::LowFirst);
        Self {
            meter,
            address,
            order,
            order_is_known: known.is_some(),
            takes_any_reached: false,
            last_other_ser: None,
            has_advised_on_ser: false,
        }
    }

    pub fn taking_any_reached(self) -> Self {
        Self { takes_any_reached: true, ..self }
    }

    pub async fn attempt(&mut self, session: &mut Session<'_>, query: &Query<'_>) -> Result<Vec<u8>, PollError> {
        let envelope = Envelope { address: self.address, ..self.meter.envelope() };
        let result = envelope.attempt(session, query, self.order).await;
        self.advise_on_ser(result.as_ref().err().and_then(|(_, other_ser)| *other_ser));
        result.map_err(|(failure, _)| failure)
    }

    fn advise_on_ser(&mut self, other_ser: Option<u8>) {
        if let Some(ser) = other_ser.filter(|_| other_ser == self.last_other_ser && !self.has_advised_on_ser) {
            tracing::warn!("it answers every request with SER {ser:02X}h; set fixed_ser = true for this meter");
            self.has_advised_on_ser = true;
        }
        self.last_other_ser = other_ser;
    }

    /// Asks something harmless until it is answered, and learns the order of the identifier's bytes on the way.
    pub async fn ask(&mut self, session: &mut Session<'_>, query: &Query<'_>) -> Result<Vec<u8>, PollError> {
        let mut refused_before = false;
        let reply = loop {
            let failure = match self.attempt(session, query).await {
                Ok(reply) => break reply,
                Err(failure) => failure,
            };
            let outcome = failure.outcome();
            // A damaged or misnumbered reply shows that the order was understood.
            let was_understood = outcome.is_spoiled_frame() || outcome == Outcome::WrongSequence;
            if !self.order_is_known && !was_understood && outcome != Outcome::PortError {
                self.order = self.order.other();
            }
            // A refusal is final, unless it may only mean the wrong order.
            if outcome == Outcome::Refused {
                if self.order_is_known || refused_before {
                    return Err(failure);
                }
                refused_before = true;
            }
            session.retry(failure)?;
        };
        self.order_is_known = true;
        Ok(reply)
    }

    pub async fn read(&mut self, session: &mut Session<'_>, di: u16) -> Result<Readout, PollError> {
        let reply = self.ask(session, &Query { takes_any_reached: self.takes_any_reached, ..Query::read(di) }).await?;
        match data::decode(&frame_of(&reply)?, &self.meter.profile, &self.meter.options, &mut Notes::off()) {
            Ok(readout) => Ok(Readout { frames: vec![reply], ..readout }),
            Err(error) => Err(PollError::undecodable(error, vec![reply])),
        }
    }
}

impl Driver for Cjt188Driver {
    fn poll<'a>(
        &'a mut self,
        session: &'a mut Session<'_>,
        variant: Option<&'a str>,
    ) -> LocalFuture<'a, Result<Readout, PollError>> {
        let di = variant.and_then(|name| u16::from_str_radix(name, 16).ok());
        Box::pin(self.read(session, di.unwrap_or(METERING_DATA)))
    }

    fn send<'a>(
        &'a mut self,
        session: &'a mut Session<'_>,
        invocation: &'a Invocation<'_>,
    ) -> LocalFuture<'a, Result<CommandOutcome, SendError>> {
        Box::pin(commands::send(self, session, invocation))
    }

    fn recognise<'a>(&'a mut self, session: &'a mut Session<'_>) -> LocalFuture<'a, Result<Recognition, PollError>> {
        // Each order needs its attempt.
        session.link.retries = session.link.retries.max((!self.order_is_known).into());
        Box::pin(async { self.read(session, METERING_DATA).await.map(Recognition::Yes) })
    }

    fn fetch<'a>(&'a mut self, fetch: &'a mut ArchiveFetch<'_>) -> LocalFuture<'a, Result<(), JobError>> {
        Box::pin(archive::fetch(self, fetch))
    }
}
