//! A text that is kept in both languages, because its reader is not known yet.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::Language;

/// It is displayed in English, as the log needs it. Statements store it as it is declared here.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bilingual {
    english: String,
    chinese: String,
}

impl Bilingual {
    pub fn new(english: impl Into<String>, chinese: impl Into<String>) -> Self {
        Self { english: english.into(), chinese: chinese.into() }
    }

    /// From a function that words it in a given language.
    pub fn worded(words: impl Fn(Language) -> String) -> Self {
        Self::new(words(Language::English), words(Language::Chinese))
    }

    /// From a function that gives the same texts, in the same order, in each language.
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

    pub fn texts(texts: &[Self], language: Language) -> Vec<String> {
        texts.iter().map(|each| each.text(language).to_owned()).collect()
    }

    pub fn joined(texts: &[Self], language: Language) -> String {
        Self::texts(texts, language).join(language.of("; ", "；"))
    }
}

impl fmt::Display for Bilingual {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.english)
    }
}

impl Language {
    /// An error as the log has it. In Chinese its cause comes first, and the original stays for those who give support.
    pub fn explained(self, original: impl fmt::Display, chinese_cause: &str) -> String {
        self.of(original.to_string(), format!("{chinese_cause}（原文：{original}）"))
    }
}
