//! Saying which of a device's values are meant.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use super::basis::{self, Records};
use super::{Terms, multiplied};
use crate::reading::{Decimal, Dimension, Function, Meaning, Unit, Value, dimension_of, qualifier, quantity};

/// Besides the columns, a model may have a rule by this name: for the electricity of a channel that counts the export.
pub const EXPORT: &str = "export";

/// The part of a device that a point stands for. The default is the device itself.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Scope {
    pub subunit: u32,
    pub tariff: u32,
    pub qualifier: String,
}

/// Picks one value. What it leaves open is as in the point's [`Scope`].
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Selector {
    /// By default the column's, or an energy that has no name yet.
    pub quantity: Option<String>,
    pub storage: u64,
    pub tariff: Option<u32>,
    pub subunit: Option<u32>,
    pub qualifier: Option<String>,
    /// Whether the value must have come as a float, or must not.
    pub is_float: Option<bool>,
    /// How many values that fit come before the one that is meant.
    pub skipped: usize,
    /// For a value whose unit or scale only its maker knows.
    pub unit: Option<Unit>,
    pub scale: Option<Decimal>,
}

/// What fills a column.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Rule {
    /// The values to add up. With none, the column stays empty.
    pub sum: Vec<Selector>,
    /// A plain value that the meter itself calls by the column's name comes first.
    pub unless_plain: bool,
}

/// By the quantity of their column.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Rules(pub BTreeMap<&'static str, Rule>);

impl Rules {
    pub fn none() -> &'static Self {
        static NONE: Rules = Rules(BTreeMap::new());
        &NONE
    }

    pub fn get(&self, quantity: &str) -> Option<&Rule> {
        self.0.get(quantity)
    }
}

impl Scope {
    /// Whether a value is of this part of the device, whatever else restricts it.
    pub fn contains(&self, meaning: &Meaning) -> bool {
        meaning.subunit == self.subunit
            && (self.tariff == 0 || meaning.tariff == self.tariff)
            && (self.qualifier.is_empty() || qualifier::are_same(&meaning.qualifier, &self.qualifier))
    }

    /// Whether a value is the current one of `quantity`, with no restriction beyond this scope.
    pub fn is_plain_value_of(&self, quantity: &str, value: &Value) -> bool {
        value.meaning.quantity == quantity && self.is_plain(&value.meaning, 0)
    }

    /// Whether a value has this storage number, and no restriction beyond this scope.
    pub fn is_plain(&self, meaning: &Meaning, storage: u64) -> bool {
        meaning.function == Function::Instantaneous
            && (meaning.storage, meaning.subunit, meaning.tariff) == (storage, self.subunit, self.tariff)
            && qualifier::are_same(&meaning.qualifier, &self.qualifier)
    }

    pub fn is_export(&self) -> bool {
        (self.subunit, self.tariff) == (0, 0) && qualifier::are_same(&self.qualifier, qualifier::EXPORT)
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { subunit, tariff, qualifier } = self.clone();
        f.write_str(&basis::describe(&Meaning { subunit, tariff, qualifier: qualifier.into(), ..Meaning::default() }))
    }
}

impl Rule {
    /// None unless each term is another one of `values`.
    pub(super) fn terms(&self, column: &str, values: &[Value], scope: &Scope) -> Option<(Terms, Records)> {
        let picked: Option<Vec<_>> = self.sum.iter().map(|selector| selector.pick(column, values, scope)).collect();
        let (terms, words): (Vec<_>, Vec<_>) = picked?.into_iter().unzip();
        let indexes: BTreeSet<usize> = terms.iter().map(|&(index, _)| index).collect();
        (indexes.len() == terms.len()).then(|| (Terms(terms), Records::of(words)))
    }

    /// Its selectors in one spelling, with nothing left open, so that they can be compared.
    pub fn spelled_out(&self, column: &str, scope: &Scope) -> Vec<Selector> {
        let spell = |selector: &Selector| {
            let Scope { subunit, tariff, qualifier } = selector.within(scope);
            Selector {
                quantity: selector.quantity.clone().filter(|name| name != column && name != quantity::ENERGY),
                subunit: Some(subunit),
                tariff: Some(tariff),
                qualifier: Some(qualifier::as_in_mbus(&qualifier).to_owned()),
                unit: None,
                scale: None,
                ..selector.clone()
            }
        };
        self.sum.iter().map(spell).collect()
    }
}

impl Selector {
    pub fn within(&self, scope: &Scope) -> Scope {
        Scope {
            subunit: self.subunit.unwrap_or(scope.subunit),
            tariff: self.tariff.unwrap_or(scope.tariff),
            qualifier: self.qualifier.clone().unwrap_or_else(|| scope.qualifier.clone()),
        }
    }

    /// The value with its index, and words for it.
    fn pick(&self, column: &str, values: &[Value], scope: &Scope) -> Option<((usize, Value), String)> {
        let wanted = self.within(scope);
        let fits = |(_, value): &(usize, &Value)| {
            self.fits_quantity(column, &value.meaning.quantity)
                && wanted.is_plain(&value.meaning, self.storage)
                && self.is_float.is_none_or(|is_float| is_float == value.is_float())
        };
        let (index, found) = values.iter().enumerate().filter(fits).nth(self.skipped)?;
        let mut value = multiplied(found.clone(), self.scale.as_ref());
        if let Some(unit) = &self.unit {
            value.meaning.unit = unit.clone();
        }
        Some(((index, value), self.describe(column, found)))
    }

    fn fits_quantity(&self, column: &str, name: &str) -> bool {
        let wanted = self.quantity.as_deref().unwrap_or(column);
        name == wanted || (name == quantity::ENERGY && dimension_of(wanted) == Some(Dimension::Energy))
    }

    fn describe(&self, column: &str, found: &Value) -> String {
        let name = &*found.meaning.quantity;
        let words = [
            if name == column || name == quantity::ENERGY { String::new() } else { name.to_owned() },
            basis::describe(&found.meaning),
            if self.is_float == Some(true) { "float".to_owned() } else { String::new() },
            if self.skipped == 0 { String::new() } else { format!("order {}", self.skipped + 1) },
            self.scale.as_ref().map(|scale| format!("times {}", scale.trimmed())).unwrap_or_default(),
            self.unit.as_ref().map(|unit| format!("in {unit}")).unwrap_or_default(),
        ];
        basis::joined(words)
    }
}
