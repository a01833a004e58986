//! Which of a header's columns hold values, of which quantity and in which unit.

use super::headings::{self, Heading, Headings};
use super::quantities::{self, Measure};
use crate::reading::quantity::{COOLING, ELECTRICITY, ENERGY, HEAT};
use crate::reading::{Column, Counter, Keyword, Unit, dimension_of};

/// A column of numbers. A column of the file whose meaning depends on the row has one of these for each meaning.
pub struct ValueColumn {
    pub at: usize,
    pub name: String,
    pub quantity: &'static str,
    pub unit: Unit,
    /// The header only says that it is an energy, so this holds for the points that count this one.
    pub is_by_point: bool,
    /// The header has no unit, so this holds for the rows that have this one in that column.
    pub unit_at: Option<usize>,
}

#[derive(Default)]
pub struct ValueColumns {
    pub found: Vec<ValueColumn>,
    /// The columns that name a quantity and are not imported, each with the reason.
    pub left_out: Vec<(usize, String)>,
}

impl ValueColumns {
    /// `unit_at` is the file's column of units.
    pub fn of(headings: &Headings, unit_at: Option<usize>) -> Result<Self, String> {
        let measured = headings.all.iter().filter_map(|heading| Some((heading, measure(heading)?)));
        let measured: Vec<(&Heading, Measure)> = measured.collect();
        let lacking_unit = measured.iter().filter(|(_, measure)| matches!(measure, Measure::NoUnit(_))).count();
        // One column of units cannot be for two of values.
        let unit_at = unit_at.filter(|_| lacking_unit == 1);
        let has_own_names = headings.all.iter().any(|heading| !heading.is_mapped && has_own_name(heading));
        let mut columns = Self::default();
        for (heading, measure) in &measured {
            match (measure, unit_at) {
                (Measure::Known(quantity, unit), _) => match preferred(heading, quantity, unit, &measured)? {
                    Some(other) => columns.left_out.push((heading.at, format!("{:?} is taken instead", other.text))),
                    None => {
                        check_mapped_unit(heading, unit)?;
                        columns.add(heading, quantity, unit, None);
                    }
                },
                (Measure::NoUnit(quantities), Some(_)) if !has_own_names || heading.is_mapped => {
                    for &quantity in *quantities {
                        for unit in units_of(quantity) {
                            columns.add(heading, quantity, &unit, unit_at);
                        }
                    }
                }
                (Measure::NoUnit(quantities) | Measure::OtherUnit(quantities), _) => {
                    let advice = unit_advice(heading, quantities[0]);
                    // A counter that is left out cannot be added to its reading later.
                    if heading.is_mapped || (is_counter(quantities[0]) && !has_own_names) {
                        return Err(format!("the column {:?} has no unit that is known; {advice}", heading.text));
                    }
                    columns.left_out.push((heading.at, advice));
                }
            }
        }
        Ok(columns)
    }

    fn add(&mut self, heading: &Heading, quantity: &'static str, unit: &Unit, unit_at: Option<usize>) {
        let is_by_point = quantity == ENERGY;
        let is_own = has_own_name(heading) && !heading.is_mapped;
        let name = if is_own { &heading.name } else { &heading.text };
        for quantity in if is_by_point { vec![HEAT, COOLING, ELECTRICITY] } else { vec![quantity] } {
            let name = if unit_at.is_some() { format!("{name} in {unit}") } else { name.clone() };
            self.found.push(ValueColumn { at: heading.at, name, quantity, unit: unit.clone(), is_by_point, unit_at });
        }
    }
}

pub fn measure(heading: &Heading) -> Option<Measure> {
    Measure::of(if heading.is_mapped { &heading.name } else { &heading.text }, &heading.key)
}

/// A warning gives its numbers in the first, so that is the usual one.
fn units_of(quantity: &str) -> Vec<Unit> {
    let mut units: Vec<Unit> = dimension_of(quantity).into_iter().flat_map(Unit::symbols).map(Unit::of).collect();
    units.sort_by_key(|unit| ![Unit::KWH, Unit::M3].contains(unit));
    units
}

fn has_own_name(heading: &Heading) -> bool {
    quantities::own_name(&heading.key).is_some()
}

fn is_counter(quantity: &str) -> bool {
    quantity == ENERGY || Counter::from_word(quantity).is_some()
}

/// The column that is taken in place of this one: first one that `--column` names, and then one with meterd's own name.
fn preferred<'a>(
    heading: &Heading,
    quantity: &str,
    unit: &Unit,
    measured: &[(&'a Heading, Measure)],
) -> Result<Option<&'a Heading>, String> {
    let order = |heading: &Heading| (!heading.is_mapped, !heading.is_mapped && !has_own_name(heading));
    let mut rival = None;
    for (other, measure) in measured.iter().filter(|(other, _)| other.at != heading.at) {
        let Measure::Known(other_quantity, other_unit) = measure else { continue };
        let is_covered = quantity == ENERGY && other_unit.dimension() == unit.dimension();
        if (*other_quantity == quantity || is_covered) && order(other) < order(heading) {
            return Ok(Some(other));
        } else if *other_quantity == quantity && other_unit == unit && order(other) == order(heading) {
            rival = Some(other);
        }
    }
    rival.map_or(Ok(None), |other| Err(headings::rivals(heading, other, &format!("{quantity} in {unit}"))))
}

/// A mapping that contradicts the header's own unit would put every number out by a factor.
fn check_mapped_unit(heading: &Heading, unit: &Unit) -> Result<(), String> {
    if !heading.is_mapped {
        return Ok(());
    }
    let written = match Measure::of(&heading.text, &headings::key(&heading.text)) {
        Some(Measure::Known(_, unit)) => Some(unit),
        _ => {
            let last_part = heading.text.rsplit(['(', '[', '（', '【', ' ', '_']).next().unwrap_or_default();
            quantities::unit(&headings::key(last_part)).filter(|written| written.dimension() == unit.dimension())
        }
    };
    match written {
        Some(written) if written != *unit => Err(format!(
            "the column {:?} is in {written}, but --column says {unit}; correct the option, or the header",
            heading.text
        )),
        _ => Ok(()),
    }
}

fn unit_advice(heading: &Heading, quantity: &str) -> String {
    let column = Column::ALL.iter().find(|column| column.quantity() == quantity);
    let example = column.map_or("energy_kwh", |column| column.word());
    format!(
        "name it with its unit, as in {}, or skip it with {}",
        headings::option(&heading.text, example),
        headings::option(&heading.text, "-")
    )
}
