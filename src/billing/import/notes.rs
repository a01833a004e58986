//! A row's note, which is stored as one more of its reading's values.

use super::context::EntryContext;
use super::diagnostics::Diagnostics;
use super::entry::Entry;
use super::row_values::value;
use super::table::Cell;
use super::workbook::UNCALCULATED;
use crate::store::{self, Lookup};

const LONGEST: usize = 1000;
const CUT_MARK: &str = "…";
const SEPARATOR: &str = "; ";

/// The texts of these columns as one line.
pub fn of_row(cells: &[Cell], columns: &[usize]) -> Box<str> {
    let mut note = Box::default();
    for cell in columns.iter().filter_map(|&at| value(cells, at)).filter(|cell| cell.text != UNCALCULATED) {
        // Control characters would upset terminals, and Postgres cannot hold a NUL.
        let parts: Vec<&str> =
            cell.text.split(char::is_control).map(str::trim).filter(|part| !part.is_empty()).collect();
        note = joined(&note, &parts.join(" "));
    }
    note
}

/// Both notes, or one if it has the other in it. Either may be empty.
pub fn joined(first: &str, second: &str) -> Box<str> {
    let note = match first {
        "" => second.to_owned(),
        _ if second.is_empty() || includes(first, second) => first.to_owned(),
        _ => [first, second].join(SEPARATOR),
    };
    // A long note must not keep its reading out.
    if note.chars().count() > LONGEST {
        return (note.chars().take(LONGEST).collect::<String>() + CUT_MARK).into();
    }
    note.into()
}

pub fn warn_if_cut(note: &str, line: u32, diagnostics: &mut Diagnostics) {
    if note.chars().count() > LONGEST {
        diagnostics.warn(line, format!("only the first {LONGEST} characters of the note are kept"));
    }
}

fn includes(whole: &str, part: &str) -> bool {
    format!("{SEPARATOR}{whole}{SEPARATOR}").contains(&format!("{SEPARATOR}{part}{SEPARATOR}"))
}

/// A stored reading never changes, so a row that repeats one cannot give it a note.
pub async fn warn_of_lost(
    repeats: &[Entry],
    context: &EntryContext,
    lookup: &mut Lookup<'_>,
    diagnostics: &mut Diagnostics,
) -> store::Result<()> {
    let noted: Vec<&Entry> = repeats.iter().filter(|entry| !entry.note.is_empty()).collect();
    let times: Vec<_> = noted.iter().map(|entry| (context.point(entry.meter).name.as_str(), entry.at)).collect();
    for (entry, stored) in noted.iter().zip(lookup.notes(&times).await?) {
        if !stored.is_some_and(|stored| includes(&stored, &entry.note)) {
            let advice = "to keep it, `meterd void` that reading and import the row again";
            diagnostics.warn(entry.line, format!("the reading is stored already, and without this note; {advice}"));
        }
    }
    Ok(())
}
