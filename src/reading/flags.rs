//! The words that mark a reading.

use std::collections::BTreeSet;
use std::fmt;

/// The flags that meterd's own code sets. Profiles add their meters'.
pub mod flag {
    pub const BATTERY_LOW: &str = "battery_low";
    pub const CLOCK_UNSURE: &str = "clock_unsure";
    pub const VOID: &str = "void";
    /// Beside `void`, on a reading that `redecode --undo` has taken back. It never counts again.
    pub const REDECODE_UNDONE: &str = "redecode_undone";
    pub const SCALE_MISMATCH: &str = "scale_mismatch";
    pub const TOTAL_CHANGED: &str = "total_changed";
}

/// A set of words, written in alphabetical order with commas between.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Flags(BTreeSet<String>);

impl Flags {
    pub fn set(&mut self, word: &str) {
        self.0.insert(word.to_owned());
    }

    pub fn clear(&mut self, word: &str) {
        self.0.remove(word);
    }

    pub fn contains(&self, word: &str) -> bool {
        self.0.contains(word)
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(String::as_str)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl<'a> Extend<&'a str> for Flags {
    fn extend<T: IntoIterator<Item = &'a str>>(&mut self, words: T) {
        self.0.extend(words.into_iter().map(str::to_owned));
    }
}

impl From<&str> for Flags {
    fn from(list: &str) -> Self {
        Self(list.split(',').map(str::trim).filter(|word| !word.is_empty()).map(str::to_owned).collect())
    }
}

impl fmt::Display for Flags {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.iter().collect::<Vec<_>>().join(","))
    }
}
