//! Which factor an imported row is stored with.

use std::collections::HashSet;

use jiff::Timestamp;

use super::NumbersAre;
use super::diagnostics::Diagnostics;
use super::points::Point;
use crate::reading::Decimal;

pub struct Factors {
    numbers_are: Option<NumbersAre>,
    /// The points of which something has been said, so that it is not repeated for each row.
    reported: HashSet<String>,
}

fn in_words(factor: Option<&Decimal>) -> String {
    factor.map_or("no factor".to_owned(), |factor| format!("the factor {factor}"))
}

fn parse(text: &str) -> Result<Option<Decimal>, String> {
    let factor = text.replace(',', ".").parse::<Decimal>().ok().filter(|factor| *factor > Decimal::default());
    let factor = factor.ok_or_else(|| format!("the factor is {text:?}; write a number above 0, or leave it empty"))?;
    Ok(Some(factor.trimmed()).filter(|factor| *factor != Decimal::from(1)))
}

impl Factors {
    pub fn new(numbers_are: Option<NumbersAre>) -> Self {
        Self { numbers_are, reported: HashSet::new() }
    }

    /// The factor of a row. `cell` is none if the file has no column `factor`, and empty for a row without one.
    ///
    /// A row among stored readings takes theirs: with another, no use would be counted on either side of it.
    pub fn of_row(
        &mut self,
        point: &Point,
        (line, at): (u32, Timestamp),
        cell: Option<&str>,
        diagnostics: &mut Diagnostics,
    ) -> Result<Option<Decimal>, String> {
        if let (Some(text), Some(NumbersAre::Scaled)) = (cell, self.numbers_are) {
            return if text.is_empty() { Ok(None) } else { parse(text) };
        }
        let name = &point.name;
        let present = point.factor.as_ref();
        let around = point.stored_factors.iter().find(|span| (span.first..=span.last).contains(&at));
        let factor = around.map_or(present, |span| span.factor.as_ref());
        let has_own = cell.is_some_and(|text| !text.is_empty());
        let is_ordinary = factor == present && !has_own && (factor.is_none() || self.numbers_are.is_some());
        if is_ordinary || !self.reported.insert(name.clone()) {
            return Ok(factor.cloned());
        }
        let changed = format!("{name:?} had {} at that time, and has {} now", in_words(factor), in_words(present));
        match (self.numbers_are, factor.or(present)) {
            (None, Some(factor)) => {
                return Err(format!(
                    "{name:?} has the factor {factor}; add --as-displayed if the file has the meter's own numbers, or \
                     --scaled if they have been multiplied already"
                ));
            }
            (Some(NumbersAre::Scaled), _) => {
                return Err(format!(
                    "{changed}; add a column \"factor\" that says by which its numbers have been multiplied, or import \
                     the meter's own numbers with --as-displayed"
                ));
            }
            _ if factor != present => {
                diagnostics.warn(line, format!("{changed}; such rows get the factor of their time"))
            }
            _ => diagnostics.warn(line, "the column \"factor\" is imported only with --scaled".to_owned()),
        }
        Ok(factor.cloned())
    }
}
