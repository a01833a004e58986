//! Scanning for units, and recognising a model by the registers that always hold the same value.

use super::dialogue::ModbusDriver;
use super::field::Field;
use super::frame::{EXCEPTION, Envelope, ReplyTo};
use super::register::{HOLDING, Registers, Span};
use crate::line::Outcome;
use crate::protocol::{Driver, FoundMeter, JobError, PollError, Recognition, ScanContext, Session};
use crate::reading::Datum;

/// The exceptions with which a gateway says that no meter answered it.
const GATEWAY_EXCEPTIONS: [u8; 2] = [0x0A, 0x0B];

pub async fn scan(context: &ScanContext<'_>) -> Result<(), JobError> {
    let units = context.addresses_to_try(1..=247, 1..=255)?;
    for (done, &unit) in (0..).zip(&units) {
        context.job.progress(done, units.len() as u64);
        match probe(context, unit as u8).await? {
            Outcome::Timeout => {}
            Outcome::Ok => {
                let entry = FoundMeter::new(context.link.settings, "address", unit as i64);
                if let Some(found) = context.recognise(entry).await? {
                    context.scanner.report_found(found);
                }
            }
            Outcome::PortError => return Err(PollError::Unanswered(Outcome::PortError).into()),
            Outcome::WrongAddress | Outcome::WrongSequence => {
                context
                    .job
                    .remark(format!("a reply came late, after address {unit} was asked; try a longer --timeout"));
            }
            outcome => context.report_garbled(unit, outcome),
        }
    }
    Ok(())
}

/// Reads one register. A refusal shows a meter as well as a value does.
async fn probe(context: &ScanContext<'_>, unit: u8) -> Result<Outcome, JobError> {
    let envelope = Envelope::of(context.endpoint);
    let request = [unit, HOLDING, 0, 0, 0, 1];
    let mut line = context.job.acquire_line().await?;
    let mut session = Session::new(&mut line, context.link);
    loop {
        let transaction = if envelope == Envelope::Tcp { session.line.next_sequence() } else { 0 };
        let bytes = envelope.wrap(transaction, &request);
        let matcher = ReplyTo { envelope, transaction, request: &request };
        return Ok(match session.line.exchange(&session.request(&bytes), &matcher).await {
            Ok(frame) => match envelope.unwrap(&frame) {
                Some((_, [_, function, code])) if function & EXCEPTION != 0 && GATEWAY_EXCEPTIONS.contains(code) => {
                    Outcome::Timeout
                }
                _ => Outcome::Ok,
            },
            Err(outcome) if outcome.is_damage() && session.retry(PollError::Unanswered(outcome)).is_ok() => {
                continue;
            }
            Err(outcome) => outcome,
        });
    }
}

pub async fn recognise(driver: &mut ModbusDriver, session: &mut Session<'_>) -> Result<Recognition, PollError> {
    let meter = driver.meter.clone();
    let constants: Vec<&Field> = meter.profile.fields.iter().filter(|field| field.always.is_some()).collect();
    for shift in [0, 1, -1] {
        let mut matching = 0;
        for field in &constants {
            matching += usize::from(holds_its_constant(driver, session, field, shift).await?);
            if matching == 0 {
                break;
            }
        }
        if 2 * matching <= constants.len() {
            continue;
        }
        if shift == 0 {
            return Ok(Recognition::Yes(driver.poll(session, None).await.unwrap_or_default()));
        }
        let side = if shift > 0 { "later" } else { "earlier" };
        let first = meter.profile.first_register;
        let advice = match i64::from(first) - i64::from(shift) {
            other @ 0..=1 => format!("extend the profile with first_register = {other}"),
            _ => "turn off the register offset of the gateway in between".to_owned(),
        };
        let why =
            format!("the addressing is off by one: its test registers lie one {side} than the profile says; {advice}");
        return Ok(Recognition::Almost(why));
    }
    Ok(Recognition::No)
}

async fn holds_its_constant(
    driver: &ModbusDriver,
    session: &mut Session<'_>,
    field: &Field,
    shift: i16,
) -> Result<bool, PollError> {
    let span = field.layout.span;
    let Some(start) = span.start.checked_add_signed(shift) else { return Ok(false) };
    let words = match driver.read_span(session, Span { start, ..span }).await {
        Err(PollError::Refused { .. }) => return Ok(false),
        read => read?.0,
    };
    let mut registers = Registers::default();
    registers.put(span.function, span.start, &words);
    Ok(field.layout.bytes(&registers).map(|bytes| field.layout.decode(&bytes))
        == field.always.clone().map(Datum::Number))
}
