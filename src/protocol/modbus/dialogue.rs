//! Reading a meter's registers.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;
use tokio_modbus::{ExceptionCode, Request, Response};

use super::field::Field;
use super::lacking::Lacking;
use super::plan::Reach;
use super::register::{HOLDING, Span};
use super::replies::{Replies, Scaling};
use super::{Meter, adapter, archive, commands, recognise};
use crate::line::{LocalFuture, Outcome};
use crate::protocol::profile::groups;
use crate::protocol::{
    ArchiveFetch, CommandOutcome, DecodeError, Driver, Invocation, JobError, Link, PollError, Reason, Recognition,
    SendError, Session,
};
use crate::reading::Readout;

/// A gateway that takes longer than this to say that no meter answered has made retries of its own.
const GATEWAYS_OWN_RETRIES: Duration = Duration::from_secs(2);
/// How often values are read again because their scale or unit has changed, before meterd gives up.
pub const MOST_REREADS: usize = 3;

/// How the meter answered a request: with a response, or with an exception.
pub enum CallResult {
    Response(Response, Vec<u8>),
    Refused(ExceptionCode, PollError),
}

/// The response and its frame, or the refusal as an error.
pub fn into_response(result: CallResult) -> Result<(Response, Vec<u8>), PollError> {
    match result {
        CallResult::Response(response, frame) => Ok((response, frame)),
        CallResult::Refused(_, refusal) => Err(refusal),
    }
}

pub fn read_request(span: Span) -> Request<'static> {
    match span.function {
        HOLDING => Request::ReadHoldingRegisters(span.start, span.count),
        _ => Request::ReadInputRegisters(span.start, span.count),
    }
}

pub fn refusal(code: ExceptionCode, frame: Vec<u8>) -> PollError {
    PollError::Refused { why: format!("exception {} ({code})", u8::from(code)), frame }
}

/// Whether an exception says that the meter has no such registers, and not that it is busy or failing.
fn means_lacking(code: ExceptionCode) -> bool {
    matches!(code, ExceptionCode::IllegalFunction | ExceptionCode::IllegalDataAddress | ExceptionCode::IllegalDataValue)
}

pub struct ModbusDriver {
    pub meter: Arc<Meter>,
    /// The listed address, until a command changes it.
    pub unit: u8,
    reach: Reach,
    reads: Vec<Span>,
    /// As it was last read; none until the meter has answered a whole poll.
    scaling: Option<Scaling>,
    /// Boxed, since most meters lack nothing.
    lacking: Option<Box<Lacking>>,
}

impl ModbusDriver {
    pub fn new(meter: Arc<Meter>) -> Self {
        let reach = Reach::ToScaling;
        Self { reach, reads: meter.plan(reach, &[]), scaling: None, lacking: None, unit: meter.unit, meter }
    }

    /// The registers, and the reply that held them. That has more of them if the profile aligns its reads.
    pub async fn read_span(&self, session: &mut Session<'_>, span: Span) -> Result<(Vec<u16>, Vec<u8>), PollError> {
        let read = self.meter.aligned(span);
        match into_response(self.call(session, read_request(read)).await?)? {
            (Response::ReadHoldingRegisters(words) | Response::ReadInputRegisters(words), frame)
                if words.len() == usize::from(read.count) =>
            {
                let wanted = words.into_iter().skip((span.start - read.start).into()).take(span.count.into());
                Ok((wanted.collect(), frame))
            }
            _ => Err(PollError::Unanswered(Outcome::Framing)),
        }
    }

    /// A poll. It asks for what the meter has lacked again whenever the device may have been exchanged.
    async fn read(&mut self, session: &mut Session<'_>) -> Result<Readout, PollError> {
        if self.lacking.as_ref().is_some_and(|lacking| lacking.is_outdated(Instant::now())) {
            self.forget_lacking();
        }
        loop {
            let result = self.read_fields(session).await;
            let Some(lacking) = &mut self.lacking else { return result };
            let serial = result.as_ref().ok().and_then(|readout| readout.serial.as_deref());
            if !lacking.note_poll(serial) {
                // This repeats only once, since a new `Lacking` takes any serial number.
                self.forget_lacking();
                continue;
            }
            if matches!(result, Err(PollError::Unanswered(_) | PollError::Refused { .. })) {
                self.forget_lacking();
            }
            return result;
        }
    }

