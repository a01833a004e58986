//! A frame's explanation, which a decoder writes as it goes.

use std::ops::Range;

#[derive(Clone, Debug, PartialEq)]
pub struct Note {
    pub bytes: Range<usize>,
    pub field: String,
    pub meaning: String,
}

/// Collects the notes on one frame. Polls decode with `Notes::off()`, which formats nothing.
#[derive(Debug, Default)]
pub struct Notes {
    off: bool,
    /// Added to every offset: where in the input the frame starts.
    pub origin: usize,
    list: Vec<Note>,
}

impl Notes {
    pub fn off() -> Self {
        Self { off: true, ..Self::default() }
    }

    pub fn add(&mut self, at: usize, length: usize, field: &str, meaning: impl FnOnce() -> String) {
        if !self.off && length > 0 {
            let start = self.origin + at;
            self.list.push(Note { bytes: start..start + length, field: field.to_owned(), meaning: meaning() });
        }
    }

    /// The notes in the order of their bytes.
    pub fn into_list(mut self) -> Vec<Note> {
        self.list.sort_by_key(|note| note.bytes.start);
        self.list
    }
}
