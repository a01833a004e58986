//! Consumption by metering point for a month or a range of days: [`Report::build`], then one of its writers.
//!
//! The rows wait in a scratch file and are written a batch at a time, so that a large report takes little memory.

mod abridged;
mod builder;
mod chinese;
mod choice;
mod closed;
mod csv;
mod days;
mod earlier;
mod estimate;
mod extras;
mod family;
mod fields;
mod frozen;
mod grid;
mod headings;
mod json;
mod pieces;
mod remedies;
mod row;
mod row_notes;
mod rows;
mod select;
mod sums;
mod verdicts;
mod wanted_readings;
mod worklist;
mod xlsx;

use std::io;

pub use crate::consumption::Period;
use crate::document::{Records, Stored};
use crate::inventory::Inventory;
use crate::language::Language;
use crate::store::{self, ReportQueries, ReportSource, Site};
use crate::util::counted;
use builder::Builder;
pub use choice::Choice;
pub use csv::{CsvStyle, csv_field};
use fields::Field;
pub use grid::{Cell, Column, Part};
pub use pieces::{Piece, by_account as pieces_by_account, rows_of_pieces};
pub use remedies::{Remedy, Sign, WrongReadings};
pub use row::{AMOUNTS, CounterValues, Row};
pub use select::Selection;
pub use wanted_readings::{Incomplete, WantedReading};
pub use worklist::{Entry, Worklist};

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
    /// Empty for the usual ones.
    pub columns: Vec<Choice>,
    pub rows: RowChoice,
    pub language: Language,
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
            columns: Vec::new(),
            rows: RowChoice::Whole,
            language: Language::English,
        }
    }
}

pub struct Report {
    pub request: Request,
    pub sites: Vec<Site>,
    /// The summary of all points' rows, without the subtotals.
    pub summary: Summary,
    rows: Stored,
    fields: Vec<Field>,
    /// One for each field.
    headings: Vec<String>,
}

/// The count of some points' rows.
#[derive(Default)]
pub struct Summary {
    pub meters: usize,
    /// The rows that are not billable.
    pub doubtful: usize,
    /// The site and meter of the last row. A point's rows follow each other.
    last: Option<(String, String)>,
}

impl Report {
    /// `inventory` gives the meters and labels of its own site as they are today.
    pub async fn build(
        mut source: ReportSource,
        request: Request,
        inventory: Option<&Inventory>,
    ) -> store::Result<Self> {
        Self::build_in(&mut source.snapshot().await?, request, inventory).await
    }

    /// As [`Self::build`], in a snapshot that the caller has more questions for.
    pub async fn build_in(
        queries: &mut ReportQueries<'_>,
        request: Request,
        inventory: Option<&Inventory>,
    ) -> store::Result<Self> {
        let Selection { sites, points, label_keys, family } = Selection::of(queries, &request, inventory).await?;
        // A mistyped column is refused before the work is done.
        choice::resolve(&request, Vec::new(), &label_keys)?;
        let wanted = request.wanted();
        let mut points = points.into_iter().peekable();
        let mut builder = Builder::new(request.subtotal.clone(), family, wanted.earlier.clone());
        while points.peek().is_some() {
            let some = points.by_ref().take(points_at_a_time(request.period)).collect();
            for row in extras::rows_with_extras(some, queries, &request, &sites, &wanted).await? {
                builder.add(&row)?;
            }
        }
        builder.end()?;
        let mut usual = fields::usual(&request, &builder.label_keys);
        if builder.has_split_sums && !builder.label_keys.contains(fields::MEDIUM) {
            usual.push(fields::medium());
        }
        let fields = choice::resolve(&request, usual, &label_keys)?;
        let headings = headings::of(&fields, request.language);
        Ok(Self { request, sites, summary: builder.summary, rows: builder.rows.finish()?, fields, headings })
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
        let t = self.request.language;
        let period = self.request.period.in_words(t);
        match &self.sites[..] {
            [site] => {
                let name = &site.name;
                let zone = site.zone_name();
                t.of(format!("Consumption at {name}, {period} ({zone})"), format!("{name} 用量报表 {period}（{zone}）"))
            }
            _ => t.of(
                format!("Consumption, {period} (each site's local time)"),
                format!("用量报表 {period}（各站点当地时间）"),
            ),
        }
    }
}

impl Summary {
    fn add(&mut self, row: &Row, is_doubtful: bool) {
        let point = Some((row.site.clone(), row.meter.clone()));
        self.meters += usize::from(point != self.last);
        self.doubtful += usize::from(is_doubtful);
        self.last = point;
    }

    /// Adds the rows of other points.
    fn join(&mut self, other: &Self) {
        self.meters += other.meters;
        self.doubtful += other.doubtful;
    }

    /// How many points there are, and how many of them need a look.
    pub fn in_words(&self, t: Language) -> String {
        let meters = t.of(counted(self.meters, "meter"), format!("共 {} 个计量点", self.meters));
        match self.doubtful {
            0 => meters,
            doubtful => t.of(format!("{meters}, {doubtful} to check"), format!("{meters}，{doubtful} 条待核查")),
        }
    }
}
