//! The telegrams of one pass through a meter's data, and the readout that they make.

use super::telegram::{self, Telegram};
use crate::protocol::{DecodeError, Fingerprint, Reason};
use crate::reading::{Coverage, Readout, quantity};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum End {
    /// The meter announced no more.
    Last,
    /// A telegram came that the chain has already.
    StartedOver,
    /// The chain has reached `max_telegrams`.
    Cap,
}

#[derive(Default)]
pub struct Chain {
    telegrams: Vec<(Vec<u8>, Telegram)>,
    /// It was cut short by `max_telegrams`.
    is_capped: bool,
}

impl Chain {
    /// Adds a telegram, unless the chain has one like it. Returns how the chain has ended, if it has.
    pub fn add(&mut self, frame: Vec<u8>, telegram: Telegram, cap: usize) -> Option<End> {
        if self.index_of(&telegram).is_some() {
            return Some(End::StartedOver);
        }
        let more_follows = telegram.more_follows;
        self.telegrams.push((frame, telegram));
        self.is_capped = more_follows && self.telegrams.len() >= cap;
        if more_follows { self.is_capped.then_some(End::Cap) } else { Some(End::Last) }
    }

    pub fn ends_with_one_like(&self, telegram: &Telegram) -> bool {
        self.index_of(telegram).is_some_and(|index| index + 1 == self.telegrams.len())
    }

    /// Rotates a chain that repeats in a circle, so that it begins where `earlier` began.
    pub fn begin_as(&mut self, earlier: &Self) {
        if let Some(index) = earlier.telegrams.first().and_then(|(_, first)| self.index_of(first)) {
            self.telegrams.rotate_left(index);
        }
    }

    /// A fingerprint of the first telegram's record headers, without the values.
    pub fn start(&self) -> Option<Fingerprint> {
        self.telegrams.first().map(|(_, first)| Fingerprint::of(&first.headers))
    }

    fn index_of(&self, other: &Telegram) -> Option<usize> {
        // Telegrams of nothing but maker data have no headers to tell them apart by.
        self.telegrams.iter().position(|(_, own)| {
            own.headers == other.headers && (!own.headers.is_empty() || own.readout.values == other.readout.values)
        })
    }

    pub fn frames(&self) -> impl Iterator<Item = &Vec<u8>> {
        self.telegrams.iter().map(|(frame, _)| frame)
    }

    pub fn into_readout(self) -> Readout {
        // A meter that announces more and then repeats its first telegram has perhaps ignored the frame count bit.
        let only_repeats = matches!(&self.telegrams[..], [(_, only)] if only.more_follows);
        let coverage = if self.is_capped || only_repeats { Coverage::Part } else { Coverage::Whole };
        let mut whole = Readout { coverage, ..Readout::default() };
        for (frame, Telegram { readout, .. }) in self.telegrams {
            whole.serial = whole.serial.or(readout.serial);
            whole.medium = whole.medium.or(readout.medium);
            whole.model = whole.model.or(readout.model);
            whole.flags.extend(readout.flags.iter());
            whole.values.extend(readout.values);
            whole.frames.push(frame);
        }
        // Later telegrams may come without the header that names the medium.
        telegram::tell_heat_from_cooling(&mut whole);
        whole
    }
}

pub fn require_records(readout: &Readout) -> Result<(), DecodeError> {
    if readout.values.iter().all(|value| value.meaning.quantity == quantity::STATUS) {
        return Err(DecodeError::new(Reason::NoValues, "the telegram has no records; try application_reset = true"));
    }
    Ok(())
}