    async fn read_fields(&mut self, session: &mut Session<'_>) -> Result<Readout, PollError> {
        let mut replies = match self.read_plan(session).await {
            Err(PollError::Unanswered(Outcome::Timeout)) if self.may_ignore_long_reads() => {
                self.set_reach(Reach::WhereCheaper);
                self.read_plan(session).await.inspect_err(|_| self.set_reach(Reach::ToScaling))?
            }
            read => read?,
        };
        let mut rereads = 0;
        while self.note_scaling(&replies) {
            if rereads == MOST_REREADS {
                let error = DecodeError::new(Reason::BadScale, "a scale or unit register changes with every read");
                // Its requests are not kept, since no later profile could make these frames a reading.
                return Err(PollError::undecodable(error, replies.frames));
            }
            rereads += 1;
            for index in replies.affected_by_scaling(self.meter.fields()) {
                let (words, frame) = self.read_span(session, replies.reads[index]).await?;
                replies.replace(index, words, frame);
            }
        }
        let decoded = replies.decode(self.meter.fields());
        decoded.map_err(|error| PollError::Undecodable { error, requests: replies.requests(), frames: replies.frames })
    }

    /// Notes the scaling that was read apart from its values. True if it may have changed since they were read.
    fn note_scaling(&mut self, replies: &Replies) -> bool {
        let scaling = replies.scaling_apart(self.meter.fields());
        let is_known = scaling.is_empty() || self.scaling.as_ref() == Some(&scaling);
        self.scaling = Some(scaling);
        !is_known
    }

    /// Whether silence may be the meter's way of refusing a read that reaches from a value to its scale.
    fn may_ignore_long_reads(&self) -> bool {
        self.scaling.is_none() && self.reach == Reach::ToScaling && self.reads != self.plan(Reach::WhereCheaper)
    }

    fn lacking(&self) -> &[Span] {
        self.lacking.as_ref().map_or(&[], |lacking| &lacking.reads)
    }

    /// Whether the meter has refused these optional registers.
    pub fn lacks(&self, span: Span) -> bool {
        self.lacking().contains(&self.meter.aligned(span))
    }

    fn plan(&self, reach: Reach) -> Vec<Span> {
        self.meter.plan(reach, self.lacking())
    }

    fn set_reach(&mut self, reach: Reach) {
        self.reach = reach;
        self.reads = self.plan(reach);
    }

    fn forget_lacking(&mut self) {
        if self.lacking.take().is_some() {
            self.reads = self.plan(self.reach);
        }
    }

    async fn read_plan(&mut self, session: &mut Session<'_>) -> Result<Replies, PollError> {
        let mut replies = Replies::default();
        let mut asked_alone = Vec::new();
        while let Some(&span) = self.reads.get(replies.reads.len()) {
            let result = self.call(session, read_request(span)).await;
            if matches!(result, Err(PollError::Unanswered(Outcome::Timeout))) && self.is_ignored(session, span).await {
                replies.keep_start_of(&self.reads);
                continue;
            }
            match result? {
                CallResult::Response(
                    Response::ReadHoldingRegisters(words) | Response::ReadInputRegisters(words),
                    frame,
                ) if words.len() == usize::from(span.count) => replies.add(span, words, frame),
                CallResult::Response(..) => session.retry(PollError::Unanswered(Outcome::Framing))?,
                CallResult::Refused(code, refusal) => {
                    if means_lacking(code) && self.find_lacking(session, span, &mut asked_alone).await? {
                        replies.keep_start_of(&self.reads);
                    } else {
                        self.shorten_reads(session, span, code, refusal)?;
                        replies = Replies::default();
                    }
                }
            }
        }
        Ok(replies)
    }

    fn note_lacking(&mut self, part: Span) {
        let number = u32::from(part.start) + self.meter.profile.first_register;
        tracing::debug!("it does not give the optional register {number}; reading without that for a while");
        self.lacking.get_or_insert_with(|| Box::new(Lacking::new(Instant::now()))).reads.push(part);
        self.reads = self.plan(self.reach);
    }

    /// Whether a read that got no reply had only optional values, and the meter does answer a required one. Those
    /// values then count as lacking. A unit register never does, since noise would then change a total's unit.
    async fn is_ignored(&mut self, session: &mut Session<'_>, silent: Span) -> bool {
        let meter = self.meter.clone();
        let mut parts = meter.optional_reads();
        parts.retain(|&part| silent.holds(part) && !self.lacks(part));
        let scaling = meter.fields().flat_map(|field| field.scaled().scaling);
        let required: Vec<Span> = meter.fields().filter(|field| !field.is_optional).flat_map(Field::spans).collect();
        let is_needed = scaling.chain(required.iter().copied()).any(|span| silent.overlaps(span));
        let Some(&proof) = required.first().filter(|_| !parts.is_empty() && !is_needed) else { return false };
        let mut once = Session::new(session.line, Link { retries: 0, ..session.link });
        if self.read_span(&mut once, proof).await.is_err() {
            return false;
        }
        parts.into_iter().for_each(|part| self.note_lacking(part));
        true
    }

