//! Consumption by metering point for a month or a range of days: [`Report::build`], then one of its writers.
//!
//! The rows wait in a scratch file and are written a batch at a time, so that a large report takes little memory.

mod abridged;
mod closed;
mod csv;
mod days;
mod estimate;
mod frozen;
mod grid;
mod json;
mod pieces;
mod row;
mod rows;
mod select;
mod verdicts;
mod xlsx;

use std::collections::BTreeSet;
use std::io;

pub use crate::consumption::Period;
use crate::document::{Records, Scratch, Stored};
use crate::inventory::Inventory;
use crate::store::{self, ReportSource, Site};
pub use grid::{Cell, Column, Part};
pub use pieces::{Piece, by_account as pieces_by_account, rows_of_pieces};
use row::RowKind;
pub use row::{AMOUNTS, Row};
use rows::rows_of;
pub use select::Selection;

/// About how many days of points are held in memory at once.
const DAYS_AT_A_TIME: i64 = 2000;
const ROWS_AT_A_TIME: usize = 200;

/// What to report. An empty list leaves nothing out.
#[derive(Clone, Debug)]
pub struct Request {
    pub period: Period,
    pub sites: Vec<String>,
    pub meters: Vec<String>,
    /// A point must have each of these labels, with any of the values given for it.
    pub labels: Vec<(String, String)>,
    /// The label to group by.
    pub subtotal: Option<String>,
    pub estimate: bool,
    /// Only the rows that are not billable.
    pub to_check: bool,
    pub rows: RowChoice,
}

/// Which rows a point has.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RowChoice {
    /// One for the whole period.
    Whole,
    /// One for each account that it has had in the period.
    ByAccount,
    /// Its statements within the period.
    Closed,
}

pub fn points_at_a_time(period: Period) -> usize {
    (DAYS_AT_A_TIME / period.day_count()).clamp(1, 1000) as usize
}

impl Request {
    /// Every point, as the views have it.
    pub fn of(period: Period) -> Self {
        Self {
            period,
            sites: Vec::new(),
            meters: Vec::new(),
            labels: Vec::new(),
            subtotal: None,
            estimate: false,
            to_check: false,
            rows: RowChoice::Whole,
        }
    }
}

pub struct Report {
    pub request: Request,
    pub sites: Vec<Site>,
    /// The summary of all points' rows, without the subtotals.
    pub summary: Summary,
    rows: Stored,
    label_keys: BTreeSet<String>,
}

/// The count and the sum of some points' rows.
#[derive(Default)]
pub struct Summary {
    pub meters: usize,
    /// Those that are not billable.
    pub doubtful: usize,
    /// Their sum, with every word that any of their verdicts has.
    sum: Row,
}

/// Collects a report's rows, and adds the subtotals between them.
#[derive(Default)]
struct ReportBuilder {
    rows: Scratch,
    label_keys: BTreeSet<String>,
    all: Summary,
    /// The points since the last subtotal.
    group: Summary,
}

impl Report {
    /// `inventory` gives the meters and labels of its own site as they are today.
    pub async fn build(
        mut source: ReportSource,
        request: Request,
        inventory: Option<&Inventory>,
    ) -> store::Result<Self> {
        let mut queries = source.snapshot().await?;
        let Selection { sites, points } = Selection::of(&mut queries, &request, inventory).await?;
        let mut points = points.into_iter().peekable();
        let mut builder = ReportBuilder::default();
        while points.peek().is_some() {
            let some = points.by_ref().take(points_at_a_time(request.period)).collect();
            let rows = match request.rows {
                RowChoice::Whole => rows_of(some, &mut queries, &request, &sites).await?,
                RowChoice::ByAccount => {
                    let pieces = pieces_by_account(some, &mut queries, request.period).await?;
                    rows_of_pieces(&pieces, &mut queries, &request, &sites).await?
                }
                RowChoice::Closed => closed::rows_of_statements(&some, &mut queries, request.period).await?,
            };
            for row in rows {
                builder.add(&row, request.subtotal.as_ref())?;
            }
        }
        if request.subtotal.is_some() && builder.all.meters > 0 {
            builder.end_group()?;
            builder.rows.push(&builder.all.row(RowKind::Total))?;
        }
        Ok(Self { request, sites, summary: builder.all, rows: builder.rows.finish()?, label_keys: builder.label_keys })
    }

    pub fn rows(&self) -> Records<Row> {
        self.rows.records()
    }

    /// Visits the rows a batch at a time.
    fn each_batch(&self, mut visit: impl FnMut(&[Row]) -> io::Result<()>) -> io::Result<()> {
        let mut rows = self.rows();
        while let batch @ [_, ..] = &rows.by_ref().take(ROWS_AT_A_TIME).collect::<io::Result<Vec<_>>>()?[..] {
            visit(batch)?;
        }
        Ok(())
    }

    /// The period, and the site and its zone if there is only one.
    pub fn title(&self) -> String {
        match &self.sites[..] {
            [site] => format!("Consumption at {}, {} ({})", site.name, self.request.period, site.zone_name()),
            _ => format!("Consumption, {} (each site's local time)", self.request.period),
        }
    }
}

impl ReportBuilder {
    /// `subtotal` is the label that the points are grouped by.
    fn add(&mut self, row: &Row, subtotal: Option<&String>) -> io::Result<()> {
        if let Some(key) = subtotal {
            if self.group.meters > 0 && self.group.sum.labels.get(key) != row.labels.get(key) {
                self.end_group()?;
            }
            if let Some(value) = row.labels.get(key) {
                self.group.sum.labels.insert(key.clone(), value.clone());
            }
            self.group.add(row);
        }
        self.all.add(row);
        self.label_keys.extend(row.labels.keys().cloned());
        self.rows.push(row)
    }

    fn end_group(&mut self) -> io::Result<()> {
        self.rows.push(&std::mem::take(&mut self.group).row(RowKind::Subtotal))
    }
}

impl Summary {
    fn add(&mut self, row: &Row) {
        self.meters += 1;
        self.doubtful += usize::from(!row.verdict.is_billable());
        self.sum.sum.add(&row.sum.amounts, row.sum.marks.iter().copied());
        self.sum.verdict.add(&row.verdict);
    }

    fn row(&self, kind: RowKind) -> Row {
        Row { kind, notes: vec![self.in_words()], ..self.sum.clone() }
    }

    /// How many points there are, and how many of them need a look.
    pub fn in_words(&self) -> String {
        let meters = super::counted(self.meters, "meter");
        match self.doubtful {
            0 => meters,
            doubtful => format!("{meters}, {doubtful} to check"),
        }
    }
}
