//! Decoding a stored reply again.

use super::frame::Frame;
use super::{Meter, archive, data};
use crate::protocol::decode::summed_frame::SummedFrame;
use crate::protocol::dialogue::archive::archived_readout;
use crate::protocol::{Archived, Notes, RedecodeError, Redecoded, StoredFrames};
use crate::reading::Readout;

pub fn redecode(
    meter: &Meter,
    stored: &StoredFrames,
    archived: Option<Archived<'_>>,
) -> Result<Redecoded, RedecodeError> {
    let [reply] = &stored.frames[..] else { return Err(RedecodeError::foreign()) };
    let frame = Frame::parse(reply).map_err(|_| RedecodeError::foreign())?;
    let frames = stored.frames.clone();
    let Some(Archived { polled, .. }) = archived else {
        let readout = data::decode(&frame, &meter.profile, &meter.options, &mut Notes::off())?;
        return Ok(Readout { frames, ..readout }.into());
    };
    let values = archive::settled_values(meter, &frame, &archive::options_as_polled(meter, polled))?;
    Ok(Redecoded { readout: polled.clone(), totals: vec![archived_readout(polled, values, frames)], unread: None })
}
