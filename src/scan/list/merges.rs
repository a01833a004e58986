//! Cells that are merged down a column. A workbook holds their value only in the first row.

use std::collections::HashMap;

use crate::billing::import::table::{Cell, MergedCell};

pub struct Merges {
    /// Those that are yet to begin, the next one last.
    waiting: Vec<MergedCell>,
    /// By column, the latest one's last line and its value.
    begun: HashMap<usize, (u32, Cell)>,
}

impl Merges {
    pub fn new(mut merged: Vec<MergedCell>) -> Self {
        merged.sort_by_key(|cell| std::cmp::Reverse(cell.first_line));
        Self { waiting: merged, begun: HashMap::new() }
    }

    /// The row with the values from above, and the columns that got one. Rows must come in order.
    pub fn fill(&mut self, line: u32, cells: &[Cell]) -> (Vec<Cell>, Vec<usize>) {
        let mut cells = cells.to_vec();
        let mut filled = Vec::new();
        self.begun.retain(|_, (last_line, _)| line <= *last_line);
        for (&at, (_, value)) in &self.begun {
            cells.resize(cells.len().max(at + 1), Cell::default());
            if cells[at].text.is_empty() {
                cells[at] = value.clone();
                filled.push(at);
            }
        }
        while let Some(merged) = self.waiting.pop_if(|merged| merged.first_line <= line) {
            if let Some(value) = cells.get(merged.column).filter(|_| merged.first_line == line) {
                self.begun.insert(merged.column, (merged.last_line, value.clone()));
            }
        }
        (cells, filled)
    }
}
