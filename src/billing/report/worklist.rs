//! A report as a clerk works through it: the held rows first, how far the period is closed, and the sums.

use std::collections::{BTreeSet, HashMap};
use std::io;
use std::ops::Range;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::extras::{self, Wanted};
use super::family::Family;
use super::row::RowKind;
use super::sums::Sums;
use super::{Period, Piece, Request, Row, RowChoice, Selection, points_at_a_time, row_notes, verdicts};
use crate::document::{Scratch, Stored};
use crate::store::{self, Handed, Point, PointId, ReportQueries};

pub struct Worklist {
    /// Of all rows, found or not.
    pub counts: Counts,
    /// How many rows were found, and how many of those are held.
    pub found: usize,
    pub found_held: usize,
    /// Of the rows that were found; one for each medium that cannot share a row.
    pub sums: Vec<Row>,
    pub has_accounts: bool,
    pub has_parents: bool,
    /// The day on which the site began, if no point existed in the period yet.
    pub begins_later: Option<Date>,
    held: Stored,
    others: Stored,
}

#[derive(Default)]
pub struct Counts {
    pub meters: usize,
    /// Without those of points that did not exist yet.
    pub rows: usize,
    pub held: usize,
    pub billable: usize,
    pub closed: usize,
    /// The billable rows that are not closed.
    pub to_close: usize,
}

#[derive(Serialize, Deserialize)]
pub struct Entry {
    pub row: Row,
    pub days: Period,
    /// It is not billable, and not only because its days are not over or its point did not exist yet.
    pub is_held: bool,
    pub is_before_point: bool,
    /// Statements have all of its days.
    pub is_closed: bool,
}

impl Worklist {
    /// For a request about one site, at which it is `today`.
    pub async fn build(
        queries: &mut ReportQueries<'_>,
        request: &Request,
        today: Date,
        is_found: impl Fn(&Row) -> bool,
    ) -> store::Result<Self> {
        let Selection { sites, points, .. } = Selection::of(queries, request, None).await?;
        let family = Family::of(&points);
        let wanted = Wanted { media: true, earlier: BTreeSet::new() };
        let mut begun_later = HashMap::new();
        for site in &sites {
            begun_later.extend(queries.begun_after(&site.name, request.period.last).await?);
        }
        let mut counts = Counts::default();
        let mut sums = Sums::default();
        let mut held = Scratch::default();
        let mut others = Scratch::default();
        let mut found = 0;
        let mut found_held = 0;
        let mut has_accounts = false;
        for some in points.chunks(points_at_a_time(request.period)) {
            let statements = statements(some, queries, request).await?;
            let rows = extras::rows_with_extras(some.to_vec(), queries, request, &sites, &wanted).await?;
            counts.meters += rows.chunk_by(|a, b| a.meter == b.meter).count();
            for row in rows {
                let own = statements.get(&row.meter).map_or(&[][..], Vec::as_slice);
                let since = begun_later.get(&row.meter).copied();
                let entry = Entry::new(row, request.period, today, own, since);
                counts.add(&entry);
                has_accounts |= entry.row.account.is_some();
                if is_found(&entry.row) {
                    sums.add_as(&entry.row, entry.is_held, &family, &wanted.earlier);
                    found += 1;
                    found_held += usize::from(entry.is_held);
                    if entry.is_held { held.push(&entry)? } else { others.push(&entry)? }
                }
            }
        }
        Ok(Self {
            begins_later: begun_later.into_values().min().filter(|_| counts.rows == 0),
            counts,
            found,
            found_held,
            sums: sums.into_rows(RowKind::Total, &family),
            has_accounts,
            has_parents: points.iter().any(|point| point.relation.parent.is_some()),
            held: held.finish()?,
            others: others.finish()?,
        })
    }

    /// Some of the rows that were found, of which the held ones come first.
    pub fn entries(&self, range: Range<usize>) -> io::Result<Vec<Entry>> {
        self.held.records().chain(self.others.records()).take(range.end).skip(range.start).collect()
    }
}

/// By meter. A request for whole rows is for a database that has no books.
async fn statements(
    points: &[Point],
    queries: &mut ReportQueries<'_>,
    request: &Request,
) -> store::Result<HashMap<String, Vec<Handed>>> {
    if request.rows == RowChoice::Whole {
        return Ok(HashMap::new());
    }
    let ids: Vec<PointId> = points.iter().filter_map(|point| point.id).collect();
    let mut handed = queries.handed(&ids, request.period).await?;
    Ok(points.iter().filter_map(|point| Some((point.meter.clone(), handed.remove(&point.id?)?))).collect())
}

impl Entry {
    /// `later_since` is the day on which the point was first listed or read, if that is after the period.
    fn new(mut row: Row, period: Period, today: Date, statements: &[Handed], later_since: Option<Date>) -> Self {
        let days = row.days.unwrap_or(period);
        let is_running = days.last >= today;
        if is_running {
            // Every row would have this note.
            let obvious = verdicts::no_closing_reading(days.day_after());
            row.notes.retain(|note| *note != obvious);
        }
        let has_amount = row.sum.amounts.iter().any(Option::is_some);
        let later_since = later_since.filter(|_| !has_amount && statements.is_empty());
        if let Some(since) = later_since {
            row.notes = vec![row_notes::not_begun(since)];
        }
        let is_before_point = later_since.is_some();
        let only_waits = is_running && row.verdict.is_sound_so_far();
        let is_held = !row.verdict.is_billable() && !only_waits && !is_before_point;
        let mut open = vec![Piece { days, account: None }];
        for statement in statements {
            open = open.into_iter().flat_map(|piece| piece.without(statement.days())).collect();
        }
        Self { row, days, is_held, is_before_point, is_closed: open.is_empty() }
    }
}

impl Counts {
    fn add(&mut self, entry: &Entry) {
        let is_billable = entry.row.verdict.is_billable();
        self.rows += usize::from(!entry.is_before_point);
        self.held += usize::from(entry.is_held);
        self.billable += usize::from(is_billable);
        self.closed += usize::from(entry.is_closed);
        self.to_close += usize::from(is_billable && !entry.is_closed);
    }
}
