//! Asking an address with wildcards, and telling one meter from several.
//!
//! Replies that collide can merge into a sound one: from a meter that does not exist, or from one that does and hides
//! another. So a meter counts as found only if it answers to its full address, and its checksum shows that it was alone.

use std::cell::RefCell;

use super::dialogue::{Envelope, Query, frame_of};
use super::frame::{Address, Frame, HEADER, METERING_DATA};
use super::scan::{ProbeOptions, ProbeResult, confirm, entry, probe_address};
use crate::document::hex;
use crate::line::{Line, LocalFuture, Outcome};
use crate::protocol::decode::digits::printed;
use crate::protocol::decode::summed_frame::{SummedFrame, checksum_of};
use crate::protocol::scan::wildcard_line::{Heard, WildcardLine};
use crate::protocol::scan::wildcard_search::{Mask, MaskProber, Reached};
use crate::protocol::{JobError, ScanContext};

/// A frame with a DI and a SER, and nothing else.
const SHORTEST_REPLY: usize = HEADER + 5;
/// The data of a water meter's short reply.
const SHORTEST_READING: usize = 6;
/// For each attempt to get the checksum FF, the seconds by which the meter's clock is guessed to have gone on.
const CLOCK_TICKS: [u8; 6] = [0, 1, 1, 0, 2, 1];

#[derive(Clone, Copy)]
struct Reply {
    address: Address,
    meter_type: u8,
    is_refusal: bool,
    /// The SER at which the same reply would have the checksum FF. None if it has that, or if its SER is fixed.
    ser_for_full_checksum: Option<u8>,
}

/// Sends one kind of request to any mask.
pub struct WildcardProber<'a> {
    context: &'a ScanContext<'a>,
    pub line: WildcardLine<'a>,
    options: ProbeOptions,
    query: Query<'static>,
    /// The meters that have been confirmed and reported, by this prober or another.
    confirmed: &'a RefCell<Vec<Address>>,
}

impl<'a> WildcardProber<'a> {
    pub fn new(
        context: &'a ScanContext<'a>,
        options: ProbeOptions,
        query: Query<'static>,
        confirmed: &'a RefCell<Vec<Address>>,
    ) -> Self {
        let line = WildcardLine::new(context, |bytes| Frame::any_reply(bytes));
        Self { context, line, options, query, confirmed }
    }

    async fn ask_once(&self, mask: &Mask, wanted_ser: Option<u8>) -> Result<Heard<Reply>, JobError> {
        let ProbeOptions { preamble, order, meter_type, .. } = self.options;
        let preamble = hex::parse(preamble).map_err(JobError::Failed)?;
        let address = Address(std::array::from_fn(|at| mask.0[at]));
        let envelope = Envelope { preamble: &preamble, meter_type, address, fixed_ser: false };
        let mut ser = 0;
        let build = |line: &mut Line| {
            ser = wanted_ser.unwrap_or_else(|| line.next_sequence() as u8);
            envelope.request(&self.query, order, ser)
        };
        let data = if self.query.di == Some(METERING_DATA) { SHORTEST_READING } else { 0 };
        let reply = match self.line.exchange(SHORTEST_REPLY + data, build).await? {
            Heard::Reply(reply) => reply,
            Heard::Nothing => return Ok(Heard::Nothing),
            Heard::Garbled(outcome) => return Ok(Heard::Garbled(outcome)),
        };
        let frame = frame_of(&reply)?;
        if !mask.covers(&frame.address.0) {
            return Ok(Heard::Garbled(Outcome::WrongAddress));
        }
        let checksum = checksum_of(&reply);
        let can_change = frame.ser() == Some(ser) && checksum != 0xFF;
        Ok(Heard::Reply(Reply {
            address: frame.address,
            meter_type: frame.meter_type,
            is_refusal: frame.is_abnormal(),
            ser_for_full_checksum: can_change.then_some(ser.wrapping_add(0xFF - checksum)),
        }))
    }

    async fn ask(&self, mask: &Mask, ser: Option<u8>) -> Result<Heard<Reply>, JobError> {
        self.line.ask(async || self.ask_once(mask, ser).await).await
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
    fn has_wildcards_anywhere(&self) -> bool {
        true
    }

    fn is_answered<'a>(&'a self, mask: &'a Mask) -> LocalFuture<'a, Result<bool, JobError>> {
        Box::pin(async { Ok(!matches!(self.ask_once(mask, None).await?, Heard::Nothing)) })
    }

    fn visit<'a>(&'a self, mask: &'a Mask) -> LocalFuture<'a, Result<Reached, JobError>> {
        Box::pin(self.who_answers(mask))
    }
}
