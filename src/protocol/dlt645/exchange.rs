//! Asking a meter for one value, and matching its reply.

use super::address::Address;
use super::frame::{Frame, PREAMBLE};
use super::identifier::Identifier;
use crate::line::{Matcher, Outcome, Request, Verdict};
use crate::protocol::decode::summed_frame::{SummedFrame, is_lead_in};
use crate::protocol::{PollError, Session};

/// One request for one value. It matches its reply by address, function and identifier.
#[derive(Clone, Copy)]
pub struct Query {
    pub address: Address,
    pub identifier: Identifier,
    /// Whether a partial wildcard may be answered from any address that it covers. Never for a reading that is stored.
    pub takes_any_reached: bool,
    /// Whether the line must fall quiet after a timeout. No reply has a sequence number, so a late one could pass for a
    /// later poll's; and an error reply does not even say which value it is about.
    pub waits_for_late_reply: bool,
}

impl Matcher for Query {
    fn examine(&self, bytes: &[u8]) -> Verdict {
        Frame::judge(bytes, |reply| self.mismatch(reply))
    }

    fn is_preamble(&self, byte: u8) -> bool {
        is_lead_in(byte)
    }
}

impl Query {
    fn mismatch(&self, reply: &Frame) -> Option<Outcome> {
        let is_covered = self.takes_any_reached && self.address.covers(reply.address);
        if !is_covered && !self.address.reaches(reply.address) {
            return Some(Outcome::WrongAddress);
        }
        // A meter that is asked in the other edition may refuse with its own edition's function.
        if !reply.is_error() && reply.identified().is_none_or(|(identifier, _)| identifier != self.identifier) {
            return Some(Outcome::WrongSequence);
        }
        None
    }

    /// One attempt. An error reply is a refusal.
    pub async fn attempt(&self, session: &mut Session<'_>) -> Result<Vec<u8>, PollError> {
        let bytes = Frame::read(self.address, self.identifier).encode(&PREAMBLE);
        let request = Request { reply_is_anonymous: self.waits_for_late_reply, ..session.request(&bytes) };
        let reply = session.line.exchange(&request, self).await.map_err(PollError::Unanswered)?;
        match Frame::parse(&reply) {
            Ok(frame) if frame.is_error() => {
                Err(PollError::Refused { why: format!("{} for {}", frame.refusal(), self.identifier), frame: reply })
            }
            _ => Ok(reply),
        }
    }
}

/// Whether the meter has said that it does not have the value.
pub fn says_no_such_data(failure: &PollError) -> bool {
    matches!(failure, PollError::Refused { frame, .. } if Frame::parse(frame).is_ok_and(|frame| frame.says_no_such_data()))
}
