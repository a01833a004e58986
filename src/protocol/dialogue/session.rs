//! One poll's use of a line, and its budget of retries.

use std::time::Duration;

use tokio::time::Instant;

use crate::line::{Line, Matcher, Outcome, Request};
use crate::protocol::{Invocation, Link, PollError};

/// The wait before a busy meter is asked again.
const BUSY_PAUSE: Duration = Duration::from_millis(100);

/// The exchanges of one poll. They share the poll's retries, and a retry resumes at the exchange that failed.
pub struct Session<'a> {
    pub line: &'a mut Line,
    pub link: Link,
    /// The outcomes of the attempts that were followed by another.
    retried: Vec<Outcome>,
}

impl<'a> Session<'a> {
    pub fn new(line: &'a mut Line, link: Link) -> Self {
        Self { line, link, retried: Vec::new() }
    }

    /// A request with the meter's settings, whose reply says which request it answers.
    pub fn request<'b>(&self, bytes: &'b [u8]) -> Request<'b> {
        let Link { settings, timeout, idle, .. } = self.link;
        Request { bytes, settings, idle, timeout, reply_is_anonymous: false }
    }

    /// Ends the attempt with `failure`, and starts another if any is left.
    pub fn retry(&mut self, failure: PollError) -> Result<(), PollError> {
        if failure.outcome() == Outcome::Refused {
            self.line.correct_outcome(Outcome::Refused);
        }
        let port_is_down = failure.outcome() == Outcome::PortError && self.line.fault().is_some();
        if port_is_down || self.retried.len() >= usize::from(self.link.retries) {
            return Err(failure);
        }
        self.retried.push(failure.outcome());
        Ok(())
    }

    pub fn retries_made(&self) -> usize {
        self.retried.len()
    }

    /// As `retry`, for a command: one that could do harm if it came twice gets no second attempt.
    pub fn retry_command(&mut self, invocation: &Invocation<'_>, failure: PollError) -> Result<(), PollError> {
        if invocation.command.may_repeat { self.retry(failure) } else { Err(failure) }
    }

    /// As `retry`, for a meter that says that it is busy.
    pub async fn retry_busy(&mut self, refusal: PollError) -> Result<(), PollError> {
        self.retry(refusal)?;
        self.line.idle_until(Instant::now() + BUSY_PAUSE).await;
        Ok(())
    }

    /// Sends the same request until it is answered or the retries are used up.
    pub async fn ask(&mut self, request: &Request<'_>, matcher: &dyn Matcher) -> Result<Vec<u8>, PollError> {
        loop {
            match self.line.exchange(request, matcher).await {
                Ok(frame) => return Ok(frame),
                Err(outcome) => self.retry(PollError::Unanswered(outcome))?,
            }
        }
    }

    /// A session for checking whether an address is free. It has one retry, so that one lost reply does not make the
    /// address look free.
    pub fn for_probing(&mut self) -> Session<'_> {
        Session::new(self.line, Link { retries: 1, ..self.link })
    }

    /// Ends the session with `result`, and says whether every attempt timed out without even a damaged reply.
    pub fn heard_nothing<T>(self, result: &Result<T, PollError>) -> bool {
        self.finish(result).iter().all(|outcome| *outcome == Outcome::Timeout)
    }

    /// Ends the session with `result`, and returns the outcome of every attempt.
    pub fn finish<T>(mut self, result: &Result<T, PollError>) -> Vec<Outcome> {
        self.line.end_dialogue();
        self.retried.push(result.as_ref().map_or_else(PollError::outcome, |_| Outcome::Ok));
        self.retried
    }
}
