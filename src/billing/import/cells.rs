//! Counters' cells that have no number where one is expected.

use super::context::EntryContext;
use super::diagnostics::{Diagnostics, MOST_ROWS_SHOWN, Topic};
use super::entry::Entry;
use crate::consumption::{ByCounter, Sample};
use crate::reading::{Counter, Medium};

/// One meter's. They wait for its last row, since any reading may show that the meter has the counter.
#[derive(Default)]
pub struct MissingCells(ByCounter<OfCounter>);

#[derive(Default)]
struct OfCounter {
    is_ever_read: bool,
    /// Cells such as `n/a`.
    placeholders: Rows,
    empty: Rows,
}

#[derive(Default)]
struct Rows {
    /// Each row's line and time.
    kept: Vec<(u32, i64)>,
    more: usize,
}

impl MissingCells {
    /// Notes which counters a reading has, be it a row or a stored one.
    pub fn note_reading(&mut self, sample: &Sample) {
        for (of_counter, total) in self.0.iter_mut().zip(&sample.totals) {
            of_counter.is_ever_read |= total.is_some();
        }
    }

    /// `counters` are those that the file has a column for.
    pub fn note_row(&mut self, entry: &Entry, sample: &Sample, counters: &[Counter]) {
        for &counter in counters.iter().filter(|&&counter| sample.totals[counter as usize].is_none()) {
            let OfCounter { placeholders, empty, .. } = &mut self.0[counter as usize];
            let rows = if entry.placeholders.contains(counter) { placeholders } else { empty };
            if rows.kept.len() < MOST_ROWS_SHOWN {
                rows.kept.push((entry.line, sample.at_ms));
            } else {
                rows.more += 1;
            }
        }
    }

    pub fn report(&self, meter: u32, context: &EntryContext, diagnostics: &mut Diagnostics) {
        let point = context.point(meter);
        for (counter, column) in context.header.counter_columns() {
            let OfCounter { is_ever_read, placeholders, empty } = &self.0[counter as usize];
            let mut warn = |rows: &Rows, how: &str| {
                for &(line, at_ms) in &rows.kept {
                    let message = format!(
                        "{} of {:?} {how} at {}, and is skipped; fill it in, since a period that begins or ends there \
                         needs it",
                        column.name,
                        point.name,
                        context.shown_time(at_ms)
                    );
                    diagnostics.warn_of(Topic::Cell, line, message);
                }
                diagnostics.count_hidden(Topic::Cell, rows.more);
            };
            // A list of both kinds of meter may have a dash for each water meter's heat.
            let is_not_measured = point.medium == Some(Medium::Water) && counter != Counter::Volume;
            if *is_ever_read || !is_not_measured {
                warn(placeholders, "has no number");
            }
            if *is_ever_read {
                warn(empty, "is empty");
            }
        }
    }
}
