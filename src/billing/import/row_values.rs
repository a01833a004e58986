//! A row's numbers. Where the header leaves a column's energy or unit open, the row's point or its unit settles it.

use super::entry::{self, CounterSet, Numbers};
use super::headings;
use super::numbers::{is_nothing, is_placeholder};
use super::points::{Energy, Point};
use super::quantities;
use super::table::{Cell, text};
use super::value_columns::ValueColumn;
use super::values::ValueParser;
use crate::billing::escape::unescaped;
use crate::reading::{Counter, Keyword};

/// A cell that has a value, unescaped.
pub fn value(cells: &[Cell], at: usize) -> Option<Cell> {
    let cell = cells.get(at)?;
    Some(Cell { text: unescaped(&cell.text).into(), ..*cell }).filter(|cell| !is_nothing(&cell.text))
}

pub struct RowValues {
    pub numbers: Numbers,
    /// The counters whose cell has something like `n/a`.
    pub placeholders: CounterSet,
    /// An energy is taken as heat only because nothing says otherwise.
    pub assumes_heat: bool,
}

impl RowValues {
    pub fn of(
        cells: &[Cell],
        columns: &[ValueColumn],
        point: &Point,
        parser: &ValueParser<'_>,
    ) -> Result<Self, String> {
        let unit_key = columns.iter().find_map(|column| column.unit_at).map(|at| headings::key(text(cells, at)));
        let has_unit = |column: &ValueColumn| {
            let unit = || quantities::unit_of(column.quantity, unit_key.as_deref()?);
            column.unit_at.is_none() || unit().as_ref() == Some(&column.unit)
        };
        let holds = |column: &ValueColumn| {
            (!column.is_by_point || point.energy.counter().is_some_and(|own| own.word() == column.quantity))
                && has_unit(column)
        };
        let mut row = Self { numbers: Vec::new(), placeholders: CounterSet::default(), assumes_heat: false };
        let mut start = 0;
        for meanings in columns.chunk_by(|a, b| a.at == b.at) {
            let found = (start..).zip(meanings).find(|(_, column)| holds(column));
            start += meanings.len();
            let at = meanings[0].at;
            match (found, value(cells, at)) {
                (Some((index, column)), Some(cell)) => {
                    let number = parser.number(&cell, column)?;
                    if number.is_negative() && Counter::from_word(column.quantity).is_some() {
                        return Err(format!(
                            "{} is {number}, but a counter is never negative; correct it",
                            column.name
                        ));
                    }
                    entry::add(&mut row.numbers, columns, (index, number))
                        .map_err(|how| format!("{how}; correct or remove one"))?;
                    row.assumes_heat |= column.is_by_point && point.energy == Energy::Unstated;
                }
                (Some((_, column)), None) if is_placeholder(&unescaped(text(cells, at))) => {
                    if let Some(counter) = Counter::from_word(column.quantity) {
                        row.placeholders.insert(counter);
                    }
                }
                (_, None) => {}
                (None, Some(_)) if meanings.iter().any(has_unit) => return Err(unclear_energy(point)),
                (None, Some(_)) => {
                    let unit = text(cells, meanings[0].unit_at);
                    return Err(format!(
                        "{unit:?} is no unit of the row's value; write one such as kWh, MWh, GJ or m3"
                    ));
                }
            }
        }
        Ok(row)
    }
}

fn unclear_energy(point: &Point) -> String {
    format!(
        "the header does not say whether the energy is heat, cooling or electricity, and neither does the medium of \
         {:?}; correct the row, or name the column, as in --column HEADER=heat_kwh",
        point.name
    )
}
