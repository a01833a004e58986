//! Scales and units that a meter keeps in registers of their own.

use std::ops::RangeInclusive;

use super::register::{Registers, ValueLayout};
use crate::protocol::{DecodeError, Reason};
use crate::reading::{Decimal, Unit};

/// What a count is multiplied by, in terms of a register's value n.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Formula {
    /// n itself.
    Factor,
    /// 10^(sign × n + offset).
    PowerOfTen { sign: i32, offset: i32 },
}

impl Formula {
    pub fn parse(text: &str) -> Result<Self, String> {
        let compact = text.replace(' ', "").replace('−', "-").to_lowercase();
        let power = || {
            let exponent = compact.strip_prefix("10^")?;
            // Only brackets around the whole exponent: dropping those of -(n-3) would change its value.
            let exponent = exponent.strip_prefix('(').and_then(|rest| rest.strip_suffix(')')).unwrap_or(exponent);
            let (before, after) = exponent.split_once('n')?;
            let (constant, sign) = match before.strip_suffix('-') {
                Some(constant) => (constant, -1),
                None if before.is_empty() => ("", 1),
                None => (before.strip_suffix('+')?, 1),
            };
            let term = |text: &str| if text.is_empty() { Some(0) } else { text.parse::<i8>().ok().map(i32::from) };
            let offset = term(constant)? + term(after).filter(|_| after.is_empty() || after.starts_with(['+', '-']))?;
            Some(Self::PowerOfTen { sign, offset })
        };
        (compact == "n").then_some(Self::Factor).or_else(power).ok_or_else(|| {
            format!("{text:?} is not a formula that meterd knows; write \"10^n\", \"10^-n\", \"10^(n-3)\" or \"n\"")
        })
    }
}

#[derive(Clone, Debug)]
pub struct ScaleRegister {
    pub name: String,
    pub layout: ValueLayout,
    pub formula: Formula,
    /// The values that n may have.
    pub range: RangeInclusive<i32>,
}

impl ScaleRegister {
    pub fn factor(&self, registers: &Registers) -> Result<Decimal, DecodeError> {
        let n = self.layout.number(registers);
        let whole = n.as_ref().and_then(Decimal::to_i128).and_then(|n| i32::try_from(n).ok());
        match (self.formula, n, whole.filter(|n| self.range.contains(n))) {
            (Formula::PowerOfTen { sign, offset }, Some(exact), Some(n)) if exact == Decimal::new(n, 0) => {
                Ok(Decimal::power_of_ten(sign * n + offset))
            }
            (Formula::Factor, Some(n), Some(_)) if n > Decimal::default() => Ok(n),
            (_, n, _) => {
                let message =
                    format!("the {} scale's register holds {}, which the profile does not allow", self.name, shown(n));
                Err(DecodeError::new(Reason::BadScale, message))
            }
        }
    }
}

#[derive(Clone, Debug)]
pub struct UnitRegister {
    pub name: String,
    pub layout: ValueLayout,
    pub codes: Vec<(i128, Unit)>,
    /// The unit of a meter that does not have the register.
    pub if_refused: Option<Unit>,
}

impl UnitRegister {
    pub fn unit(&self, registers: &Registers) -> Result<Unit, DecodeError> {
        if let (Some(unit), None) = (&self.if_refused, self.layout.bytes(registers)) {
            return Ok(unit.clone());
        }
        let code = self.layout.number(registers);
        let known = self.codes.iter().find(|(known, _)| code == Some(Decimal::new(*known, 0)));
        known.map(|(_, unit)| unit.clone()).ok_or_else(|| {
            let message = format!(
                "the {} unit's register holds {}, a code that the profile does not list",
                self.name,
                shown(code)
            );
            DecodeError::new(Reason::UnknownUnit, message)
        })
    }
}

fn shown(number: Option<Decimal>) -> String {
    number.map_or("nothing".into(), |number| number.to_string())
}
