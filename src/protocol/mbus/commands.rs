//! Sending a profile's commands, and reading back those that change how the meter is reached.

use super::Meter;
use super::address::{Address, Secondary};
use super::dialogue::MbusDriver;
use super::frame::{Frame, Long, SELECTED, control};
use super::matchers::{Acknowledgement, AnyReply};
use super::opening::opening;
use super::probe::{self, ProbeResult};
use crate::document::{Reader, parse};
use crate::line::{Matcher, Outcome, Settings};
use crate::protocol::{Command, CommandOutcome, Confirmation, Invocation, Link, PollError, Risk, SendError, Session};

/// The most data that a long frame holds.
pub const MOST_DATA: usize = 252;
/// The primary address of every new meter.
const FACTORY_ADDRESS: Address = Address::Primary(0);

keywords! {
    enum Procedure {
        /// The argument `new` is the meter's primary address from now on.
        NewPrimary = "new-primary",
        /// The argument `new` is the meter's ID from now on.
        NewSecondary = "new-secondary",
        /// The argument `rate` is the meter's baud rate from now on.
        NewBaud = "new-baud",
        /// The meter is selected, and its reply holds its primary address.
        AddressQuery = "address-query",
        /// Each choice of the one argument is the subcode of an application reset, which `read` can ask for too.
        Readout = "readout",
    }
}

#[derive(Debug)]
pub struct Action {
    /// The control field of a short frame. Without one the frame is long, and its data begins with the CI.
    control: Option<u8>,
    /// The command goes to the address FD, with no reset or selection before it.
    is_to_selected: bool,
    is_answered: bool,
    procedure: Option<Procedure>,
}

impl Action {
    pub fn read(reader: &Reader<'_>, command: &Command) -> Option<Self> {
        let control = reader.get("control", parse::integer(0x40..=0x7F));
        if control.is_some() != (command.max_length() == 0) || command.max_length() > 1 + MOST_DATA {
            let message =
                format!("give either control, for a short frame, or data: the CI and at most {MOST_DATA} bytes");
            reader.error("data", message);
        }
        let is_to_selected = reader.get("to_selected", parse::boolean).unwrap_or(false);
        if is_to_selected && command.risk != Risk::None {
            reader.error("to_selected", "to_selected: a command that changes a meter must go to that meter alone");
        }
        let is_answered = reader.get("answered", parse::boolean).unwrap_or(true);
        Some(Self { control, is_to_selected, is_answered, procedure: reader.get("procedure", parse::keyword) })
    }

    fn frame(&self, invocation: &Invocation<'_>, address: Address) -> Result<Vec<u8>, SendError> {
        let is_to_selected = self.is_to_selected || self.procedure == Some(Procedure::AddressQuery);
        let address = if is_to_selected { SELECTED } else { address.field() };
        Ok(match (self.control, &invocation.data()[..]) {
            (Some(control), _) => Frame::Short { control, address }.encode(),
            // The first frame after an opening has the frame count bit set.
            (None, &[ci, ref data @ ..]) => {
                Frame::Long(Long { control: control::SND_UD | control::FCB, address, ci, data }).encode()
            }
            (None, []) => return Err(SendError::NotSent("the command has no CI".into())),
        })
    }

    fn needs_opening(&self, address: Address) -> bool {
        !self.is_to_selected && (self.control.is_none() || matches!(address, Address::Secondary(_)))
    }

    /// Where the meter is to be found once it has obeyed, if the command changes that.
    fn new_address(&self, invocation: &Invocation<'_>) -> Result<Option<Address>, SendError> {
        let address = match self.procedure {
            Some(Procedure::NewPrimary) => invocation.argument("new")?.bytes.first().map(|&new| Address::Primary(new)),
            Some(Procedure::NewSecondary) => {
                Secondary::parse(&invocation.argument("new")?.text).ok().map(Address::Secondary)
            }
            _ => None,
        };
        Ok(address)
    }
}

/// The names of the readout modes, with their subcodes.
pub fn readouts(meter: &Meter) -> impl Iterator<Item = &(String, Vec<u8>)> {
    let commands = meter.profile.commands.iter().filter(|(_, action)| action.procedure == Some(Procedure::Readout));
    commands.flat_map(|(command, _)| &command.parameters).flat_map(|parameter| parameter.choices())
}

pub fn frames(meter: &Meter, invocation: &Invocation<'_>) -> Result<Vec<Vec<u8>>, SendError> {
    let action = meter.profile.commands.action(invocation)?;
    let before = action.needs_opening(meter.address).then(|| opening(meter.address));
    Ok(before.into_iter().chain([action.frame(invocation, meter.address)?]).collect())
}

