//! The bytes that a gateway which dials in adds to the meters' own: its hello in front of each packet, and heartbeats.
//!
//! They may land inside a reply, and the same bytes may occur in a true one. So nothing is removed blindly: each way of
//! reading the bytes is tried, and the frame's own checks decide. Pure.

use std::ops::Range;
use std::time::Duration;

use tokio::time::Instant;

use super::matcher::{ReplySearch, find_reply};
use super::{Echo, Matcher, Outcome, Received, Verdict};

/// Shorter strings occur in true frames too often to be removed from the middle of a read.
const SHORTEST_DISTINCT: usize = 4;
const LONGEST_HEARTBEAT: usize = 80;
/// For so long after a request has gone unanswered, stray bytes may be its reply, and are not learned as a heartbeat.
const REPLIES_COME_LATE_FOR: Duration = Duration::from_secs(30);

/// From where inserts are removed. The most thorough comes first.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Removal {
    /// TCP may join two packets, and so hide where the second begins.
    Everywhere,
    WhereReadsBegin,
    Nowhere,
}

#[derive(Default)]
pub struct Inserts {
    /// The longest first.
    hellos: Vec<Vec<u8>>,
    heartbeat: Option<Vec<u8>>,
    /// The last stray bytes. If they come again, they are the heartbeat.
    last_stray: Vec<u8>,
    unanswered_at: Option<Instant>,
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

    /// Looks for the reply in `bytes`, which came in reads that end at `ends`. Returns the bytes without the inserts,
    /// and what they hold.
    pub fn find_reply(
        &self,
        bytes: &[u8],
        ends: &[usize],
        request: &[u8],
        echo: Echo,
        matcher: &dyn Matcher,
    ) -> (Received, ReplySearch) {
        let search = |removal| {
            let received = Received::from(self.remove(bytes, ends, removal, matcher));
            let found = find_reply(&received, request, echo, matcher);
            (received, found)
        };
        // One byte of a hello or a heartbeat proves nothing.
        let has_frame =
            |(_, found): &(Received, ReplySearch)| found.reply.as_ref().is_some_and(|reply| reply.len() > 1);
        let mut best = search(Removal::Everywhere);
        if best.1.reply.is_none() && best.0.bytes.len() < bytes.len() {
            best = [Removal::WhereReadsBegin, Removal::Nowhere].into_iter().map(search).find(has_frame).unwrap_or(best);
        }
        let (received, mut found) = best;
        if found.reply.take_if(|reply| may_hide_heartbeat(&received.bytes, reply.clone(), matcher)).is_some() {
            found.outcome = Outcome::Checksum;
        }
        (received, found)
    }

    fn remove(&self, bytes: &[u8], ends: &[usize], removal: Removal, matcher: &dyn Matcher) -> Vec<u8> {
        if removal == Removal::Nowhere {
            return bytes.to_vec();
        }
        let is_reply = |bytes: &[u8]| matcher.examine(bytes) == Verdict::Reply { length: bytes.len() };
        let begins_frame =
            |bytes: &[u8]| matches!(matcher.examine(bytes), Verdict::Partial { .. } | Verdict::Reply { .. });
        let heartbeat = self.heartbeat.iter().filter(|heartbeat| !is_reply(heartbeat));
        let prefixes_packets = self.hellos.iter().any(|hello| bytes.starts_with(hello));
        let mut kept = Vec::new();
        let mut at = 0;
        let mut follows_insert = false;
        while let Some(rest @ [first, ..]) = bytes.get(at..) {
            let is_leading = kept.is_empty();
            let begins_read = ends.contains(&at);
            let may_be_anywhere = removal == Removal::Everywhere || begins_read || follows_insert;
            let fits = |insert: &&Vec<u8>, is_prefix: bool| {
                let is_distinct = insert.len() >= SHORTEST_DISTINCT;
                rest.starts_with(insert)
                    && (is_leading || (is_prefix && begins_read) || (is_distinct && may_be_anywhere))
            };
            let hello = self.hellos.iter().find(|hello| fits(hello, prefixes_packets));
            let insert = hello.or(heartbeat.clone().find(|heartbeat| fits(heartbeat, false)));
            let end_of_read = ends.iter().copied().find(|&end| end > at).unwrap_or(bytes.len());
            // Text before any frame is a heartbeat that has not been learned, unless it begins a frame.
            let may_be_heartbeat = is_leading && removal == Removal::Everywhere;
            let text =
                Some(&bytes[at..end_of_read]).filter(|read| may_be_heartbeat && is_text(read) && !begins_frame(read));
            match insert.map(Vec::len).or(text.map(<[u8]>::len)) {
                Some(length) => {
                    at += length;
                    follows_insert = true;
                }
                None => {
                    kept.push(*first);
                    at += 1;
                    follows_insert = false;
                }
            }
        }
        kept
    }
}

fn is_text(bytes: &[u8]) -> bool {
    bytes.len() >= SHORTEST_DISTINCT && bytes.iter().all(|byte| matches!(byte, b' '..=b'~' | b'\r' | b'\n'))
}

/// Whether the frame at `reply` may have an unknown heartbeat inside, and pass its checks only by chance. The true
/// frame's last bytes then follow it, and leaving the heartbeat out gives another frame that passes.
fn may_hide_heartbeat(bytes: &[u8], reply: Range<usize>, matcher: &dyn Matcher) -> bool {
    let frame = &bytes[reply.clone()];
    let from_frame_on = &bytes[reply.start..];
    let following = bytes.len() - reply.end;
    let is_another_reply = |at: usize, left_out: usize| {
        let without = [&from_frame_on[..at], &from_frame_on[at + left_out..]].concat();
        let Verdict::Reply { length } = matcher.examine(&without) else { return false };
        length > at && length + left_out > frame.len() && without.get(..length) != Some(frame)
    };
    (1..=following.min(LONGEST_HEARTBEAT)).any(|length| (1..frame.len()).any(|at| is_another_reply(at, length)))
}
