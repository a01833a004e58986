//! The column `flags` of a reading, and the SQL conditions on it. Each condition is about a reading called `r`.

use crate::reading::{Flags, flag};

column_type!(Flags, Text, encode: |flags| Param::Text(flags.to_string().into()), decode: |text: String| Ok(text.as_str().into()));

pub fn not_void() -> String {
    lacks(flag::VOID)
}

/// The host's clock was not behind when the reading was taken.
pub fn well_dated() -> String {
    lacks(flag::CLOCK_UNSURE)
}

/// The SQL form of [`crate::consumption::counts`].
pub fn counts() -> String {
    format!("{} AND {}", not_void(), well_dated())
}

/// Compares whole words. Unescaped, the `_` in a word would stand for any character.
fn lacks(word: &str) -> String {
    format!("',' || r.flags || ',' NOT LIKE '%,{},%' ESCAPE '!'", word.replace('_', "!_"))
}
