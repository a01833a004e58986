//! Decoding stored replies again.

use super::profile::Layout;
use super::{Meter, data};
use crate::protocol::{RedecodeError, Redecoded, StoredFrames};
use crate::reading::Readout;

pub fn redecode(meter: &Meter, stored: &StoredFrames) -> Result<Redecoded, RedecodeError> {
    let mut readout =
        Readout { frames: stored.frames.clone(), requests: stored.requests.clone(), ..Readout::default() };
    let mut unread = None;
    for layout in meter.layouts(&meter.options.groups) {
        match digits_for(layout, meter, stored)? {
            Some(digits) => data::add(&mut readout, layout, &digits, &meter.options)?,
            None => _ = unread.get_or_insert_with(|| format!("the reply to {}", layout.format.command_in_hex())),
        }
    }
    Ok(Redecoded { readout, totals: Vec::new(), unread })
}

/// The digits of the stored reply that answers the layout's request, if there is one.
fn digits_for(layout: &Layout, meter: &Meter, stored: &StoredFrames) -> Result<Option<String>, RedecodeError> {
    let fits = |layout: &Layout, frame: &[u8]| {
        layout.format.parse(frame).ok().filter(|_| frame.len() == layout.format.reply_length())
    };
    for (index, frame) in stored.frames.iter().enumerate() {
        let Some(reply) = fits(layout, frame) else { continue };
        // A reply repeats only the first byte of its command.
        let is_rival = |other: &Layout| other.format.command != layout.format.command && fits(other, frame).is_some();
        match stored.requests.get(index) {
            Some(request) if *request != layout.format.command_in_hex() => {}
            None if meter.profile.layouts.iter().any(is_rival) => return Err(RedecodeError::NoRequests),
            _ => return Ok(Some(reply.digits)),
        }
    }
    Ok(None)
}
