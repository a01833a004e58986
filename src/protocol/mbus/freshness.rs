//! Whether a reply may be one that the meter froze earlier. Pure.
//!
//! A meter that misses the reset before a readout takes the same FCB as last time for a call to repeat itself. Noise
//! can pass for the reset's acknowledgement, and some meters acknowledge it and keep their FCB regardless.

use super::frame::{Frame, ci};
use crate::protocol::Fingerprint;

/// What a meter that has missed the reset would send for FCB 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Next {
    /// A new first telegram.
    First,
    /// That, or one of its last replies again: it has only refused since its chain ended.
    FirstOrRepeat,
    /// Its last reply again, or one from within its chain.
    #[default]
    Any,
    /// Perhaps a telegram that has never been seen here.
    Unseen,
}

#[derive(Default)]
pub struct Freshness {
    pub next: Next,
    /// The last telegram that came, and a refusal if one came after it.
    last_replies: [Option<Fingerprint>; 2],
    /// It has acknowledged a reset, and repeated itself all the same.
    may_ignore_resets: bool,
    /// The first telegram of the last readout, and its access number.
    last_first: Option<(Fingerprint, u8)>,
    counts_accesses: bool,
}

impl Freshness {
    pub fn note_telegram(&mut self, telegram: Fingerprint) {
        (self.last_replies, self.next) = ([Some(telegram), None], Next::Any);
    }

    pub fn note_refusal(&mut self, refusal: Fingerprint) {
        self.last_replies[1] = Some(refusal);
        // Whether a meter notes the FCB of a request that it refuses is not known.
        if self.next == Next::First {
            self.next = Next::FirstOrRepeat;
        }
    }

    /// Judges the first reply of a pass, before that is noted.
    pub fn may_be_old(&mut self, reply: Fingerprint, is_reset: bool) -> bool {
        let is_repeat = self.last_replies.contains(&Some(reply));
        match self.next {
            Next::First => false,
            Next::FirstOrRepeat => is_repeat,
            Next::Any => {
                self.may_ignore_resets |= is_reset && self.last_replies == [Some(reply), None];
                is_repeat || !is_reset
            }
            Next::Unseen => true,
        }
    }

    /// Another driver may have read the meter.
    pub fn disturb(&mut self) {
        self.next = if self.may_ignore_resets || self.next == Next::Unseen { Next::Unseen } else { Next::Any };
    }

    /// Notes a readout's first telegram. True if that is the last readout's once more, from a meter whose access number
    /// used to move: a converter or module that has lost its meter goes on sending what it had.
    pub fn is_stuck_at(&mut self, first: &[u8]) -> bool {
        let access_number = match Frame::parse(first) {
            Ok(Frame::Long(long)) if long.ci == ci::VARIABLE => long.data.get(8).copied(),
            _ => None,
        };
        let now = access_number.map(|number| (Fingerprint::of(first), number));
        let Some((before, now)) = std::mem::replace(&mut self.last_first, now).zip(now) else { return false };
        self.counts_accesses = before.1 != now.1 || (self.counts_accesses && before == now);
        self.counts_accesses && before == now
    }
}
