//! Mistakes and warnings, collected so that all of a file's are reported at once.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

/// The most errors that are kept, and the most warnings. A file of the wrong kind has a mistake on every line.
pub(super) const MOST_KEPT: usize = 1000;
/// The most characters in a message, since a value that it quotes may be of any length.
const LONGEST: usize = 1000;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub file: Arc<str>,
    /// From 1; 0 stands for the whole file.
    pub line: u32,
}

impl Place {
    pub fn whole(file: impl fmt::Display) -> Self {
        Self { file: file.to_string().into(), line: 0 }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.line == 0 { f.write_str(&self.file) } else { write!(f, "{}:{}", self.file, self.line) }
    }
}

/// A mistake in a file, or a warning about it. It prints as `FILE:LINE: error: what is wrong; what to try`.
#[derive(Debug)]
pub struct Finding(FindingData);

/// The contents of a [`Finding`]. It is a type of its own because every trait on `Finding` is part of the library's
/// public API.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
struct FindingData {
    place: Place,
    is_error: bool,
    message: String,
}

impl Finding {
    pub(crate) fn error(place: Place, message: String) -> Self {
        Self(FindingData { place, is_error: true, message })
    }

    pub(crate) fn warning(place: Place, message: String) -> Self {
        Self(FindingData { place, is_error: false, message })
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let FindingData { place, is_error, message } = &self.0;
        write!(f, "{place}: {}: {message}", if *is_error { "error" } else { "warning" })
    }
}

/// The findings so far. They are a set, because a bus's setting is read once for each of its meters.
#[derive(Default)]
pub struct Findings {
    found: RefCell<BTreeSet<FindingData>>,
    /// How many warnings and how many errors there have been, kept or not.
    counts: [Cell<usize>; 2],
    unparsed_lines: RefCell<BTreeSet<Place>>,
}

impl Findings {
    pub fn error(&self, place: &Place, message: impl Into<String>) {
        self.add(place, true, message.into());
    }

    pub fn warn(&self, place: &Place, message: impl Into<String>) {
        self.add(place, false, message.into());
    }

    /// Reports bad syntax. Whatever else is found on that line would only follow from it.
    pub(super) fn syntax_error(&self, place: &Place, message: String) {
        self.error(place, message);
        self.unparsed_lines.borrow_mut().insert(place.clone());
    }

    fn add(&self, place: &Place, is_error: bool, message: String) {
        let count = &self.counts[usize::from(is_error)];
        let mut found = self.found.borrow_mut();
        let mut finding = FindingData { place: place.clone(), is_error, message: shortened(message, LONGEST) };
        if self.unparsed_lines.borrow().contains(place) || found.contains(&finding) {
            return;
        }
        if count.get() == MOST_KEPT {
            finding.place.line = 0;
            finding.message = format!("there are more than the {MOST_KEPT} that are shown; correct those first");
        }
        if count.get() <= MOST_KEPT {
            found.insert(finding);
        }
        count.set(count.get() + 1);
    }

    pub fn error_count(&self) -> usize {
        self.counts[1].get()
    }

    /// Whether further errors are only counted.
    pub fn is_full(&self) -> bool {
        self.error_count() > MOST_KEPT
    }

    /// `made` with the warnings if there is no error, else every finding; in the order of the files' lines.
    pub fn conclude<T>(self, made: Option<T>) -> Result<(T, Vec<Finding>), Vec<Finding>> {
        let made = made.filter(|_| self.error_count() == 0);
        let found = self.found.into_inner().into_iter().map(Finding).collect();
        match made {
            Some(made) => Ok((made, found)),
            None => Err(found),
        }
    }
}

/// Cuts out the middle of a message that has more than `longest` characters.
pub fn shortened(message: String, longest: usize) -> String {
    match message.chars().count().saturating_sub(longest) {
        0 => message,
        extra => {
            message.chars().take(longest / 2).chain(['…']).chain(message.chars().skip(longest / 2 + extra)).collect()
        }
    }
}

/// The end of a message about an unknown word: the nearest known one, or the choices where none is near.
pub fn did_you_mean<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    const MOST_LISTED: usize = 30;
    let known: BTreeSet<&str> = known.into_iter().collect();
    let word: String = word.to_lowercase().chars().take(200).collect();
    let similarity = |each: &str| {
        let each = each.to_lowercase();
        let is_part = word.len().min(each.len()) >= 3 && (word.contains(&each) || each.contains(&word));
        strsim::normalized_damerau_levenshtein(&word, &each) + if is_part { 0.3 } else { 0.0 }
    };
    match known.iter().map(|each| (similarity(each), each)).max_by(|a, b| a.0.total_cmp(&b.0)) {
        None => "there is none to choose from".to_owned(),
        Some((similarity, nearest)) if similarity >= 0.5 || known.len() > MOST_LISTED => {
            format!("did you mean {nearest:?}?")
        }
        Some(_) => format!("use one of: {}", known.into_iter().collect::<Vec<_>>().join(", ")),
    }
}
