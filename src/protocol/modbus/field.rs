//! A profile's fields, and the readout that registers give through them.

use std::ops::RangeInclusive;

use super::no_data::NoData;
use super::register::{Registers, Span, Type, ValueLayout};
use super::scaled::Scaled;
use super::scaling::{ScaleRegister, UnitRegister};
use crate::protocol::decode::digits::{reversed, unsigned};
use crate::protocol::profile::flags::StatusBits;
use crate::protocol::{DecodeError, Reason};
use crate::reading::{Datum, Decimal, Meaning, Readout, Unit, Value, flag, quantity};

#[derive(Clone, Debug)]
pub enum Scale {
    Fixed(Decimal),
    Read(ScaleRegister),
}

/// A second copy of a total, which shows whether the scale was understood.
#[derive(Clone, Debug)]
pub struct CrossCheck {
    pub layout: ValueLayout,
    /// The units that the copy may be in; none stands for the total's own.
    pub units: Vec<Option<Unit>>,
}

#[derive(Clone, Debug)]
pub struct Field {
    pub group: String,
    pub layout: ValueLayout,
    pub meaning: Meaning,
    pub scale: Scale,
    /// Overrules the meaning's unit.
    pub unit_register: Option<UnitRegister>,
    pub no_data: NoData,
    /// The count at which the counter rolls over.
    pub modulus: Option<Decimal>,
    pub flags: StatusBits,
    pub check: Option<CrossCheck>,
    /// The value that these registers hold in every meter of the model, by which a scan recognises it.
    pub always: Option<Decimal>,
    /// What the value lies within in a meter that is in service. A scan takes that for a sign of the model.
    pub typical: Option<RangeInclusive<Decimal>>,
    /// Any other value but zero shows that the meter is not laid out as the profile says.
    pub plausible: Option<RangeInclusive<Decimal>>,
    /// Some meters of the model do not have it.
    pub is_optional: bool,
}

impl Field {
    /// Every register that the field's value depends on.
    pub fn spans(&self) -> impl Iterator<Item = Span> {
        let Scaled { value, scaling } = self.scaled();
        let check = self.check.as_ref().map(|check| check.layout.span);
        [value].into_iter().chain(scaling).chain(check)
    }

    /// The registers without which the field has no value.
    pub fn essential_spans(&self) -> impl Iterator<Item = Span> {
        let dispensable = self.unit_register.as_ref().filter(|register| register.if_refused.is_some());
        let dispensable = dispensable.map(|register| register.layout.span).filter(|&span| span != self.layout.span);
        self.spans().filter(move |&span| Some(span) != dispensable)
    }

    /// The scale and unit registers among those.
    pub fn essential_scaling(&self) -> impl Iterator<Item = Span> {
        self.scaled().scaling.into_iter().filter(|&span| self.essential_spans().any(|essential| essential == span))
    }

    pub fn scaled(&self) -> Scaled {
        let mut scaling = Vec::new();
        if let Scale::Read(register) = &self.scale {
            scaling.push(register.layout.span);
        }
        if let Some(register) = &self.unit_register {
            scaling.push(register.layout.span);
        }
        Scaled { value: self.layout.span, scaling }
    }

    /// The meaning with its unit, and what a count is worth, as the meter is set now.
    pub fn scaling(&self, registers: &Registers) -> Result<(Meaning, Decimal), DecodeError> {
        let mut meaning = self.meaning.clone();
        if let Some(register) = &self.unit_register {
            meaning.unit = register.unit(registers)?;
        }
        match &self.scale {
            Scale::Fixed(factor) => Ok((meaning, factor.clone())),
            Scale::Read(register) => Ok((meaning, register.factor(registers)?)),
        }
    }

