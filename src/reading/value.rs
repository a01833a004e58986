//! One value out of a meter's reply.

use std::borrow::Cow;

use jiff::civil::DateTime;

use super::{Decimal, Dimension, Unit};

/// The quantities that meterd itself acts on. Profiles and decoders may name any other.
pub mod quantity {
    /// An energy that is yet to be called heat, cooling or electricity by the meter's medium.
    pub const ENERGY: &str = "energy";
    pub const HEAT: &str = "heat";
    pub const COOLING: &str = "cooling";
    pub const ELECTRICITY: &str = "electricity";
    pub const VOLUME: &str = "volume";
    pub const POWER: &str = "power";
    pub const FLOW: &str = "flow";
    pub const SUPPLY_TEMPERATURE: &str = "supply_temperature";
    pub const RETURN_TEMPERATURE: &str = "return_temperature";
    pub const OPERATING_TIME: &str = "operating_time";
    pub const ON_TIME: &str = "on_time";
    pub const CLOCK: &str = "clock";
    pub const SERIAL: &str = "serial";
    /// What a person wrote beside an imported reading.
    pub const NOTE: &str = "note";
    pub const STATUS: &str = "status";
    pub const ERROR_FLAGS: &str = "error_flags";
    pub const DIMENSIONLESS: &str = "dimensionless";
    /// The meter spells out the unit, and says no more.
    pub const CUSTOM: &str = "custom";
    pub const MAKER_SPECIFIC: &str = "maker_specific";
}

/// The qualifiers that meterd itself acts on.
pub mod qualifier {
    pub const FORWARD: &str = "forward";
    pub const BACKWARD: &str = "backward";
    pub const IMPORT: &str = "import";
    pub const EXPORT: &str = "export";
    pub const UNCORRECTED: &str = "uncorrected";
    pub const BASE_CONDITIONS: &str = "base_conditions";

    /// M-Bus has its own words for import and export.
    pub fn as_in_mbus(word: &str) -> &str {
        match word {
            IMPORT => FORWARD,
            EXPORT => BACKWARD,
            other => other,
        }
    }

    pub fn are_same(one: &str, other: &str) -> bool {
        as_in_mbus(one) == as_in_mbus(other)
    }
}

/// The dimension that a quantity's unit must have for the value to reach its column.
pub fn dimension_of(name: &str) -> Option<Dimension> {
    use quantity::*;
    Some(match name {
        ENERGY | HEAT | COOLING | ELECTRICITY => Dimension::Energy,
        VOLUME => Dimension::Volume,
        POWER => Dimension::Power,
        FLOW => Dimension::Flow,
        SUPPLY_TEMPERATURE | RETURN_TEMPERATURE => Dimension::Temperature,
        OPERATING_TIME | ON_TIME => Dimension::Time,
        _ => return None,
    })
}

#[derive(Clone, Debug, PartialEq)]
pub enum Datum {
    Number(Decimal),
    Text(String),
    /// The meter marks the value invalid or unsupported, or sent nonsense.
    Missing,
}

impl Datum {
    /// A meter's string. Control characters would upset terminals, and Postgres cannot hold a NUL.
    pub fn text(text: &str) -> Self {
        let trimmed = text.trim_matches(|each: char| each == '\0' || each == ' ');
        Self::Text(trimmed.chars().map(|each| if each.is_control() { '\u{fffd}' } else { each }).collect())
    }

    pub fn time(time: Option<DateTime>) -> Self {
        time.map_or(Self::Missing, |time| Self::Text(time.to_string()))
    }
}

impl From<Option<Decimal>> for Datum {
    fn from(number: Option<Decimal>) -> Self {
        number.map_or(Self::Missing, Self::Number)
    }
}

keywords! {
    /// M-Bus's word for which statistic of a quantity a value is.
    #[derive(Default)]
    pub enum Function {
        #[default]
        Instantaneous = "instantaneous",
        Maximum = "maximum",
        Minimum = "minimum",
        Error = "error",
    }
}

/// What a value is of. A meter's replies repeat these from poll to poll, so the store keeps each list of them once.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Meaning {
    pub quantity: Cow<'static, str>,
    pub unit: Unit,
    pub function: Function,
    pub storage: u64,
    pub tariff: u32,
    pub subunit: u32,
    /// Comma-separated words that restrict or change the quantity, such as `per_input_pulse_0`.
    pub qualifier: Cow<'static, str>,
}

impl Meaning {
    pub fn of(quantity: impl Into<Cow<'static, str>>, unit: Unit) -> Self {
        Self { quantity: quantity.into(), unit, ..Self::default() }
    }

    /// Whether this is the current, instantaneous, untariffed, unqualified value of subunit 0.
    pub fn is_plain(&self) -> bool {
        self.storage == 0
            && self.function == Function::Instantaneous
            && self.tariff == 0
            && self.subunit == 0
            && self.qualifier.is_empty()
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Value {
    pub meaning: Meaning,
    pub datum: Datum,
    /// The smallest step that the meter can show, where that is not one in the number's last digit.
    pub resolution: Option<Decimal>,
    /// Where the counter rolls over to zero, if that is known.
    pub modulus: Option<Decimal>,
}

impl Value {
    pub fn new(meaning: Meaning, datum: Datum) -> Self {
        Self { meaning, datum, resolution: None, modulus: None }
    }

    /// A value that came as a 32-bit float, whose seven digits bound its resolution.
    pub fn from_real(meaning: Meaning, number: Option<Decimal>) -> Self {
        let resolution = number.as_ref().map(|number| Decimal::power_of_ten(number.magnitude() - 6));
        Self { resolution, ..Self::new(meaning, number.into()) }
    }

    pub fn number(&self) -> Option<&Decimal> {
        match &self.datum {
            Datum::Number(number) => Some(number),
            _ => None,
        }
    }

    /// The smallest step that the meter can show.
    pub fn step(&self) -> Option<Decimal> {
        self.resolution.clone().or_else(|| self.number().map(Decimal::last_place))
    }

    /// Among M-Bus records, only floats have a resolution of their own.
    pub fn is_float(&self) -> bool {
        self.resolution.is_some()
    }

    pub fn text(&self) -> Option<&str> {
        match &self.datum {
            Datum::Text(text) => Some(text),
            _ => None,
        }
    }

    pub fn number_in(&self, unit: &Unit) -> Option<Decimal> {
        self.meaning.unit.convert(self.number()?, unit)
    }
}

impl std::fmt::Display for Value {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Meaning { unit, function, storage, tariff, subunit, qualifier, .. } = &self.meaning;
        match &self.datum {
            Datum::Number(number) if *unit == Unit::NONE => write!(f, "{number}")?,
            Datum::Number(number) => write!(f, "{number} {unit}")?,
            Datum::Text(text) => f.write_str(text)?,
            Datum::Missing => f.write_str("no value")?,
        }
        let numbered = [("storage", *storage), ("tariff", u64::from(*tariff)), ("subunit", u64::from(*subunit))];
        let remarks: Vec<String> = (*function != Function::Instantaneous)
            .then(|| function.to_string())
            .into_iter()
            .chain(numbered.iter().filter(|(_, number)| *number != 0).map(|(name, number)| format!("{name} {number}")))
            .chain((!qualifier.is_empty()).then(|| qualifier.to_string()))
            .collect();
        if remarks.is_empty() { Ok(()) } else { write!(f, " ({})", remarks.join(", ")) }
    }
}
