//! A row's note in both languages, so that a statement can be read in either.

use serde::{Deserialize, Serialize};

use crate::language::Language;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Note {
    english: String,
    chinese: String,
}

impl Note {
    pub fn new(english: impl Into<String>, chinese: impl Into<String>) -> Self {
        Self { english: english.into(), chinese: chinese.into() }
    }

    /// From a function that words it in a given language.
    pub fn worded(words: impl Fn(Language) -> String) -> Self {
        Self::new(words(Language::English), words(Language::Chinese))
    }

    /// From a function that gives the same notes, in the same order, in each language.
    pub fn all_worded(words: impl Fn(Language) -> Vec<String>) -> Vec<Self> {
        let pairs = words(Language::English).into_iter().zip(words(Language::Chinese));
        pairs.map(|(english, chinese)| Self { english, chinese }).collect()
    }

    pub fn text(&self, language: Language) -> &str {
        language.of(&self.english, &self.chinese)
    }

    pub fn lacks_chinese(&self) -> bool {
        self.chinese == self.english
    }

    pub fn texts(notes: &[Self], language: Language) -> Vec<String> {
        notes.iter().map(|note| note.text(language).to_owned()).collect()
    }

    pub fn joined(notes: &[Self], language: Language) -> String {
        Self::texts(notes, language).join(language.of("; ", "；"))
    }
}
