//! The matchers for an acknowledgement, and for a telegram from the meter that was asked.

use super::address::{Address, Secondary};
use super::frame::control::FROM_MASTER;
use super::frame::{Frame, Long};
use super::telegram;
use crate::line::{Matcher, Outcome, Verdict};

pub struct Acknowledgement;

impl Matcher for Acknowledgement {
    fn examine(&self, bytes: &[u8]) -> Verdict {
        match Frame::parse(bytes) {
            Ok(Frame::Ack) => Verdict::Reply { length: 1 },
            Ok(frame @ Frame::Long(long)) if long.is_response() => {
                Verdict::Foreign { length: frame.length(), outcome: Some(Outcome::WrongSequence) }
            }
            Ok(frame) => Verdict::Foreign { length: frame.length(), outcome: None },
            Err(error) => error.verdict(),
        }
    }
}

/// Whatever a meter sends, for the short frames whose replies differ from meter to meter.
pub struct AnyReply;

impl Matcher for AnyReply {
    fn examine(&self, bytes: &[u8]) -> Verdict {
        match Frame::parse(bytes) {
            Ok(frame @ (Frame::Short { control, .. } | Frame::Long(Long { control, .. })))
                if control & FROM_MASTER != 0 =>
            {
                Verdict::Foreign { length: frame.length(), outcome: None }
            }
            Ok(frame) => Verdict::Reply { length: frame.length() },
            Err(error) => error.verdict(),
        }
    }
}

/// Which replies without a header, and so without an ID, may be the selected meter's.
#[derive(Clone, Copy, Default)]
pub enum Headerless {
    #[default]
    Any,
    WithAddress(u8),
    None,
}

impl Headerless {
    /// Learns from a whole readout whether the meter sends replies without a header, and from which address.
    pub fn shown_by(frames: &[Vec<u8>]) -> Self {
        let address = frames.iter().find_map(|frame| match Frame::parse(frame) {
            Ok(Frame::Long(long)) if telegram::sender(&long).is_none() => Some(long.address),
            _ => None,
        });
        address.map_or(Self::None, Self::WithAddress)
    }
}

pub struct ResponseFrom {
    address: Address,
    headerless: Headerless,
    /// Who sent the chain's earlier telegrams.
    earlier: Option<Secondary>,
}

impl ResponseFrom {
    pub fn new(address: Address, headerless: Headerless) -> Self {
        Self { address, headerless, earlier: None }
    }

    /// Requires the chain's later telegrams to come from the sender of this one.
    pub fn follow(&mut self, telegram: &Long<'_>) {
        self.earlier = self.earlier.or(telegram::sender(telegram));
        if let Headerless::Any = self.headerless {
            self.headerless = Headerless::WithAddress(telegram.address);
        }
    }
}

impl Matcher for ResponseFrom {
    fn examine(&self, bytes: &[u8]) -> Verdict {
        let (length, long) = match Frame::parse(bytes) {
            Ok(frame @ Frame::Long(long)) if long.is_response() => (frame.length(), long),
            Ok(Frame::Ack) => return Verdict::Noise,
            Ok(frame) => return Verdict::Foreign { length: frame.length(), outcome: None },
            Err(error) => return error.verdict(),
        };
        let sender = telegram::sender(&long);
        let is_asked = match (self.address, sender) {
            (Address::Primary(primary), _) => long.address == primary,
            // The fixed structure says nothing of maker, version and medium.
            (Address::Secondary(wanted), Some(sender)) if sender.0[4..] == [0xFF; 4] => wanted.id() == sender.id(),
            (Address::Secondary(wanted), Some(sender)) => wanted.selects(&sender),
            (Address::Secondary(_), None) => match self.headerless {
                Headerless::Any => true,
                Headerless::WithAddress(own) => long.address == own,
                // A refusal has no header, whoever sends it.
                Headerless::None => telegram::refusal(&long).is_some(),
            },
        };
        if is_asked && self.earlier.zip(sender).is_none_or(|(earlier, sender)| earlier.id() == sender.id()) {
            Verdict::Reply { length }
        } else {
            Verdict::Foreign { length, outcome: Some(Outcome::WrongAddress) }
        }
    }
}
