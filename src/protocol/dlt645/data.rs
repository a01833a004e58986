//! From a meter's replies to its reading.

use jiff::civil::{Date, Time};

use super::field::{Field, Kind};
use super::frame::{Frame, HEADER};
use super::identifier::{Edition, Identifier};
use super::profile::Dlt645Profile;
use crate::protocol::decode::summed_frame::SummedFrame;
use crate::protocol::{DecodeError, Notes, Reason};
use crate::reading::{Datum, Meaning, Medium, Readout, Unit, Value, quantity};

/// The reading in the replies of one poll. A reply whose identifier the profile does not know is passed over.
pub fn decode_poll(profile: &Dlt645Profile, frames: &[Vec<u8>]) -> Result<Readout, DecodeError> {
    let mut readout = Readout { medium: Some(Medium::Electricity), frames: frames.to_vec(), ..Readout::default() };
    let mut date = None;
    let mut time = None;
    for (index, bytes) in frames.iter().enumerate() {
        let not_a_value = || DecodeError::new(Reason::Malformed, "a frame is no reply of DL/T 645 with a value");
        let frame = Frame::parse(bytes).map_err(|_| not_a_value())?;
        let (identifier, data) = frame.identified().ok_or_else(not_a_value)?;
        if index > 0 && readout.serial != frame.address.serial() {
            return Err(DecodeError::new(
                Reason::Malformed,
                "the replies come from two meters; list each by its own address",
            ));
        }
        readout.serial = frame.address.serial();
        let Some(field) = profile.field(identifier) else { continue };
        if field.is_total() {
            check_length(field, data)?;
        }
        let (value, flags) = field.decode(data);
        readout.flags.extend(flags.iter());
        match field.kind {
            Kind::Date => date = Some(value),
            Kind::Time => time = Some(value),
            Kind::Number | Kind::Status => readout.values.push(value),
        }
    }
    if readout.values.is_empty() {
        return Err(DecodeError::new(Reason::NoValues, "the replies hold no value that the profile knows"));
    }
    readout.values.extend(date.zip(time).map(|(date, time)| clock(&date, &time)));
    Ok(readout)
}

fn clock(date: &Value, time: &Value) -> Value {
    let date = date.text().and_then(|text| text.parse::<Date>().ok());
    let time = time.text().and_then(|text| text.parse::<Time>().ok());
    let shown = date.zip(time).map(|(date, time)| date.to_datetime(time));
    Value::new(Meaning::of(quantity::CLOCK, Unit::NONE), Datum::time(shown))
}

/// The values in one pasted reply, which may be a block.
pub fn decode_reply(
    profile: &Dlt645Profile,
    frame: &Frame,
    (identifier, mut data): (Identifier, &[u8]),
    notes: &mut Notes,
) -> Result<Readout, DecodeError> {
    let members = profile.members(identifier);
    let Some(first) = members.first() else {
        let message = format!("the profile has no field with the identifier {identifier}");
        return Err(DecodeError::new(Reason::UnknownData, message).at(HEADER));
    };
    // The 1997 edition ends a block with one further byte.
    let end_mark = usize::from(identifier.edition == Edition::Of1997);
    let has_whole_members = data.len() >= first.bytes && data.len() % first.bytes <= end_mark;
    if identifier.block_bits().is_none() || !has_whole_members {
        check_length(first, data)?;
    }

    let mut readout = Readout {
        serial: frame.address.serial(),
        medium: Some(Medium::Electricity),
        frames: vec![frame.encode(&[])],
        ..Readout::default()
    };
    let mut at = HEADER + identifier.edition.width();
    for field in members {
        let Some((bytes, rest)) = data.split_at_checked(field.bytes) else { break };
        let (value, flags) = field.decode(bytes);
        notes.add(at, bytes.len(), &value.meaning.quantity, || value.to_string());
        readout.flags.extend(flags.iter());
        readout.values.push(value);
        at += bytes.len();
        data = rest;
    }
    notes.add(at, data.len(), "data", || "the profile has no field for it".into());
    Ok(readout)
}

/// With more or fewer digits than the profile says, the place of the decimal point is unknown.
fn check_length(field: &Field, data: &[u8]) -> Result<(), DecodeError> {
    if data.len() == field.bytes {
        return Ok(());
    }
    let message = format!(
        "the value of {} has {} bytes, not {}; give the meter a profile with its own bytes and decimals",
        field.identifier,
        data.len(),
        field.bytes
    );
    Err(DecodeError::new(Reason::UnknownLayout, message))
}
