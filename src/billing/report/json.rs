//! A report as a JSON list of rows, with numbers as decimal strings.

use std::io::{self, Write};

use serde_json::{Map, Value, json};

use super::row::{AMOUNTS, CounterValues, Row};
use super::{Cell, Part, Report};
use crate::language::Language;

impl Report {
    pub fn write_json(&self, out: &mut impl Write) -> io::Result<()> {
        let mut separator = "";
        write!(out, "[")?;
        self.each_batch(|rows| {
            // Programs read it, so only the notes follow the language.
            let columns = self.columns_in(rows, Language::English);
            for (index, row) in rows.iter().enumerate() {
                let shown = columns.iter().filter(|column| self.has_chosen_columns() || column.part != Part::Label);
                let mut object: Map<_, _> =
                    shown.map(|column| (column.name.clone(), value(&column.cells[index]))).collect();
                if !self.has_chosen_columns() {
                    add_structures(&mut object, row);
                }
                write!(out, "{separator}\n{}", Value::from(object))?;
                separator = ",";
            }
            Ok(())
        })?;
        writeln!(out, "\n]")
    }
}

fn add_structures(object: &mut Map<String, Value>, row: &Row) {
    let exchanges =
        row.exchanges.iter().map(|(old, new)| json!({ "old": counter_values(old), "new": counter_values(new) }));
    // As in the view, where an empty review is text and not NULL.
    object.insert("review".into(), row.verdict.review().into());
    object.insert("labels".into(), json!(row.labels));
    object.insert("serials".into(), json!(row.serials));
    object.insert("exchanges".into(), exchanges.collect());
}

fn value(cell: &Cell) -> Value {
    match cell {
        Cell::Empty => Value::Null,
        Cell::Truth(is_true) => Value::Bool(*is_true),
        other => other.to_string().into(),
    }
}

fn counter_values(values: &CounterValues) -> Value {
    let about = [("serial", json!(values.serial)), ("at", value(&values.at.map_or(Cell::Empty, Cell::Time)))];
    about.into_iter().chain(AMOUNTS.into_iter().zip(values.columns().map(|number| json!(number)))).collect()
}
