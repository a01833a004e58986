//! Sending a profile's commands, and the procedures of those that are more than bytes.

use super::Meter;
use super::dialogue::{Cjt188Driver, Query, frame_of};
use super::frame::{Address, DiOrder, METERING_DATA, control};
use crate::document::{Reader, hex, parse};
use crate::line::Outcome;
use crate::protocol::decode::digits::unsigned;
use crate::protocol::{Command, CommandOutcome, Confirmation, Invocation, PollError, Risk, SendError, Session};
use crate::reading::{Decimal, Readout};

/// The most data that a write may have after its identifier and SER.
const MOST_PAYLOAD: usize = 0x32 - 3;
const VERIFICATION_DATA: u16 = 0x903F;
/// The fields of the verification data that hold the flow corrections, in the order in which they are written.
pub const FLOW_POINTS: [&str; 4] =
    ["flow_correction_high", "flow_correction_middle_1", "flow_correction_middle_2", "flow_correction_low"];
pub const TEMPERATURE_CORRECTIONS: &str = "temperature_corrections";
/// The coefficient of a flow point that is not corrected.
pub const UNCORRECTED: u16 = 4096;
pub const CLOSE_VALVE: u8 = 0x99;

keywords! {
    enum Procedure {
        /// The argument `new` is the meter's address from now on.
        NewAddress = "new-address",
        /// The reply holds the valve's state.
        Valve = "valve",
        /// The four arguments are errors in percent. Their coefficients go after the data.
        FirstFlowCorrection = "first-flow-correction",
        FurtherFlowCorrection = "further-flow-correction",
        TemperatureCorrection = "temperature-correction",
    }
}

#[derive(Debug)]
pub struct Action {
    control: u8,
    di: Option<u16>,
    is_answered: bool,
    /// The identifier under which the meter gives the same data back.
    read_back: Option<u16>,
    procedure: Option<Procedure>,
}

impl Action {
    pub fn read(reader: &Reader<'_>, command: &Command) -> Option<Self> {
        if command.max_length() > MOST_PAYLOAD {
            reader.error("data", format!("data: at most {MOST_PAYLOAD} bytes fit in a write"));
        }
        let control = reader.require("control", "0x04", parse::integer(1..=0x3F));
        let [di, read_back] = ["di", "read_back"].map(|key| reader.get(key, parse::integer(0..=u16::MAX)));
        let is_answered = reader.get("answered", parse::boolean).unwrap_or(true);
        let procedure = reader.get("procedure", parse::keyword);
        Some(Self { control: control?, di, is_answered, read_back, procedure })
    }

    fn corrects_flow(&self) -> bool {
        matches!(self.procedure, Some(Procedure::FirstFlowCorrection | Procedure::FurtherFlowCorrection))
    }

    /// `present` are the flow corrections that the meter has.
    fn payload(&self, invocation: &Invocation<'_>, present: [u16; 4]) -> Result<Vec<u8>, SendError> {
        let mut payload = invocation.data();
        for (point, present) in present.into_iter().enumerate().filter(|_| self.corrects_flow()) {
            let error = invocation.arguments.get(point).and_then(|argument| argument.number.as_ref());
            let coefficient = error.and_then(|error| corrected(present, error)).ok_or_else(|| {
                SendError::NotSent(format!(
                    "no coefficient follows from {present} and the error of point {}",
                    point + 1
                ))
            })?;
            payload.extend(coefficient.to_le_bytes());
        }
        Ok(payload)
    }

    fn query<'a>(&self, invocation: &Invocation<'_>, payload: &'a [u8]) -> Result<Query<'a>, SendError> {
        let new_address = match self.procedure {
            Some(Procedure::NewAddress) => {
                Some(Address::parse(&invocation.argument("new")?.text).map_err(SendError::NotSent)?)
            }
            _ => None,
        };
        Ok(Query { control: self.control, di: self.di, payload, new_address, takes_any_reached: false })
    }
}

