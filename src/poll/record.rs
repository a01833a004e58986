//! Records a finished poll: its reading or event, the meter's new state, and a line in the log if that has changed.

use jiff::Timestamp;

use super::Sink;
use super::billed_from::BilledFrom;
use super::health::MeterState;
use super::throttle::Notice;
use crate::document::hex;
use crate::inventory::Meter;
use crate::protocol::{Fingerprint, PollError};
use crate::reading::{Event, Reading, Readout, Source, event_kind};

pub struct FinishedPoll<'a> {
    pub meter: &'a Meter,
    pub at: Timestamp,
    /// Whether the schedule counts the meter as offline after this poll.
    pub is_offline: bool,
    pub sink: &'a dyn Sink,
}

impl FinishedPoll<'_> {
    pub fn record(&self, result: Result<Readout, PollError>, state: &mut MeterState) {
        let answered = !matches!(result, Err(PollError::Unanswered(_)));
        let trouble = result.as_ref().err().map(PollError::to_string);
        let why = trouble.as_deref().unwrap_or_default();
        if answered && state.is_offline {
            state.is_offline = false;
            tracing::info!("online again");
            self.event(event_kind::ONLINE, "");
        } else if self.is_offline && !state.is_offline {
            state.is_offline = true;
            tracing::warn!("offline: {why}");
            self.event(event_kind::OFFLINE, why);
        }
        self.log_unusable_replies(&result, state);
        self.track_serial(result.as_ref().ok().and_then(|readout| readout.serial.as_deref()), state);
        match result {
            Ok(readout) => self.store(readout, state),
            Err(PollError::Unanswered(_)) => tracing::debug!("no reading: {why}"),
            Err(PollError::Refused { frame, .. }) => self.store_frames(event_kind::REFUSED, why, &[frame]),
            Err(PollError::Undecodable { frames, .. }) => self.store_frames(event_kind::UNDECODABLE, why, &frames),
        }
        state.answered = Some(answered);
        state.trouble = trouble;
    }

    /// Logs the start and the end of each run of refused or undecodable replies, unless the runs come too often.
    fn log_unusable_replies(&self, result: &Result<Readout, PollError>, state: &mut MeterState) {
        let was_unusable = state.answered == Some(true) && state.trouble.is_some();
        let unusable = result.as_ref().err().filter(|error| !matches!(error, PollError::Unanswered(_)));
        let why = unusable.map(PollError::to_string).unwrap_or_default();
        match state.unusable_runs.update(self.at, unusable.is_some() && !was_unusable) {
            Some(Notice::Single) => tracing::warn!("{why}"),
            Some(Notice::Began { count }) => tracing::warn!(
                "its replies keep turning unusable, {count} times within a day; from now on that is logged once a day, \
                 and every such reply is in `events`: {why}"
            ),
            Some(Notice::Summary { count }) => tracing::warn!(
                "its replies keep turning unusable, {count} more since the last warning; every such reply is in `events`"
            ),
            None => {}
        }
        if result.is_ok() && was_unusable && !state.unusable_runs.is_suppressing() {
            tracing::info!("it gives readings again");
        }
    }

    /// Notes the serial number that this poll reported, if any, and reports a change unless changes come too often.
    fn track_serial(&self, reported: Option<&str>, state: &mut MeterState) {
        let mut replaced = None;
        if let Some(serial) = reported.filter(|&serial| Some(serial) != state.serial.as_deref()) {
            replaced = state.serial.replace(serial.to_owned());
        }
        if replaced.is_some() {
            // The new device may be of another model.
            state.billed_from = BilledFrom::default();
            state.channels_billed_from.clear();
        }
        let Some(notice) = state.serial_changes.update(self.at, replaced.is_some()) else { return };
        let old = replaced.unwrap_or_default();
        let serial = state.serial.as_deref().unwrap_or_default();
        let changes = match notice {
            Notice::Single => {
                tracing::info!("exchanged: its serial number was {old:?} and is {serial:?}");
                for point in self.meter.points() {
                    self.sink.event(Event::new(point.name, self.at, "exchanged", format!("{old} to {serial}")));
                }
                return;
            }
            Notice::Began { count } => format!("{count} changes within a day"),
            Notice::Summary { count } => format!("{count} more since the last warning"),
        };
        let detail = format!(
            "its serial number keeps changing ({changes}) and is now {serial:?}; two meters may share an address"
        );
        tracing::warn!("{detail}");
        self.event("serial-unstable", &detail);
    }

    fn store(&self, readout: Readout, state: &mut MeterState) {
        state.last_read_at = Some(self.at);
        state.last_frame = readout.frames.last().map(|frame| Fingerprint::of(frame));
        let readouts = self.meter.readouts(self.meter.interpret(readout));
        for (point, mut readout) in self.meter.points().zip(readouts) {
            let billed_from = match point.is_channel() {
                true => state.channels_billed_from.entry(point.name.clone()).or_default(),
                false => &mut state.billed_from,
            };
            for change in billed_from.follow(&mut readout) {
                tracing::warn!("{:?}: {change}", point.name);
                self.sink.event(Event::new(point.name, self.at, event_kind::TOTAL_CHANGED, change));
            }
            self.sink.reading(Reading { meter: point.name.clone(), read_at: self.at, source: Source::Poll, readout });
        }
    }

    fn store_frames(&self, kind: &str, why: &str, frames: &[Vec<u8>]) {
        let frames: Vec<String> = frames.iter().map(|frame| hex::spaced(frame)).collect();
        self.event(kind, &format!("{why}: {}", frames.join(", ")));
    }

    fn event(&self, kind: &str, detail: &str) {
        self.sink.event(Event::new(&self.meter.name, self.at, kind, detail));
    }
}
