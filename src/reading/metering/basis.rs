//! What a counter's total was made from. Two totals with different bases say nothing of the use between them.

use std::fmt;
use std::sync::Arc;

use crate::reading::{Decimal, Meaning};

const PLUS: &str = " + ";

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub struct Basis {
    pub records: Records,
    /// It is never 1.
    pub factor: Option<Arc<Decimal>>,
}

/// Which of a meter's records a total is.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub enum Records {
    #[default]
    Plain,
    /// In words, such as `tariff 1 + tariff 2`. They are stored and compared, so their spelling must not change.
    Other(Arc<str>),
    /// Someone has read it off a display, which is taken to show what is billed.
    Unknown,
}

impl Basis {
    /// Whether a total with this basis and one with the other are of one counter.
    pub fn agrees_with(&self, other: &Self) -> bool {
        let is_unknown = self.records == Records::Unknown || other.records == Records::Unknown;
        self.factor == other.factor && (is_unknown || self.records == other.records)
    }

    /// The basis to hold the next total against. A reading off a display must not join two that disagree.
    pub fn after<'a>(&'a self, last: Option<&'a Self>) -> &'a Self {
        last.filter(|_| self.records == Records::Unknown).unwrap_or(self)
    }
}

impl fmt::Display for Basis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match &self.records {
            Records::Plain => "the plain record",
            Records::Other(words) => words,
            Records::Unknown => "the display",
        })?;
        self.factor.as_ref().map_or(Ok(()), |factor| write!(f, " with the factor {factor}"))
    }
}

impl Records {
    /// From the words for each term of a sum, which are empty for the plain record.
    pub(super) fn of(terms: impl IntoIterator<Item = String>) -> Self {
        let mut terms: Vec<String> = terms.into_iter().collect();
        if terms.iter().all(String::is_empty) && terms.len() <= 1 {
            return Self::Plain;
        }
        terms.sort();
        let shown: Vec<&str> = terms.iter().map(|term| if term.is_empty() { "plain" } else { term }).collect();
        Self::Other(shown.join(PLUS).into())
    }

    /// Whether every record of `other` is among these.
    pub fn include(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Other(own), Self::Other(other)) => {
                other.split(PLUS).all(|term| own.split(PLUS).any(|each| each == term))
            }
            _ => self == other,
        }
    }
}

/// What sets a value apart from the plain one of its quantity, as in `subunit 1, tariff 2`.
pub(super) fn describe(meaning: &Meaning) -> String {
    let numbered = |name, number: u64| if number == 0 { String::new() } else { format!("{name} {number}") };
    joined([
        numbered("subunit", meaning.subunit.into()),
        numbered("tariff", meaning.tariff.into()),
        numbered("storage", meaning.storage),
        meaning.qualifier.to_string(),
    ])
}

pub(super) fn joined(words: impl IntoIterator<Item = String>) -> String {
    words.into_iter().filter(|word| !word.is_empty()).collect::<Vec<_>>().join(", ")
}
