//! Decoding stored replies again. A line does not say which command it answers, so the requests are kept with them.

use super::Meter;
use super::frame::{CR, Reply};
use super::profile::Field;
use crate::protocol::{RedecodeError, Redecoded, StoredFrames};
use crate::reading::{Meaning, Readout, quantity};

const BETWEEN_COMMANDS: &str = "&";

/// A request as it is stored, such as `DI+&DQH`.
pub fn stored_request(fields: &[&Field]) -> String {
    fields.iter().map(|field| &*field.command).collect::<Vec<_>>().join(BETWEEN_COMMANDS)
}

pub fn redecode(meter: &Meter, stored: &StoredFrames) -> Result<Redecoded, RedecodeError> {
    let mut replies = Vec::new();
    for frame in &stored.frames {
        // The first line is the device ID.
        let count = frame.iter().filter(|&&byte| byte == CR).count().saturating_sub(1);
        replies.push(Reply::parse(frame, count).map_err(|_| RedecodeError::foreign())?.lines);
    }
    let todays = meter.requests(&meter.groups);
    let requests = match stored.requests.is_empty() {
        false => stored.requests.clone(),
        true if were_asked_as_today(&todays, &replies, &stored.meanings) => {
            todays.iter().map(|fields| stored_request(fields)).collect()
        }
        true => return Err(RedecodeError::NoRequests),
    };
    let commands = requests.iter().flat_map(|request| request.split(BETWEEN_COMMANDS));
    let lines: Vec<(&str, &[u8])> = commands.zip(replies.concat()).collect();

    let mut answers = Vec::new();
    let mut unread = None;
    for field in todays.concat() {
        match lines.iter().find(|(command, _)| *command == field.command) {
            Some((_, line)) => answers.push((field, line.to_vec())),
            None => _ = unread.get_or_insert_with(|| format!("the answer to {}", field.command)),
        }
    }
    if let Some(what) = unread.as_ref().filter(|_| answers.is_empty()) {
        return Err(RedecodeError::Unread(what.clone()));
    }
    let readout = Readout { frames: stored.frames.clone(), requests, ..meter.profile.decode(&answers)? };
    Ok(Redecoded { readout, totals: Vec::new(), unread })
}

/// For a poll of release 1: whether it has a line for each of today's fields, and took each line for that field.
fn were_asked_as_today(todays: &[Vec<&Field>], replies: &[Vec<&[u8]>], meanings: &[Meaning]) -> bool {
    let is_same = |(field, then): (&&Field, &Meaning)| {
        let now = &field.meaning;
        // An energy is stored under its medium's name.
        let is_same_quantity = now.quantity == then.quantity || now.quantity == quantity::ENERGY;
        is_same_quantity && now.tariff == then.tariff && now.qualifier == then.qualifier
    };
    todays.iter().map(Vec::len).eq(replies.iter().map(Vec::len)) && todays.iter().flatten().zip(meanings).all(is_same)
}
