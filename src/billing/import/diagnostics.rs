//! The errors and warnings of one file, of which only the first are shown: one mistake can spoil a million rows.

use std::collections::BTreeMap;
use std::path::Path;

use crate::document::{Finding, Place, shortened};
use crate::util::{counted, one_line};

const MOST_SHOWN: usize = 20;
/// A clerk must see each row that is to be mended, even in years of monthly lists.
pub const MOST_ROWS_SHOWN: usize = 5000;
/// A cell that a message quotes may be of any length.
const LONGEST: usize = 400;

/// What a warning is about. Each topic has its own limit, so that none crowds out another.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Topic {
    Step,
    Cell,
    Slip,
    Other,
}

impl Topic {
    fn most_shown(self) -> usize {
        if self == Self::Other { MOST_SHOWN } else { MOST_ROWS_SHOWN }
    }

    fn in_words(self) -> &'static str {
        match self {
            Self::Step => " of falls and leaps",
            Self::Cell => " of cells without a number",
            Self::Slip => " of exchanges",
            Self::Other => "",
        }
    }
}

#[derive(Default)]
struct Messages {
    /// Each with its line.
    shown: Vec<(u32, String)>,
    hidden: usize,
}

impl Messages {
    fn add(&mut self, line: u32, message: &str, most_shown: usize) {
        if self.shown.len() < most_shown {
            self.shown.push((line, shortened(one_line(message), LONGEST)));
        } else {
            self.hidden += 1;
        }
    }
}

pub struct Diagnostics {
    file: Place,
    errors: Messages,
    warnings: BTreeMap<Topic, Messages>,
}

impl Diagnostics {
    pub fn new(file: &Path) -> Self {
        Self { file: Place::whole(file.display()), errors: Messages::default(), warnings: BTreeMap::new() }
    }

    /// Line 0 stands for the whole file.
    pub fn error(&mut self, line: u32, message: String) {
        self.errors.add(line, &message, MOST_SHOWN);
    }

    pub fn warn(&mut self, line: u32, message: String) {
        self.warn_of(Topic::Other, line, message);
    }

    pub fn warn_of(&mut self, topic: Topic, line: u32, message: String) {
        self.warnings.entry(topic).or_default().add(line, &message, topic.most_shown());
    }

    /// Counts warnings that are known to be past their topic's limit.
    pub fn count_hidden(&mut self, topic: Topic, count: usize) {
        self.warnings.entry(topic).or_default().hidden += count;
    }

    pub fn has_errors(&self) -> bool {
        !self.errors.shown.is_empty()
    }

    /// Whether further errors are only counted.
    pub fn is_full(&self) -> bool {
        self.errors.shown.len() >= MOST_SHOWN
    }

    /// The warnings and then the errors, each in the order of the file's lines. Errors come last so as to stay in view.
    pub fn finish(self) -> Vec<Finding> {
        let mut warnings = Vec::new();
        let mut summaries = Vec::new();
        for (topic, Messages { shown, hidden }) in self.warnings {
            warnings.extend(shown);
            if hidden > 0 {
                summaries.push((0, format!("{}{} not shown", counted(hidden, "more warning"), topic.in_words())));
            }
        }
        warnings.sort();
        warnings.extend(summaries);

        let Messages { shown: mut errors, hidden } = self.errors;
        errors.sort();
        if !errors.is_empty() {
            let count = counted(errors.len() + hidden, "error");
            let shown = if hidden > 0 { format!(", of which {MOST_SHOWN} are shown") } else { String::new() };
            errors.push((0, format!("nothing was imported: {count}{shown}")));
        }
        let place = |line| Place { line, ..self.file.clone() };
        let warnings = warnings.into_iter().map(|(line, message)| Finding::warning(place(line), message));
        let errors = errors.into_iter().map(|(line, message)| Finding::error(place(line), message));
        warnings.chain(errors).collect()
    }
}
