//! Decoding a stored chain of telegrams again.

use super::chain::{self, Chain};
use super::frame::Frame;
use super::{archive, telegram};
use crate::protocol::{Archived, Notes, RedecodeError, Redecoded, StoredFrames};

pub fn redecode(stored: &StoredFrames, archived: Option<Archived<'_>>) -> Result<Redecoded, RedecodeError> {
    let mut chain = Chain::default();
    for frame in &stored.frames {
        let Ok(Frame::Long(long)) = Frame::parse(frame) else { return Err(RedecodeError::foreign()) };
        // A chain whose last telegram announces more may lack some records, and so counts as capped.
        chain.add(frame.clone(), telegram::decode(&long, &mut Notes::off())?, stored.frames.len());
    }
    let readout = chain.into_readout();
    chain::require_records(&readout)?;
    let Some(Archived { day, .. }) = archived else { return Ok(readout.into()) };
    // An archived total is kept with the whole poll that carried it.
    let dated = archive::stored_totals(&readout).dated.into_iter();
    let totals = dated.filter(|(own_day, _)| *own_day == day).map(|(_, totals)| totals).collect();
    Ok(Redecoded { readout, totals, unread: None })
}
