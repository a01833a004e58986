//! Finding the reply among echo, noise and other meters' frames. Pure.

use std::ops::Range;

use super::Received;

/// Fewer stray bytes than the shortest frame are a glitch; this many are a reply that could not be framed.
const SHORTEST_FRAME: usize = 5;

keywords! {
    /// How an attempt ended. Where several apply, the first in this order counts.
    pub enum Outcome {
        Ok = "ok",
        Refused = "refused",
        WrongSequence = "wrong_sequence",
        WrongAddress = "wrong_address",
        Checksum = "checksum",
        /// A frame passed its checks, but the port flagged a byte of it.
        Parity = "parity",
        Framing = "framing",
        PortError = "port_error",
        Timeout = "timeout",
    }
}

impl Outcome {
    /// Whether a whole frame came, but cannot be trusted.
    pub fn is_spoiled_frame(self) -> bool {
        matches!(self, Self::Checksum | Self::Parity)
    }

    /// Whether what came was damaged on the wire.
    pub fn is_damage(self) -> bool {
        self.is_spoiled_frame() || self == Self::Framing
    }

    /// What went wrong, in words for a log or an event.
    pub fn explanation(self) -> &'static str {
        match self {
            Self::Ok => "it answered",
            Self::Refused => "it refused the request",
            Self::WrongSequence => "the only reply was to another request",
            Self::WrongAddress => "the only reply came from another address",
            Self::Checksum => "the reply had a wrong checksum",
            Self::Parity => "the reply had a byte with a parity or framing error",
            Self::Framing => "bytes came, but no whole frame",
            Self::PortError => "the port is not working",
            Self::Timeout => "no reply came",
        }
    }
}

/// What starts at the first of some bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Noise,
    /// A frame may start here, but too little of it has come to say.
    Unsure,
    /// A frame has begun, and lacks this many bytes.
    Partial {
        missing: usize,
    },
    /// A frame of this length that fails its checks. It may be a false start with the real frame inside.
    Damaged {
        length: usize,
        outcome: Outcome,
    },
    /// A sound frame that is not the reply. One sent by a master has no outcome.
    Foreign {
        length: usize,
        outcome: Option<Outcome>,
    },
    Reply {
        length: usize,
    },
}

/// Recognises the reply to one request.
pub trait Matcher {
    /// Judges the frame that would start at `bytes[0]`. There is at least one byte.
    fn examine(&self, bytes: &[u8]) -> Verdict;

    /// Whether a byte outside any frame is the protocol's own lead-in, and so no noise.
    fn is_preamble(&self, _byte: u8) -> bool {
        false
    }

    /// Whether its frames end in a CRC, and not just a sum.
    fn has_crc(&self) -> bool {
        false
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Echo {
    /// The first copy of the request is an echo.
    Possible,
    /// As `Possible`, but nothing more will come, so the start of a copy is not waited for.
    OnlyIfWhole,
    Impossible,
}

/// What some received bytes hold.
#[derive(Debug, PartialEq, Eq)]
pub struct ReplySearch {
    pub reply: Option<Range<usize>>,
    pub echo: Option<Range<usize>>,
    /// The attempt's outcome, were it to end now.
    pub outcome: Outcome,
    /// The bytes that a frame which has begun still lacks.
    pub missing: usize,
    /// Bytes that belong to no frame.
    pub noise: usize,
    /// Sound replies to other requests.
    pub late_replies: usize,
}

pub fn find_reply(received: &Received, request: &[u8], echo: Echo, matcher: &dyn Matcher) -> ReplySearch {
    let mut search =
        ReplySearch { reply: None, echo: None, outcome: Outcome::Timeout, missing: 0, noise: 0, late_replies: 0 };
    // Bytes before this offset belong to a frame that is damaged or not yet whole.
    let mut claimed = 0;
    let mut claimed_noise = 0;
    let mut at = 0;
    while let Some(rest @ [first, ..]) = received.bytes.get(at..) {
        if echo != Echo::Impossible && search.echo.is_none() && !request.is_empty() {
            if rest.starts_with(request) {
                search.echo = Some(at..at + request.len());
                at += request.len();
                claimed = 0;
                continue;
            }
            if echo == Echo::Possible && request.starts_with(rest) {
                break;
            }
        }
        match matcher.examine(rest) {
            // A one-byte acknowledgement proves nothing inside another frame.
            Verdict::Reply { length: ..=1 } if at < claimed => {}
            Verdict::Reply { length } | Verdict::Foreign { length, outcome: Some(_) }
                if received.spoils(at..at + length, matcher.has_crc()) =>
            {
                search.outcome = search.outcome.min(Outcome::Parity);
                at += length.max(1);
                continue;
            }
            Verdict::Reply { length } => {
                let after = rest.len().saturating_sub(length);
                let false_start = if at < claimed { claimed_noise } else { 0 };
                let reply = Some(at..at + length);
                let noise = search.noise + false_start + after;
                return ReplySearch { reply, outcome: Outcome::Ok, missing: 0, noise, ..search };
            }
            Verdict::Foreign { length, outcome } => {
                search.outcome = search.outcome.min(outcome.unwrap_or(Outcome::Timeout));
                search.late_replies += usize::from(outcome == Some(Outcome::WrongSequence));
                at += length.max(1);
                continue;
            }
            Verdict::Damaged { length, outcome } if at >= claimed || outcome == Outcome::Checksum => {
                search.outcome = search.outcome.min(outcome);
                claimed = claimed.max(at + length);
            }
            Verdict::Partial { missing } if at >= claimed => {
                search.outcome = search.outcome.min(Outcome::Framing);
                search.missing = missing;
                claimed = received.bytes.len();
            }
            _ => {}
        }
        let stray = usize::from(!matcher.is_preamble(*first));
        if at < claimed {
            claimed_noise += stray;
        } else {
            search.noise += stray;
            claimed_noise = 0;
        }
        at += 1;
    }
    if search.noise >= SHORTEST_FRAME {
        search.outcome = search.outcome.min(Outcome::Framing);
    }
    search
}
