//! Decides whether a meter is read again at once, and which of a poll's replies were damaged. Pure.
//!
//! Damage can keep a checksum. It shows when a counter falls or leaps, or the serial number changes, and the next
//! reading does not do the same.

use super::baseline::{Baseline, Doubt};
use super::reply::Reply;
use crate::inventory::Meter;

/// A third reading decides between two that disagree. A meter that gives three different ones is not helped by more.
const MOST_REPLIES: usize = 3;

#[derive(Debug, PartialEq)]
pub enum Decision {
    /// If no further reading can be had, all replies so far are stored, since none can be blamed.
    ReadAgain,
    /// The replies at these positions are no readings, and the others are stored. The last is never among them.
    Reject(Vec<usize>),
}

pub struct Recheck<'a> {
    pub meter: &'a Meter,
    pub baseline: Baseline,
    /// The serial number changes so often that two meters are taken to share the address.
    pub is_serial_unstable: bool,
}

impl Recheck<'_> {
    /// Takes the replies that one poll has had so far.
    pub fn decide(&self, replies: &[Reply]) -> Decision {
        let store_all = Decision::Reject(Vec::new());
        let Some((last, earlier)) = replies.split_last() else { return store_all };
        let first = &replies[0];
        let doubts = self.baseline.doubts(self.meter, first, first.at);
        if doubts.is_empty() || (self.is_serial_unstable && self.is_of_another_meter(first)) {
            return store_all;
        }
        if !earlier.is_empty() && doubts.iter().all(|doubt| bears_on(last, doubt)) {
            // At the first's time, or the same total could be a leap in one reply and none a second later.
            if self.baseline.doubts(self.meter, last, first.at).is_empty() {
                return self.reject_all_but(None, earlier);
            }
            if let Some(confirmed) = earlier.iter().position(|reply| self.confirms(last, reply)) {
                return self.reject_all_but(Some(confirmed), earlier);
            }
        }
        if replies.len() < MOST_REPLIES { Decision::ReadAgain } else { store_all }
    }

    /// Whether `later` is an ordinary next reading after `reply`.
    fn confirms(&self, later: &Reply, reply: &Reply) -> bool {
        let mut baseline = self.baseline.clone();
        baseline.restart_at(self.meter, reply);
        baseline.doubts(self.meter, later, later.at).is_empty()
    }

    fn reject_all_but(&self, confirmed: Option<usize>, replies: &[Reply]) -> Decision {
        let is_damaged = |&at: &usize| Some(at) != confirmed && !self.is_of_another_meter(&replies[at]);
        Decision::Reject((0..replies.len()).filter(is_damaged).collect())
    }

    /// A second meter at the address sends sound replies, which the first one's do not disprove.
    fn is_of_another_meter(&self, reply: &Reply) -> bool {
        let is_a_meter = |serial| self.baseline.other_serials.is_a_meter(serial, reply.at);
        self.baseline.is_other_device(reply.serial()) && reply.serial().is_some_and(is_a_meter)
    }
}

/// Whether the reply has the value that is in doubt. One that lacks it shows nothing either way.
fn bears_on(reply: &Reply, doubt: &Doubt) -> bool {
    match doubt {
        Doubt::Serial { .. } => reply.serial().is_some(),
        Doubt::Step { point, from, .. } => reply.levels[*point].iter().any(|level| level.is_comparable_to(from)),
    }
}
