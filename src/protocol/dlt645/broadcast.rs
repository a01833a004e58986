//! The broadcast time, which is the only command. A profile can declare no other, so none can clear a meter.

use std::time::Duration;

use jiff::civil::Time;

use super::address::Address;
use super::frame::{Frame, PREAMBLE, function};
use super::profile::Dlt645Profile;
use crate::document::{Reader, parse};
use crate::protocol::{Command, CommandOutcome, Confirmation, Invocation, PollError, SendError, Session};

/// Second, minute, hour, day, month and year.
const TIME_BYTES: usize = 6;
/// A meter ignores a time that is further from its own.
pub const LARGEST_STEP: Duration = Duration::from_secs(5 * 60);
/// Moved across midnight, a meter would skip or repeat its daily freeze.
const EARLIEST: Time = Time::constant(0, 5, 0, 0);
const LATEST: Time = Time::constant(23, 55, 0, 0);

keywords! {
    pub enum Procedure {
        BroadcastTime = "broadcast-time",
    }
}

impl Procedure {
    pub fn read(reader: &Reader<'_>, command: &Command) -> Option<Self> {
        let procedure = reader.require("procedure", "\"broadcast-time\"", parse::keyword)?;
        if !command.sets_clock || command.max_length() != TIME_BYTES {
            reader.error("procedure", "procedure: it needs sets_clock = true, and one time of six bytes as its data");
        }
        Some(procedure)
    }
}

pub fn request(profile: &Dlt645Profile, invocation: &Invocation<'_>) -> Result<Vec<u8>, SendError> {
    let Procedure::BroadcastTime = profile.commands.action(invocation)?;
    if invocation.time().is_some_and(|time| !(EARLIEST..=LATEST).contains(&time.time())) {
        return Err(SendError::NotSent(
            "so near midnight, a meter could skip or repeat the end of its day; send it between 00:05 and 23:55".into(),
        ));
    }
    let frame = Frame { address: Address::BROADCAST, control: function::BROADCAST_TIME, data: invocation.data() };
    Ok(frame.encode(&PREAMBLE))
}

pub async fn send(
    profile: &Dlt645Profile,
    session: &mut Session<'_>,
    invocation: &Invocation<'_>,
) -> Result<CommandOutcome, SendError> {
    let bytes = request(profile, invocation)?;
    session.line.send(&session.request(&bytes)).await.map_err(PollError::Unanswered)?;
    Ok(Confirmation::Sent.into())
}
