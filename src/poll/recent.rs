//! How a meter's latest attempts ended. Retries hide that from its polls. Pure.

use crate::line::Outcome;

/// Two bits for each of the last 64 attempts, the newest lowest. With neither set, no attempt was made.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct RecentAttempts {
    replied: u64,
    failed: u64,
}

/// Attempts by how they ended.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Tally {
    pub sound: u32,
    pub damaged: u32,
    pub unanswered: u32,
}

impl RecentAttempts {
    /// A port that is down says nothing about the meter, so such attempts are left out.
    pub fn note(&mut self, attempts: &[Outcome]) {
        for &outcome in attempts.iter().filter(|&&outcome| outcome != Outcome::PortError) {
            let is_sound = matches!(outcome, Outcome::Ok | Outcome::Refused);
            self.replied = self.replied << 1 | u64::from(is_sound || outcome.is_damage());
            self.failed = self.failed << 1 | u64::from(!is_sound);
        }
    }

    pub fn all(self) -> Tally {
        self.last(u64::BITS)
    }

    pub fn last(self, attempts: u32) -> Tally {
        let counted = |bits: u64| (bits & !u64::MAX.unbounded_shl(attempts)).count_ones();
        Tally {
            sound: counted(self.replied & !self.failed),
            damaged: counted(self.replied & self.failed),
            unanswered: counted(!self.replied & self.failed),
        }
    }

    /// How many attempts there have been from the oldest damaged reply on.
    pub fn attempts_since_damage_began(self) -> u32 {
        u64::BITS - (self.replied & self.failed).leading_zeros()
    }

    /// How many attempts have failed since the last sound reply.
    pub fn failures_in_a_row(self) -> u32 {
        self.failed.trailing_ones()
    }
}

impl Tally {
    pub fn replies(self) -> u32 {
        self.sound + self.damaged
    }

    pub fn attempts(self) -> u32 {
        self.replies() + self.unanswered
    }
}

impl std::iter::Sum for Tally {
    fn sum<I: Iterator<Item = Self>>(tallies: I) -> Self {
        tallies.fold(Self::default(), |sum, each| Self {
            sound: sum.sound + each.sound,
            damaged: sum.damaged + each.damaged,
            unanswered: sum.unanswered + each.unanswered,
        })
    }
}
