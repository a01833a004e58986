//! Columns of text for a terminal.

use std::io::{self, Write};

use crate::util::one_line;
use unicode_width::UnicodeWidthStr;

/// Writes the rows with their columns aligned; a Chinese character takes two places.
pub fn write(out: &mut impl Write, rows: &[Vec<String>]) -> io::Result<()> {
    write_aligned(out, rows, &[])
}

/// As [`write`], with the columns for which `to_the_right` holds set flush right.
pub fn write_aligned(out: &mut impl Write, rows: &[Vec<String>], to_the_right: &[bool]) -> io::Result<()> {
    let printable = |cell: &String| one_line(cell);
    let rows: Vec<Vec<String>> = rows.iter().map(|row| row.iter().map(printable).collect()).collect();
    let width_of =
        |column: usize| rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.width()).max().unwrap_or(0);
    let widths: Vec<usize> = (0..rows.iter().map(Vec::len).max().unwrap_or(0)).map(width_of).collect();
    for row in &rows {
        let padded = row.iter().zip(&widths).enumerate().map(|(column, (cell, width))| {
            let room = " ".repeat(width - cell.width());
            if to_the_right.get(column) == Some(&true) { format!("{room}{cell}  ") } else { format!("{cell}{room}  ") }
        });
        writeln!(out, "{}", padded.collect::<String>().trim_end())?;
    }
    Ok(())
}

/// A row from anything that prints.
macro_rules! row {
    ($($cell:expr),+ $(,)?) => { vec![$($cell.to_string()),+] };
}
pub(super) use row;
