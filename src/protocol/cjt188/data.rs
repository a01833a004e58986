//! A reply's data, field by field as its layout says.

use jiff::civil::DateTime;

use super::frame::{Frame, HEADER, medium_of};
use super::profile::{Cjt188Profile, FIRST_HEAT, Field, FieldType, FirstHeatField, Layout, Options, UnitPosition};
use super::units;
use crate::document::hex;
use crate::protocol::decode::digits::{bcd_byte, calendar, from_bcd, printed, reversed, unsigned};
use crate::protocol::{DecodeError, Notes, Reason};
use crate::reading::{Datum, Decimal, Meaning, Readout, Value, quantity};

/// Where the fields start in a frame: after the header, DI and SER.
const FIELDS_AT: usize = HEADER + 3;

/// A field's bytes, with the unit byte taken from one side or the other.
struct RawField<'a> {
    field: &'a Field,
    offset: usize,
    digits: &'a [u8],
    unit_code: Option<u8>,
}

/// Decodes a sound, normal reply. The readout's `frames` are left to the caller.
pub fn decode(
    frame: &Frame<'_>,
    profile: &Cjt188Profile,
    options: &Options,
    notes: &mut Notes,
) -> Result<Readout, DecodeError> {
    if frame.is_encrypted() {
        return Err(
            DecodeError::new(Reason::Encrypted, "the data is encrypted, which meterd cannot read").at(FIELDS_AT)
        );
    }
    let layout = layout_of(frame, profile)?;
    let serial = Some(frame.address.to_string());
    let mut readout = Readout { serial, medium: medium_of(frame.meter_type), ..Readout::default() };
    for raw in split_by_unit_position(layout, frame.payload(), options)? {
        if raw.field.kind == FieldType::Unused {
            notes.add(raw.offset, raw.field.width(), &raw.field.name, || "not used".into());
            continue;
        }
        let value = raw.value(options);
        if raw.field.kind == FieldType::Status && value.datum != Datum::Missing {
            // A byte of FF is a healthy meter's way of saying that it keeps no such bits.
            let unsupported: Vec<u8> = raw.digits.iter().map(|&byte| if byte == 0xFF { 0xFF } else { 0 }).collect();
            let raised = profile.status.raised(unsigned(raw.digits) as u64, unsigned(&unsupported) as u64);
            readout.flags.extend(raised.iter());
            notes.add(raw.offset, raw.field.width(), "status", || match raised.is_empty() {
                true => "no flags".into(),
                false => raised.to_string(),
            });
        } else {
            notes.add(raw.offset, raw.field.width(), &value.meaning.quantity, || value.to_string());
        }
        readout.values.push(value);
    }
    Ok(readout)
}

fn layout_of<'a>(frame: &Frame<'_>, profile: &'a Cjt188Profile) -> Result<&'a Layout, DecodeError> {
    let fits = |layout: &&Layout| {
        frame.order_of(layout.di).is_some()
            && layout.payload_length() == frame.payload().len()
            && layout.suits(frame.meter_type)
    };
    profile.layouts.iter().find(fits).ok_or_else(|| {
        let message = format!(
            "the profile has no layout for DI {} with length {:02X}h from a meter of type {:02X}h",
            hex::spaced(frame.data.get(..2).unwrap_or(frame.data)),
            frame.data.len(),
            frame.meter_type
        );
        let is_known = profile.layouts.iter().any(|layout| frame.order_of(layout.di).is_some());
        DecodeError::new(if is_known { Reason::UnknownLayout } else { Reason::UnknownData }, message).at(HEADER - 1)
    })
}

/// Splits the payload with the units on the side where every one of them is of the right kind.
///
/// One unit byte proves nothing, since 29 is both litres and two digits; and private layouts have been seen to get four
/// of five right by chance.
fn split_by_unit_position<'a>(
    layout: &'a Layout,
    payload: &'a [u8],
    options: &Options,
) -> Result<Vec<RawField<'a>>, DecodeError> {
    let usual = split(layout, payload, options.unit_position.unwrap_or(UnitPosition::After));
    let usual_mismatch = unit_mismatch(&usual);
    if options.unit_position.is_none() && usual.iter().any(|raw| raw.unit_code.is_some()) {
        let other = split(layout, payload, UnitPosition::Before);
        if unit_mismatch(&other).is_none() {
            let non_decimal =
                |raw_fields: &[RawField<'_>]| raw_fields.iter().filter(|raw| raw.has_stray_digits()).count();
            let differ = || usual.iter().zip(&other).any(|(a, b)| a.value(options) != b.value(options));
            if usual_mismatch.is_some() || non_decimal(&other) < non_decimal(&usual) {
                return Ok(other);
            }
            if non_decimal(&other) == non_decimal(&usual) && differ() {
                let message = "the units could stand before or after the values; set unit_position for this meter";
                return Err(DecodeError::new(Reason::UnknownLayout, message).at(FIELDS_AT));
            }
        }
    }
    usual_mismatch.map_or(Ok(usual), Err)
}

fn split<'a>(layout: &'a Layout, mut payload: &'a [u8], position: UnitPosition) -> Vec<RawField<'a>> {
    let mut offset = FIELDS_AT;
    let raw = |field: &'a Field| {
        let bytes = payload.split_off(..field.width())?;
        let (unit_code, digits) = match (field.coded_unit, position, bytes) {
            (Some(_), UnitPosition::After, [digits @ .., code])
            | (Some(_), UnitPosition::Before, [code, digits @ ..]) => (Some(*code), digits),
            _ => (None, bytes),
        };
        offset += field.width();
        Some(RawField { field, offset: offset - field.width(), digits, unit_code })
    };
    layout.fields.iter().map_while(raw).collect()
}

