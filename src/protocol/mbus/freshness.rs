//! Whether a reply may be one that the meter froze earlier. Pure.
//!
//! A meter that misses the reset before a readout takes the same FCB as last time for a call to repeat itself. Noise
//! can pass for the reset's acknowledgement, and some meters acknowledge it and keep their FCB regardless.
//! Others stick on one reply until SND_NKE reaches them, which a selection does not replace.

use std::cmp::Ordering;

use super::chain::{Chain, End};
use super::frame::{Frame, ci};
use crate::protocol::Fingerprint;

/// How far an access number may move between two readouts. A retry, or a chain that starts over, uses up a few.
const MOST_ACCESS_STEPS: u8 = 4;
/// The readouts that open with SND_NKE, once a selection alone has been doubted twice in a row.
const RESETS_AFTER_DOUBTS: u8 = 100;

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

/// What a chain looks like, without its values.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Shape {
    start: Option<Fingerprint>,
    telegrams: usize,
    end: End,
}

impl Shape {
    fn of(chain: &Chain, end: End) -> Self {
        Self { start: chain.start(), telegrams: chain.frames().count(), end }
    }
}

/// Says when a meter may be stuck until SND_NKE.
///
/// By secondary address that reset costs two more exchanges. So it is left out for as long as each chain looks like the
/// one that followed the last reset, and its access number shows that it is new.
#[derive(Default)]
pub struct StuckWatch {
    usual: Option<Shape>,
    /// That of the last readout's last telegram; none if anything may have happened since.
    access_number: Option<u8>,
    /// The readouts in a row that opened with a selection alone, and needed the reset after all.
    doubts_in_a_row: u8,
    resets_owed: u8,
}

impl StuckWatch {
    /// Whether the readout that now begins is to open with SND_NKE.
    pub fn take_reset(&mut self) -> bool {
        let is_due = self.resets_owed > 0 || self.access_number.is_none();
        self.resets_owed = self.resets_owed.saturating_sub(1);
        is_due
    }

    /// Whether the chain looks unlike the last one.
    pub fn is_unusual(&self, chain: &Chain, end: End) -> bool {
        self.usual.is_some_and(|usual| usual != Shape::of(chain, end))
    }

    /// Whether the chain's access number goes on from the last one's.
    pub fn has_moved_on(&self, chain: &Chain) -> bool {
        let first = chain.frames().next().and_then(|frame| access_number(frame));
        let steps = first.zip(self.access_number).map(|(first, last)| first.wrapping_sub(last));
        steps.is_some_and(|steps| (1..=MOST_ACCESS_STEPS).contains(&steps))
    }

    /// Notes how a readout went that opened with a selection alone.
    pub fn note_selection(&mut self, needed_reset: bool) {
        self.doubts_in_a_row = if needed_reset { self.doubts_in_a_row.saturating_add(1) } else { 0 };
        if self.doubts_in_a_row >= 2 {
            self.resets_owed = RESETS_AFTER_DOUBTS;
        }
    }

    pub fn note_chain(&mut self, chain: &Chain, end: End) {
        self.usual = Some(Shape::of(chain, end));
        self.access_number = chain.frames().last().and_then(|frame| access_number(frame));
    }

    /// Makes the next readout open with SND_NKE.
    pub fn lose_track(&mut self) {
        self.access_number = None;
    }
}

/// Whether `later` lacks something of `earlier`, the pass before it. A sound meter starts its chain again, so `later`
/// would be the same chain, or the whole of which `earlier` was the rest.
pub fn falls_short(later: &Chain, end: End, earlier: &Chain) -> bool {
    match later.frames().count().cmp(&earlier.frames().count()) {
        Ordering::Less => true,
        Ordering::Equal => end == End::Last && later.start() != earlier.start(),
        Ordering::Greater => false,
    }
}

fn access_number(frame: &[u8]) -> Option<u8> {
    let Ok(Frame::Long(long)) = Frame::parse(frame) else { return None };
    let at = match long.ci {
        0x72 | 0x76 => 8,
        0x73 | 0x77 => 4,
        0x7A => 0,
        _ => return None,
    };
    long.data.get(at).copied()
}
