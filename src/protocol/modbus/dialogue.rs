//! Reading a meter's registers.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;
use tokio_modbus::{ExceptionCode, Request, Response};

use super::register::{HOLDING, Registers, Span};
use super::{Meter, adapter, archive, commands, field, scan};
use crate::line::{LocalFuture, Outcome};
use crate::protocol::profile::groups;
use crate::protocol::{
    ArchiveFetch, CommandOutcome, Driver, Invocation, JobError, PollError, Recognition, SendError, Session,
};
use crate::reading::Readout;

/// A gateway that takes longer than this to say that no meter answered has made retries of its own.
const GATEWAYS_OWN_RETRIES: Duration = Duration::from_secs(2);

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
    reads: Vec<Span>,
}

impl ModbusDriver {
    pub fn new(meter: Arc<Meter>) -> Self {
        Self { reads: meter.plan(true), unit: meter.unit, meter }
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
        let mut registers = Registers::default();
        let mut frames = Vec::new();
        while let Some(&span) = self.reads.get(frames.len()) {
            match self.call(session, read_request(span)).await? {
                CallResult::Response(
                    Response::ReadHoldingRegisters(words) | Response::ReadInputRegisters(words),
                    frame,
                ) if words.len() == usize::from(span.count) => {
                    registers.put(span.function, span.start, &words);
                    frames.push(frame);
                }
                CallResult::Response(..) => session.retry(PollError::Unanswered(Outcome::Framing))?,
                // Some meters refuse a read that crosses a register which they do not have.
                CallResult::Refused(ExceptionCode::IllegalDataAddress | ExceptionCode::IllegalDataValue, refusal) => {
                    let tight = self.meter.plan(false);
                    if tight.contains(&span) {
                        return Err(refusal);
                    }
                    tracing::info!("it refuses reads across unused registers; reading only the profile's from now on");
                    self.reads = tight;
                    frames.clear();
                    session.retry(refusal)?;
                }
                CallResult::Refused(_, refusal) => return Err(refusal),
            }
        }
        match field::decode(self.meter.fields(), &registers) {
            Ok(readout) => Ok(Readout { frames, ..readout }),
            Err(error) => Err(PollError::Undecodable { error, frames }),
        }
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
