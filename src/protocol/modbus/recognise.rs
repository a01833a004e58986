//! Recognising a model: by registers that always hold the same value, or by values that are typical of it.
//!
//! That a register answers shows nothing, and neither does a zero: some meters send zeros for every address.

use super::dialogue::ModbusDriver;
use super::field::Field;
use super::register::{Registers, Span};
use super::stored_request;
use crate::line::Outcome;
use crate::protocol::{Driver, PollError, Recognition, Resemblance, Session};
use crate::reading::{Counter, Decimal, Keyword, Readout, quantity};

pub async fn recognise(driver: &mut ModbusDriver, session: &mut Session<'_>) -> Result<Recognition, PollError> {
    let meter = driver.meter.clone();
    let typical: Vec<&Field> = meter.profile.fields.iter().filter(|field| field.typical.is_some()).collect();
    for field in &typical {
        if !is_typical(driver, session, field).await? {
            return Ok(Recognition::Unlike(format!("it has no {} where the profile has one", field.meaning.quantity)));
        }
    }
    let constants: Vec<&Field> = meter.profile.fields.iter().filter(|field| field.always.is_some()).collect();
    if !constants.is_empty() {
        return by_constants(driver, session, &constants).await;
    }
    if typical.is_empty() {
        return Ok(Recognition::No);
    }
    let signs = typical.iter().map(|field| stored_request::of_read(field.layout.span)).collect();
    let (serial, doubt) = match driver.poll(session, None).await {
        Ok(readout) if has_counted(&readout) => (readout.serial, None),
        Ok(readout) => (readout.serial, Some("it gives no total above 0; see whether its display agrees".to_owned())),
        Err(error @ PollError::Unanswered(_)) => return Err(error),
        Err(error) => (None, Some(format!("a poll fails: {error}"))),
    };
    Ok(Recognition::Resembles(Resemblance { signs, serial, doubt }))
}

/// A related model may have its totals elsewhere, and send zeros in their place.
fn has_counted(readout: &Readout) -> bool {
    let is_counter = |name: &str| name == quantity::ENERGY || Counter::from_word(name).is_some();
    let totals = readout.values.iter().filter(|value| is_counter(&value.meaning.quantity));
    totals.filter_map(|value| value.number()).any(|number| *number > Decimal::default())
}

async fn is_typical(driver: &ModbusDriver, session: &mut Session<'_>, field: &Field) -> Result<bool, PollError> {
    let span = field.layout.span;
    // The unit may be of a model that takes no odd start or count, so an even read goes first.
    let even = span.aligned(2);
    let mut registers = None;
    if even != driver.meter.aligned(span) && !even.touches(&driver.meter.profile.never_read) {
        registers = match read(driver, session, even, 0).await {
            Err(PollError::Unanswered(Outcome::Timeout)) => None,
            result => result?,
        };
    }
    if registers.is_none() {
        registers = read(driver, session, span, 0).await?;
    }
    let Some(registers) = registers else { return Ok(false) };
    let (Some(count), Ok((_, factor))) = (field.layout.number(&registers), field.scaling(&registers)) else {
        return Ok(false);
    };
    Ok(field.typical.as_ref().is_some_and(|range| range.contains(&(&count * &factor))))
}

async fn by_constants(
    driver: &mut ModbusDriver,
    session: &mut Session<'_>,
    constants: &[&Field],
) -> Result<Recognition, PollError> {
    for shift in [0, 1, -1] {
        let mut matching = Vec::new();
        for field in constants {
            let registers = read(driver, session, field.layout.span, shift).await?;
            if registers.as_ref().and_then(|registers| field.layout.number(registers)) == field.always {
                matching.extend(&field.always);
            } else if matching.is_empty() {
                if shift == 0 && registers.is_some_and(|registers| rules_out_a_shift(field, &registers)) {
                    return Ok(Recognition::No);
                }
                break;
            }
        }
        if 2 * matching.len() <= constants.len() || matching.iter().all(|constant| constant.is_zero()) {
            continue;
        }
        if shift == 0 {
            return Ok(Recognition::Yes(driver.poll(session, None).await.unwrap_or_default()));
        }
        let side = if shift > 0 { "later" } else { "earlier" };
        let first = driver.meter.profile.first_register;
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

/// Whether the registers are all zero, though a part of the field's constant would be in them if it lay one off.
fn rules_out_a_shift(field: &Field, registers: &Registers) -> bool {
    let constant = field.always.as_ref().map(|always| field.layout.encode(always)).unwrap_or_default();
    let filled_words = constant.chunks(2).filter(|word| *word != [0, 0]).count();
    filled_words > 1 && registers.iter().all(|(_, _, word)| word == 0)
}

/// Reads the registers that lie `shift` after `span`, and gives them as that span's. None if the meter refuses.
async fn read(
    driver: &ModbusDriver,
    session: &mut Session<'_>,
    span: Span,
    shift: i16,
) -> Result<Option<Registers>, PollError> {
    let Some(start) = span.start.checked_add_signed(shift) else { return Ok(None) };
    let words = match driver.read_span(session, Span { start, ..span }).await {
        Err(PollError::Refused { .. }) => return Ok(None),
        read => read?.0,
    };
    let mut registers = Registers::default();
    registers.put(span.function, span.start, &words);
    Ok(Some(registers))
}
