//! Every column that a report can have, and how each gets its cell from a row.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::earlier::Earlier;
use super::row::{AMOUNTS, Row};
use super::{Cell, Part, Period, Request, RowChoice};
use crate::language::Bilingual;
use crate::reading::Decimal;
use crate::verdict::Verdict;

/// A column without its cells.
#[derive(Clone)]
pub struct Field {
    pub name: String,
    /// Whether the name is a heading that `--columns` has given it.
    pub is_renamed: bool,
    pub part: Part,
    pub cell: Arc<dyn Fn(&Row) -> Cell + Send + Sync>,
}

pub const ROW: &str = "row";
pub const MEDIUM: &str = "medium";
pub const BILLABLE: &str = "billable";

/// The columns of a report that chooses none. New ones go at the end.
pub fn usual(request: &Request, label_keys: &BTreeSet<String>) -> Vec<Field> {
    let mut fields = Vec::new();
    if request.subtotal.is_some() {
        fields.push(row_kind());
    }
    fields.push(field(Part::Name, "site", |row| Cell::text(&row.site)));
    fields.push(field(Part::Name, "meter", |row| Cell::text(&row.meter)));
    let labels_at = fields.len();
    let [month, from, to] = period(request.period);
    let mut days = vec![from, to];
    if request.period.as_month().is_some() {
        fields.push(month);
    } else {
        fields.append(&mut days);
    }
    fields.extend(own_amounts());
    fields.push(field(Part::Result, "quality", |row| Cell::words(row.verdict.quality())));
    fields.push(field(Part::Readings, "serial", |row| Cell::text(row.serials_text())));
    fields.push(field(Part::Readings, "opening_at", |row| row.opening.at.map_or(Cell::Empty, Cell::Time)));
    fields.push(field(Part::Readings, "closing_at", |row| row.closing.at.map_or(Cell::Empty, Cell::Time)));
    fields.extend(counters());
    let language = request.language;
    fields.push(field(Part::Note, "note", move |row| Cell::text(Bilingual::joined(&row.notes, language))));
    fields.push(field(Part::Result, "review", |row| Cell::words(row.verdict.review())));
    fields.push(field(Part::Result, BILLABLE, |row| Cell::Truth(row.verdict.is_billable())));
    if request.rows != RowChoice::Whole {
        fields.push(field(Part::Name, "account", |row| row.account.as_ref().map_or(Cell::Empty, Cell::text)));
        fields.append(&mut days);
    }
    let labels = labels(label_keys, &fields);
    fields.splice(labels_at..labels_at, labels);
    fields
}

/// The columns that a report has only if they are chosen.
pub fn optional(request: &Request) -> Vec<Field> {
    let mut fields = vec![row_kind(), medium()];
    fields.push(field(Part::Result, "parent", |row| row.extras.parent.as_ref().map_or(Cell::Empty, Cell::text)));
    fields.extend(period(request.period));
    fields.extend(own_amounts().iter().chain(&counters()).filter_map(in_mwh));
    fields.extend(Earlier::ALL.into_iter().flat_map(of_earlier));
    fields
}

pub fn row_kind() -> Field {
    field(Part::Name, ROW, |row| Cell::words(row.kind.to_string()))
}

pub fn medium() -> Field {
    field(Part::Result, MEDIUM, |row| Cell::words(row.extras.kinds_text()))
}

pub fn label(key: &str, name: &str) -> Field {
    let key = key.to_owned();
    field(Part::Label, name, move |row| row.labels.get(&key).map_or(Cell::Empty, Cell::text))
}

/// A label that is named like another column gets a prefix.
fn labels(keys: &BTreeSet<String>, others: &[Field]) -> Vec<Field> {
    let of_key = |key: &String| {
        let mut name = key.clone();
        while others.iter().any(|other| other.name == name) || (name != *key && keys.contains(&name)) {
            name.insert_str(0, "label_");
        }
        label(key, &name)
    };
    keys.iter().map(of_key).collect()
}

/// `month`, `from` and `to`.
fn period(period: Period) -> [Field; 3] {
    [
        field(Part::Period, "month", move |_| period.as_month().map_or(Cell::Empty, |_| Cell::Month(period.first))),
        field(Part::Period, "from", move |row| Cell::Day(row.days.unwrap_or(period).first)),
        field(Part::Period, "to", move |row| Cell::Day(row.days.unwrap_or(period).last)),
    ]
}

fn own_amounts() -> Vec<Field> {
    amounts(Part::Result, "", |row| row.sum.columns())
}

/// Each counter's opening value, and then its closing one.
fn counters() -> Vec<Field> {
    let openings = amounts(Part::Readings, "opening_", |row| row.opening.columns());
    let closings = amounts(Part::Readings, "closing_", |row| row.closing.columns());
    openings.into_iter().zip(closings).flat_map(<[Field; 2]>::from).collect()
}

/// An earlier amount is shown only if it is billable, since its verdict may not be among the chosen columns.
pub fn of_earlier(earlier: Earlier) -> Vec<Field> {
    let prefix = earlier.prefix();
    let mut fields = amounts(Part::Result, prefix, move |row| {
        let trusted = row.extras.earlier.get(&earlier).filter(|usage| usage.verdict.is_billable());
        trusted.map(|usage| usage.sum.columns()).unwrap_or_default()
    });
    fields.extend(fields.iter().filter_map(in_mwh).collect::<Vec<_>>());
    let of_verdict = |name: &str, cell: fn(&Verdict) -> Cell| {
        field(Part::Result, &format!("{prefix}{name}"), move |row| {
            row.extras.earlier.get(&earlier).map_or(Cell::Empty, |usage| cell(&usage.verdict))
        })
    };
    fields.push(of_verdict("quality", |verdict| Cell::words(verdict.quality())));
    fields.push(of_verdict("review", |verdict| Cell::words(verdict.review())));
    fields.push(of_verdict(BILLABLE, |verdict| Cell::Truth(verdict.is_billable())));
    fields
}

/// None for a column that is not in kWh.
fn in_mwh(kwh: &Field) -> Option<Field> {
    let name = format!("{}_mwh", kwh.name.strip_suffix("_kwh")?);
    let cell = kwh.cell.clone();
    Some(field(kwh.part, &name, move |row| match cell(row) {
        Cell::Number(number) => Cell::Number(number.shifted(-3).trimmed()),
        other => other,
    }))
}

fn field(part: Part, name: &str, cell: impl Fn(&Row) -> Cell + Send + Sync + 'static) -> Field {
    Field { name: name.to_owned(), is_renamed: false, part, cell: Arc::new(cell) }
}

fn amounts(
    part: Part,
    prefix: &str,
    of: impl Fn(&Row) -> [Option<Decimal>; 5] + Copy + Send + Sync + 'static,
) -> Vec<Field> {
    let of_column = |(index, name): (usize, &str)| {
        field(part, &format!("{prefix}{name}"), move |row| of(row)[index].take().map_or(Cell::Empty, Cell::Number))
    };
    AMOUNTS.into_iter().enumerate().map(of_column).collect()
}