/// The whole part of 4096 / (1 + x₁ + x₂), where x₁ = 4096 / present − 1. From 4096, that is the first formula.
fn corrected(present: u16, percent: &Decimal) -> Option<u16> {
    let (unit, present) = (Decimal::from(i64::from(UNCORRECTED)), Decimal::from(i64::from(present)));
    let coefficient = (&unit * &present).divided_by(&(&unit + &(&percent.shifted(-2) * &present)))?;
    u16::try_from(coefficient.to_i128()?).ok().filter(|&coefficient| coefficient > 0)
}

/// The frames for a dry run. They have SER 0, and a further flow correction is shown as if the meter had none yet.
pub fn frames(meter: &Meter, invocation: &Invocation<'_>) -> Result<Vec<Vec<u8>>, SendError> {
    let action = meter.profile.commands.action(invocation)?;
    let payload = action.payload(invocation, [UNCORRECTED; 4])?;
    let di_order = meter.options.di_order.unwrap_or(DiOrder::LowFirst);
    Ok(vec![meter.envelope().request(&action.query(invocation, &payload)?, di_order, 0)])
}

pub async fn send(
    driver: &mut Cjt188Driver,
    session: &mut Session<'_>,
    invocation: &Invocation<'_>,
) -> Result<CommandOutcome, SendError> {
    let meter = driver.meter.clone();
    let action = meter.profile.commands.action(invocation)?;
    let present = match action.corrects_flow() {
        true => flow_corrections(driver, session).await.map_err(SendError::NotSent)?,
        false => [UNCORRECTED; 4],
    };
    if action.procedure == Some(Procedure::FirstFlowCorrection) && present != [UNCORRECTED; 4] {
        return Err(SendError::NotSent(format!(
            "it is corrected already, by {present:?}, so the first formula does not hold"
        )));
    }
    let payload = action.payload(invocation, present)?;
    let query = action.query(invocation, &payload)?;
    if invocation.command.risk == Risk::None && action.is_answered {
        let reply = driver.ask(session, &query).await?;
        return Ok(described(&reply)?);
    }
    // With its bytes the wrong way round an identifier is another one, so a write is never used to find the order.
    if !driver.order_is_known {
        driver.ask(session, &Query::read(METERING_DATA)).await.map_err(SendError::before)?;
    }
    if let Some(new) = query.new_address.filter(|&new| new != driver.address && driver.address != Address::ANY) {
        let mut probing = session.for_probing();
        let answered = answers_at(driver, &mut probing, new).await;
        if !probing.heard_nothing(&answered) {
            return Err(SendError::NotSent(format!("a meter on this bus has the address {new} already")));
        }
    }

    let reply = write(driver, session, invocation, action, &query).await;
    // The reply may be lost though the meter obeyed, which reading back shows.
    if let Err(error) = &reply
        && matches!(error.outcome(), Outcome::Refused | Outcome::PortError)
    {
        return Err(error.clone().into());
    }
    let session = &mut Session::new(session.line, session.link);
    let confirmation = match (read_back(driver, session, action, &query).await, reply) {
        (Some(Confirmation::ReadBack), _) => Confirmation::ReadBack,
        (_, Err(error)) => return Err(error.into()),
        (Some(confirmation), _) => confirmation,
        (None, Ok(None)) => Confirmation::Sent,
        (None, Ok(Some(reply))) if action.procedure == Some(Procedure::Valve) => return Ok(valve(&payload, &reply)?),
        (None, Ok(Some(reply))) => return Ok(described(&reply)?),
    };
    let mut answer = CommandOutcome::from(confirmation);
    if action.corrects_flow() {
        for ((name, old), new) in FLOW_POINTS.into_iter().zip(present).zip(tail(&payload, 8).chunks(2)) {
            answer = answer.with(name, format!("{old} to {}", unsigned(new)));
        }
    }
    Ok(answer)
}

async fn write(
    driver: &mut Cjt188Driver,
    session: &mut Session<'_>,
    invocation: &Invocation<'_>,
    action: &Action,
    query: &Query<'_>,
) -> Result<Option<Vec<u8>>, PollError> {
    if !action.is_answered {
        let bytes = driver.meter.envelope().request(query, driver.order, session.line.next_sequence() as u8);
        return session.line.send(&session.request(&bytes)).await.map(|()| None).map_err(PollError::Unanswered);
    }
    loop {
        match driver.attempt(session, query).await {
            Err(failure @ PollError::Unanswered(_)) => session.retry_command(invocation, failure)?,
            ended => return ended.map(Some),
        }
    }
}

