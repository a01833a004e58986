//! The optional registers that a meter has refused, and when to ask for them again. Pure.

use std::time::Duration;

use tokio::time::Instant;

use super::register::Span;

/// A refusal stands for at least so long and so many polls. The device may have been exchanged by then.
const LEAST_TIME: Duration = Duration::from_secs(3600);
const LEAST_POLLS: u32 = 10;

pub struct Lacking {
    pub reads: Vec<Span>,
    since: Instant,
    polls: u32,
    /// The serial number of the device that has refused.
    serial: Option<String>,
}

impl Lacking {
    pub fn new(now: Instant) -> Self {
        Self { reads: Vec::new(), since: now, polls: 0, serial: None }
    }

    pub fn is_outdated(&self, now: Instant) -> bool {
        self.polls >= LEAST_POLLS && now.duration_since(self.since) >= LEAST_TIME
    }

    /// Counts a poll. False if its serial number shows another device than the one that has refused.
    pub fn note_poll(&mut self, serial: Option<&str>) -> bool {
        if self.polls == 0 {
            self.serial = serial.map(str::to_owned);
        }
        self.polls = self.polls.saturating_add(1);
        serial.is_none() || serial == self.serial.as_deref()
    }
}
