//! Decoding stored replies again, by the requests that are kept with them.

use super::Meter;
use super::field::Field;
use super::frame::Envelope;
use super::register::{Span, words_of};
use super::replies::Replies;
use super::stored_request::{self, BlockRequest};
use crate::protocol::dialogue::archive::archived_readout;
use crate::protocol::{Archived, RedecodeError, Redecoded, StoredFrames};
use crate::reading::Readout;

pub fn redecode(
    meter: &Meter,
    stored: &StoredFrames,
    archived: Option<Archived<'_>>,
) -> Result<Redecoded, RedecodeError> {
    let words: Option<Vec<Vec<u16>>> = stored.frames.iter().map(|frame| words_in(frame)).collect();
    let words = words.ok_or_else(RedecodeError::foreign)?;
    if stored.requests.len() != stored.frames.len() {
        return Err(RedecodeError::NoRequests);
    }
    match archived {
        Some(Archived { polled, .. }) => block(meter, stored, &words.concat(), polled),
        None => poll(meter, stored, words),
    }
}

fn poll(meter: &Meter, stored: &StoredFrames, words: Vec<Vec<u16>>) -> Result<Redecoded, RedecodeError> {
    let mut replies = Replies::default();
    for ((request, frame), words) in stored.requests.iter().zip(&stored.frames).zip(words) {
        let read = stored_request::parse_read(request).filter(|read| usize::from(read.count) == words.len());
        replies.add(read.ok_or(RedecodeError::NoRequests)?, words, frame.clone());
    }
    // An optional field counts too, so that no reading loses a value which it has. A required one is named first.
    let mut fields: Vec<&Field> = meter.fields().collect();
    fields.sort_by_key(|field| field.is_optional);
    let unread = fields.iter().flat_map(|field| field.essential_spans()).find(|&span| !replies.has(span));
    let readout = replies.decode(meter.fields())?;
    Ok(Redecoded { readout, totals: Vec::new(), unread: unread.map(|span| in_words(meter, span)) })
}

fn block(meter: &Meter, stored: &StoredFrames, words: &[u16], polled: &Readout) -> Result<Redecoded, RedecodeError> {
    let request = stored.requests.first().and_then(|text| BlockRequest::parse(text));
    let BlockRequest { archive: first_block, offset, scaling } = request.ok_or(RedecodeError::NoRequests)?;
    let words = words.get(offset..).and_then(|rest| rest.get(..first_block.count.into()));
    let words = words.ok_or(RedecodeError::NoRequests)?;

    let mut archives = meter.profile.archives.iter();
    let archive = archives.find(|archive| (archive.start, archive.size) == (first_block.start, first_block.count));
    let archive = archive.ok_or_else(|| RedecodeError::Unread("an archive at other registers".into()))?;
    let mut needed = archive.totals.iter().flat_map(Field::essential_scaling);
    if let Some(span) = needed.find(|&span| scaling.get(span).any(|word| word.is_none())) {
        return Err(RedecodeError::Unread(in_words(meter, span)));
    }
    let totals = archived_readout(polled, archive.totals_in(words, &scaling)?, stored.frames.clone());
    let totals = Readout { requests: stored.requests.clone(), ..totals };
    Ok(Redecoded { readout: polled.clone(), totals: vec![totals], unread: None })
}

/// The registers in a reply to a read. The bus may have had the other envelope then.
fn words_in(frame: &[u8]) -> Option<Vec<u16>> {
    let mut bodies = [Envelope::Tcp, Envelope::Rtu].into_iter().filter_map(|envelope| envelope.unwrap(frame));
    bodies.find_map(|(_, body)| match body {
        [_, 3 | 4, size, data @ ..] if usize::from(*size) == data.len() => Some(words_of(data)),
        _ => None,
    })
}

fn in_words(meter: &Meter, span: Span) -> String {
    format!("register {}", u32::from(span.start) + meter.profile.first_register)
}
