//! Received bytes, and which of them the port has flagged for a parity or framing error.

use std::ops::Range;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Received {
    pub bytes: Vec<u8>,
    /// The offsets of the flagged bytes, in rising order.
    pub flagged: Vec<usize>,
}

impl Received {
    pub fn push(&mut self, byte: u8, is_flagged: bool) {
        if is_flagged {
            self.flagged.push(self.bytes.len());
        }
        self.bytes.push(byte);
    }

    pub fn is_flagged(&self, offset: usize) -> bool {
        self.flagged.binary_search(&offset).is_ok()
    }

    /// Whether a flagged byte spoils the frame at these offsets.
    ///
    /// An FTDI chip flags a whole USB packet for one bad byte, such as the glitch with which an RS-485 driver switches.
    /// So where a CRC vouches for the frame, flags that run on from a stray byte beside it are put down to that byte.
    /// An 8-bit sum is too weak for that.
    pub fn spoils(&self, frame: Range<usize>, has_crc: bool) -> bool {
        let mut judged = frame.clone();
        if has_crc {
            if frame.start > 0 && self.is_flagged(frame.start - 1) {
                judged.start += frame.clone().take_while(|&offset| self.is_flagged(offset)).count();
            }
            if self.is_flagged(frame.end) {
                judged.end -= frame.rev().take_while(|&offset| self.is_flagged(offset)).count();
            }
        }
        self.flagged.iter().any(|offset| judged.contains(offset))
    }
}

impl From<Vec<u8>> for Received {
    fn from(bytes: Vec<u8>) -> Self {
        Self { bytes, flagged: Vec::new() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_crc_excuses_flags_and_only_those_that_run_on_from_outside_the_frame() {
        // The frame is at 2..8. Each case: the flagged offsets, and whether they spoil it with a sum and with a CRC.
        let cases: [(&[usize], bool, bool); 9] = [
            (&[], false, false),
            (&[0, 1, 8], false, false),
            (&[4], true, true),
            (&[2, 3], true, true),
            (&[2, 3, 4, 5, 6, 7], true, true),
            (&[1, 2, 3], true, false),
            (&[6, 7, 8], true, false),
            (&[1, 2, 3, 4, 5, 6, 7, 8], true, false),
            (&[1, 2, 5, 7, 8], true, true),
        ];
        for (flagged, with_sum, with_crc) in cases {
            let received = Received { bytes: vec![0; 10], flagged: flagged.into() };
            assert_eq!(
                [false, true].map(|has_crc| received.spoils(2..8, has_crc)),
                [with_sum, with_crc],
                "{flagged:?}"
            );
        }
    }
}
