//! Decoding stored replies again.

use super::Meter;
use super::reply::Reply;
use super::variables::{self, ReadoutBuilder};
use crate::protocol::{Notes, RedecodeError, Redecoded, StoredFrames};

pub fn redecode(meter: &Meter, stored: &StoredFrames) -> Result<Redecoded, RedecodeError> {
    let by_code = variables::asks_by_code(meter.read_command(false));
    let mut wanted = if by_code { meter.codes(&meter.options.groups) } else { Vec::new() };
    let mut builder = ReadoutBuilder::new(&meter.profile, &meter.options);
    for frame in &stored.frames {
        let mut reply = Reply::parse(frame).ok_or_else(RedecodeError::foreign)?;
        if variables::asks_by_code(reply.command) {
            cut_off_fillers(&mut reply, &mut wanted);
        }
        builder.add(&reply, &mut Notes::off())?;
    }
    let unread = wanted.first().map(|code| format!("variable {code}"));
    Ok(Redecoded { readout: builder.finish()?, totals: Vec::new(), unread })
}

/// A device may fill up all four slots, so the reply ends with its last variable that is `wanted`. Those are struck off.
fn cut_off_fillers(reply: &mut Reply, wanted: &mut Vec<u8>) {
    let slots = variables::slots(reply.command, &reply.data).unwrap_or_default();
    let mut end = None;
    for slot in slots {
        if let Some(index) = wanted.iter().position(|&code| code == slot.code) {
            wanted.remove(index);
            end = Some(slot.place.0 + slot.place.1);
        }
    }
    if let Some(end) = end {
        reply.data.truncate(end);
    }
}
