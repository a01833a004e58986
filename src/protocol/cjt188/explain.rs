//! A pasted frame, for `decode`.

use super::data;
use super::frame::{Frame, HEADER, control, medium_of};
use super::profile::Cjt188Profile;
use crate::document::hex;
use crate::protocol::decode::summed_frame::{FrameError, SummedFrame};
use crate::protocol::{DecodeError, FrameMatch, Notes};
use crate::reading::Readout;

const FUNCTIONS: &[(u8, &str)] = &[
    (0x01, "read data"),
    (0x03, "read address"),
    (0x04, "write data"),
    (0x09, "read data, encrypted"),
    (0x15, "write address"),
    (0x16, "write the counter's start"),
];

pub fn frame_match(bytes: &[u8]) -> FrameMatch {
    match Frame::locate(bytes) {
        Some((_, Ok(frame))) => FrameMatch::ValidFrame(frame.length()),
        Some((_, Err(FrameError::Checksum { .. }))) => FrameMatch::Header,
        Some(_) => FrameMatch::StartByte,
        None => FrameMatch::None,
    }
}

pub fn decode(bytes: &[u8], profile: &Cjt188Profile, notes: &mut Notes) -> Result<Option<Readout>, DecodeError> {
    let (at, frame) = Frame::pasted(bytes, notes)?;
    explain_link(&frame, notes);
    if frame.is_abnormal() {
        return Err(DecodeError::malformed(at + HEADER - 2, format!("the meter refused: {}", refusal(&frame))));
    }
    if !frame.is_reply() || frame.control & 0x37 != control::READ {
        notes.add(HEADER + 3, frame.payload().len(), "data", String::new);
        return Ok(None);
    }
    let readout = data::decode(&frame, profile, &profile.options, notes).map_err(|error| error.after(at))?;
    Ok(Some(Readout { frames: vec![frame.encode(&[])], ..readout }))
}

/// What an abnormal reply says.
pub fn refusal(frame: &Frame<'_>) -> String {
    match frame.data.get(1..) {
        Some(status @ [_, ..]) => format!("an abnormal reply with status {}", hex::spaced(status)),
        _ => "an abnormal reply".to_owned(),
    }
}

fn explain_link(frame: &Frame<'_>, notes: &mut Notes) {
    notes.add(0, 1, "start", || "CJ/T 188".into());
    notes.add(1, 1, "meter type", || medium_of(frame.meter_type).map_or("other".into(), |medium| medium.to_string()));
    notes.add(2, 7, "address", || frame.address.to_string());
    notes.add(9, 1, "control", || {
        let function = FUNCTIONS.iter().find(|(code, _)| *code == frame.control & 0x3F);
        let kind = if frame.is_abnormal() {
            "abnormal reply"
        } else if frame.is_reply() {
            "reply"
        } else {
            "request"
        };
        format!("{kind}: {}", function.map_or("the maker's own function", |(_, name)| name))
    });
    notes.add(10, 1, "length", || format!("{} bytes of data", frame.data.len()));
    match frame.data {
        [ser, status @ ..] if frame.is_abnormal() => {
            notes.add(HEADER, 1, "SER", || ser.to_string());
            notes.add(HEADER + 1, status.len(), "status", String::new);
        }
        [first, second, ser, ..] => {
            // In every identifier that is in use, the high byte is the larger.
            notes.add(HEADER, 2, "DI", || format!("{:02X}{:02X}", first.max(second), first.min(second)));
            notes.add(HEADER + 2, 1, "SER", || ser.to_string());
        }
        short => notes.add(HEADER, short.len(), "data", String::new),
    }
}
