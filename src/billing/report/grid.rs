//! A report as columns of typed cells, which every format writes in its own way.

use std::fmt;

use jiff::civil::{Date, DateTime};

use super::fields::Field;
use super::row::Row;
use super::{Report, chinese};
use crate::billing::TIME_FORMAT;
use crate::language::Language;
use crate::reading::Decimal;

#[derive(Clone, Debug, PartialEq)]
pub enum Cell {
    Empty,
    /// It may come from a user or a meter.
    Text(String),
    /// meterd's own words, with commas between.
    Words(String),
    Number(Decimal),
    /// A month, as its first day.
    Month(Date),
    Day(Date),
    Time(DateTime),
    Truth(bool),
}

impl Cell {
    pub(super) fn text(text: impl Into<String>) -> Self {
        Some(text.into()).filter(|text| !text.is_empty()).map_or(Self::Empty, Self::Text)
    }

    pub(super) fn words(list: String) -> Self {
        if list.is_empty() { Self::Empty } else { Self::Words(list) }
    }

    fn in_language(self, language: Language) -> Self {
        match (self, language) {
            (Self::Words(list), Language::Chinese) => Self::Words(chinese::words(&list)),
            (Self::Truth(is_true), Language::Chinese) => Self::Words(if is_true { "是" } else { "否" }.into()),
            (cell, _) => cell,
        }
    }
}

impl fmt::Display for Cell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Empty => Ok(()),
            Self::Text(text) | Self::Words(text) => text.fmt(f),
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
    /// In the report's language.
    pub heading: String,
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
        self.columns_in(rows, self.request.language)
    }

    /// As [`Self::columns`], with meterd's words and truth values in this language.
    pub(super) fn columns_in(&self, rows: &[Row], language: Language) -> Vec<Column> {
        let column = |(Field { name, part, cell, .. }, heading): (&Field, &String)| Column {
            name: name.clone(),
            heading: heading.clone(),
            part: *part,
            cells: rows.iter().map(|row| cell(row).in_language(language)).collect(),
        };
        self.fields.iter().zip(&self.headings).map(column).collect()
    }

    /// The columns that some row fills, for output that people read.
    pub fn filled_columns(&self, rows: &[Row]) -> Vec<Column> {
        self.columns(rows).into_iter().filter(|column| rows.is_empty() || !column.is_empty()).collect()
    }

    /// Whether the request has chosen the columns, so that each format must have just those.
    pub fn has_chosen_columns(&self) -> bool {
        !self.request.columns.is_empty()
    }
}
