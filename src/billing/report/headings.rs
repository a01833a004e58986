//! What stands above each column, in the report's language.

use std::collections::BTreeSet;

use super::fields::Field;
use super::{Part, chinese};
use crate::language::Language;

/// One for each field, and no two alike. A label's key, and a heading that was chosen, stay as they were typed.
pub fn of(fields: &[Field], language: Language) -> Vec<String> {
    let is_typed = |field: &Field| field.is_renamed || field.part == Part::Label;
    let mut taken: BTreeSet<String> =
        fields.iter().filter(|field| is_typed(field)).map(|field| field.name.clone()).collect();
    let heading = |field: &Field| {
        if language == Language::English || is_typed(field) {
            return field.name.clone();
        }
        let mut heading = chinese::heading(&field.name).unwrap_or_else(|| field.name.clone());
        // A label may be called 表号 or 备注 as well.
        while !taken.insert(heading.clone()) {
            heading += "（系统）";
        }
        heading
    };
    fields.iter().map(heading).collect()
}
