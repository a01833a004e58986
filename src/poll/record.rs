//! What a finished poll leaves behind: a reading or an event, the meter's new state, and a line in the log if that
//! has changed.

use jiff::Timestamp;

use super::Sink;
use super::health::MeterState;
use crate::document::hex;
use crate::inventory::Meter;
use crate::protocol::{Fingerprint, PollError};
use crate::reading::{Event, Reading, Readout, Source};

pub struct Finished<'a> {
    pub meter: &'a Meter,
    pub at: Timestamp,
    /// What the schedule makes of the meter after this poll.
    pub is_offline: bool,
    pub sink: &'a dyn Sink,
}

impl Finished<'_> {
    pub fn record(&self, result: Result<Readout, PollError>, state: &mut MeterState) {
        let answered = !matches!(result, Err(PollError::Unanswered(_)));
        let trouble = result.as_ref().err().map(PollError::to_string);
        let why = trouble.as_deref().unwrap_or_default();
        if answered && std::mem::take(&mut state.is_offline) {
            tracing::info!("online again");
            self.event("online", "");
        } else if self.is_offline && !std::mem::replace(&mut state.is_offline, true) {
            tracing::warn!("offline: {why}");
            self.event("offline", why);
        }
        match result {
            Ok(readout) => {
                if state.answered == Some(true) && state.trouble.is_some() {
                    tracing::info!("it gives readings again");
                }
                self.store(readout, state);
            }
            Err(PollError::Unanswered(_)) => tracing::debug!("no reading: {why}"),
            Err(PollError::Refused { frame, .. }) => self.keep_frames("refused", why, &[frame], state),
            Err(PollError::Undecodable { frames, .. }) => self.keep_frames("undecodable", why, &frames, state),
        }
        (state.answered, state.trouble) = (Some(answered), trouble);
    }

    fn store(&self, readout: Readout, state: &mut MeterState) {
        if let Some(serial) = readout.serial.as_ref().filter(|&serial| Some(serial) != state.serial.as_ref())
            && let Some(old) = state.serial.replace(serial.clone())
        {
            tracing::info!("exchanged: its serial number was {old:?} and is {serial:?}");
            self.event("exchanged", &format!("{old} to {serial}"));
        }
        state.last_read_at = Some(self.at);
        state.last_frame = readout.frames.last().map(|frame| Fingerprint::of(frame));
        let readout = readout.with_medium(self.meter.medium);
        self.sink.reading(Reading { meter: self.meter.name.clone(), read_at: self.at, source: Source::Poll, readout });
    }

    fn keep_frames(&self, kind: &str, why: &str, frames: &[Vec<u8>], state: &MeterState) {
        if state.answered != Some(true) || state.trouble.is_none() {
            tracing::warn!("{why}");
        }
        let frames: Vec<String> = frames.iter().map(|frame| hex::spaced(frame)).collect();
        self.event(kind, &format!("{why}: {}", frames.join(", ")));
    }

    fn event(&self, kind: &str, detail: &str) {
        self.sink.event(Event::new(&self.meter.name, self.at, kind, detail));
    }
}
