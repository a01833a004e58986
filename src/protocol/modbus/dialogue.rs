//! Reading a meter's registers.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;
use tokio_modbus::{ExceptionCode, Request, Response};

use super::plan::Reach;
use super::register::{HOLDING, Span};
use super::replies::{Replies, Scaling};
use super::{Meter, adapter, archive, commands, scan};
use crate::line::{LocalFuture, Outcome};
use crate::protocol::profile::groups;
use crate::protocol::{
    ArchiveFetch, CommandOutcome, DecodeError, Driver, Invocation, JobError, PollError, Reason, Recognition, SendError,
    Session,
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

fn read_request(span: Span) -> Request<'static> {
    match span.function {
        HOLDING => Request::ReadHoldingRegisters(span.start, span.count),
        _ => Request::ReadInputRegisters(span.start, span.count),
    }
}

pub struct ModbusDriver {
    pub meter: Arc<Meter>,
    /// The listed address, until a command changes it.
    pub unit: u8,
    reach: Reach,
    reads: Vec<Span>,
    /// As it was last read; none until the meter has answered a whole poll.
    scaling: Option<Scaling>,
}

impl ModbusDriver {
    pub fn new(meter: Arc<Meter>) -> Self {
        let reach = Reach::ToScaling;
        Self { reach, reads: meter.plan(reach), scaling: None, unit: meter.unit, meter }
    }

    /// The registers, and the reply that held them.
    pub async fn read_span(&self, session: &mut Session<'_>, span: Span) -> Result<(Vec<u16>, Vec<u8>), PollError> {
        match into_response(self.call(session, read_request(span)).await?)? {
            (Response::ReadHoldingRegisters(words) | Response::ReadInputRegisters(words), frame)
                if words.len() == usize::from(span.count) =>
            {
                Ok((words, frame))
            }
            _ => Err(PollError::Unanswered(Outcome::Framing)),
        }
    }

    async fn read(&mut self, session: &mut Session<'_>) -> Result<Readout, PollError> {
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
        self.scaling.is_none() && self.reach == Reach::ToScaling && self.reads != self.meter.plan(Reach::WhereCheaper)
    }

    fn set_reach(&mut self, reach: Reach) {
        self.reach = reach;
        self.reads = self.meter.plan(reach);
    }

    async fn read_plan(&mut self, session: &mut Session<'_>) -> Result<Replies, PollError> {
        let mut replies = Replies::default();
        while let Some(&span) = self.reads.get(replies.reads.len()) {
            match self.call(session, read_request(span)).await? {
                CallResult::Response(
                    Response::ReadHoldingRegisters(words) | Response::ReadInputRegisters(words),
                    frame,
                ) if words.len() == usize::from(span.count) => replies.add(span, words, frame),
                CallResult::Response(..) => session.retry(PollError::Unanswered(Outcome::Framing))?,
                // The long read was only a precaution, so giving it up costs no attempt.
                CallResult::Refused(..)
                    if self.reach == Reach::ToScaling && !self.meter.plan(Reach::WhereCheaper).contains(&span) =>
                {
                    self.set_reach(Reach::WhereCheaper);
                    replies = Replies::default();
                }
                // Some meters refuse a read that crosses a register which they do not have.
                CallResult::Refused(ExceptionCode::IllegalDataAddress | ExceptionCode::IllegalDataValue, refusal) => {
                    if self.meter.plan(Reach::Nowhere).contains(&span) {
                        return Err(refusal);
                    }
                    tracing::info!("it refuses reads across unused registers; reading only the profile's from now on");
                    self.set_reach(Reach::Nowhere);
                    replies = Replies::default();
                    session.retry(refusal)?;
                }
                CallResult::Refused(_, refusal) => return Err(refusal),
            }
        }
        Ok(replies)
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
            let refusal =
                PollError::Refused { why: format!("exception {} ({code})", u8::from(code)), frame: answer.frame };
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
        Box::pin(scan::recognise(self, session))
    }

    fn fetch<'a>(&'a mut self, fetch: &'a mut ArchiveFetch<'_>) -> LocalFuture<'a, Result<(), JobError>> {
        Box::pin(archive::fetch(self, fetch))
    }
}
