//! What `redecode` did with each point's readings, and why it left some alone.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::mem::discriminant;

use jiff::tz::TimeZone;

use crate::protocol::RedecodeError;
use crate::store::preview::MonthChange;
use crate::store::rows::time::UnixMs;

/// A point's list of what was left alone has an entry for each stretch of time, up to so many.
const MOST_STRETCHES: usize = 20;

#[derive(Default)]
pub struct Outcome {
    pub points: BTreeMap<String, Tally>,
    pub months: Vec<MonthChange>,
}

#[derive(Default)]
pub struct Tally {
    /// For an undo: the earlier readings that count again.
    pub replaced: usize,
    /// Readings at times at which the point had none. For an undo: those that it has taken out again.
    pub added: usize,
    /// Readings from replies that were kept as undecodable.
    pub recovered: usize,
    pub unchanged: usize,
    /// Times whose readings are all void.
    pub void: usize,
    pub left: Vec<LeftAlone>,
    /// The first and the last time that has changed.
    pub changed: Option<(UnixMs, UnixMs)>,
    /// The devices whose readings have been replaced.
    pub serials: BTreeSet<String>,
    /// The last time that was done, whether it changed or not.
    last_done: Option<UnixMs>,
}

/// Readings that could not be redone, for one kind of cause.
pub struct LeftAlone {
    /// That of the first.
    pub cause: Cause,
    /// They are replies that were kept as undecodable, and not readings.
    pub are_replies: bool,
    pub count: usize,
    pub first: UnixMs,
    pub last: UnixMs,
}

#[derive(Clone, Debug, thiserror::Error)]
pub enum Cause {
    #[error("imported, so there are no frames")]
    Imported,
    #[error("the frames are not kept here")]
    NoFrames,
    #[error(transparent)]
    Frames(RedecodeError),
    #[error("today's profile and totals find no total in the frames")]
    NoTotal,
    #[error("the host's clock was wrong, so the time is unknown")]
    BadTime,
    #[error("{0} has the same device's readings of those times")]
    Elsewhere(String),
    #[error("what they replaced is no longer at this point and time")]
    NoEarlierReading,
}

impl Cause {
    fn is_like(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Frames(own), Self::Frames(other)) => discriminant(own) == discriminant(other),
            _ => discriminant(self) == discriminant(other),
        }
    }
}

impl Outcome {
    pub(super) fn of(&mut self, meter: &str) -> &mut Tally {
        self.points.entry(meter.to_owned()).or_default()
    }
}

impl Tally {
    /// Times must come in their order, here and in the other notes.
    pub(super) fn note_changed(&mut self, time: UnixMs) {
        self.changed = Some((self.changed.map_or(time, |(first, _)| first), time));
        self.last_done = Some(time);
    }

    pub(super) fn note_unchanged(&mut self, time: UnixMs) {
        self.unchanged += 1;
        self.last_done = Some(time);
    }

    pub(super) fn note_left(&mut self, time: UnixMs, cause: Cause, are_replies: bool) {
        let is_full = self.left.len() >= MOST_STRETCHES;
        let like = self.left.iter_mut().rfind(|left| left.cause.is_like(&cause) && left.are_replies == are_replies);
        match like.filter(|left| is_full || self.last_done < Some(left.last)) {
            Some(left) => {
                left.count += 1;
                left.last = time;
            }
            None => self.left.push(LeftAlone { cause, are_replies, count: 1, first: time, last: time }),
        }
    }
}

/// Shows a stretch of local time as `--from` and `--to` take it.
pub struct Stretch<'a>(pub UnixMs, pub UnixMs, pub &'a TimeZone);

impl fmt::Display for Stretch<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [first, last] = [self.0, self.1].map(|time| time.in_words(self.2));
        if first == last { f.write_str(&first) } else { write!(f, "{first} to {last}") }
    }
}
