//! Finding a reply among a gateway's own bytes. Pure.
//!
//! They may land inside a reply, and the same bytes may occur in a true one. So nothing is removed blindly: each way of
//! reading the bytes is tried, and the frame's own checks decide.

use super::true_end::may_hide_heartbeat;
use super::{Inserts, SHORTEST_DISTINCT, is_text};
use crate::line::matcher::{ReplySearch, find_reply};
use crate::line::{Echo, Matcher, Outcome, Received, Verdict};

/// Gateways allow a hello of about this many bytes.
const LONGEST_AFTER_ID: usize = 40;

/// One way of reading the bytes.
#[derive(Clone, Copy)]
enum Removal<'a> {
    /// These hellos and the heartbeat are removed wherever they stand, since TCP may join two packets.
    Everywhere(&'a [Vec<u8>]),
    /// So is text before any frame, which is a heartbeat that has not been learned unless the protocol is text too.
    WithLeadingText(&'a [Vec<u8>]),
    /// One hello is removed from the start of each read.
    WhereReadsBegin,
    Nowhere,
}

impl Inserts {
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
        let longer_hellos = self.longer_hellos(bytes);
        let hello_choices = longer_hellos.chunks(1).chain([&self.hellos[..]]);
        let mut best = search(Removal::WithLeadingText(hello_choices.clone().next().unwrap_or_default()));
        if best.1.reply.is_none() && best.0.bytes.len() < bytes.len() {
            let removals = hello_choices.map(Removal::Everywhere).chain([Removal::WhereReadsBegin, Removal::Nowhere]);
            best = removals.map(search).find(has_frame).unwrap_or(best);
        }
        let (received, mut found) = best;
        if found.reply.take_if(|reply| may_hide_heartbeat(&received.bytes, reply.clone(), matcher)).is_some() {
            found.outcome = Outcome::Checksum;
        }
        (received, found)
    }

    /// What the hello may be if it goes on after the ID: all that two packets have in common. The longest comes first.
    fn longer_hellos(&self, bytes: &[u8]) -> Vec<Vec<u8>> {
        let Some(id) = self.hellos.last().filter(|id| bytes.starts_with(id)) else { return Vec::new() };
        let Some(second) = (id.len()..bytes.len()).find(|&at| bytes[at..].starts_with(id)) else { return Vec::new() };
        let alike = bytes[..second].iter().zip(&bytes[second..]).take_while(|(one, other)| one == other).count();
        // The meters' bytes may begin alike too, so each shorter length is a choice.
        let lengths = (id.len() + 1..=alike.min(id.len() + LONGEST_AFTER_ID)).rev();
        lengths.map(|length| bytes[..length].to_vec()).collect()
    }

    fn remove(&self, bytes: &[u8], ends: &[usize], removal: Removal<'_>, matcher: &dyn Matcher) -> Vec<u8> {
        match removal {
            Removal::Everywhere(hellos) => self.remove_everywhere(bytes, &[], hellos, matcher),
            Removal::WithLeadingText(hellos) => self.remove_everywhere(bytes, ends, hellos, matcher),
            Removal::WhereReadsBegin => {
                let starts = std::iter::once(0).chain(ends.iter().copied());
                let reads = starts.zip(ends).map(|(start, &end)| &bytes[start..end]);
                let without_hello = |read: &[u8]| {
                    self.hellos.iter().find_map(|hello| read.strip_prefix(&hello[..])).unwrap_or(read).to_vec()
                };
                reads.flat_map(without_hello).collect()
            }
            Removal::Nowhere => bytes.to_vec(),
        }
    }

    /// Leading text is removed only up to one of `ends`.
    fn remove_everywhere(&self, bytes: &[u8], ends: &[usize], hellos: &[Vec<u8>], matcher: &dyn Matcher) -> Vec<u8> {
        let begins_frame =
            |bytes: &[u8]| matches!(matcher.examine(bytes), Verdict::Partial { .. } | Verdict::Reply { .. });
        let is_reply = |bytes: &[u8]| matcher.examine(bytes) == Verdict::Reply { length: bytes.len() };
        let heartbeat = self.heartbeat.as_ref().filter(|heartbeat| !is_reply(heartbeat));
        let prefixes_packets = hellos.iter().any(|hello| bytes.starts_with(hello));
        let mut kept = Vec::new();
        let mut at = 0;
        while let Some(rest @ [first, ..]) = bytes.get(at..) {
            let is_leading = kept.is_empty();
            let is_here = |insert: &[u8], is_prefix: bool| {
                rest.starts_with(insert) && (is_leading || is_prefix || insert.len() >= SHORTEST_DISTINCT)
            };
            let hello = hellos.iter().find(|hello| is_here(hello, prefixes_packets));
            let known = hello.or(heartbeat.filter(|heartbeat| is_here(heartbeat, false)));
            let read = ends.iter().find(|&&end| end > at).map(|&end| &bytes[at..end]);
            let text = read.filter(|read| is_leading && is_text(read) && !begins_frame(read));
            match known.map(Vec::len).or(text.map(<[u8]>::len)) {
                Some(length) => at += length,
                None => {
                    kept.push(*first);
                    at += 1;
                }
            }
        }
        kept
    }
}
