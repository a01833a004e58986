//! What a profile's field means: its quantity and its unit.

use super::totals;
use crate::document::{Item, Reader, did_you_mean, parse};
use crate::reading::{Meaning, Unit, dimension_of};

/// Reads `quantity` (by default the field's name), `statistic`, `storage`, `tariff`, `subunit` and `qualifier`.
pub fn meaning(name: &str, field: &Reader<'_>) -> Meaning {
    let word = |item: &Item| parse::word(parse::text(item)?);
    let quantity = field.get("quantity", word).or_else(|| {
        parse::word(name).map_err(|problem| field.findings.error(field.place(), format!("the name {problem}"))).ok()
    });
    Meaning {
        quantity: quantity.unwrap_or_default().into(),
        unit: Unit::NONE,
        function: field.get("statistic", parse::keyword).unwrap_or_default(),
        storage: field.get("storage", parse::integer(0..=u32::MAX)).map_or(0, u64::from),
        tariff: field.get("tariff", totals::tariff).unwrap_or(0),
        subunit: field.get("subunit", totals::subunit).unwrap_or(0),
        qualifier: field.get("qualifier", word).unwrap_or_default().into(),
    }
}

/// Parses a unit for `quantity`. A unit that does not convert to the quantity's column is an error.
pub fn unit_for(quantity: &str, text: &str) -> Result<Unit, String> {
    let unit = Unit::spelled(text);
    match dimension_of(quantity) {
        Some(dimension) if unit.dimension() != Some(dimension) => {
            Err(format!("{text:?} is no unit of {quantity}; {}", did_you_mean(text, Unit::symbols(dimension))))
        }
        _ if unit.symbol().contains('?') => Err(format!("write {text:?} in plain ASCII")),
        _ => Ok(unit),
    }
}
