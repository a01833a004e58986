//! Decides when silence is to be blamed on the port. An adapter can stall, and a gateway's connection can stop passing
//! bytes, without any error; opening the port again cures both. Pure.

use std::collections::HashSet;
use std::time::Duration;

use crate::line::PortKind;

/// So many reliable meters in a row do not fall silent by chance.
const SUSPICIOUS_METERS: usize = 2;
/// When one meter's silence has lasted this long, reconnecting costs less than trying the next meter.
const SUSPICIOUS_TIME: Duration = Duration::from_secs(10);

/// What came from the bus during a poll.
#[derive(Clone, Copy, Debug)]
pub enum Hearing {
    Heard {
        meter: usize,
    },
    Silence(SilentPoll),
    /// The port has failed, so it is reopened anyway, and nothing is known of the meters.
    PortError,
}

#[derive(Clone, Copy, Debug)]
pub struct SilentPoll {
    pub meter: usize,
    /// The meter answered its previous poll.
    pub was_answering: bool,
    pub was_offline: bool,
    /// The silence set in during this poll.
    pub began_with_reply: bool,
    pub took: Duration,
}

/// The port is to be opened again.
#[derive(Debug, PartialEq, Eq)]
pub struct Reopening {
    /// The meters to poll again, whose turn the silence may have cost.
    pub missed: Vec<usize>,
    /// The first live meter that met the silence, unless an earlier reopening has reported that silence.
    pub newly_silent: Option<usize>,
}

pub struct SilenceWatch {
    meters: usize,
    is_gateway: bool,
    /// Since a meter was last heard, or the port was reopened.
    silent: Vec<SilentPoll>,
    /// The meters whose next poll is a repeat. A repeat never earns another.
    repeating: HashSet<usize>,
    /// The port was reopened in this round and nothing has been heard since, so it is probably not the port's fault.
    has_tried_in_vain: bool,
    has_told: bool,
    has_ever_heard: bool,
}

impl SilenceWatch {
    pub fn new(meters: usize, kind: PortKind) -> Self {
        Self {
            meters,
            is_gateway: kind != PortKind::Serial,
            silent: Vec::new(),
            repeating: HashSet::new(),
            has_tried_in_vain: false,
            has_told: false,
            has_ever_heard: false,
        }
    }

    /// Notes a poll, and says whether to reopen the port. `ends_round` says that no other poll is due now.
    pub fn after_poll(&mut self, hearing: Hearing, ends_round: bool) -> Option<Reopening> {
        let mut reopening = None;
        match hearing {
            Hearing::Silence(poll) => reopening = self.after_silence(poll, ends_round),
            Hearing::Heard { meter } => {
                self.repeating.remove(&meter);
                self.end_silence();
                self.has_told = false;
            }
            Hearing::PortError => {}
        }
        if ends_round && reopening.is_none() && self.repeating.is_empty() {
            self.has_tried_in_vain = false;
        }
        reopening
    }

    pub fn has_ever_heard(&self) -> bool {
        self.has_ever_heard
    }

    fn end_silence(&mut self) {
        self.silent.clear();
        self.has_tried_in_vain = false;
        self.has_ever_heard = true;
    }

    fn after_silence(&mut self, poll: SilentPoll, ends_round: bool) -> Option<Reopening> {
        if poll.began_with_reply {
            self.end_silence();
        }
        let is_repeat = self.repeating.remove(&poll.meter);
        // The other meters may have far longer intervals, so their turns are not waited for.
        let is_second_turn = !is_repeat && self.silent.iter().any(|earlier| earlier.meter == poll.meter);
        if !is_repeat && !is_second_turn {
            self.silent.push(poll);
        }
        if !is_second_turn && self.silent.len() < self.meters && !self.connection_is_suspect(ends_round) {
            return None;
        }
        let silent = std::mem::take(&mut self.silent);
        let first_live = silent.iter().find(|poll| !poll.was_offline).map(|poll| poll.meter);
        let newly_silent = first_live.filter(|_| !self.has_told);
        self.has_told |= newly_silent.is_some();
        self.has_tried_in_vain = true;
        // A connection may fail in every pause between rounds, and then a repeat is an offline meter's only chance.
        let deserves_repeat = |poll: &&SilentPoll| poll.was_answering || self.is_gateway;
        let missed = silent.iter().filter(deserves_repeat).map(|poll| poll.meter).collect();
        Some(Reopening { missed, newly_silent })
    }

    /// Notes that the meter's next poll is a repeat.
    pub fn will_repeat(&mut self, meter: usize) {
        self.repeating.insert(meter);
    }

    /// Connections fail often and are quickly made, so a gateway gets a new one long before a whole round is lost.
    fn connection_is_suspect(&self, ends_round: bool) -> bool {
        let is_surprise = |poll: &&SilentPoll| poll.was_answering || (self.has_ever_heard && !poll.was_offline);
        let surprises = || self.silent.iter().filter(is_surprise);
        let is_suspicious = match surprises().count() {
            0 => false,
            SUSPICIOUS_METERS.. => true,
            _ => ends_round || surprises().any(|poll| poll.took >= SUSPICIOUS_TIME),
        };
        self.is_gateway && !self.has_tried_in_vain && is_suspicious
    }
}
