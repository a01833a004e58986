//! Records a finished poll: its readings and events, the meter's new state, and a line in the log if that has changed.

use jiff::Timestamp;

use super::attempts::Attempts;
use super::billed_from::BilledFrom;
use super::damage;
use super::health::MeterState;
use super::reply::Reply;
use super::throttle::Notice;
use super::{Failure, Sink};
use crate::inventory::Meter;
use crate::protocol::{Fingerprint, PollError, failed_reply};
use crate::reading::{Event, Reading, Source, event_kind};

pub struct FinishedPoll<'a> {
    pub meter: &'a Meter,
    pub at: Timestamp,
    /// Whether the schedule counts the meter as offline after this poll.
    pub is_offline: bool,
    pub sink: &'a dyn Sink,
}

impl FinishedPoll<'_> {
    pub fn record(&self, attempts: Attempts, state: &mut MeterState) {
        let answered = !matches!(attempts.error(), Some(PollError::Unanswered(_)));
        let trouble = attempts.error().map(PollError::to_string);
        state.failure = attempts.error().map(Failure::of);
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
        self.log_unusable_replies(attempts.error(), state);
        self.reject_damaged(&attempts, state);
        if attempts.replies.is_empty() {
            self.track_serial(None, state);
        }
        for (position, reply) in attempts.replies.into_iter().enumerate() {
            if !attempts.damaged.contains(&position) {
                self.at_time_of(&reply).store(reply, state);
            }
        }
        if let Some(failure) = attempts.failure {
            self.store_failure(failure);
        }
        state.is_unconfirmed = false;
        state.answered = Some(answered);
        state.trouble = trouble;
    }

    fn at_time_of(&self, reply: &Reply) -> Self {
        Self { at: reply.at, ..*self }
    }

    fn store_failure(&self, failure: PollError) {
        let why = failure.to_string();
        match failure {
            PollError::Unanswered(_) => tracing::debug!("no reading: {why}"),
            PollError::Refused { frame, .. } => self.store_frames(event_kind::REFUSED, &why, &[frame]),
            PollError::Undecodable { frames, requests, .. } => {
                self.event(event_kind::UNDECODABLE, &failed_reply::detail(&why, &frames, &requests));
            }
        }
    }

    /// Stores each damaged reply as an event, and logs it unless they come too often.
    fn reject_damaged(&self, attempts: &Attempts, state: &mut MeterState) {
        let Some((first, sound)) = attempts.replies.first().zip(attempts.replies.last()) else { return };
        let mut why = String::new();
        for &position in &attempts.damaged {
            let damaged = &attempts.replies[position];
            let doubts = state.baseline.doubts(self.meter, first, first.at);
            why = damage::describe(self.meter, &doubts, damaged, sound);
            self.at_time_of(damaged).store_frames(event_kind::DAMAGED, &why, &damaged.own().frames);
            if let Some(serial) = damaged.serial().filter(|&serial| Some(serial) != sound.serial()) {
                state.baseline.other_serials.note_rejected(serial, damaged.at);
            }
        }
        match state.damaged_replies.update(self.at, !attempts.damaged.is_empty()) {
            Some(Notice::Single) => tracing::warn!("a reply was damaged though its checksum held: {why}"),
            Some(Notice::Began { count }) => tracing::warn!(
                "its replies keep coming damaged, {count} times within a day; from now on that is logged once a day, \
                 and every such reply is in `events`; check the wiring, and that no other meter has its address"
            ),
            Some(Notice::Summary { count }) => tracing::warn!(
                "its replies keep coming damaged, {count} more since the last warning; every such reply is in `events`"
            ),
            None => {}
        }
    }

    /// Logs the start and the end of each run of refused or undecodable replies, unless the runs come too often.
    fn log_unusable_replies(&self, error: Option<&PollError>, state: &mut MeterState) {
        let was_unusable = state.answered == Some(true) && state.trouble.is_some();
        let unusable = error.filter(|error| !matches!(error, PollError::Unanswered(_)));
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
        if error.is_none() && was_unusable && !state.unusable_runs.is_suppressing() {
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

    fn store(&self, reply: Reply, state: &mut MeterState) {
        self.track_serial(reply.serial(), state);
        state.last_read_at = Some(self.at);
        state.last_frame = reply.own().frames.last().map(|frame| Fingerprint::of(frame));
        state.baseline.follow(self.meter, &reply);
        for reading in reply.due_date_readings {
            self.sink.reading(reading);
        }
        for (point, mut readout) in self.meter.points().zip(reply.readouts) {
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
        self.event(kind, &failed_reply::detail(why, frames, &[]));
    }

    fn event(&self, kind: &str, detail: &str) {
        self.sink.event(Event::new(&self.meter.name, self.at, kind, detail));
    }
}
