//! The attempts of one poll: reading a meter, and reading it again while its reply is in doubt.

use super::Shared;
use super::due_date;
use super::recheck::{Decision, Recheck};
use super::reply::Reply;
use crate::line::{Line, Outcome};
use crate::protocol::{Driver, Link, PollError, Session};

/// All that came of one poll.
#[derive(Default)]
pub struct Attempts {
    pub outcomes: Vec<Outcome>,
    /// In the order in which they came, the damaged ones included.
    pub replies: Vec<Reply>,
    /// The positions of the damaged ones in `replies`.
    pub damaged: Vec<usize>,
    /// Why the last try brought no reply. Those before it stand all the same.
    pub failure: Option<PollError>,
}

impl Attempts {
    /// Each further reading uses one of the meter's retries. An offline meter gets none until it has answered.
    pub async fn make(
        line: &mut Line,
        driver: &mut dyn Driver,
        recheck: Recheck<'_>,
        is_offline: bool,
        shared: &Shared,
    ) -> Self {
        let meter = recheck.meter;
        let mut attempts = Self::default();
        let mut last_outcomes = Vec::new();
        let mut retries = if is_offline { 0 } else { meter.link.retries };
        loop {
            // To the driver each reading is a whole poll, so an M-Bus meter sends a new telegram and not a repeat.
            let mut session = Session::new(line, Link { retries, ..meter.link });
            let result = driver.poll(&mut session, None).await;
            attempts.outcomes.extend(session.finish(&result));
            let readout = match result {
                Ok(readout) => readout,
                Err(failure) => return Self { failure: Some(failure), ..attempts },
            };
            let at = shared.clock.now();
            let due_date_readings = due_date::readings(meter, &readout, at, &recheck.baseline, shared);
            attempts.replies.push(Reply { due_date_readings, ..Reply::new(meter, readout, at) });
            last_outcomes.push(attempts.outcomes.len() - 1);

            if let Decision::Reject(damaged) = recheck.decide(&attempts.replies) {
                for &reply in &damaged {
                    // It is damage on the line like any other, though the checksum has missed it.
                    attempts.outcomes[last_outcomes[reply]] = Outcome::Checksum;
                }
                return Self { damaged, ..attempts };
            }
            let made = u8::try_from(attempts.outcomes.len()).unwrap_or(u8::MAX);
            let Some(left) = meter.link.retries.checked_sub(made) else { return attempts };
            retries = left;
        }
    }

    /// Why the poll gave no reading, if it gave none.
    pub fn error(&self) -> Option<&PollError> {
        self.failure.as_ref().filter(|_| self.replies.is_empty())
    }
}
