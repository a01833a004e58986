//! `--columns`: which columns a report has, and under what headings.

use std::collections::BTreeSet;
use std::str::FromStr;

use super::Request;
use super::earlier::Earlier;
use super::extras::Wanted;
use super::fields::{self, Field};
use crate::document::did_you_mean;
use crate::store::{Refusal, Result};

/// Stands for all the columns that the report would have had.
const DEFAULT: &str = "default";

/// `COLUMN` or `COLUMN=HEADING`.
#[derive(Clone, Debug)]
pub struct Choice {
    column: String,
    heading: Option<String>,
}

impl FromStr for Choice {
    type Err = String;

    fn from_str(text: &str) -> std::result::Result<Self, String> {
        let (column, heading) = match text.split_once('=') {
            Some((column, heading)) => (column.trim(), Some(heading.trim())),
            None => (text.trim(), None),
        };
        if column.is_empty() || heading == Some("") {
            return Err("write COLUMN or COLUMN=HEADING with commas between, such as meter=Flat,heat_mwh".into());
        }
        if column == DEFAULT && heading.is_some() {
            return Err(format!("{DEFAULT} stands for several columns, so it takes no heading; name each of them"));
        }
        Ok(Self { column: column.to_owned(), heading: heading.map(str::to_owned) })
    }
}

impl Request {
    fn chooses(&self, column: &str) -> bool {
        self.columns.iter().any(|choice| choice.column == column)
    }

    /// Whether the columns tell the billable rows from the others.
    pub fn shows_billable(&self) -> bool {
        self.columns.is_empty() || self.chooses(DEFAULT) || self.chooses(fields::BILLABLE)
    }

    pub(super) fn wanted(&self) -> Wanted {
        let is_chosen = |earlier: &Earlier| fields::of_earlier(*earlier).iter().any(|field| self.chooses(&field.name));
        Wanted {
            media: self.subtotal.is_some() || self.chooses(fields::MEDIUM),
            earlier: Earlier::ALL.into_iter().filter(is_chosen).collect(),
        }
    }
}

/// The report's columns. `usual` are those that it has by default, and `label_keys` the labels of all points.
pub fn resolve(request: &Request, usual: Vec<Field>, label_keys: &BTreeSet<String>) -> Result<Vec<Field>> {
    if request.columns.is_empty() {
        return Ok(usual);
    }
    // The first of a name wins, so a label that is named like a column needs its prefix.
    let mut known = fields::usual(request, &BTreeSet::new());
    known.extend(fields::optional(request));
    known.extend(label_keys.iter().map(|key| fields::label(key, key)));
    known.extend(label_keys.iter().map(|key| fields::label(key, &format!("label_{key}"))));

    let mut chosen = Vec::new();
    // Without it, a sum would pass for a meter.
    if request.subtotal.is_some() && !request.chooses(fields::ROW) && !request.chooses(DEFAULT) {
        chosen.push(fields::row_kind());
    }
    for Choice { column, heading } in &request.columns {
        if column == DEFAULT {
            // A column that is also chosen by name stands there, and not here.
            let is_named = |field: &Field| {
                let meant = known.iter().find(|other| other.name == field.name);
                request.chooses(&field.name) && meant.is_some_and(|meant| meant.part == field.part)
            };
            chosen.extend(usual.iter().filter(|field| !is_named(field)).cloned());
            continue;
        }
        let Some(field) = known.iter().find(|field| field.name == *column) else {
            let advice = match column.as_str() {
                "account" => "add --by-account, which gives each row its account".to_owned(),
                _ => did_you_mean(column, known.iter().map(|field| field.name.as_str()).chain([DEFAULT])),
            };
            return Err(Refusal::UnknownName { what: "column".into(), name: column.clone(), advice }.into());
        };
        let name = heading.clone().unwrap_or_else(|| column.clone());
        chosen.push(Field { name, is_renamed: heading.is_some(), ..field.clone() });
    }
    let mut headings = BTreeSet::new();
    match chosen.iter().find(|field| !headings.insert(&field.name)) {
        Some(twin) => Err(Refusal::TwoColumnsAlike(twin.name.clone()).into()),
        None => Ok(chosen),
    }
}
