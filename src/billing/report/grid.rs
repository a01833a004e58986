//! A report as columns of typed cells, which every format writes in its own way.

use std::fmt;

use jiff::civil::{Date, DateTime};

use super::row::{AMOUNTS, Row};
use super::{Report, RowChoice};
use crate::billing::TIME_FORMAT;
use crate::reading::Decimal;

#[derive(Clone, Debug, PartialEq)]
pub enum Cell {
    Empty,
    /// It may come from a user or a meter.
    Text(String),
    Number(Decimal),
    /// A month, as its first day.
    Month(Date),
    Day(Date),
    Time(DateTime),
    Truth(bool),
}

impl Cell {
    fn text(text: impl Into<String>) -> Self {
        Some(text.into()).filter(|text| !text.is_empty()).map_or(Self::Empty, Self::Text)
    }
}

impl fmt::Display for Cell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Empty => Ok(()),
            Self::Text(text) => text.fmt(f),
            Self::Number(number) => number.fmt(f),
            Self::Month(first) => first.strftime("%Y-%m").fmt(f),
            Self::Day(day) => day.fmt(f),
            Self::Time(time) => time.strftime(TIME_FORMAT).fmt(f),
            Self::Truth(is_true) => is_true.fmt(f),
        }
    }
}

/// The group that a column belongs to.
#[derive(Clone, Copy, PartialEq)]
pub enum Part {
    Name,
    Label,
    Period,
    /// The consumption and its verdict.
    Result,
    /// The serial numbers and the readings.
    Readings,
    Note,
}

pub struct Column {
    pub name: String,
    pub part: Part,
    /// One for each row.
    pub cells: Vec<Cell>,
}

impl Column {
    pub fn is_empty(&self) -> bool {
        self.cells.iter().all(|cell| *cell == Cell::Empty)
    }

    pub fn has_numbers(&self) -> bool {
        self.cells.iter().any(|cell| matches!(cell, Cell::Number(_)))
    }
}

impl Report {
    /// The columns, with cells for `rows`. The set of columns is the same for any rows of the report.
    pub fn columns(&self, rows: &[Row]) -> Vec<Column> {
        let period = self.request.period;
        let mut columns = Vec::new();
        if self.request.subtotal.is_some() {
            columns.push(column(rows, Part::Name, "row", |row| Cell::text(row.kind.to_string())));
        }
        columns.push(column(rows, Part::Name, "site", |row| Cell::text(&row.site)));
        columns.push(column(rows, Part::Name, "meter", |row| Cell::text(&row.meter)));
        let labels_at = columns.len();
        let days = [
            column(rows, Part::Period, "from", |row| Cell::Day(row.days.unwrap_or(period).first)),
            column(rows, Part::Period, "to", |row| Cell::Day(row.days.unwrap_or(period).last)),
        ];
        let mut days = Vec::from(days);
        if period.as_month().is_some() {
            columns.push(column(rows, Part::Period, "month", |_| Cell::Month(period.first)));
        } else {
            columns.append(&mut days);
        }
        columns.extend(amounts(rows, Part::Result, "", |row| row.sum.columns()));
        columns.push(column(rows, Part::Result, "quality", |row| Cell::text(row.verdict.quality())));
        columns.push(column(rows, Part::Readings, "serial", |row| Cell::text(row.serials_text())));
        columns.push(column(rows, Part::Readings, "opening_at", |row| row.opening.at.map_or(Cell::Empty, Cell::Time)));
        columns.push(column(rows, Part::Readings, "closing_at", |row| row.closing.at.map_or(Cell::Empty, Cell::Time)));
        let openings = amounts(rows, Part::Readings, "opening_", |row| row.opening.columns());
        let closings = amounts(rows, Part::Readings, "closing_", |row| row.closing.columns());
        columns.extend(openings.into_iter().zip(closings).flat_map(<[Column; 2]>::from));
        columns.push(column(rows, Part::Note, "note", |row| Cell::text(row.notes.join("; "))));
        columns.push(column(rows, Part::Result, "review", |row| Cell::text(row.verdict.review())));
        columns.push(column(rows, Part::Result, "billable", |row| Cell::Truth(row.verdict.is_billable())));
        if self.request.rows != RowChoice::Whole {
            columns
                .push(column(rows, Part::Name, "account", |row| Cell::text(row.account.clone().unwrap_or_default())));
            columns.append(&mut days);
        }
        let labels = self.labels(rows, &columns);
        columns.splice(labels_at..labels_at, labels);
        columns
    }

    /// The columns that some row fills, for output that people read.
    pub fn filled_columns(&self, rows: &[Row]) -> Vec<Column> {
        self.columns(rows).into_iter().filter(|column| rows.is_empty() || !column.is_empty()).collect()
    }

    /// A label that is named like another column gets a prefix.
    fn labels(&self, rows: &[Row], others: &[Column]) -> Vec<Column> {
        let keys = &self.label_keys;
        let of_key = |key: &String| {
            let mut name = key.clone();
            while others.iter().any(|other| other.name == name) || (name != *key && keys.contains(&name)) {
                name.insert_str(0, "label_");
            }
            column(rows, Part::Label, &name, |row| row.labels.get(key).map_or(Cell::Empty, Cell::text))
        };
        keys.iter().map(of_key).collect()
    }
}

fn column(rows: &[Row], part: Part, name: &str, cell: impl Fn(&Row) -> Cell) -> Column {
    Column { name: name.to_owned(), part, cells: rows.iter().map(cell).collect() }
}

fn amounts(rows: &[Row], part: Part, prefix: &str, of: impl Fn(&Row) -> [Option<Decimal>; 5]) -> [Column; 5] {
    let mut columns = AMOUNTS.map(|name| Column { name: format!("{prefix}{name}"), part, cells: Vec::new() });
    for row in rows {
        for (column, number) in columns.iter_mut().zip(of(row)) {
            column.cells.push(number.map_or(Cell::Empty, Cell::Number));
        }
    }
    columns
}
