//! What can go wrong with a simulated meter's replies.

use std::collections::VecDeque;

use crate::protocol::Misbehaviour;

keywords! {
    pub enum Fault {
        /// It answers nothing at all, not even with an acknowledgement.
        Dead = "dead",
        Silent = "silent",
        /// One bit of the reply is wrong.
        Flipped = "flipped",
        /// The reply stops halfway.
        Cut = "cut",
        /// Stray bytes with a false start come before the reply.
        Noise = "noise",
        /// Stray bytes follow the reply.
        Tail = "tail",
        /// The reply comes after its window has closed.
        Late = "late",
        Refuse = "refuse",
        Stranger = "stranger",
        Stale = "stale",
    }
}

impl Fault {
    pub fn misbehaviour(self) -> Option<Misbehaviour> {
        match self {
            Self::Refuse => Some(Misbehaviour::Refuse),
            Self::Stranger => Some(Misbehaviour::Stranger),
            Self::Stale => Some(Misbehaviour::Stale),
            _ => None,
        }
    }

    /// Applies the fault to a reply's bytes.
    pub fn spoil(self, mut reply: Vec<u8>, rng: &mut fastrand::Rng) -> Vec<u8> {
        let middle = reply.len() / 2;
        match self {
            Self::Dead | Self::Silent => reply.clear(),
            Self::Flipped => {
                if let Some(byte) = reply.get_mut(middle) {
                    *byte ^= 1 << rng.u8(..8);
                }
            }
            Self::Cut => reply.truncate(middle),
            Self::Noise => drop(reply.splice(..0, [0x00, 0xFD, 0x68, rng.u8(..)])),
            Self::Tail => reply.extend([0x00, 0xFF]),
            Self::Late | Self::Refuse | Self::Stranger | Self::Stale => {}
        }
        reply
    }
}

/// Which of a meter's replies that carry data go wrong, and how.
#[derive(Clone, Debug, Default)]
pub struct Faults {
    /// One entry for each of the next replies.
    pub script: VecDeque<Option<Fault>>,
    /// After the script: each fault with its chance, from 0 to 1.
    pub chances: Vec<(Fault, f64)>,
}

impl Faults {
    pub fn is_dead(&self) -> bool {
        self.chances.iter().any(|(fault, _)| *fault == Fault::Dead)
    }

    pub fn draw(&mut self, rng: &mut fastrand::Rng) -> Option<Fault> {
        let by_chance =
            |rng: &mut fastrand::Rng| self.chances.iter().find(|(_, chance)| rng.f64() < *chance).map(|each| each.0);
        self.script.pop_front().unwrap_or_else(|| by_chance(rng))
    }
}
