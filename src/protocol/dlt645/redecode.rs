//! Decoding stored replies again. Each says which value it holds.

use super::frame::Frame;
use super::{Meter, data};
use crate::protocol::decode::summed_frame::SummedFrame;
use crate::protocol::{RedecodeError, Redecoded, StoredFrames};

pub fn redecode(meter: &Meter, stored: &StoredFrames) -> Result<Redecoded, RedecodeError> {
    let identifier_of = |bytes: &Vec<u8>| Some(Frame::parse(bytes).ok()?.identified()?.0);
    let read: Vec<_> =
        stored.frames.iter().map(identifier_of).collect::<Option<_>>().ok_or_else(RedecodeError::foreign)?;
    // The point may have had a meter of the other edition then.
    let edition = read.first().ok_or_else(RedecodeError::foreign)?.edition;
    let fields = || meter.profile.fields(edition);
    let has_fallback = fields().any(|field| field.is_fallback && read.contains(&field.identifier));
    let mut billed = fields().filter(|field| meter.is_billed(field) && !(field.is_total() && has_fallback));
    let unread = billed.find(|field| !read.contains(&field.identifier));
    let unread = unread.map(|field| format!("the identifier {}", field.identifier));
    match (data::decode_poll(&meter.profile, &stored.frames), unread) {
        (Ok(readout), unread) => Ok(Redecoded { readout, totals: Vec::new(), unread }),
        (Err(_), Some(unread)) => Err(RedecodeError::Unread(unread)),
        (Err(error), None) => Err(error.into()),
    }
}
