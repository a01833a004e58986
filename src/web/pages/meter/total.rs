//! What a point used in a period, as the report has it, with the readings and the books' entries behind that.

use jiff::Timestamp;

use super::books::Question;
use crate::billing::report::{CounterValues, Period, Report, Request, Row, RowChoice};
use crate::consumption::Mark;
use crate::language::Language;
use crate::reading::Column;
use crate::store::{self, PageQueries, Point, PointId, ReportQueries, SourcedReading, Statement};

/// The columns of a report's amounts, in their order.
const COLUMNS: [Column; 5] =
    [Column::HeatKwh, Column::HeatGj, Column::CoolingKwh, Column::ElectricityKwh, Column::VolumeM3];

pub struct Total {
    pub period: Period,
    pub row: Row,
    /// The opening reading, both sides of each exchange, and the closing reading. Counters that were read at different
    /// times have an entry for each time.
    pub ends: Vec<End>,
    /// A row for each account; none if the point has no account on these days.
    pub by_account: Vec<Row>,
    pub closed: Vec<Closed>,
}

pub struct End {
    pub name: &'static str,
    pub values: CounterValues,
    /// None if the database no longer has it.
    pub reading: Option<SourcedReading>,
}

/// A statement that has some of the period's days.
pub struct Closed {
    pub days: Period,
    pub row: Row,
    pub at: Timestamp,
    pub by: String,
}

impl Total {
    pub async fn load(
        queries: &mut PageQueries,
        question: &Question<'_>,
        id: PointId,
        period: Period,
    ) -> store::Result<Option<Self>> {
        let site = &question.context.site;
        let request =
            Request { sites: vec![site.name.clone()], meters: vec![question.name.into()], ..Request::of(period) };
        let mut snapshot = queries.snapshot().await?;
        let Some(row) = rows(&mut snapshot, request.clone()).await?.pop() else { return Ok(None) };
        let mut by_account = Vec::new();
        if !snapshot.assignments(&[id]).await?.is_empty() {
            by_account = rows(&mut snapshot, Request { rows: RowChoice::ByAccount, ..request }).await?;
        }
        if by_account.iter().all(|row| row.account.is_none()) {
            by_account.clear();
        }
        let point = Point::unlisted(id, &site.name, question.name);
        let statements = snapshot.statements(&[id], period).await?.remove(&id).unwrap_or_default();
        let closed = statements.iter().map(|each| Closed::of(&point, each)).collect::<store::Result<_>>()?;
        drop(snapshot);

        let mut ends = ends(&row, question.context.t);
        for end in &mut ends {
            end.reading = reading_of(queries, question, &end.values).await?;
        }
        Ok(Some(Self { period, row, ends, by_account, closed }))
    }

    /// The columns that have any number, each with its index in a row's amounts.
    pub fn columns(&self) -> Vec<(usize, Column)> {
        let rows = [&self.row].into_iter().chain(self.closed.iter().map(|closed| &closed.row));
        let totals = self.ends.iter().map(|end| end.values.columns());
        let all: Vec<_> = rows.map(|row| row.sum.columns()).chain(totals).collect();
        COLUMNS.into_iter().enumerate().filter(|&(at, _)| all.iter().any(|numbers| numbers[at].is_some())).collect()
    }

    pub fn closed_in_words(&self, t: Language) -> &'static str {
        let common = self.closed.iter().filter_map(|closed| closed.days.common_with(self.period));
        match common.map(|days| days.day_count()).sum::<i64>() {
            0 => t.of("no", "否"),
            count if count < self.period.day_count() => t.of("in part", "部分"),
            _ => t.of("yes", "是"),
        }
    }

    /// Whether this page shows another amount for the statement's days than was handed over.
    pub fn differs_from(&self, closed: &Closed) -> bool {
        let mut rows = [&self.row].into_iter().chain(&self.by_account);
        let same_days = rows.find(|row| row.days.unwrap_or(self.period) == closed.days);
        same_days.is_some_and(|row| row.sum.columns() != closed.row.sum.columns())
    }
}

impl Closed {
    fn of(point: &Point, statement: &Statement) -> store::Result<Self> {
        Ok(Self {
            days: statement.handed.days(),
            row: Row::of_statement(point, statement)?,
            at: statement.closed_ms.to_timestamp()?,
            by: statement.closed_by.clone(),
        })
    }
}

async fn rows(snapshot: &mut ReportQueries<'_>, request: Request) -> store::Result<Vec<Row>> {
    let report = Report::build_in(snapshot, request, None).await?;
    Ok(report.rows().collect::<std::io::Result<_>>()?)
}

fn ends(row: &Row, t: Language) -> Vec<End> {
    let end = |name, values: &CounterValues| End { name, values: values.clone(), reading: None };
    let mut ends = Vec::new();
    ends.extend(row.opening_readings().iter().map(|values| end(t.of("Opening", "期初读数"), values)));
    for (old, new) in &row.exchanges {
        ends.push(end(t.of("Old device's last", "旧表止码"), old));
        ends.push(end(t.of("New device's first", "新表起码"), new));
    }
    let is_open = row.sum.marks.contains(&Mark::Open);
    let closing = if is_open { t.of("Last so far", "目前最后读数") } else { t.of("Closing", "期末读数") };
    ends.extend(row.closing_readings().iter().map(|values| end(closing, values)));
    ends.retain(|end| end.values.at.is_some());
    ends
}

/// The stored reading behind these values. Their time is local and in whole seconds, so it may have come twice.
async fn reading_of(
    queries: &mut PageQueries,
    question: &Question<'_>,
    values: &CounterValues,
) -> store::Result<Option<SourcedReading>> {
    let Some(local) = values.at else { return Ok(None) };
    let ambiguous = question.context.site.zone.to_ambiguous_timestamp(local);
    for at in [ambiguous.earlier(), ambiguous.later()].into_iter().flatten() {
        let at_ms = at.as_millisecond();
        if let Some(reading) = queries.first_reading(question.name, at_ms..at_ms + 1000).await? {
            return Ok(Some(reading));
        }
    }
    Ok(None)
}
