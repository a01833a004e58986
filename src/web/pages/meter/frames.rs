//! A meter's last frames, explained byte by byte.

use crate::document::{Findings, hex};
use crate::inventory::{Meter, Profiles};
use crate::status::MeterStatus;

pub struct Reply {
    pub hex: String,
    /// The offset, the bytes, the field and its meaning.
    pub notes: Vec<[String; 4]>,
}

/// What a frame means depends on the meter's profile, so one that is not in this inventory gets no notes.
pub fn explain(entry: Option<&MeterStatus>, frames: &[Vec<u8>]) -> Vec<Reply> {
    let Some(entry) = entry else {
        return frames.iter().map(|bytes| Reply { hex: hex::spaced(bytes), notes: Vec::new() }).collect();
    };
    let profiles = Profiles::load(Some(&entry.health.bus.folder.join("profiles")), &Findings::default());
    frames.iter().map(|bytes| explain_one(&profiles, entry.point().meter, bytes)).collect()
}

/// A frame that means nothing without its request, as in Modbus, gets no notes.
fn explain_one(profiles: &Profiles, meter: &Meter, bytes: &[u8]) -> Reply {
    let explained = profiles.explain(bytes, Some(&meter.profile)).ok();
    let notes = explained.filter(|explained| explained.protocol.name() == meter.protocol.name()).map(|each| each.notes);
    let rows = notes.into_iter().flatten().map(|note| {
        [note.bytes.start.to_string(), hex::spaced(bytes.get(note.bytes).unwrap_or_default()), note.field, note.meaning]
    });
    Reply { hex: hex::spaced(bytes), notes: rows.collect() }
}