    /// Adds the field's value, if `registers` has it. Its scale and unit are taken from `scaling`.
    pub fn add_to(&self, readout: &mut Readout, registers: &Registers, scaling: &Registers) -> Result<(), DecodeError> {
        let Some(bytes) = &self.layout.bytes(registers) else { return Ok(()) };
        let (meaning, factor) = self.scaling(scaling)?;
        let bits = (bytes.len() <= 16).then(|| unsigned(&reversed(bytes)));
        let datum = match self.layout.decode(bytes) {
            _ if self.no_data.matches(&self.layout, bytes, &factor) => Datum::Missing,
            _ if self.is_blank_serial(bytes) => Datum::Missing,
            Datum::Number(count) => Datum::Number(&count * &factor),
            other => other,
        };
        if let Datum::Number(number) = &datum {
            self.check_plausible(number)?;
        }
        if datum != Datum::Missing {
            readout.flags.extend(self.flags.raised(bits.unwrap_or_default() as u64, 0).iter());
        }
        let mut value = match (self.layout.kind, datum) {
            (Type::F32, Datum::Number(number)) => Value::from_real(meaning, Some(number)),
            (Type::I32AndF32 | Type::F64, datum) => {
                Value { resolution: Some(factor.shifted(-6)), ..Value::new(meaning, datum) }
            }
            (_, datum) => Value { resolution: Some(factor.clone()), ..Value::new(meaning, datum) },
        };
        value.modulus = self.modulus.as_ref().map(|modulus| modulus * &factor);
        if self.check.as_ref().is_some_and(|check| check.contradicts(&value, &factor, registers)) {
            readout.flags.set(flag::SCALE_MISMATCH);
        }
        if value.meaning.quantity == quantity::SERIAL {
            readout.serial = value.text().map(str::to_owned).or(value.number().map(Decimal::to_string));
            readout.serial.take_if(|serial| serial.is_empty());
        } else {
            readout.values.push(value);
        }
        Ok(())
    }

    /// Whether `bytes` are what a meter without a serial number sends in place of refusing the read.
    fn is_blank_serial(&self, bytes: &[u8]) -> bool {
        if !self.is_optional || self.meaning.quantity != quantity::SERIAL {
            return false;
        }
        let mut letters = bytes.iter().take_while(|&&byte| byte != 0);
        let is_garbled = self.layout.kind == Type::Text && !letters.all(|byte| (b' '..=b'~').contains(byte));
        is_garbled || bytes.iter().all(|&byte| byte == 0) || bytes.iter().all(|&byte| byte == 0xFF)
    }

    /// Zero always passes: it is the same in every order, and is what a meter without the value may send.
    fn check_plausible(&self, number: &Decimal) -> Result<(), DecodeError> {
        let Some(range) = &self.plausible else { return Ok(()) };
        if number.is_zero() || range.contains(number) {
            return Ok(());
        }
        let message = format!(
            "its {} is {:.3e}, and not from {} to {}; the meter may be of another model, or be set to another \
             word_order than the profile's",
            if self.meaning.qualifier.is_empty() { &self.meaning.quantity } else { &self.meaning.qualifier },
            number.to_f64(),
            range.start(),
            range.end()
        );
        Err(DecodeError::new(Reason::UnknownLayout, message))
    }
}

impl CrossCheck {
    /// A wrong scale is out by a power of ten. The copy is coarser and is read a moment later, so it is allowed one
    /// percent and one count.
    fn contradicts(&self, total: &Value, count: &Decimal, registers: &Registers) -> bool {
        let (Some(number), Some(bytes)) = (total.number(), self.layout.bytes(registers)) else { return false };
        let Datum::Number(copy) = self.layout.decode(&bytes) else { return true };
        let own = &total.meaning.unit;
        let allowance = &number.abs().shifted(-2) + count;
        let copies = self.units.iter().filter_map(|unit| unit.as_ref().unwrap_or(own).convert(&copy, own));
        !copies.into_iter().any(|copy| (&copy - number).abs() <= allowance)
    }
}

/// The readout of those fields whose registers are there.
pub fn decode<'a>(fields: impl IntoIterator<Item = &'a Field>, registers: &Registers) -> Result<Readout, DecodeError> {
    let mut readout = Readout::default();
    for field in fields {
        field.add_to(&mut readout, registers, registers)?;
    }
    Ok(readout)
}
