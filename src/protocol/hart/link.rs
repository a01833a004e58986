//! One command and its reply, with a primary master's timing.

use super::frame::{Address, Frame, FrameError, Kind, LEAD_IN, MOST_PREAMBLES, PREAMBLE};
use super::reply::Reply;
use super::variables;
use crate::line::{Matcher, Outcome, Request, Verdict};
use crate::protocol::{PollError, Session};

/// The silence, in byte times, after which a master that has lost step with the link may assume that no other is using
/// it.
pub const LINK_QUIET: usize = 33;

/// Matches the reply to a request by its master, address, command and variable codes.
pub struct Expected<'a>(pub Frame<'a>);

impl Expected<'_> {
    fn is_for_other_variables(&self, reply: &Frame<'_>) -> bool {
        let slots = reply.body.get(2..).and_then(|data| variables::slots(reply.command, data));
        variables::asks_by_code(reply.command)
            && slots.is_some_and(|slots| slots.iter().zip(self.0.body).any(|(slot, &asked)| slot.code != asked))
    }
}

impl Matcher for Expected<'_> {
    fn examine(&self, bytes: &[u8]) -> Verdict {
        let Some(rest @ [_, ..]) = bytes.strip_prefix(&LEAD_IN) else {
            return if LEAD_IN.starts_with(bytes) { Verdict::Unsure } else { Verdict::Noise };
        };
        let damaged = |length, outcome| Verdict::Damaged { length: LEAD_IN.len() + length, outcome };
        let frame = match Frame::parse(rest) {
            Ok(frame) => frame,
            Err(FrameError::NoDelimiter) => return Verdict::Noise,
            Err(FrameError::NoHeader) => return Verdict::Partial { missing: 1 },
            Err(FrameError::Cut { missing }) => return Verdict::Partial { missing },
            Err(FrameError::NoStatus { length }) => return damaged(length, Outcome::Framing),
            Err(FrameError::Checksum { length, .. }) => return damaged(length, Outcome::Checksum),
        };
        let length = LEAD_IN.len() + frame.length();
        let outcome = if frame.kind != Kind::Reply || !frame.is_primary {
            None
        } else if frame.address != self.0.address && self.0.address != Address::BROADCAST {
            Some(Outcome::WrongAddress)
        } else if frame.command != self.0.command || self.is_for_other_variables(&frame) {
            Some(Outcome::WrongSequence)
        } else {
            return Verdict::Reply { length };
        };
        Verdict::Foreign { length, outcome }
    }

    fn is_preamble(&self, byte: u8) -> bool {
        byte == PREAMBLE
    }
}

/// The master's side of the link.
#[derive(Default)]
pub struct Master {
    /// The last exchange ended with a whole reply or with silence, so the short pause will do before the next.
    is_in_step: bool,
}

impl Master {
    /// The successful reply to a request, which is sent a second time only if it `may_repeat`.
    pub async fn ask(
        &mut self,
        session: &mut Session<'_>,
        frame: Frame<'_>,
        mut preambles: u8,
        may_repeat: bool,
    ) -> Result<Reply, PollError> {
        loop {
            match self.attempt(session, frame, preambles).await {
                Ok(reply) if reply.is_success() => return Ok(reply),
                Ok(reply) if may_repeat && reply.asks_for_a_repeat() => session.retry_busy(reply.refusal()).await?,
                Ok(reply) => return Err(reply.refusal()),
                Err(failure) if may_repeat => session.retry(failure)?,
                Err(failure) => return Err(failure),
            }
            // In case it was the preamble that fell short.
            preambles = preambles.max(MOST_PREAMBLES);
        }
    }

    /// One attempt. The reply may be a refusal.
    pub async fn attempt(
        &mut self,
        session: &mut Session<'_>,
        frame: Frame<'_>,
        preambles: u8,
    ) -> Result<Reply, PollError> {
        let bytes = frame.encode(preambles);
        let link = session.link;
        let idle = if self.is_in_step { link.idle } else { link.idle.max(link.settings.byte_times(LINK_QUIET)) };
        // A reply names its device and command, so a late one can mislead only by its age, which matters for values.
        let request =
            Request { idle, reply_is_anonymous: variables::holds_values(frame.command), ..session.request(&bytes) };
        let result = session.line.exchange(&request, &Expected(frame)).await;
        self.is_in_step = matches!(result, Ok(_) | Err(Outcome::Timeout));
        let bytes = result.map_err(PollError::Unanswered)?;
        bytes.strip_prefix(&LEAD_IN).and_then(Reply::parse).ok_or(PollError::Unanswered(Outcome::Framing))
    }
}
