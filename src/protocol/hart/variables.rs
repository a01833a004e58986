//! From the replies to commands 1, 2, 3, 9 and 33 to a reading.

use super::profile::{HartProfile, Options};
use super::reply::{Reply, code, command};
use super::units;
use crate::protocol::decode::reported_units;
use crate::protocol::{DecodeError, Notes};
use crate::reading::{Decimal, Dimension, Meaning, Readout, Unit, Value, quantity};

const DYNAMIC_NAMES: [&str; 4] = ["primary_variable", "secondary_variable", "tertiary_variable", "quaternary_variable"];
/// What a dynamic variable is called when no other has a unit of its kind. A temperature could be any temperature.
const NAMED_BY_UNIT: &[(Dimension, &str)] = &[
    (Dimension::Flow, quantity::FLOW),
    (Dimension::Volume, quantity::VOLUME),
    (Dimension::Power, quantity::POWER),
    (Dimension::Energy, quantity::ENERGY),
];
/// Revision 7 ends a reply to command 9 with a time of day.
const TIME_STAMP: usize = 4;
/// By the top two bits of a variable's status.
const QUALITY_FLAGS: [Option<&str>; 4] = [Some("bad_value"), Some("poor_accuracy"), Some("fixed_value"), None];
const BAD: usize = 0;
const GOOD: u8 = 0xC0;
const ADVICE: &str = "if the code is the maker's own, name it under [hart.units] in a profile";

/// One variable of a reply.
pub struct Slot {
    /// A device variable's code, or a dynamic variable's place.
    pub code: u8,
    unit: u8,
    real: [u8; 4],
    status: u8,
    /// Where it is in the data, and its length.
    pub place: (usize, usize),
}

/// The variables in a reply's data; none if the data does not end where a variable does.
pub fn slots(number: u8, data: &[u8]) -> Option<Vec<Slot>> {
    let (start, size) = match number {
        command::PRIMARY_VARIABLE => (0, 5),
        command::DYNAMIC_VARIABLES => (4, 5),
        command::VARIABLES_WITH_STATUS => (1, 8),
        command::VARIABLES => (0, 6),
        _ => return None,
    };
    let chunks = data.get(start..)?.chunks_exact(size);
    let left_over = chunks.remainder().len();
    if left_over != 0 && (number, left_over) != (command::VARIABLES_WITH_STATUS, TIME_STAMP) {
        return None;
    }
    let slot = |(index, bytes): (usize, &[u8])| {
        let (code, unit, real, status) = match *bytes {
            [unit, a, b, c, d] => (index as u8, unit, [a, b, c, d], GOOD),
            [code, unit, a, b, c, d] => (code, unit, [a, b, c, d], GOOD),
            [code, _class, unit, a, b, c, d, status] => (code, unit, [a, b, c, d], status),
            _ => return None,
        };
        Some(Slot { code, unit, real, status, place: (start + index * size, size) })
    };
    chunks.enumerate().map(slot).collect::<Option<Vec<_>>>().filter(|slots| !slots.is_empty())
}

pub fn holds_values(number: u8) -> bool {
    matches!(number, command::PRIMARY_VARIABLE..=command::DYNAMIC_VARIABLES) || asks_by_code(number)
}

pub fn asks_by_code(number: u8) -> bool {
    matches!(number, command::VARIABLES_WITH_STATUS | command::VARIABLES)
}

pub fn real(bytes: [u8; 4]) -> Option<Decimal> {
    Decimal::from_float(f32::from_be_bytes(bytes))
}

/// Builds a readout from one reply or several.
pub struct ReadoutBuilder<'a> {
    profile: &'a HartProfile,
    options: &'a Options,
    readout: Readout,
}

impl<'a> ReadoutBuilder<'a> {
    pub fn new(profile: &'a HartProfile, options: &'a Options) -> Self {
        Self { profile, options, readout: Readout::default() }
    }

