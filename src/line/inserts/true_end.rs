//! Guarding against a frame that has a gateway's bytes inside, and passes its checks by chance. Such a frame is cut
//! short, so its true end follows it. Pure.

use std::ops::Range;

use super::{Inserts, LONGEST_HEARTBEAT};
use crate::line::{Matcher, Verdict};

/// After so many replies in one piece, the gateway evidently does not cut them, and so puts nothing inside them.
const WHOLE_REPLIES_TO_TRUST: usize = 16;

/// How likely it is that a sound frame has an insert inside, so that its true end is yet to come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Suspicion {
    None,
    Slight,
    Strong,
}

impl Inserts {
    /// Judges a sound `frame`, of which so many bytes came in each of its reads.
    pub fn suspicion(&self, frame: &[u8], pieces: &[usize]) -> Suspicion {
        // Nearly every frame has a given single byte, so that says nothing.
        let is_inside = |insert: &Vec<u8>| insert.len() > 1 && frame.windows(insert.len()).any(|part| part == insert);
        let is_hello_inside = pieces.len() > 1 && self.hellos.iter().any(is_inside);
        let knows_heartbeat = self.heartbeat.as_ref().is_some_and(|heartbeat| heartbeat.len() > 1);
        match pieces {
            _ if is_hello_inside || self.heartbeat.iter().any(is_inside) => Suspicion::Strong,
            [] | [1] => Suspicion::None,
            [_] if knows_heartbeat || self.whole_replies >= WHOLE_REPLIES_TO_TRUST => Suspicion::None,
            // A gateway cuts packets of one size. The first may have held a lead-in too.
            [first, middle @ .., _] if middle.iter().any(|size| size < first || *size != middle[0]) => {
                Suspicion::Strong
            }
            // Even one piece may be several packets, which TCP has joined.
            _ => Suspicion::Slight,
        }
    }

    /// Learns from a reply whether the gateway cuts replies into packets.
    pub fn note_reply(&mut self, pieces: &[usize]) {
        match pieces {
            [] | [1] => {}
            [_] => self.whole_replies = self.whole_replies.saturating_add(1),
            _ => self.whole_replies = 0,
        }
    }
}

/// Whether leaving some bytes out of the frame at `reply`, and taking those after it instead, gives another sound one.
pub fn may_hide_heartbeat(bytes: &[u8], reply: Range<usize>, matcher: &dyn Matcher) -> bool {
    let frame = &bytes[reply.clone()];
    // More would only cost time, on a line that babbles.
    let following = (bytes.len() - reply.end).min(2 * LONGEST_HEARTBEAT);
    let from_frame_on = &bytes[reply.start..reply.end + following];
    let is_another_reply = |at: usize, left_out: usize| {
        let (before, rest) = from_frame_on.split_at(at);
        let (heartbeat, after) = rest.split_at(left_out);
        // It may have come once, or again before the true end.
        [after.to_vec(), without_any(heartbeat, after)].into_iter().any(|shortened| {
            let removed = rest.len() - shortened.len();
            let other = [before, &shortened].concat();
            let Verdict::Reply { length } = matcher.examine(&other) else { return false };
            length > at && length + removed > frame.len() && other.get(..length) != Some(frame)
        })
    };
    (1..=following.min(LONGEST_HEARTBEAT)).any(|length| (1..frame.len()).any(|at| is_another_reply(at, length)))
}

fn without_any(insert: &[u8], mut bytes: &[u8]) -> Vec<u8> {
    let mut kept = Vec::new();
    while let [first, rest @ ..] = bytes {
        bytes = bytes.strip_prefix(insert).unwrap_or_else(|| {
            kept.push(*first);
            rest
        });
    }
    kept
}
