//! A pasted frame, for `decode`.

use super::frame::{ACK, DATA_AT, Frame, FrameError, Long, control};
use super::telegram;
use crate::protocol::{DecodeError, FrameMatch, Notes};
use crate::reading::Readout;

/// By the control field without its FCB and FCV.
const FUNCTIONS: &[(u8, &str)] = &[
    (0x40, "SND_NKE: initialise"),
    (0x43, "SND_UD: data for the meter"),
    (0x49, "REQ_SKE: status request"),
    (0x4A, "REQ_UD1: alarm request"),
    (0x4B, "REQ_UD2: data request"),
    (0x08, "RSP_UD: the meter's data"),
    (0x0B, "RSP_SKE: the meter's status"),
];

const STRUCTURES: &[(u8, &str)] = &[
    (0x50, "application reset"),
    (0x51, "data or record selection"),
    (0x52, "selection by secondary address"),
    (0x70, "application error"),
    (0x72, "variable data"),
    (0x73, "fixed data"),
    (0x76, "variable data, high byte first"),
    (0x77, "fixed data, high byte first"),
    (0x78, "variable data with no header"),
    (0x7A, "variable data with a short header"),
    (0x90, "authentication layer, before encrypted data"),
];

/// Where the frame is: a meter's long frame, sound or not, comes before the short ones that may hide inside it.
fn locate(bytes: &[u8]) -> Option<(usize, Result<Frame<'_>, FrameError>)> {
    let rank = |(at, parsed): &(usize, Result<Frame<'_>, FrameError>)| match parsed {
        Ok(Frame::Long(long)) => Some(if long.is_response() { 0 } else { 2 }),
        Err(FrameError::Checksum { length: 6.., .. } | FrameError::NoEnd { length: 6.. } | FrameError::Cut { .. }) => {
            Some(1)
        }
        Ok(Frame::Short { .. }) => Some(3),
        Err(FrameError::LengthsDiffer | FrameError::Checksum { .. }) => Some(4),
        Ok(Frame::Ack)
            if bytes[..*at].iter().all(|byte| matches!(byte, 0 | 0xFE | 0xFF)) && bytes.ends_with(&[ACK]) =>
        {
            Some(5)
        }
        _ => None,
    };
    let candidates = (0..bytes.len()).map(|at| (at, Frame::parse(&bytes[at..])));
    candidates.filter(|candidate| rank(candidate).is_some()).min_by_key(rank)
}

pub fn frame_match(bytes: &[u8]) -> FrameMatch {
    match locate(bytes) {
        Some((_, Ok(frame))) => FrameMatch::ValidFrame(frame.length()),
        Some((_, Err(FrameError::LengthsDiffer))) => FrameMatch::StartByte,
        Some(_) => FrameMatch::Header,
        None => FrameMatch::None,
    }
}

pub fn decode(bytes: &[u8], notes: &mut Notes) -> Result<Option<Readout>, DecodeError> {
    let (at, parsed) = locate(bytes).unwrap_or((0, Err(FrameError::NoStart)));
    let frame = parsed.map_err(|error| decode_error(error, bytes.len() - at).after(at))?;
    notes.add(0, at, "lead-in", || "wake-up bytes or noise".into());
    notes.add(at + frame.length(), bytes.len() - at - frame.length(), "after", || "not part of the frame".into());
    notes.origin = at;
    explain_link(&frame, notes);
    let Frame::Long(long) = frame else { return Ok(None) };
    if !long.is_response() {
        notes.add(DATA_AT, long.data.len(), "data", String::new);
        return Ok(None);
    }
    if let Some(refusal) = telegram::refusal(&long) {
        return Err(DecodeError::malformed(at + DATA_AT - 1, format!("the meter refused: {}", refusal.why)));
    }
    let telegram = telegram::decode(&long, notes).map_err(|error| error.after(at))?;
    Ok(Some(Readout { frames: vec![frame.encode()], ..telegram.readout }))
}

fn decode_error(error: FrameError, available: usize) -> DecodeError {
    match error {
        FrameError::NoStart | FrameError::NoHeader => {
            DecodeError::malformed(0, "there is no M-Bus header (68 L L 68, or 10)")
        }
        FrameError::LengthsDiffer => DecodeError::malformed(1, "the two length bytes differ, or are less than 3"),
        FrameError::Cut { missing } => DecodeError::cut_off(available, missing),
        FrameError::NoEnd { length } => DecodeError::no_end(length - 1),
        FrameError::Checksum { length, sent, computed } => DecodeError::checksum(length - 2, sent, computed),
    }
}

fn explain_link(frame: &Frame<'_>, notes: &mut Notes) {
    let name =
        |table: &[(u8, &'static str)], code| table.iter().find(|row| row.0 == code).map_or("unknown", |row| row.1);
    let (head, control, address) = match *frame {
        Frame::Ack => return notes.add(0, 1, "acknowledgement", || "M-Bus".into()),
        Frame::Short { control, address } => (1, control, address),
        Frame::Long(Long { control, address, ci, .. }) => {
            notes.add(DATA_AT - 1, 1, "CI", || name(STRUCTURES, ci).into());
            (4, control, address)
        }
    };
    notes.add(0, head, "start", || format!("M-Bus, {} bytes", frame.length()));
    notes.add(head, 1, "control", || {
        let counted = control & control::FROM_MASTER != 0 && control & 0x10 != 0;
        let count_bit =
            if counted { format!(", FCB {}", u8::from(control & control::FCB != 0)) } else { String::new() };
        format!("{}{count_bit}", name(FUNCTIONS, control & 0xCF))
    });
    notes.add(head + 1, 1, "address", || address.to_string());
    notes.add(frame.length() - 2, 1, "checksum", || "correct".into());
    notes.add(frame.length() - 1, 1, "end", String::new);
}
