//! Joins the poll tasks to the store. Neither imports the other.

use std::collections::HashMap;

use crate::line::LocalFuture;
use crate::poll::{Baseline, BilledFrom, History, MeterState, Route, Sink};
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
    let state = |last: LastPoll| MeterState {
        last_read_at: last.read_at,
        last_frame: last.last_frame,
        serial: last.serial,
        billed_from: BilledFrom::new(last.bases),
        baseline: Baseline::new(last.totals.serial, last.totals.trends),
        route: last.listed_as.map(|(protocol, address)| Route::listed(&protocol, &address)).unwrap_or_default(),
        is_offline: last.is_offline,
        clock_set_at: last.clock_set_at,
        gap_since: last.gap_since,
        ..MeterState::default()
    };
    last_polls.into_iter().map(|(meter, last_poll)| (meter, state(last_poll))).collect()
}
