//! Writing registers.

use std::ops::RangeInclusive;

use tokio_modbus::Request;

use super::Meter;
use super::dialogue::{ModbusDriver, into_response};
use super::register::{HOLDING, Span, words_of};
use crate::document::{Reader, parse};
use crate::line::Outcome;
use crate::protocol::{Command, CommandOutcome, Confirmation, Invocation, Link, PollError, SendError, Session};

const WRITE_ONE: u8 = 6;
const WRITE_SEVERAL: u8 = 16;
/// The most that Modbus allows in one write.
const MOST_REGISTERS: usize = 123;

keywords! {
    enum Procedure {
        /// The register holds the meter's unit address.
        NewAddress = "new-address",
    }
}

#[derive(Debug)]
pub struct Action {
    pub span: Span,
    function: u8,
    /// Whether the registers keep what is written, as a key press or a clock does not.
    reads_back: bool,
    procedure: Option<Procedure>,
}

impl Action {
    /// `never_write` is in the profile's numbering, which starts at `first_register`.
    pub fn read(
        reader: &Reader<'_>,
        command: &Command,
        first_register: u32,
        never_write: &[RangeInclusive<u32>],
    ) -> Option<Self> {
        let count = command.max_length() / 2;
        if !command.max_length().is_multiple_of(2) || !(1..=MOST_REGISTERS).contains(&count) {
            reader
                .error("data", format!("the data must fill 1 to {MOST_REGISTERS} whole registers, of two bytes each"));
        }
        let function = reader.get("function", |item| match parse::integer(0..=255)(item)? {
            WRITE_ONE if count == 1 => Ok(WRITE_ONE),
            WRITE_SEVERAL => Ok(WRITE_SEVERAL),
            _ => Err("write 16, or for one register 6".into()),
        });
        let function = function.unwrap_or(if count == 1 { WRITE_ONE } else { WRITE_SEVERAL });
        let reads_back = reader.get("read_back", parse::boolean).unwrap_or(!command.sets_clock);
        let procedure = reader.get("procedure", parse::keyword);
        let last_start = first_register + (1_u32 << 16).saturating_sub(count.max(1) as u32);
        let number = reader.require("register", "53", parse::integer(first_register..=last_start))?;
        if (number..number + count as u32).any(|number| never_write.iter().any(|range| range.contains(&number))) {
            reader.error("register", "register: it lies in never_write");
        }
        let span = Span { function: HOLDING, start: (number - first_register) as u16, count: count as u16 };
        Some(Self { span, function, reads_back, procedure })
    }

    pub fn sets_address(&self) -> bool {
        self.procedure == Some(Procedure::NewAddress)
    }

    fn words(&self, invocation: &Invocation<'_>) -> Result<Vec<u16>, SendError> {
        let data = invocation.data();
        if data.len() != 2 * usize::from(self.span.count) {
            return Err(SendError::NotSent(format!("the data must fill all {} registers", self.span.count)));
        }
        Ok(words_of(&data))
    }
}

pub fn frames(meter: &Meter, invocation: &Invocation<'_>) -> Result<Vec<Vec<u8>>, SendError> {
    let action = meter.profile.commands.action(invocation)?;
    let count = action.words(invocation)?.len() as u8;
    let counts: &[u8] = if action.function == WRITE_SEVERAL { &[0, count, 2 * count] } else { &[] };
    let body = [&[meter.unit, action.function], &action.span.start.to_be_bytes(), counts, &invocation.data()].concat();
    Ok(vec![meter.envelope.wrap(0, &body)])
}

pub async fn send(
    driver: &mut ModbusDriver,
    session: &mut Session<'_>,
    invocation: &Invocation<'_>,
) -> Result<CommandOutcome, SendError> {
    let meter = driver.meter.clone();
    let action = meter.profile.commands.action(invocation)?;
    let words = action.words(invocation)?;
    // A write's reply can equal its request, so the line has to learn from a read whether it echoes.
    let before = match driver.read_span(session, action.span).await {
        Err(error @ PollError::Unanswered(_)) => return Err(SendError::before(error)),
        read => read.ok(),
    };
    let new_unit = words.first().filter(|_| action.sets_address()).map(|&word| word as u8);
    if let Some(new) = new_unit.filter(|&new| new != meter.unit) {
        driver.unit = new;
        let mut probing = session.for_probing();
        let other = driver.read_span(&mut probing, action.span).await;
        driver.unit = meter.unit;
        if !probing.heard_nothing(&other) {
            return Err(SendError::NotSent(format!("something on this bus answers at the address {new} already")));
        }
    }

    let request = match words[..] {
        [word] if action.function == WRITE_ONE => Request::WriteSingleRegister(action.span.start, word),
        _ => Request::WriteMultipleRegisters(action.span.start, words[..].into()),
    };
    let retries = if invocation.command.may_repeat { session.link.retries } else { 0 };
    let written = driver
        .call(&mut Session::new(session.line, Link { retries, ..session.link }), request)
        .await
        .and_then(into_response);
    let is_in_doubt = |error: &PollError| !matches!(error.outcome(), Outcome::Refused | Outcome::PortError);
    if !action.reads_back || written.as_ref().is_err_and(|error| !is_in_doubt(error)) {
        return Ok(written.map(|_| Confirmation::Acknowledged.into())?);
    }
    // The reply may be lost though the meter obeyed, which reading back shows.
    driver.unit = new_unit.unwrap_or(meter.unit);
    let after = driver.read_span(&mut Session::new(session.line, session.link), action.span).await;
    let confirmation = Confirmation::of(shown(&words), after.map(|(words, _)| shown(&words)));
    if confirmation != Confirmation::ReadBack {
        written?;
    }
    let mut answer = CommandOutcome::from(confirmation);
    if let Some((words, _)) = before {
        answer = answer.with("before", shown(&words));
    }
    Ok(answer)
}

fn shown(words: &[u16]) -> String {
    words.iter().map(|word| format!("{word:04X}h")).collect::<Vec<_>>().join(" ")
}
