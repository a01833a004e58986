//! Collects a report's rows, and adds the subtotals between them.

use std::collections::BTreeSet;
use std::io;

use super::Summary;
use super::earlier::Earlier;
use super::family::Family;
use super::row::{Row, RowKind};
use super::sums::Sums;
use crate::document::Scratch;

#[derive(Default)]
pub struct Builder {
    pub rows: Scratch,
    pub label_keys: BTreeSet<String>,
    pub summary: Summary,
    /// Whether any group has needed more than one row of sums.
    pub has_split_sums: bool,
    /// The label that the points are grouped by.
    subtotal: Option<String>,
    family: Family,
    compared: BTreeSet<Earlier>,
    all: Sums,
    /// The points since the last subtotal, and their value of its label.
    group: Sums,
    group_value: Option<String>,
}

impl Builder {
    pub fn new(subtotal: Option<String>, family: Family, compared: BTreeSet<Earlier>) -> Self {
        Self { subtotal, family, compared, ..Self::default() }
    }

    pub fn add(&mut self, row: &Row) -> io::Result<()> {
        if let Some(key) = &self.subtotal {
            let value = row.labels.get(key);
            if value != self.group_value.as_ref() {
                self.end_group()?;
                self.group_value = value.cloned();
            }
            self.group.add(row, &self.family, &self.compared);
            self.all.add(row, &self.family, &self.compared);
        }
        self.summary.add(row, !row.verdict.is_billable());
        self.label_keys.extend(row.labels.keys().cloned());
        self.rows.push(row)
    }

    /// Adds the last subtotal, and the total.
    pub fn end(&mut self) -> io::Result<()> {
        self.end_group()?;
        let all = std::mem::take(&mut self.all);
        self.push_sums(all, RowKind::Total, None)
    }

    fn end_group(&mut self) -> io::Result<()> {
        let group = std::mem::take(&mut self.group);
        let label = self.subtotal.clone().zip(self.group_value.take());
        self.push_sums(group, RowKind::Subtotal, label)
    }

    fn push_sums(&mut self, sums: Sums, kind: RowKind, label: Option<(String, String)>) -> io::Result<()> {
        let rows = sums.into_rows(kind, &self.family);
        self.has_split_sums |= rows.len() > 1;
        for mut row in rows {
            row.labels.extend(label.clone());
            self.rows.push(&row)?;
        }
        Ok(())
    }
}