    /// Offsets in `notes` count from the reply's data.
    pub fn add(&mut self, reply: &Reply, notes: &mut Notes) -> Result<(), DecodeError> {
        self.readout.frames.push(reply.frame.clone());
        self.add_flags(reply, notes);
        if let Some(device_type) = reply.address.device_type() {
            self.readout.serial = Some(reply.address.to_string());
            if self.profile.is_for_another(device_type) {
                self.readout.flags.set("wrong_profile");
            }
        }
        if !holds_values(reply.command) {
            return Ok(());
        }
        let misshapen = || {
            let message =
                format!("{} bytes are not the data of a reply to command {}", reply.data.len(), reply.command);
            DecodeError::malformed(reply.frame.len() - reply.data.len() - 1, message)
        };
        let bare_reals: &[_] = match reply.command {
            command::LOOP_CURRENT => &[("loop_current", "mA"), ("percent_of_range", "%")],
            command::DYNAMIC_VARIABLES => &[("loop_current", "mA")],
            _ => &[],
        };
        for (index, &(name, unit)) in bare_reals.iter().enumerate() {
            let bytes = *reply.data.as_chunks().0.get(index).ok_or_else(misshapen)?;
            self.add_value(Value::from_real(Meaning::of(name, Unit::of(unit)), real(bytes)), (4 * index, 4), notes)?;
        }
        if reply.command == command::LOOP_CURRENT {
            return Ok(());
        }
        let slots = slots(reply.command, &reply.data).ok_or_else(misshapen)?;
        let end = slots.last().map_or(0, |slot| slot.place.0 + slot.place.1);
        notes.add(end, reply.data.len() - end, "time stamp", String::new);
        for slot in &slots {
            let meaning = match asks_by_code(reply.command) {
                true => self.profile.meaning_of(slot.code),
                false => self.dynamic_meaning(slot, &slots),
            };
            let quality = usize::from(slot.status >> 6);
            let is_used = slot.unit != units::NOT_USED;
            let number = real(slot.real).filter(|_| is_used);
            if number.is_some()
                && let Some(flag) = QUALITY_FLAGS[quality]
            {
                self.readout.flags.set(flag);
            }
            let meaning = Meaning { unit: self.profile.unit(slot.unit), ..meaning };
            self.add_value(Value::from_real(meaning, number.filter(|_| quality != BAD)), slot.place, notes)?;
        }
        Ok(())
    }

    pub fn finish(self) -> Result<Readout, DecodeError> {
        reported_units::complete(self.readout)
    }

    fn add_flags(&mut self, reply: &Reply, notes: &mut Notes) {
        let extended = reply.data.first().filter(|_| reply.command == command::VARIABLES_WITH_STATUS);
        notes.add(0, extended.iter().len(), "extended status", String::new);
        let word = u16::from_be_bytes([extended.copied().unwrap_or(0), reply.status]);
        self.readout.flags.extend(self.profile.status.raised(word.into(), 0).iter());
        match reply.code {
            code::SUCCESS | code::TRUNCATED => {}
            code::UPDATE_FAILURE => self.readout.flags.set("update_failure"),
            _ => self.readout.flags.set("device_warning"),
        }
    }

    fn add_value(&mut self, value: Value, (at, size): (usize, usize), notes: &mut Notes) -> Result<(), DecodeError> {
        notes.add(at, size, &value.meaning.quantity, || value.to_string());
        reported_units::add(&mut self.readout, value, ADVICE)
    }

    fn dynamic_meaning(&self, slot: &Slot, all: &[Slot]) -> Meaning {
        let dimension = |slot: &Slot| self.profile.unit(slot.unit).dimension();
        let is_alone = all.iter().filter(|other| dimension(other) == dimension(slot)).count() == 1;
        let by_unit = NAMED_BY_UNIT.iter().find(|row| is_alone && Some(row.0) == dimension(slot)).map(|row| row.1);
        let name = match &self.options.dynamic_variables {
            Some(listed) => listed.get(usize::from(slot.code)).map(String::as_str),
            None => by_unit,
        };
        let by_place = DYNAMIC_NAMES.get(usize::from(slot.code)).unwrap_or(&"further_variable");
        Meaning::of(name.unwrap_or(by_place).to_owned(), Unit::NONE)
    }
}