    /// Asks for each optional part of a refused read by itself. True if the reads are to be tried again.
    async fn find_lacking(
        &mut self,
        session: &mut Session<'_>,
        refused: Span,
        asked_alone: &mut Vec<Span>,
    ) -> Result<bool, PollError> {
        let mut parts = self.meter.optional_reads();
        parts.retain(|&part| refused.holds(part) && !asked_alone.contains(&part));
        let mut may_try_again = false;
        for part in parts {
            asked_alone.push(part);
            // Without its unit register a total may be out by a power of ten, so one that has answered is asked twice.
            let has_answered = self.scaling.iter().flatten().any(|(&span, _)| part.holds(span));
            let is_settled = part == refused && !has_answered;
            if is_settled || self.is_refused(session, part).await? {
                self.note_lacking(part);
                may_try_again = true;
            } else if part == refused {
                may_try_again = true;
            }
        }
        Ok(may_try_again)
    }

    /// Whether the meter says that it does not have these registers. Any other failure is an error.
    async fn is_refused(&self, session: &mut Session<'_>, span: Span) -> Result<bool, PollError> {
        match self.call(session, read_request(span)).await? {
            CallResult::Response(..) => Ok(false),
            CallResult::Refused(code, _) if means_lacking(code) => Ok(true),
            CallResult::Refused(_, refusal) => Err(refusal),
        }
    }

    /// Plans shorter reads after a refusal, or fails with it if those would not help.
    fn shorten_reads(
        &mut self,
        session: &mut Session<'_>,
        refused: Span,
        code: ExceptionCode,
        refusal: PollError,
    ) -> Result<(), PollError> {
        // The long read was only a precaution, so giving it up costs no attempt.
        if self.reach == Reach::ToScaling && !self.plan(Reach::WhereCheaper).contains(&refused) {
            self.set_reach(Reach::WhereCheaper);
            return Ok(());
        }
        // Some meters refuse a read that crosses a register which they do not have.
        let is_about_registers = matches!(code, ExceptionCode::IllegalDataAddress | ExceptionCode::IllegalDataValue);
        if !is_about_registers || self.plan(Reach::Nowhere).contains(&refused) {
            return Err(refusal);
        }
        tracing::info!("it refuses reads across unused registers; reading only the profile's from now on");
        self.set_reach(Reach::Nowhere);
        // Optional fields may have shaped the read, and they must not fail a poll.
        if self.meter.optional_reads().is_empty() { session.retry(refusal) } else { Ok(()) }
    }

    /// Repeats a request while it goes unanswered or the meter is busy.
    pub async fn call(&self, session: &mut Session<'_>, request: Request<'_>) -> Result<CallResult, PollError> {
        let mut has_repeated_gateways_retries = false;
        loop {
            let asked_at = Instant::now();
            let answer = match adapter::transact(session, self.meter.envelope, self.unit, request.clone()).await {
                Ok(answer) => answer,
                Err(outcome) => {
                    session.retry(PollError::Unanswered(outcome))?;
                    continue;
                }
            };
            let code = match answer.response {
                Ok(response) => return Ok(CallResult::Response(response, answer.frame)),
                Err(code) => code,
            };
            let refusal = refusal(code, answer.frame);
            match code {
                ExceptionCode::ServerDeviceBusy | ExceptionCode::Acknowledge => session.retry_busy(refusal).await?,
                // The gateway speaks here, and says that the meter did not.
                ExceptionCode::GatewayPathUnavailable | ExceptionCode::GatewayTargetDevice => {
                    let silence = PollError::Unanswered(Outcome::Timeout);
                    if asked_at.elapsed() > GATEWAYS_OWN_RETRIES {
                        if has_repeated_gateways_retries {
                            return Err(silence);
                        }
                        has_repeated_gateways_retries = true;
                    }
                    session.retry(silence)?;
                }
                _ => return Ok(CallResult::Refused(code, refusal)),
            }
        }
    }
}

impl Driver for ModbusDriver {
    fn poll<'a>(
        &'a mut self,
        session: &'a mut Session<'_>,
        variant: Option<&'a str>,
    ) -> LocalFuture<'a, Result<Readout, PollError>> {
        if variant.is_none() {
            return Box::pin(self.read(session));
        }
        let mut meter = Meter::clone(&self.meter);
        meter.options.groups = groups::with(&meter.options.groups, variant);
        Box::pin(async { Self::new(Arc::new(meter)).read(session).await })
    }

    fn send<'a>(
        &'a mut self,
        session: &'a mut Session<'_>,
        invocation: &'a Invocation<'_>,
    ) -> LocalFuture<'a, Result<CommandOutcome, SendError>> {
        Box::pin(commands::send(self, session, invocation))
    }

    fn recognise<'a>(&'a mut self, session: &'a mut Session<'_>) -> LocalFuture<'a, Result<Recognition, PollError>> {
        Box::pin(recognise::recognise(self, session))
    }

    fn fetch<'a>(&'a mut self, fetch: &'a mut ArchiveFetch<'_>) -> LocalFuture<'a, Result<(), JobError>> {
        Box::pin(archive::fetch(self, fetch))
    }
}