/// The error if the unit bytes show that these fields do not fit the layout.
fn unit_mismatch(raw_fields: &[RawField<'_>]) -> Option<DecodeError> {
    let coded = || raw_fields.iter().filter(|raw| raw.unit_code.is_some());
    let wrong = coded().find(|raw| !raw.has_its_unit() && !raw.is_unsupported());
    let wrong = wrong.or_else(|| coded().next().filter(|_| !coded().any(RawField::has_its_unit)))?;
    let message = format!(
        "the {} field has {:02X}h where a unit of {} belongs: the layout is the maker's own, and needs a profile",
        wrong.field.name,
        wrong.unit_code.unwrap_or_default(),
        wrong.field.meaning.quantity
    );
    Some(DecodeError::new(Reason::UnknownLayout, message).at(wrong.offset))
}

impl RawField<'_> {
    fn has_its_unit(&self) -> bool {
        self.unit_code.and_then(units::decode).is_some_and(|(unit, _)| unit.dimension() == self.field.coded_unit)
    }

    fn is_filled_with(&self, filler: u8) -> bool {
        self.digits.iter().all(|&byte| byte == filler)
    }

    fn is_unsupported(&self) -> bool {
        self.is_filled_with(0xFF) || (self.is_filled_with(0) && matches!(self.unit_code, Some(0 | 0xFF)))
    }

    fn has_stray_digits(&self) -> bool {
        self.unit_code.is_some() && !self.is_filled_with(0xFF) && from_bcd(self.digits).is_none()
    }

    fn value(&self, options: &Options) -> Value {
        let Self { field, digits, .. } = *self;
        let mut value = Value::new(meaning_of(field, options), Datum::Missing);
        let coded = self.unit_code.and_then(units::decode).filter(|_| self.has_its_unit());
        let exponent = coded.as_ref().map_or(0, |(_, exponent)| *exponent) - options.decimals_of(field);
        if let Some((unit, _)) = coded {
            value.meaning.unit = unit;
        } else if self.unit_code.is_some() {
            return value;
        }
        value.datum = match field.kind {
            _ if field.no_data.iter().any(|mark| mark == digits) => Datum::Missing,
            FieldType::Status | FieldType::Bytes | FieldType::Unused => Datum::Text(::hex::encode_upper(digits)),
            _ if self.is_filled_with(0xFF) => Datum::Missing,
            FieldType::Bcd => {
                value.modulus = Some(Decimal::power_of_ten(2 * field.size as i32 + exponent));
                from_bcd(digits).map(|number| Decimal::new(number, exponent)).into()
            }
            FieldType::Unsigned => {
                value.modulus = Some(Decimal::new(1_u128 << (8 * field.size), exponent));
                Datum::Number(Decimal::new(unsigned(digits), exponent))
            }
            FieldType::Digits => Datum::Text(printed(digits)),
            // Some water meters send the year first. Bytes that are a time both ways are read as the standard says.
            FieldType::Clock => Datum::time(clock(digits).or_else(|| clock(&reversed(digits)))),
            FieldType::Date => clock(&[&[0, 0, 0], digits].concat())
                .map_or(Datum::Missing, |time| Datum::Text(time.date().to_string())),
        };
        if field.max.as_ref().is_some_and(|(max, unit)| value.number_in(unit).is_some_and(|number| number > *max)) {
            value.datum = Datum::Missing;
        }
        value
    }
}

/// The field's meaning on this meter, without the unit where that comes with the value.
pub fn meaning_of(field: &Field, options: &Options) -> Meaning {
    match options.first_heat_field {
        // Beside a cooling total the other energy is heat, whatever the meter's medium.
        FirstHeatField::Cooling if field.name != FIRST_HEAT && field.meaning.quantity == quantity::ENERGY => {
            Meaning { quantity: quantity::HEAT.into(), ..field.meaning.clone() }
        }
        _ if field.name != FIRST_HEAT => field.meaning.clone(),
        FirstHeatField::Cooling => Meaning { quantity: quantity::COOLING.into(), storage: 0, ..field.meaning.clone() },
        FirstHeatField::Settlement => Meaning { storage: 1, ..field.meaning.clone() },
        FirstHeatField::LastReading => {
            Meaning { storage: 1, qualifier: "last_reading".into(), ..field.meaning.clone() }
        }
    }
}

/// `ss mm hh DD MM YY CC`. Only this century counts as a time: anything else is a clock that was never set.
fn clock(bytes: &[u8]) -> Option<DateTime> {
    let parts: Vec<u8> = bytes.iter().map(|&byte| bcd_byte(byte)).collect::<Option<_>>()?;
    let [second, minute, hour, day, month, year, 20] = parts[..] else { return None };
    calendar(2000 + i16::from(year), [month, day, hour, minute, second])
}

pub fn encode_clock(time: DateTime) -> Vec<u8> {
    let parts = [time.month(), time.day(), time.hour(), time.minute(), time.second()];
    let digits = parts.iter().fold(time.year() as u128, |digits, &part| digits * 100 + part as u128);
    crate::protocol::decode::digits::to_bcd(digits, 7)
}
