//! Finding the total of a meter that sends no plain one, where the standard leaves no doubt which record it is.

use super::{Coverage, Scope};
use crate::reading::{Function, Medium, Readout, Value, qualifier, quantity};

/// A value, with its index in the readout.
type Indexed<'a> = (usize, &'a Value);

/// The indexes of the values that add up to the total of `column`.
pub fn find(column: &str, readout: &Readout, scope: &Scope) -> Option<Vec<usize>> {
    if readout.coverage == Coverage::ByProfile {
        return None;
    }
    let is_current = |(_, value): &Indexed<'_>| {
        let meaning = &value.meaning;
        meaning.quantity == column
            && meaning.function == Function::Instantaneous
            && meaning.storage == 0
            && scope.contains(meaning)
    };
    let current: Vec<Indexed<'_>> = readout.values.iter().enumerate().filter(is_current).collect();
    let qualified = |words: &[&str]| {
        let fits = |value: &Value| value.meaning.tariff == scope.tariff && words.contains(&&*value.meaning.qualifier);
        current.iter().copied().filter(|(_, value)| fits(value)).collect::<Vec<_>>()
    };
    let forward = qualified(&[qualifier::FORWARD]);
    match column {
        quantity::HEAT | quantity::COOLING | quantity::ELECTRICITY if !forward.is_empty() => {
            Some(vec![only(&forward)?])
        }
        // The telegrams that were not read may hold further tariffs, and makers number a subunit's as they please.
        quantity::ELECTRICITY if readout.coverage == Coverage::Whole && (scope.tariff, scope.subunit) == (0, 0) => {
            tariffs(&current, scope)
        }
        // A meter that has both does not say which of them is billed.
        quantity::VOLUME if readout.medium == Some(Medium::Gas) => {
            Some(vec![only(&qualified(&[qualifier::UNCORRECTED, qualifier::BASE_CONDITIONS]))?])
        }
        _ => None,
    }
}

/// The one value, which a meter may repeat in each of its telegrams. None if they differ.
fn only(found: &[Indexed<'_>]) -> Option<usize> {
    let &(index, first) = found.first()?;
    found.iter().all(|(_, other)| *other == first).then_some(index)
}

/// One value for each tariff from 1 to the highest: the imports, unless the scope is the export.
fn tariffs(current: &[Indexed<'_>], scope: &Scope) -> Option<Vec<usize>> {
    let counts =
        |value: &Value| !scope.qualifier.is_empty() || ["", qualifier::FORWARD].contains(&&*value.meaning.qualifier);
    let counted: Vec<Indexed<'_>> = current.iter().copied().filter(|(_, value)| counts(value)).collect();
    let highest = counted.iter().map(|(_, value)| value.meaning.tariff).max().filter(|&highest| highest > 0)?;
    let of_tariff = |tariff: u32| {
        only(&counted.iter().copied().filter(|(_, value)| value.meaning.tariff == tariff).collect::<Vec<_>>())
    };
    (1..=highest).map(of_tariff).collect()
}
