//! What is wrong with a list's rows, with many of a kind summed up.

use std::collections::BTreeMap;
use std::path::Path;

use crate::document::{Finding, Place, shortened};
use crate::util::{counted, one_line};

/// Of each kind, so many are shown in full.
const MOST_SHOWN: usize = 5;
const MOST_LINES_NAMED: usize = 20;
/// A cell that a message quotes may be of any length.
const LONGEST: usize = 400;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Encoding,
    BusLeftOut,
    Sum,
    NoNumber,
    ZerosRestored,
    OtherLabels,
    Unverified,
    /// This and those below refuse the list.
    File,
    Name,
    Number,
    Rounded,
    Date,
    Doubtful,
    Bus,
    RepeatedName,
    RepeatedNumber,
}

impl Kind {
    fn is_error(self) -> bool {
        self >= Self::File
    }
}

pub struct Problems {
    file: Place,
    found: BTreeMap<Kind, Vec<(u32, String)>>,
}

impl Problems {
    pub fn new(file: &Path) -> Self {
        Self { file: Place::whole(file.display()), found: BTreeMap::new() }
    }

    /// Line 0 stands for the whole file.
    pub fn add(&mut self, kind: Kind, line: u32, message: String) {
        self.found.entry(kind).or_default().push((line, printable(message)));
    }

    /// For what concerns the whole file, however many rows run into it.
    pub fn add_once(&mut self, kind: Kind, message: String) {
        let message = printable(message);
        let found = self.found.entry(kind).or_default();
        if found.iter().all(|(_, earlier)| *earlier != message) {
            found.push((0, message));
        }
    }

    pub fn has_errors(&self) -> bool {
        self.found.keys().any(|kind| kind.is_error())
    }

    /// The warnings and then the errors. A message that comes again word for word is shown once.
    pub fn finish(self) -> Vec<Finding> {
        let mut findings = Vec::new();
        for (kind, messages) in self.found {
            let finding = if kind.is_error() { Finding::error } else { Finding::warning };
            let mut shown: Vec<String> = Vec::new();
            let mut others = Vec::new();
            for (line, message) in messages {
                if shown.len() == MOST_SHOWN || shown.contains(&message) {
                    others.extend((line > 0).then(|| line.to_string()));
                } else {
                    findings.push(finding(Place { line, ..self.file.clone() }, message.clone()));
                    shown.push(message);
                }
            }
            if !others.is_empty() {
                let count = counted(others.len(), "more row");
                let rest = if others.len() > MOST_LINES_NAMED { ", ..." } else { "" };
                others.truncate(MOST_LINES_NAMED);
                findings.push(finding(self.file.clone(), format!("likewise in {count}: {}{rest}", others.join(", "))));
            }
        }
        findings
    }
}

pub fn printable(message: String) -> String {
    shortened(one_line(&message), LONGEST)
}
