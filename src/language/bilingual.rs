//! A text that is kept in both languages, because its reader is not known yet.

use std::fmt;

use super::Language;

/// It is displayed in English, as the log needs it.
#[derive(Clone, Debug, PartialEq)]
pub struct Bilingual {
    english: String,
    chinese: String,
}

impl Bilingual {
    pub fn new(word: impl Fn(Language) -> String) -> Self {
        Self { english: word(Language::English), chinese: word(Language::Chinese) }
    }

    pub fn in_language(&self, language: Language) -> String {
        language.of(&self.english, &self.chinese).clone()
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
