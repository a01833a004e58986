//! A report as CSV that Excel opens rightly.

use std::io::{self, Write};

use super::{Cell, Report};
use crate::billing::escape::{SEPARATORS, escaped};

impl Report {
    /// With `decimal_comma`, semicolons part the cells, as Excel expects wherever numbers are written so.
    pub fn write_csv(&self, out: &mut impl Write, decimal_comma: bool) -> io::Result<()> {
        let columns = self.columns(&[]);
        let separator = if decimal_comma { ";" } else { "," };
        let field = |cell: &Cell| match cell {
            Cell::Text(text) => text_field(text),
            Cell::Number(number) if decimal_comma => number.to_string().replace('.', ","),
            other => other.to_string(),
        };
        // Without the byte-order mark, Excel reads the file in the system's code page.
        let header: Vec<String> = columns.iter().map(|column| text_field(&column.name)).collect();
        write!(out, "\u{feff}{}\r\n", header.join(separator))?;
        self.each_batch(|rows| {
            let columns = self.columns(rows);
            (0..rows.len()).try_for_each(|row| {
                let fields: Vec<String> = columns.iter().map(|column| field(&column.cells[row])).collect();
                write!(out, "{}\r\n", fields.join(separator))
            })
        })
    }
}

fn text_field(text: &str) -> String {
    let safe = escaped(text);
    if safe.contains(SEPARATORS) || safe.contains('"') { format!("\"{}\"", safe.replace('"', "\"\"")) } else { safe }
}
