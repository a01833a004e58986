//! Joins the poll tasks to the store. Neither imports the other.

use std::collections::HashMap;

use crate::line::LocalFuture;
use crate::poll::{BilledFrom, History, MeterState, Sink};
use crate::reading::{CommandStep, Event, Reading};
use crate::store::{LastPoll, Queue};

impl Sink for Queue {
    fn reading(&self, reading: Reading) {
        self.add_reading(&reading);
    }

    fn event(&self, event: Event) {
        self.add_event(event);
    }

    fn command(&self, step: CommandStep) {
        self.add_command_step(step);
    }

    fn commit(&self) -> LocalFuture<'_, Result<(), String>> {
        Box::pin(async { self.commit_now().await.map_err(|error| error.to_string()) })
    }
}

/// The meters' states as earlier polls have left them.
pub fn history(last_polls: HashMap<String, LastPoll>) -> History {
    let state = |LastPoll { read_at, last_frame, serial, bases, is_offline, clock_set_at, gap_since }| MeterState {
        last_read_at: read_at,
        last_frame,
        serial,
        billed_from: BilledFrom::new(bases),
        is_offline,
        clock_set_at,
        gap_since,
        ..MeterState::default()
    };
    last_polls.into_iter().map(|(meter, last_poll)| (meter, state(last_poll))).collect()
}