pub async fn send(
    driver: &mut MbusDriver,
    session: &mut Session<'_>,
    invocation: &Invocation<'_>,
) -> Result<CommandOutcome, SendError> {
    let meter = driver.meter.clone();
    let action = meter.profile.commands.action(invocation)?;
    let new_address = action.new_address(invocation)?;
    if let Some(new) = new_address.filter(|&new| new != meter.address)
        && probe_twice(driver, session, new, ProbeResult::Silence).await? != ProbeResult::Silence
    {
        return Err(SendError::NotSent(format!("a meter on this bus answers to {new} already")));
    }
    let must_be_alone = meter.address == FACTORY_ADDRESS && invocation.command.risk != Risk::None;
    if must_be_alone {
        let woken = &mut woken(driver, session).await.map_err(SendError::before)?;
        if probe::is_shared(woken, meter.address).await.map_err(SendError::before)? {
            let why = "several meters seem to answer to the address 0; list this one by its ID, or connect it alone";
            return Err(SendError::NotSent(why.into()));
        }
    } else if (new_address.is_some() || invocation.command.risk > Risk::Setting)
        && probe_twice(driver, session, meter.address, ProbeResult::Garbled).await? == ProbeResult::Garbled
    {
        let why =
            format!("several meters seem to answer to {}; list this one by its full secondary address", meter.address);
        return Err(SendError::NotSent(why));
    }
    if action.needs_opening(meter.address) {
        driver.open(session).await.map_err(SendError::before)?;
    } else if action.procedure == Some(Procedure::AddressQuery) {
        select_by_primary(driver, session).await?;
    }

    let bytes = action.frame(invocation, meter.address)?;
    let matcher: &dyn Matcher = if action.control.is_some() { &AnyReply } else { &Acknowledgement };
    let reply = loop {
        // A command must not go out twice unasked, so it is never tried without a wake-up run.
        driver.waker.assume_asleep();
        match driver.waker.exchange(session, &session.request(&bytes), matcher).await {
            Ok(reply) => break Ok(reply),
            Err(Outcome::Timeout) if !action.is_answered => return Ok(Confirmation::Sent.into()),
            Err(outcome) => match session.retry_command(invocation, PollError::Unanswered(outcome)) {
                Ok(()) => {}
                Err(error) => break Err(error),
            },
        }
    };

    let mut link = session.link;
    if action.procedure == Some(Procedure::NewBaud) {
        let baud = invocation.argument("rate")?.text.parse().unwrap_or(link.settings.baud);
        let settings = Settings { baud, ..link.settings };
        link = Link { settings, timeout: link.timeout + super::standard_window(settings), ..link };
    } else if new_address.is_none() {
        return Ok(match Frame::parse(&reply?) {
            Ok(Frame::Short { address, .. } | Frame::Long(Long { address, .. })) => {
                CommandOutcome::from(Confirmation::Acknowledged).with("address", address)
            }
            _ => Confirmation::Acknowledged.into(),
        });
    }
    // The acknowledgement may be lost though the meter obeyed, which reading back shows.
    let session = &mut Session::new(session.line, link);
    let is_there = match new_address {
        Some(new) => open_and_ask(driver, session, new).await? != ProbeResult::Silence,
        // With no opening: that puts some meters back to their default rate.
        None => probe::ask(&mut woken(driver, session).await?, driver.address).await? != ProbeResult::Silence,
    };
    if is_there {
        return Ok(Confirmation::ReadBack.into());
    }
    reply?;
    Ok(Confirmation::Contradicted("the meter does not answer at its new address or rate".into()).into())
}

/// Probes an address. One lost or damaged reply could give the result `doubtful`, so that counts only if it comes
/// twice.
async fn probe_twice(
    driver: &MbusDriver,
    session: &mut Session<'_>,
    address: Address,
    doubtful: ProbeResult,
) -> Result<ProbeResult, SendError> {
    for _ in 0..2 {
        let result = open_and_ask(driver, session, address).await.map_err(SendError::before)?;
        if result != doubtful {
            return Ok(result);
        }
    }
    Ok(doubtful)
}

/// As [`probe::open_and_ask`], with a wake-up run before each of the two requests.
async fn open_and_ask(
    driver: &MbusDriver,
    session: &mut Session<'_>,
    address: Address,
) -> Result<ProbeResult, PollError> {
    let is_acknowledged = probe::open(&mut woken(driver, session).await?, address).await?;
    if !is_acknowledged && matches!(address, Address::Secondary(_)) {
        return Ok(ProbeResult::Silence);
    }
    Ok(match probe::ask(&mut woken(driver, session).await?, address).await? {
        ProbeResult::Silence if is_acknowledged => ProbeResult::Unidentified,
        result => result,
    })
}

/// Wakes the meter, and returns a session for a probe, which keeps the silence that is due after the run.
async fn woken<'a>(driver: &MbusDriver, session: &'a mut Session<'_>) -> Result<Session<'a>, PollError> {
    let idle = driver.waker.wake(session).await.map_err(PollError::Unanswered)?;
    Ok(Session::new(session.line, Link { idle, ..session.link }))
}

async fn select_by_primary(driver: &mut MbusDriver, session: &mut Session<'_>) -> Result<(), SendError> {
    let ProbeResult::Telegram { sender, .. } =
        open_and_ask(driver, session, driver.address).await.map_err(SendError::before)?
    else {
        return Err(SendError::NotSent("it has to be selected, and did not give its secondary address".into()));
    };
    let bytes = opening(Address::Secondary(sender));
    driver.waker.ask(session, &session.request(&bytes), &Acknowledgement).await.map(drop).map_err(SendError::before)
}
