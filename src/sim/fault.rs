//! What can go wrong with a simulated meter's replies.

use std::collections::VecDeque;

use crate::line::Received;
use crate::protocol::Misbehaviour;

keywords! {
    pub enum Fault {
        /// It answers nothing at all, not even with an acknowledgement.
        Dead = "dead",
        Silent = "silent",
        /// One bit of the reply is wrong.
        Flipped = "flipped",
        /// Two bits are wrong, in two bytes, and cancel in a sum or an XOR. Only parity or a CRC shows it.
        Cancelling = "cancelling",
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

    /// The reply as it arrives with this fault. On a line that `has_parity`, a byte with one wrong bit is flagged.
    pub fn spoil(self, mut reply: Vec<u8>, has_parity: bool, rng: &mut fastrand::Rng) -> Received {
        let middle = reply.len() / 2;
        let mut flagged = Vec::new();
        let mut flip = |reply: &mut [u8], offset: usize, bit: u8| {
            reply[offset] ^= bit;
            if has_parity {
                flagged.push(offset);
            }
        };
        match self {
            Self::Dead | Self::Silent => reply.clear(),
            Self::Flipped if !reply.is_empty() => flip(&mut reply, middle, 1 << rng.u8(..8)),
            Self::Cancelling => {
                if let Some((offset, bit)) = cancelling_pair(&reply, rng) {
                    flip(&mut reply, offset, bit);
                    flip(&mut reply, offset + 1, bit);
                }
            }
            Self::Cut => reply.truncate(middle),
            // A stray 00 is usually a line that was held low, which is a framing error.
            Self::Noise => {
                reply.splice(..0, [0x00, 0xFD, 0x68, rng.u8(..)]);
                flagged.push(0);
            }
            Self::Tail => {
                flagged.push(reply.len());
                reply.extend([0x00, 0xFF]);
            }
            Self::Flipped | Self::Late | Self::Refuse | Self::Stranger | Self::Stale => {}
        }
        Received { bytes: reply, flagged }
    }
}

/// The offset of two neighbouring bytes, and a bit that only one of them has. They lie between the reply's first third
/// and its checksum, where the values are.
fn cancelling_pair(reply: &[u8], rng: &mut fastrand::Rng) -> Option<(usize, u8)> {
    let offsets = reply.len() / 3..reply.len().saturating_sub(3);
    let pairs = offsets.flat_map(|offset| (0..8).map(move |place| (offset, 1 << place)));
    let differing: Vec<_> = pairs.filter(|&(offset, bit)| (reply[offset] ^ reply[offset + 1]) & bit != 0).collect();
    rng.choice(differing)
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
