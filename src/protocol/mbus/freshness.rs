//! Whether a reply may be one that the meter froze earlier. Pure.
//!
//! A meter that misses the reset before a readout takes the same FCB as last time for a call to repeat itself. Noise
//! can pass for the reset's acknowledgement, and some meters acknowledge it and keep their FCB regardless.

use super::frame::{Frame, ci};
use crate::protocol::Fingerprint;

/// What a meter that has missed the reset would send for FCB 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum NextReply {
    /// A new first telegram.
    First,
    /// A new first telegram, or one of its last replies again: the meter has only refused since its chain ended.
    FirstOrRepeat,
    /// Its last reply again, or one from within its chain.
    #[default]
    Any,
    /// As `Any`, but all that is known is an earlier driver's last reading.
    Resumed,
    /// Perhaps a telegram that has never been seen here, or the rest of a chain that broke off.
    Doubtful,
}

#[derive(Default)]
pub struct Freshness {
    pub next: NextReply,
    /// The last telegram that came, and a refusal if one came after it.
    last_replies: [Option<Fingerprint>; 2],
    /// The meter has acknowledged a reset, and repeated itself all the same.
    may_ignore_resets: bool,
    refusals_in_a_row: u8,
    /// The first telegram of the last readout.
    last_first: Option<Fingerprint>,
    /// The access numbers of the last three such telegrams that differed, the newest first.
    access_numbers: [Option<u8>; 3],
}

impl Freshness {
    pub fn note_telegram(&mut self, telegram: Fingerprint) {
        self.last_replies = [Some(telegram), None];
        self.next = NextReply::Any;
        self.refusals_in_a_row = 0;
    }

    pub fn note_refusal(&mut self, refusal: Fingerprint) {
        self.last_replies[1] = Some(refusal);
        self.refusals_in_a_row = self.refusals_in_a_row.wrapping_add(1);
        // Whether a meter notes the FCB of a request that it refuses is not known.
        if self.next == NextReply::First {
            self.next = NextReply::FirstOrRepeat;
        }
    }

    /// Whether the first reply of a pass may be a repeat of an old one. Call it before noting that reply.
    pub fn may_be_old(&mut self, reply: Fingerprint, is_reset: bool) -> bool {
        // A sound meter repeats a refusal too, so after an acknowledged reset only every fourth is doubted.
        let may_be_frozen = !is_reset || self.refusals_in_a_row % 4 == 2;
        let is_repeat = self.last_replies[0] == Some(reply) || (self.last_replies[1] == Some(reply) && may_be_frozen);
        match self.next {
            NextReply::First => false,
            NextReply::FirstOrRepeat => is_repeat,
            NextReply::Any | NextReply::Resumed => {
                self.may_ignore_resets |= is_reset && self.last_replies == [Some(reply), None];
                is_repeat || !is_reset
            }
            NextReply::Doubtful => true,
        }
    }

    /// Forgets what the meter would send next, because another driver may have read it.
    pub fn forget_next(&mut self) {
        self.next = if self.may_ignore_resets || self.next == NextReply::Doubtful {
            NextReply::Doubtful
        } else {
            NextReply::Any
        };
    }

    /// Notes a readout's first telegram. True if that is the last readout's once more, from a meter whose access number
    /// used to move: a converter or module that has lost its meter goes on sending what it had.
    pub fn is_stuck_at(&mut self, first: &[u8]) -> bool {
        let access_number = match Frame::parse(first) {
            Ok(Frame::Long(long)) if long.ci == ci::VARIABLE => long.data.get(8).copied(),
            _ => None,
        };
        let is_repeat = self.last_first.replace(Fingerprint::of(first)) == Some(Fingerprint::of(first));
        let [newest, before, earliest] = self.access_numbers;
        if !is_repeat {
            self.access_numbers = [access_number, newest, before];
        }
        // A meter whose access number restarts at each reset only alternates between two, and is not stuck.
        is_repeat
            && newest.and(before).and(earliest).is_some()
            && newest != before
            && before != earliest
            && newest != earliest
    }
}
