//! Identifying a device, and reading its variables.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::frame::{Address, Frame, MOST_PREAMBLES};
use super::link::Master;
use super::reply::{Identity, Reply, code, command, status};
use super::variables::{self, ReadoutBuilder};
use super::{Meter, SLOTS, commands};
use crate::line::LocalFuture;
use crate::protocol::profile::groups;
use crate::protocol::{
    CommandOutcome, DecodeError, Driver, Invocation, Notes, PollError, Recognition, SendError, Session,
};
use crate::reading::Readout;

/// How long a polling address is believed to belong to the same device, when nothing says otherwise.
const IDENTITY_LASTS: Duration = Duration::from_secs(3600);

/// What has been learned of the device.
#[derive(Clone, Copy)]
pub struct KnownDevice {
    pub identity: Identity,
    since: Instant,
    lacks_command_9: bool,
}

pub struct HartDriver {
    pub meter: Arc<Meter>,
    pub master: Master,
    known: Option<KnownDevice>,
    /// Kept when the identity is in doubt, so that asking again does not take the longest preamble.
    last_known: Option<KnownDevice>,
}

impl HartDriver {
    pub fn new(meter: Arc<Meter>) -> Self {
        Self { meter, master: Master::default(), known: None, last_known: None }
    }

    /// Asks who has the meter's address.
    pub async fn identify(&mut self, session: &mut Session<'_>) -> Result<(KnownDevice, Reply), PollError> {
        self.known = None;
        let earlier = self.last_known.take();
        let preambles = earlier.map_or(MOST_PREAMBLES, |earlier| self.meter.preambles(earlier.identity));
        let request = Frame::request(self.meter.address, command::IDENTIFY, &[]);
        let reply = self.master.ask(session, request, preambles, true).await?;
        let identity =
            Identity::parse(&reply.data).map_err(|error| undecodable(error, std::slice::from_ref(&reply)))?;
        let same_device = earlier.filter(|earlier| earlier.identity == identity);
        let lacks_command_9 = same_device.map_or(identity.revision < 6, |earlier| earlier.lacks_command_9);
        let known = KnownDevice { identity, since: Instant::now(), lacks_command_9 };
        self.remember(known);
        Ok((known, reply))
    }

    fn remember(&mut self, known: KnownDevice) {
        self.known = Some(known);
        self.last_known = Some(known);
    }

    /// The replies that hold the variables with these codes, all from the device that has the meter's address.
    async fn read_variables(&mut self, session: &mut Session<'_>, codes: &[u8]) -> Result<Vec<Reply>, PollError> {
        let is_by_polling_address = matches!(self.meter.address, Address::Polling(_));
        self.known.take_if(|known| known.since.elapsed() > IDENTITY_LASTS);
        let mut replies: Vec<Reply> = Vec::new();
        let mut left = codes;
        let mut is_whole = false;
        let mut identified_as = None;
        loop {
            let Some(known) = self.known else {
                let (known, reply) = self.identify(session).await?;
                if replies.iter().any(|reply| reply.address != known.identity.address) {
                    replies.clear();
                    left = codes;
                    is_whole = false;
                }
                identified_as = Some(reply);
                continue;
            };
            if is_whole {
                // A device that was given another polling address, or moved, still answers to its long one.
                let was_touched =
                    |reply: &Reply| reply.status & (status::CONFIGURATION_CHANGED | status::COLD_START) != 0;
                if is_by_polling_address && identified_as.is_none() && replies.iter().any(was_touched) {
                    self.known = None;
                    continue;
                }
                return Ok(identified_as.into_iter().chain(replies).collect());
            }
            let number = self.meter.read_command(known.lacks_command_9);
            let asked = if variables::asks_by_code(number) { &left[..left.len().min(SLOTS)] } else { &[] };
            let request = Frame::request(known.identity.address, number, asked);
            match self.master.attempt(session, request, self.meter.preambles(known.identity)).await {
                Ok(mut reply) if reply.is_success() => {
                    // A device may answer with fewer variables than it was asked for, or fill up all four slots.
                    let given = variables::slots(number, &reply.data).filter(|_| !asked.is_empty());
                    if let Some(unasked) = given.as_ref().and_then(|slots| slots.get(asked.len())) {
                        reply.data.truncate(unasked.place.0);
                    }
                    left = given.map_or(&[], |slots| &left[slots.len().min(asked.len())..]);
                    is_whole = left.is_empty();
                    replies.push(reply);
                }
                Ok(reply) if reply.asks_for_a_repeat() => session.retry_busy(reply.refusal()).await?,
                Ok(reply) if reply.code == code::NOT_IMPLEMENTED && number != self.meter.read_command(true) => {
                    self.remember(KnownDevice { lacks_command_9: true, ..known });
                }
                Ok(reply) => return Err(reply.refusal()),
                Err(failure) => {
                    // Silence at the long address is what an exchanged device looks like.
                    if identified_as.is_none() && !failure.outcome().is_spoiled_frame() {
                        self.known = None;
                    }
                    session.retry(failure)?;
                }
            }
        }
    }

    async fn read(&mut self, session: &mut Session<'_>, extra: Option<&str>) -> Result<Readout, PollError> {
        let codes = self.meter.codes(&groups::with(&self.meter.options.groups, extra));
        let replies = self.read_variables(session, &codes).await?;
        let mut builder = ReadoutBuilder::new(&self.meter.profile, &self.meter.options);
        let added = replies.iter().try_for_each(|reply| builder.add(reply, &mut Notes::off()));
        added.and_then(|()| builder.finish()).map_err(|error| undecodable(error, &replies))
    }
}

fn undecodable(error: DecodeError, replies: &[Reply]) -> PollError {
    PollError::undecodable(error, replies.iter().map(|reply| reply.frame.clone()).collect())
}

impl Driver for HartDriver {
    fn poll<'a>(
        &'a mut self,
        session: &'a mut Session<'_>,
        variant: Option<&'a str>,
    ) -> LocalFuture<'a, Result<Readout, PollError>> {
        Box::pin(self.read(session, variant))
    }

    /// A command may have moved the device to another polling address.
    fn forget_link_state(&mut self) {
        self.known = None;
    }

    fn send<'a>(
        &'a mut self,
        session: &'a mut Session<'_>,
        invocation: &'a Invocation<'_>,
    ) -> LocalFuture<'a, Result<CommandOutcome, SendError>> {
        Box::pin(commands::send(self, session, invocation))
    }

    /// A profile with variables suits only the model that it names; one without suits any.
    fn recognise<'a>(&'a mut self, session: &'a mut Session<'_>) -> LocalFuture<'a, Result<Recognition, PollError>> {
        Box::pin(async {
            let address = self.identify(session).await?.0.identity.address;
            let profile = &self.meter.profile;
            let is_another = address.device_type().is_some_and(|device_type| profile.is_for_another(device_type));
            Ok(match is_another || (profile.device_type.is_none() && !profile.variables.is_empty()) {
                true => Recognition::No,
                false => Recognition::Yes(Readout { serial: Some(address.to_string()), ..Readout::default() }),
            })
        })
    }
}
