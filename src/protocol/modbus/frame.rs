//! Finding a Modbus frame among received bytes, in its RTU or its TCP envelope.

use crc::{CRC_16_MODBUS, Crc};

use crate::line::{Endpoint, Matcher, Outcome, Verdict};

static CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_MODBUS);

pub const EXCEPTION: u8 = 0x80;
/// The transaction, protocol and length fields that come before the unit over TCP.
const TCP_PREFIX: usize = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Envelope {
    Rtu,
    Tcp,
}

impl Envelope {
    pub fn of(endpoint: &Endpoint) -> Self {
        if matches!(endpoint, Endpoint::ModbusTcp(_)) { Self::Tcp } else { Self::Rtu }
    }

    /// A frame around `body`, which is the unit and the PDU.
    pub fn wrap(self, transaction: u16, body: &[u8]) -> Vec<u8> {
        match self {
            Self::Rtu => [body, &CRC.checksum(body).to_le_bytes()].concat(),
            Self::Tcp => [&transaction.to_be_bytes()[..], &[0, 0], &(body.len() as u16).to_be_bytes(), body].concat(),
        }
    }

    /// The transaction and the body of exactly one sound frame.
    pub fn unwrap(self, frame: &[u8]) -> Option<(u16, &[u8])> {
        match (self, frame) {
            (Self::Rtu, [body @ .., low, high]) if CRC.checksum(body).to_le_bytes() == [*low, *high] => Some((0, body)),
            (Self::Tcp, [high, low, 0, 0, 0, length, body @ ..]) if usize::from(*length) == body.len() => {
                Some((u16::from_be_bytes([*high, *low]), body))
            }
            _ => None,
        }
    }
}

/// The reply to one request.
pub struct ReplyTo<'a> {
    pub envelope: Envelope,
    pub transaction: u16,
    /// The request's unit and PDU.
    pub request: &'a [u8],
}

impl ReplyTo<'_> {
    /// Whether a reply's body, whole or not, is the kind and the length that the request calls for.
    fn is_answered_by(&self, body: &[u8]) -> bool {
        match (self.request, body) {
            ([_, asked, ..], [_, function, ..]) if *function == asked | EXCEPTION => true,
            ([_, asked @ (3 | 4), _, _, _, count], [_, function, size, ..]) => {
                function == asked && usize::from(*size) == 2 * usize::from(*count)
            }
            // A write is confirmed by its address and its value or count.
            ([_, 6 | 16, ..], _) => self.request.iter().zip(body).take(6).skip(1).all(|(asked, said)| asked == said),
            _ => false,
        }
    }

    fn judge(&self, length: usize, transaction: u16, body: &[u8]) -> Verdict {
        let foreign = |outcome| Verdict::Foreign { length, outcome: Some(outcome) };
        if transaction != self.transaction {
            foreign(Outcome::WrongSequence)
        } else if body.first() != self.request.first() {
            foreign(Outcome::WrongAddress)
        } else if !self.is_answered_by(body) || body_length(body) != Some(body.len()) {
            foreign(Outcome::WrongSequence)
        } else {
            Verdict::Reply { length }
        }
    }
}

/// The length of a reply's body, from its first bytes.
fn body_length(start: &[u8]) -> Option<usize> {
    match *start {
        [_, 3 | 4, size, ..] if size > 0 && size.is_multiple_of(2) => Some(3 + usize::from(size)),
        [_, 6 | 16, _, ..] => Some(6),
        [_, 0x83 | 0x84 | 0x86 | 0x90, _, ..] => Some(3),
        _ => None,
    }
}

impl Matcher for ReplyTo<'_> {
    fn examine(&self, bytes: &[u8]) -> Verdict {
        let (length, looks_like_ours) = match (self.envelope, bytes) {
            (Envelope::Rtu, [_, _, _, ..]) => match body_length(bytes) {
                Some(length) => (length + 2, bytes.first() == self.request.first() && self.is_answered_by(bytes)),
                None => return Verdict::Noise,
            },
            (Envelope::Tcp, [_, _, 0, 0, 0, length @ 3..=255, ..]) => (TCP_PREFIX + usize::from(*length), true),
            (Envelope::Tcp, [_, _, _, _, _, _, ..]) => return Verdict::Noise,
            _ => return Verdict::Unsure,
        };
        // RTU has no start byte, so a frame that is not whole and sound is believed only if it begins as ours would.
        match bytes.get(..length).map(|frame| self.envelope.unwrap(frame)) {
            Some(Some((transaction, body))) => self.judge(length, transaction, body),
            Some(None) if looks_like_ours => Verdict::Damaged { length, outcome: Outcome::Checksum },
            Some(None) => Verdict::Noise,
            None if looks_like_ours => Verdict::Partial { missing: length - bytes.len() },
            None => Verdict::Unsure,
        }
    }

    fn has_crc(&self) -> bool {
        self.envelope == Envelope::Rtu
    }
}
