//! Whether damaged replies are the fault of a bus, or of one address. Pure.
//!
//! Noise hits meters by chance, so for a while one of them always has more than its share. A meter is therefore blamed
//! only when chance can hardly explain its share.

use super::rules::is_silent;
use super::{Finding, FindingKind};
use crate::language::Language;
use crate::poll::{MeterState, RecentAttempts, Tally};

/// Damage is a finding only while it is among so many of a meter's last attempts.
const LATELY: u32 = 16;
/// How many of those must have brought a damaged reply. Fewer are not worth a visit.
const DAMAGED_LATELY: u32 = 3;
/// With the usual retries. One burst of noise can spoil them all.
const ATTEMPTS_OF_A_POLL: u32 = 3;
const FAILURES_UNTIL_OFFLINE: u32 = 3 * ATTEMPTS_OF_A_POLL;
/// How likely it may be that even noise gives some meter of the bus as large a share. It is small because the question
/// is asked anew after every poll.
const MOST_CHANCE: f64 = 0.0002;
/// A bus is to blame when this many meters have had damaged replies, or all of a smaller bus's.
const METERS_OF_A_NOISY_BUS: usize = 3;
const DAMAGED_SHARE_OF_A_BUS: f64 = 0.02;

/// The replies on a whole bus, against which each meter's are held.
pub struct BusReplies {
    recent: Vec<RecentAttempts>,
    /// The meters that reply, or may yet. A dead one shows nothing about the wire.
    meters: usize,
}

impl BusReplies {
    pub fn of(states: &[MeterState]) -> Self {
        let may_reply = |state: &&MeterState| !is_silent(state) || state.recent.all().replies() > 0;
        Self {
            recent: states.iter().map(|state| state.recent).collect(),
            meters: states.iter().filter(may_reply).count(),
        }
    }

    /// Whether the damage to this meter's replies is its own.
    pub fn single_out(&self, state: &MeterState) -> bool {
        if lately(state).damaged < DAMAGED_LATELY {
            return false;
        }
        if self.meters <= 1 {
            return true;
        }
        let own = state.recent.all();
        own.damaged > ATTEMPTS_OF_A_POLL
            && self.stands_out(state.recent, own, u64::BITS)
            && self.stands_out_since_damage_began(state.recent)
    }

    /// When noise is new, the others' sound replies from before it would make bad luck look rarer than it is. So the
    /// meter is also held against only as many of their attempts as it has had polls since its first damaged reply.
    fn stands_out_since_damage_began(&self, recent: RecentAttempts) -> bool {
        let own = recent.last(recent.attempts_since_damage_began());
        let polls = own.sound + own.damaged.div_ceil(ATTEMPTS_OF_A_POLL);
        // An offline meter is polled too seldom to wait for, if no other has any damage.
        let is_offline = recent.failures_in_a_row() >= FAILURES_UNTIL_OFFLINE;
        let is_alone = self.recent.iter().filter(|each| each.last(LATELY).damaged > 0).count() == 1;
        (is_offline && is_alone) || self.stands_out(recent, own, polls)
    }

    /// Whether `own`, which is a part of `recent`, has too much damage beside so many attempts of each other meter.
    fn stands_out(&self, recent: RecentAttempts, own: Tally, attempts: u32) -> bool {
        let all: Tally = self.recent.iter().map(|each| each.last(attempts)).sum();
        let counted = recent.last(attempts);
        let bus = Tally {
            sound: all.sound + own.sound - counted.sound,
            damaged: all.damaged + own.damaged - counted.damaged,
            unanswered: 0,
        };
        chance_of_share(own, bus) * self.meters as f64 <= MOST_CHANCE
    }
}

/// The chance that at least so many of the bus's damaged replies fall to one meter, if any reply is as likely to be
/// damaged as any other. This is Fisher's exact test.
fn chance_of_share(own: Tally, bus: Tally) -> f64 {
    // Each reply is counted as a share of the bus's, which keeps the products within range and cancels in the end.
    let share = |count: u32| f64::from(count) / f64::from(bus.replies());
    let ways = |among: u32, chosen: u32| -> f64 {
        (0..chosen).map(|taken| share(among.saturating_sub(taken)) / f64::from(taken + 1)).product()
    };
    let ways_with = |damaged: u32| ways(bus.damaged, damaged) * ways(bus.sound, own.replies() - damaged);
    (own.damaged..=own.replies()).map(ways_with).sum::<f64>() / ways(bus.replies(), own.replies())
}

pub fn lately(state: &MeterState) -> Tally {
    state.recent.last(LATELY)
}

/// Whether its last poll failed though something came, so that it is not silent.
pub fn is_garbled(state: &MeterState) -> bool {
    state.recent.last(state.recent.failures_in_a_row().min(ATTEMPTS_OF_A_POLL)).damaged > 0
}

/// The bus's own finding: that it is noisy, or that there is damage for which nothing can be blamed yet.
pub fn of_bus(states: &[MeterState]) -> Option<Finding> {
    let replies = BusReplies::of(states);
    let counts = || states.iter().map(|state| lately(state).damaged);
    let all: Tally = states.iter().map(lately).sum();
    let is_spread = |attempts: u32| {
        let hit = states.iter().filter(|state| state.recent.last(attempts).damaged > 0);
        hit.count() >= replies.meters.clamp(2, METERS_OF_A_NOISY_BUS)
    };
    // The worst meter is left out, so that one bad address and a stray error or two do not make a bad bus.
    let others = all.damaged - counts().max()?;
    let is_frequent =
        others >= DAMAGED_LATELY && f64::from(others) >= DAMAGED_SHARE_OF_A_BUS * f64::from(all.attempts());
    let is_suspect = |state: &&MeterState| lately(state).damaged >= DAMAGED_LATELY || is_garbled(state);
    let is_unexplained = || states.iter().filter(is_suspect).any(|state| !replies.single_out(state));
    // Steady noise spares a meter for a while now and then.
    let kind = if is_frequent && (is_spread(LATELY) || (is_spread(u64::BITS) && is_unexplained())) {
        FindingKind::BusDamage
    } else if is_unexplained() {
        FindingKind::DamageUnclear
    } else {
        return None;
    };
    Some(kind.worded(|t| evidence(all, t)))
}

pub fn of_address(state: &MeterState) -> Finding {
    FindingKind::AddressDamage.worded(|t| evidence(state.recent.all(), t))
}

fn evidence(tally: Tally, t: Language) -> String {
    let damaged = tally.damaged;
    let replies = tally.replies();
    t.of(
        format!("damaged replies: {damaged} of the last {replies}"),
        format!("最近 {replies} 次应答中有 {damaged} 次损坏"),
    )
}

#[cfg(test)]
mod tests;
