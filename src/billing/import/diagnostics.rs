//! The errors and warnings of one file, of which only the first are shown: one mistake can spoil a million rows.

use std::path::Path;

use crate::billing::counted;
use crate::document::{Finding, Findings, Place, shortened};

const MOST_SHOWN: usize = 20;
/// A cell that a message quotes may be of any length.
const LONGEST: usize = 400;

pub struct Diagnostics {
    file: Place,
    findings: Findings,
    errors: usize,
    warnings: usize,
}

impl Diagnostics {
    pub fn new(file: &Path) -> Self {
        Self { file: Place::whole(file.display()), findings: Findings::default(), errors: 0, warnings: 0 }
    }

    /// Line 0 stands for the whole file.
    pub fn error(&mut self, line: u32, message: String) {
        if !self.is_full() {
            self.findings.error(&Place { line, ..self.file.clone() }, on_one_line(&message));
        }
        self.errors += 1;
    }

    pub fn warn(&mut self, line: u32, message: String) {
        if self.warnings < MOST_SHOWN {
            self.findings.warn(&Place { line, ..self.file.clone() }, on_one_line(&message));
        }
        self.warnings += 1;
    }

    pub fn has_errors(&self) -> bool {
        self.errors > 0
    }

    /// Whether further errors are only counted.
    pub fn is_full(&self) -> bool {
        self.errors >= MOST_SHOWN
    }

    /// The findings in the order of the file's lines, and then the summary for the whole file.
    pub fn finish(self) -> Vec<Finding> {
        let summary = Findings::default();
        if self.warnings > MOST_SHOWN {
            summary.warn(&self.file, format!("{} not shown", counted(self.warnings - MOST_SHOWN, "more warning")));
        }
        if self.has_errors() {
            let shown =
                if self.errors > MOST_SHOWN { format!(", of which {MOST_SHOWN} are shown") } else { String::new() };
            summary.error(&self.file, format!("nothing was imported: {}{shown}", counted(self.errors, "error")));
        }
        [self.findings, summary]
            .into_iter()
            .flat_map(|each| each.conclude(None::<()>).err().unwrap_or_default())
            .collect()
    }
}

fn on_one_line(message: &str) -> String {
    shortened(message.replace(char::is_control, " "), LONGEST)
}
