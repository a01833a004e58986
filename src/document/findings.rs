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

    /// The message of an error, without its place.
    pub(crate) fn error_message(&self) -> Option<&str> {
        self.0.is_error.then_some(&self.0.message)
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
    /// The errors that [`Self::error_once`] has left out.
    repeats: Cell<usize>,
    unparsed_lines: RefCell<BTreeSet<Place>>,
}

impl Findings {
    pub fn error(&self, place: &Place, message: impl Into<String>) {
        self.add(place, true, message.into());
    }

    /// Reports a mistake that has one cure however often it is made, at its first place only.
    pub fn error_once(&self, place: &Place, message: &str) {
        let is_reported = self.found.borrow().iter().any(|finding| finding.message == message);
        if is_reported {
            self.repeats.set(self.repeats.get() + 1);
        } else {
            self.error(place, message);
        }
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
        self.counts[1].get() + self.repeats.get()
    }

    /// Whether further errors are only counted.
    pub fn is_full(&self) -> bool {
        self.counts[1].get() > MOST_KEPT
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
    const MOST_LISTED: usize = 60;
    let known: BTreeSet<&str> = known.into_iter().collect();
    let word: String = word.to_lowercase().chars().take(200).collect();
    let near = known.iter().filter_map(|each| Some((likeness(&word, &each.to_lowercase())?, each)));
    match near.max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((_, nearest)) => format!("did you mean {nearest:?}?"),
        None if known.is_empty() => "there is none to choose from".to_owned(),
        None if known.len() > MOST_LISTED => format!("none of the {} known names is like it", known.len()),
        None => format!("use one of: {}", known.into_iter().collect::<Vec<_>>().join(", ")),
    }
}

/// How alike two words are; none unless one could be a slip of the keys for the other, a part of it, or another form.
fn likeness(word: &str, known: &str) -> Option<f64> {
    let (short, long) = if word.len() < known.len() { (word, known) } else { (known, word) };
    let length = short.chars().count().max(long.chars().count());
    let edits = strsim::damerau_levenshtein(short, long);
    let is_slip = 3 * edits <= length || (edits == 1 && length > 1);
    let is_part = short.len() >= 3 && long.contains(short) && 5 * edits <= 4 * length;
    let only_leaves_out = edits == length - short.chars().count();
    let is_short_form = only_leaves_out && 2 * edits <= length && short.chars().next() == long.chars().next();
    let common_start = short.chars().zip(long.chars()).take_while(|(own, other)| own == other).count();
    let has_other_ending = common_start >= 4 && 2 * common_start > length;
    let likeness = 1.0 - edits as f64 / length.max(1) as f64 + if is_part { 0.3 } else { 0.0 };
    (is_slip || is_part || is_short_form || has_other_ending).then_some(likeness)
}

#[cfg(test)]
mod tests {
    use super::*;

    const KNOWN: [&str; 7] = ["parity", "baud", "interval", "retries", "medium", "u32", "max_power"];

    #[test]
    fn a_slip_a_part_or_a_short_form_is_offered() {
        for (word, meant) in [("partiy", "parity"), ("Baudrate", "baud"), ("retry", "retries"), ("uint32", "u32")] {
            assert_eq!(did_you_mean(word, KNOWN), format!("did you mean {meant:?}?"));
        }
    }

    #[test]
    fn another_word_is_not_offered_however_many_there_are() {
        let many: Vec<String> = (0..100).map(|number| format!("flat-{number}")).collect();
        for word in ["tariff", "serial", "modbus", "max_energy", "band_id"] {
            assert!(did_you_mean(word, KNOWN).starts_with("use one of: baud, "), "{word}");
            assert!(did_you_mean(word, many.iter().map(String::as_str)).starts_with("none of the 100"), "{word}");
        }
    }
}
