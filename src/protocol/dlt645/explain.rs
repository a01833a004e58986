//! A pasted frame, for `decode`.

use super::data;
use super::frame::{Frame, HEADER, control};
use super::profile::Dlt645Profile;
use crate::document::hex;
use crate::protocol::decode::summed_frame::SummedFrame;
use crate::protocol::{DecodeError, FrameMatch, Notes};
use crate::reading::Readout;

const CONTROL_AT: usize = HEADER - 2;

const FUNCTIONS: &[(u8, &str)] = &[
    (0x01, "read data (1997)"),
    (0x02, "read further data (1997)"),
    (0x03, "read again (1997)"),
    (0x04, "write data (1997)"),
    (0x08, "broadcast the time"),
    (0x0A, "write address (1997)"),
    (0x0C, "change baud rate (1997)"),
    (0x0F, "change password (1997)"),
    (0x10, "clear maximum demand (1997)"),
    (0x11, "read data"),
    (0x12, "read further data"),
    (0x13, "read address"),
    (0x14, "write data"),
    (0x15, "write address"),
    (0x16, "freeze"),
    (0x17, "change baud rate"),
    (0x18, "change password"),
    (0x19, "clear maximum demand"),
    (0x1A, "clear the meter"),
    (0x1B, "clear events"),
    (0x1C, "move the relay"),
];

fn function_name(control: u8) -> Option<&'static str> {
    FUNCTIONS.iter().find(|(code, _)| *code == control & control::FUNCTION).map(|(_, name)| *name)
}

pub fn frame_match(bytes: &[u8]) -> FrameMatch {
    match Frame::locate(bytes) {
        // The same bytes can be a sound CJ/T 188 frame too. The second start byte then decides for this protocol.
        Some((_, Ok(frame))) => FrameMatch::ValidFrame(frame.length() + 1),
        Some((at, Err(_))) if bytes.get(at + CONTROL_AT).copied().and_then(function_name).is_some() => {
            FrameMatch::Header
        }
        _ => FrameMatch::None,
    }
}

pub fn decode(bytes: &[u8], profile: &Dlt645Profile, notes: &mut Notes) -> Result<Option<Readout>, DecodeError> {
    let (at, frame) = Frame::pasted(bytes, notes)?;
    explain_link(&frame, notes);
    if frame.is_error() {
        notes.add(HEADER, frame.data.len(), "error", || frame.refusal());
        return Err(DecodeError::malformed(at + CONTROL_AT, format!("the meter refused: {}", frame.refusal())));
    }
    let Some((identifier, value)) = frame.identified() else {
        notes.add(HEADER, frame.data.len(), "data", || format!("less 33h each: {}", hex::spaced(&frame.data)));
        return Ok(None);
    };
    let width = identifier.edition.width();
    notes.add(HEADER, width, "identifier", || identifier.to_string());
    if !frame.is_reply() {
        notes.add(HEADER + width, value.len(), "data", || format!("less 33h each: {}", hex::spaced(value)));
        return Ok(None);
    }
    data::decode_reply(profile, &frame, (identifier, value), notes).map(Some).map_err(|error| error.after(at))
}

fn explain_link(frame: &Frame, notes: &mut Notes) {
    notes.add(0, 1, "start", || "DL/T 645".into());
    notes.add(1, 6, "address", || frame.address.to_string());
    notes.add(7, 1, "start", String::new);
    notes.add(CONTROL_AT, 1, "control", || {
        let kind = if frame.is_error() {
            "error reply"
        } else if frame.is_reply() {
            "reply"
        } else {
            "request"
        };
        let more = if frame.control & control::MORE_FOLLOWS == 0 { "" } else { "; more follows" };
        format!("{kind}: {}{more}", function_name(frame.control).unwrap_or("the maker's own function"))
    });
    notes.add(CONTROL_AT + 1, 1, "length", || format!("{} bytes of data, each sent with 33h added", frame.data.len()));
}
