//! The bytes that a gateway which dials in adds to the meters' own: its hello in front of each packet, and heartbeats.

mod removal;
mod true_end;

use std::time::Duration;

use tokio::time::Instant;

pub use true_end::Suspicion;

/// Shorter strings occur in true frames too often to be removed from the middle of one, unless every packet has them.
pub const SHORTEST_DISTINCT: usize = 4;
const LONGEST_HEARTBEAT: usize = 80;
/// For so long after a request has gone unanswered, stray bytes may be its reply, and are not learned as a heartbeat.
const REPLIES_COME_LATE_FOR: Duration = Duration::from_secs(30);

#[derive(Default)]
pub struct Inserts {
    /// The longest first.
    hellos: Vec<Vec<u8>>,
    heartbeat: Option<Vec<u8>>,
    /// The last stray bytes. If they come again, they are the heartbeat.
    last_stray: Vec<u8>,
    unanswered_at: Option<Instant>,
    /// How many replies in a row have come in one piece.
    whole_replies: usize,
}

impl Inserts {
    pub fn set_hellos(&mut self, hellos: Vec<Vec<u8>>) {
        self.hellos = hellos;
    }

    pub fn note_unanswered(&mut self, now: Instant) {
        self.unanswered_at = Some(now);
    }

    /// Whether bytes that came between exchanges are the gateway's own. It learns the heartbeat from them.
    pub fn are_own(&mut self, stray: &[u8], now: Instant) -> bool {
        let stray = self.strip(stray, 1);
        if stray.is_empty() {
            return true;
        }
        let may_be_a_reply = self.unanswered_at.is_some_and(|at| now < at + REPLIES_COME_LATE_FOR);
        if stray.len() > LONGEST_HEARTBEAT || may_be_a_reply {
            return false;
        }
        let has_come_before = std::mem::replace(&mut self.last_stray, stray.to_vec()) == stray;
        if has_come_before {
            self.heartbeat = Some(stray.to_vec());
        }
        has_come_before || is_text(stray)
    }

    /// One read without the inserts at its start, for another program. No frame's checks are at hand here, so short
    /// ones stay.
    pub fn strip_from_start<'a>(&self, read: &'a [u8]) -> &'a [u8] {
        self.strip(read, SHORTEST_DISTINCT)
    }

    fn strip<'a>(&self, mut bytes: &'a [u8], shortest: usize) -> &'a [u8] {
        let known = || self.hellos.iter().chain(&self.heartbeat).filter(|insert| insert.len() >= shortest);
        while let Some(rest) = known().find_map(|insert| bytes.strip_prefix(&insert[..])) {
            bytes = rest;
        }
        bytes
    }
}

fn is_text(bytes: &[u8]) -> bool {
    bytes.len() >= SHORTEST_DISTINCT && bytes.iter().all(|byte| matches!(byte, b' '..=b'~' | b'\r' | b'\n'))
}
