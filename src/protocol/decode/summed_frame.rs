//! Frames that start with 68h, and end with a sum of their bytes and 16h. CJ/T 188 and DL/T 645 have them.

use super::digits::sum;
use super::{DecodeError, Notes};
use crate::line::{Outcome, Verdict};

pub const START: u8 = 0x68;
const END: u8 = 0x16;
/// The sum and the end byte.
pub const TRAILER: usize = 2;

/// Why no sound frame starts at some bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FrameError {
    NoStart,
    NoHeader,
    Cut { missing: usize },
    NoEnd { length: usize },
    Checksum { length: usize, sent: u8, computed: u8 },
}

impl FrameError {
    pub fn verdict(self) -> Verdict {
        match self {
            Self::NoStart => Verdict::Noise,
            Self::NoHeader => Verdict::Unsure,
            Self::Cut { missing } => Verdict::Partial { missing },
            Self::NoEnd { length } => Verdict::Damaged { length, outcome: Outcome::Framing },
            Self::Checksum { length, .. } => Verdict::Damaged { length, outcome: Outcome::Checksum },
        }
    }

    /// `available` is the number of bytes from the frame's start on.
    fn explained(self, available: usize) -> DecodeError {
        match self {
            Self::NoStart => DecodeError::malformed(0, "there is no start byte 68h"),
            Self::NoHeader => DecodeError::malformed(available, "the frame is cut off within its header"),
            Self::Cut { missing } => DecodeError::cut_off(available, missing),
            Self::NoEnd { length } => DecodeError::no_end(length - 1),
            Self::Checksum { length, sent, computed } => DecodeError::checksum(length - 2, sent, computed),
        }
    }
}

pub trait SummedFrame<'a>: Sized {
    /// The frame that starts at `bytes[0]`; more bytes may follow it.
    fn parse(bytes: &'a [u8]) -> Result<Self, FrameError>;

    fn length(&self) -> usize;

    fn is_reply(&self) -> bool;

    /// The verdict on the bytes for a matcher. `mismatch` says why a sound reply is not the awaited one, if it is not.
    fn judge(bytes: &'a [u8], mismatch: impl FnOnce(&Self) -> Option<Outcome>) -> Verdict {
        let frame = match Self::parse(bytes) {
            Ok(frame) => frame,
            Err(error) => return error.verdict(),
        };
        let length = frame.length();
        if !frame.is_reply() {
            return Verdict::Foreign { length, outcome: None };
        }
        match mismatch(&frame) {
            None => Verdict::Reply { length },
            outcome => Verdict::Foreign { length, outcome },
        }
    }

    /// A verdict that takes a sound reply from any meter.
    fn any_reply(bytes: &'a [u8]) -> Verdict {
        Self::judge(bytes, |_| None)
    }

    /// Where the frame is in pasted bytes. A log has the request too, which must not hide that the reply is damaged.
    fn locate(bytes: &'a [u8]) -> Option<(usize, Result<Self, FrameError>)> {
        let mut sound_until = 0;
        let starts = (0..bytes.len()).filter(|&at| bytes[at] == START).filter_map(|at| {
            let parsed = Self::parse(&bytes[at..]);
            let is_inside_another = at < sound_until;
            let rank = match &parsed {
                Ok(frame) if frame.is_reply() => 0,
                _ if is_inside_another => return None,
                Err(FrameError::NoStart) => return None,
                Err(FrameError::Checksum { .. }) => 1,
                Err(FrameError::Cut { .. } | FrameError::NoEnd { .. }) if sound_until > 0 => 2,
                Ok(_) => 3,
                Err(_) => 4,
            };
            sound_until = parsed.as_ref().map_or(sound_until, |frame| at + frame.length());
            Some((rank, at, parsed))
        });
        starts.min_by_key(|(rank, ..)| *rank).map(|(_, at, parsed)| (at, parsed))
    }

    /// The frame in pasted bytes, with its offset. Notes what lies around it; later notes count from its start.
    fn pasted(bytes: &'a [u8], notes: &mut Notes) -> Result<(usize, Self), DecodeError> {
        let (at, parsed) = Self::locate(bytes).unwrap_or((0, Err(FrameError::NoStart)));
        let frame = parsed.map_err(|error| error.explained(bytes.len() - at).after(at))?;
        let end = at + frame.length();
        notes.add(0, at, "lead-in", || "wake-up bytes or noise".into());
        notes.add(end, bytes.len() - end, "after", || "not part of the frame".into());
        notes.origin = at;
        notes.add(frame.length() - 2, 1, "checksum", || "correct".into());
        notes.add(frame.length() - 1, 1, "end", String::new);
        Ok((at, frame))
    }
}

/// The data of the frame that starts at `bytes[0]`, if its end byte and its sum are right.
pub fn checked_data(bytes: &[u8], header: usize, data_length: u8) -> Result<&[u8], FrameError> {
    let length = header + usize::from(data_length) + TRAILER;
    let Some([summed @ .., sent, end]) = bytes.get(..length) else {
        return Err(FrameError::Cut { missing: length - bytes.len() });
    };
    if *end != END {
        return Err(FrameError::NoEnd { length });
    }
    if *sent != sum(summed) {
        return Err(FrameError::Checksum { length, sent: *sent, computed: sum(summed) });
    }
    Ok(summed.get(header..).unwrap_or_default())
}

/// A whole frame after `preamble`, made from its header and its data.
pub fn encode(preamble: &[u8], summed: &[u8]) -> Vec<u8> {
    [preamble, summed, &[sum(summed), END]].concat()
}

/// The sum of a sound frame.
pub fn checksum_of(frame: &[u8]) -> u8 {
    frame.iter().nth_back(1).copied().unwrap_or_default()
}

/// Whether a byte outside any frame is one that meters send in front of a reply.
pub fn is_lead_in(byte: u8) -> bool {
    matches!(byte, 0xFE | 0xFF)
}