/// Reads back what the command wrote; none if there is no way to.
async fn read_back(
    driver: &mut Cjt188Driver,
    session: &mut Session<'_>,
    action: &Action,
    written: &Query<'_>,
) -> Option<Confirmation> {
    let payload = written.payload;
    Some(if let Some(new) = written.new_address {
        match answers_at(driver, session, new).await {
            Ok(()) => {
                driver.address = new;
                Confirmation::ReadBack
            }
            Err(error) => Confirmation::Contradicted(format!("at {new}, {error}")),
        }
    } else if let Some(di) = action.read_back {
        let reply = driver.ask(session, &Query::read(di)).await;
        Confirmation::of(hex::spaced(payload), reply.and_then(|reply| Ok(hex::spaced(frame_of(&reply)?.payload()))))
    } else if action.corrects_flow() {
        let read = flow_corrections(driver, session).await;
        Confirmation::of(
            hex::spaced(tail(payload, 8)),
            read.map(|read| hex::spaced(read.map(u16::to_le_bytes).as_flattened())),
        )
    } else if action.procedure == Some(Procedure::TemperatureCorrection) {
        let read = verification_data(driver, session).await.and_then(|readout| {
            let text = readout.plain(TEMPERATURE_CORRECTIONS).and_then(|value| value.text());
            text.map(str::to_owned).ok_or(format!("the verification data has no {TEMPERATURE_CORRECTIONS}"))
        });
        Confirmation::of(::hex::encode_upper(tail(payload, 4)), read)
    } else {
        return None;
    })
}

fn tail(bytes: &[u8], length: usize) -> &[u8] {
    &bytes[bytes.len().saturating_sub(length)..]
}

async fn answers_at(driver: &mut Cjt188Driver, session: &mut Session<'_>, address: Address) -> Result<(), PollError> {
    let own = std::mem::replace(&mut driver.address, address);
    let result = driver.ask(session, &Query::read(METERING_DATA)).await;
    driver.address = own;
    match result {
        Err(error @ PollError::Unanswered(_)) => Err(error),
        _ => Ok(()),
    }
}

async fn verification_data(driver: &mut Cjt188Driver, session: &mut Session<'_>) -> Result<Readout, String> {
    driver.read(session, VERIFICATION_DATA).await.map_err(|error| format!("asked for its verification data, {error}"))
}

async fn flow_corrections(driver: &mut Cjt188Driver, session: &mut Session<'_>) -> Result<[u16; 4], String> {
    let readout = verification_data(driver, session).await?;
    let mut corrections = [0; 4];
    for (name, correction) in FLOW_POINTS.into_iter().zip(&mut corrections) {
        let number = readout.plain(name).and_then(|value| u16::try_from(value.number()?.to_i128()?).ok());
        *correction = number.ok_or(format!("the verification data has no {name}"))?;
    }
    Ok(corrections)
}

pub fn valve(payload: &[u8], reply: &[u8]) -> Result<CommandOutcome, PollError> {
    let Some(status) = frame_of(reply)?.payload().first().copied() else {
        return Ok(Confirmation::Acknowledged.into());
    };
    let wanted = if payload == [CLOSE_VALVE] { "closed" } else { "open" };
    let state = ["open", "closed", "faulty", "faulty"][usize::from(status & 3)];
    let confirmation = match state {
        _ if state == wanted => Confirmation::ReadBack,
        "faulty" => Confirmation::Contradicted("the meter reports a valve fault".into()),
        _ => Confirmation::Unread("the valve may still be moving; read the meter in a minute".into()),
    };
    Ok(CommandOutcome::from(confirmation).with("valve", state))
}

fn described(reply: &[u8]) -> Result<CommandOutcome, PollError> {
    let frame = frame_of(reply)?;
    let answer = CommandOutcome::from(Confirmation::Acknowledged);
    Ok(match frame.payload() {
        _ if frame.control & 0x3F == control::READ_ADDRESS => answer.with("address", frame.address),
        [] => answer,
        payload => answer.with("data", hex::spaced(payload)),
    })
}
