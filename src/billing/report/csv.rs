//! A report as CSV that Excel opens rightly, or that another program reads.

use std::io::{self, Write};

use super::{Cell, Report};
use crate::billing::escape::{SEPARATORS, escaped};

#[derive(Clone, Copy, Default)]
pub struct CsvStyle {
    /// Semicolons then part the cells, as Excel expects wherever numbers are written so.
    pub decimal_comma: bool,
    /// Text as it is, and no byte-order mark. A spreadsheet might run such text.
    pub plain: bool,
}

impl Report {
    pub fn write_csv(&self, out: &mut impl Write, CsvStyle { decimal_comma, plain }: CsvStyle) -> io::Result<()> {
        let text_field = |text: &str| if plain { quoted(text.to_owned()) } else { csv_field(text) };
        let columns = self.columns(&[]);
        let separator = if decimal_comma { ";" } else { "," };
        let field = |cell: &Cell| match cell {
            Cell::Text(text) | Cell::Words(text) => text_field(text),
            Cell::Number(number) if decimal_comma => number.to_string().replace('.', ","),
            other => other.to_string(),
        };
        // Without the byte-order mark, Excel reads the file in the system's code page.
        let mark = if plain { "" } else { "\u{feff}" };
        let header: Vec<String> = columns.iter().map(|column| text_field(&column.heading)).collect();
        write!(out, "{mark}{}\r\n", header.join(separator))?;
        self.each_batch(|rows| {
            let columns = self.columns(rows);
            (0..rows.len()).try_for_each(|row| {
                let fields: Vec<String> = columns.iter().map(|column| field(&column.cells[row])).collect();
                write!(out, "{}\r\n", fields.join(separator))
            })
        })
    }
}

/// Text as a field that a spreadsheet leaves alone, and `import` reads back.
pub fn csv_field(text: &str) -> String {
    quoted(escaped(text))
}

fn quoted(text: String) -> String {
    if text.contains(SEPARATORS) || text.contains('"') { format!("\"{}\"", text.replace('"', "\"\"")) } else { text }
}
