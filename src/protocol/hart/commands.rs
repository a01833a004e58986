//! Sending a profile's commands, and reading them back.

use super::dialogue::HartDriver;
use super::frame::{Address, Frame, MOST_PREAMBLES};
use super::reply::{Identity, Reply, STATUS_BITS, code, command, named_bits};
use super::variables::{self, ReadoutBuilder};
use super::{Meter, field, layouts};
use crate::document::{Reader, hex, parse};
use crate::line::Outcome;
use crate::protocol::{
    Command, CommandOutcome, Confirmation, Driver, Invocation, Notes, PollError, SendError, Session,
};

/// In place of a variable's code: nothing more is asked for.
const NO_VARIABLE: u8 = 250;

#[derive(Clone, Copy, Debug)]
pub struct Action {
    pub number: u8,
    /// The command whose reply is this one's data.
    pub read_back: Option<u8>,
}

impl Action {
    pub fn read(reader: &Reader<'_>, command: &Command) -> Option<Self> {
        if command.max_length() > usize::from(u8::MAX) {
            reader.error("data", "data: at most 255 bytes fit in a request");
        }
        let number = reader.require("number", "48", parse::integer(0..=u8::MAX));
        let read_back = reader.get("read_back", parse::integer(0..=u8::MAX));
        Some(Self { number: number?, read_back })
    }

    /// Where it goes, if that is known without asking the device who it is.
    fn address(self, meter: &Meter) -> Option<Address> {
        match self.number {
            command::IDENTIFY => Some(meter.address),
            command::IDENTIFY_BY_TAG | command::IDENTIFY_BY_LONG_TAG => Some(Address::BROADCAST),
            _ => None,
        }
    }

    fn data(self, invocation: &Invocation<'_>) -> Vec<u8> {
        let mut data = invocation.data();
        data.retain(|&code| code != NO_VARIABLE || !variables::asks_by_code(self.number));
        data
    }
}

/// The frames for a dry run. A device that is listed by its polling address has not yet given its ID, which is shown as
/// zeros.
pub fn frames(meter: &Meter, invocation: &Invocation<'_>) -> Result<Vec<Vec<u8>>, SendError> {
    let action = *meter.profile.commands.action(invocation)?;
    let data = action.data(invocation);
    if let Some(address) = action.address(meter) {
        return Ok(vec![Frame::request(address, action.number, &data).encode(MOST_PREAMBLES)]);
    }
    let [maker, model] = meter.profile.device_type.unwrap_or(0).to_be_bytes();
    let long = if let Address::Long(long) = meter.address { long } else { [maker, model, 0, 0, 0] };
    Ok(vec![
        Frame::request(meter.address, command::IDENTIFY, &[]).encode(MOST_PREAMBLES),
        Frame::request(Address::long(long), action.number, &data).encode(meter.options.preambles),
    ])
}

pub async fn send(
    driver: &mut HartDriver,
    session: &mut Session<'_>,
    invocation: &Invocation<'_>,
) -> Result<CommandOutcome, SendError> {
    let meter = driver.meter.clone();
    let action = *meter.profile.commands.action(invocation)?;
    let mut data = action.data(invocation);
    let (address, preambles) = match action.address(&meter) {
        Some(address) => (address, MOST_PREAMBLES),
        None => {
            // Asked afresh, so that a write goes to the device that has the address now.
            let identity = driver.identify(session).await.map_err(SendError::before)?.0.identity;
            if action.number == command::SET_ADDRESS {
                prepare_new_address(driver, session, identity, &mut data).await?;
                driver.forget_link_state();
            }
            (identity.address, meter.preambles(identity))
        }
    };
    let request = Frame::request(address, action.number, &data);
    let reply = driver.master.ask(session, request, preambles, invocation.command.may_repeat).await?;
    let confirmation = match action.read_back {
        None => Confirmation::Acknowledged,
        Some(number) => {
            let read = driver.master.ask(session, Frame::request(address, number, &[]), preambles, true).await;
            let shown =
                |data: &[u8]| in_words(number, data).into_iter().map(|pair| pair.1).collect::<Vec<_>>().join(", ");
            Confirmation::of(shown(&data), read.map(|read| shown(&read.data[..data.len().min(read.data.len())])))
        }
    };
    Ok(CommandOutcome { confirmation, values: values(&meter, &reply) })
}

/// Makes sure that the address is free, and keeps the loop current's mode unless `data` gives one.
async fn prepare_new_address(
    driver: &mut HartDriver,
    session: &mut Session<'_>,
    identity: Identity,
    data: &mut Vec<u8>,
) -> Result<(), SendError> {
    let Some(&new) = data.first() else { return Ok(()) };
    // One lost reply must not pass for a free address.
    for _ in 0..2 {
        let probe = Frame::request(Address::Polling(new), command::IDENTIFY, &[]);
        match driver.master.attempt(session, probe, MOST_PREAMBLES).await {
            Err(PollError::Unanswered(Outcome::Timeout)) => {}
            Ok(reply) if Identity::parse(&reply.data) == Ok(identity) => {}
            Err(error @ PollError::Unanswered(Outcome::PortError)) => return Err(SendError::before(error)),
            _ => return Err(SendError::NotSent(format!("something else answers at address {new}; choose another"))),
        }
    }
    // Revision 5 has no such mode: any address but 0 fixes the current.
    if identity.revision >= 6 && data.len() == 1 {
        let request = Frame::request(identity.address, command::LOOP, &[]);
        let preambles = driver.meter.preambles(identity);
        let present = driver.master.ask(session, request, preambles, true).await.map_err(SendError::before)?;
        data.extend(present.data.get(1));
    }
    Ok(())
}

/// A reply's data by its command's layout, and whatever is left over as hex.
fn in_words(number: u8, data: &[u8]) -> Vec<(String, String)> {
    let parts = field::explain(layouts::of(number).reply, data).into_iter();
    parts.map(|(name, _, words)| (name.to_owned(), words)).collect()
}

fn values(meter: &Meter, reply: &Reply) -> Vec<(String, String)> {
    let mut values = Vec::new();
    if variables::holds_values(reply.command) {
        // The notes have what could be decoded, even of a reply that would make no reading.
        let mut notes = Notes::default();
        if ReadoutBuilder::new(&meter.profile, &meter.options).add(reply, &mut notes).is_err() {
            values.push(("data".to_owned(), hex::spaced(&reply.data)));
        }
        let notes = notes.into_list().into_iter().filter(|note| !note.meaning.is_empty());
        values.extend(notes.map(|note| (note.field, note.meaning)));
    } else {
        values = in_words(reply.command, &reply.data);
    }
    if let (true, Ok(identity)) = (command::IDENTIFYING.contains(&reply.command), Identity::parse(&reply.data)) {
        values.insert(0, ("long address".into(), identity.address.to_string()));
    }
    if reply.code != code::SUCCESS {
        values.push(("response code".into(), format!("{}: {}", reply.code, reply.code_in_words())));
    }
    values.push(("device status".into(), named_bits(reply.status, STATUS_BITS)));
    values
}
