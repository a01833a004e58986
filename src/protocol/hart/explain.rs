//! A pasted frame, for `decode`.

use super::field::{self, Field};
use super::frame::{Address, Frame, FrameError, Kind, LEAD_IN, PREAMBLE};
use super::layouts;
use super::profile::HartProfile;
use super::reply::{Reply, STATUS_BITS, code, named_bits};
use super::variables::{self, ReadoutBuilder};
use crate::protocol::{DecodeError, FrameMatch, Notes};
use crate::reading::Readout;

/// Where the frame is: the last sound reply, else a damaged one, else a request. An XOR holds by chance too often to be
/// tried at every byte, so a frame must come first, or after a preamble.
fn locate(bytes: &[u8]) -> Option<(usize, Result<Frame<'_>, FrameError>)> {
    let mut found = Vec::new();
    let mut at = 0;
    while at < bytes.len() {
        let (before, rest) = bytes.split_at(at);
        let may_start = LEAD_IN.starts_with(before) || before.ends_with(&LEAD_IN);
        let parsed = if may_start { Frame::parse(rest) } else { Err(FrameError::NoDelimiter) };
        if parsed != Err(FrameError::NoDelimiter) {
            found.push((at, parsed));
        }
        at += parsed.map_or(1, |frame| frame.length());
    }
    let is_reply = |parsed: Result<Frame<'_>, _>| parsed.is_ok_and(|frame| frame.kind != Kind::Request);
    let last_reply = found.iter().rfind(|(_, parsed)| is_reply(*parsed));
    let damaged_reply = || found.iter().find(|(at, parsed)| parsed.is_err() && bytes[*at] & 0x7F == Kind::Reply as u8);
    last_reply.or_else(damaged_reply).or(found.iter().find(|(_, parsed)| parsed.is_ok())).or(found.first()).copied()
}

pub fn frame_match(bytes: &[u8]) -> FrameMatch {
    match locate(bytes) {
        Some((_, Ok(frame))) => FrameMatch::ValidFrame(frame.length()),
        // Other protocols' frames hold any bytes, so only a start of HART's own counts for much.
        Some((at @ 2.., _)) if bytes[..at].iter().all(|&byte| byte == PREAMBLE) => FrameMatch::Header,
        Some(_) if matches!(bytes, [0x82 | 0x86, ..]) => FrameMatch::Header,
        Some((0, Err(FrameError::Checksum { length, .. }))) if length == bytes.len() => FrameMatch::StartByte,
        Some((1.., _)) => FrameMatch::StartByte,
        _ => FrameMatch::None,
    }
}

pub fn decode(bytes: &[u8], profile: &HartProfile, notes: &mut Notes) -> Result<Option<Readout>, DecodeError> {
    let (at, parsed) = locate(bytes).unwrap_or((0, Err(FrameError::NoDelimiter)));
    let frame = parsed.map_err(|error| decode_error(error, bytes.len() - at).after(at))?;
    let header = frame.header_length();
    let end = at + frame.length();
    notes.add(0, at, "lead-in", || "preamble, and whatever came before it".into());
    notes.add(end, bytes.len() - end, "after", || "not part of the frame".into());
    notes.origin = at;
    explain_link(&frame, profile, notes);
    notes.origin += header;
    let layout = layouts::of(frame.command);
    let Some(reply) = Reply::parse(&bytes[at..]) else {
        explain_data(layout.request, frame.body, notes);
        return Ok(None);
    };
    notes.add(0, 1, "response code", || reply.code_in_words());
    let is_heard = reply.code < code::LINE_ERROR;
    notes.add(1, 1, "device status", || if is_heard { named_bits(reply.status, STATUS_BITS) } else { String::new() });
    notes.origin += 2;
    if !reply.is_success() {
        return Err(DecodeError::malformed(at + header, format!("the device refused: {}", reply.why_refused())));
    }
    if !variables::holds_values(reply.command) {
        explain_data(layout.reply, &reply.data, notes);
        return Ok(None);
    }
    let mut builder = ReadoutBuilder::new(profile, &profile.options);
    builder.add(&reply, notes).map_err(|error| error.after(at))?;
    builder.finish().map(Some)
}

fn decode_error(error: FrameError, available: usize) -> DecodeError {
    match error {
        FrameError::NoDelimiter => DecodeError::malformed(0, "no HART delimiter follows the preamble"),
        FrameError::NoHeader => DecodeError::malformed(available, "the frame ends before its byte count"),
        FrameError::Cut { missing } => DecodeError::cut_off(available, missing),
        FrameError::NoStatus { length } => DecodeError::malformed(length - 1, "a reply must have two status bytes"),
        FrameError::Checksum { length, sent, computed } => DecodeError::checksum(length - 1, sent, computed),
    }
}

fn explain_link(frame: &Frame<'_>, profile: &HartProfile, notes: &mut Notes) {
    let kind = match frame.kind {
        Kind::Burst => "burst message",
        Kind::Request => "request",
        Kind::Reply => "reply",
    };
    notes.add(0, 1, "delimiter", || format!("HART {kind}"));
    let master = if frame.is_primary { "primary" } else { "secondary" };
    let form = if matches!(frame.address, Address::Long(_)) { "long" } else { "polling" };
    let size = frame.address.bytes().len();
    notes.add(1, size, "address", || format!("{form} address {}, {master} master", frame.address));
    let about = profile.command(frame.command).map_or("not in the profile", |(command, _)| &command.about);
    notes.add(size + 1, 1, "command", || format!("{}: {about}", frame.command));
    notes.add(size + 2, 1, "byte count", || frame.body.len().to_string());
    notes.add(frame.length() - 1, 1, "checksum", || "correct".into());
}

fn explain_data(fields: &[Field], data: &[u8], notes: &mut Notes) {
    for (name, place, words) in field::explain(fields, data) {
        notes.add(place.start, place.len(), name, || words);
    }
}
