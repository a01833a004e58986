//! A pasted frame, for `decode`.

use super::data;
use super::frame::{Frame, FrameError, HEADER, START, control, medium_of};
use super::profile::Cjt188Profile;
use crate::document::hex;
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

/// Where the frame is. A pasted log has the request too, which must not hide that the reply after it is damaged.
fn locate(bytes: &[u8]) -> Option<(usize, Result<Frame<'_>, FrameError>)> {
    let mut sound_until = 0;
    let starts = (0..bytes.len()).filter(|&at| bytes[at] == START).filter_map(|at| {
        let parsed = Frame::parse(&bytes[at..]);
        let is_inside_another = at < sound_until;
        let rank = match parsed {
            Ok(frame) if frame.is_reply() => 0,
            _ if is_inside_another => return None,
            Err(FrameError::Checksum { .. }) => 1,
            Err(FrameError::Cut { .. } | FrameError::NoEnd { .. }) if sound_until > 0 => 2,
            Ok(_) => 3,
            Err(_) => 4,
        };
        sound_until = parsed.map_or(sound_until, |frame| at + frame.length());
        Some((rank, at, parsed))
    });
    starts.min_by_key(|(rank, ..)| *rank).map(|(_, at, parsed)| (at, parsed))
}

pub fn frame_match(bytes: &[u8]) -> FrameMatch {
    match locate(bytes) {
        Some((_, Ok(frame))) => FrameMatch::ValidFrame(frame.length()),
        Some((_, Err(FrameError::Checksum { .. }))) => FrameMatch::Header,
        Some(_) => FrameMatch::StartByte,
        None => FrameMatch::None,
    }
}

pub fn decode(bytes: &[u8], profile: &Cjt188Profile, notes: &mut Notes) -> Result<Option<Readout>, DecodeError> {
    let (at, parsed) = locate(bytes).unwrap_or((0, Err(FrameError::NoStart)));
    let frame = parsed.map_err(|error| decode_error(error, bytes.len() - at).after(at))?;
    notes.add(0, at, "lead-in", || "wake-up bytes or noise".into());
    notes.add(at + frame.length(), bytes.len() - at - frame.length(), "after", || "not part of the frame".into());
    notes.origin = at;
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

fn decode_error(error: FrameError, available: usize) -> DecodeError {
    match error {
        FrameError::NoStart => DecodeError::malformed(0, "there is no start byte 68h"),
        FrameError::NoHeader => DecodeError::malformed(available, "the frame is cut off within its header"),
        FrameError::Cut { missing } => DecodeError::cut_off(available, missing),
        FrameError::NoEnd { length } => DecodeError::no_end(length - 1),
        FrameError::Checksum { length, sent, computed } => DecodeError::checksum(length - 2, sent, computed),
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
    notes.add(frame.length() - 2, 1, "checksum", || "correct".into());
    notes.add(frame.length() - 1, 1, "end", String::new);
}
