//! Handing a period over: its billable rows become statements.

use std::collections::{BTreeMap, HashMap};

use super::error::{Error, Result};
use crate::billing::command::Command;
use crate::billing::report::{self, Period, Piece, Request, Row, Selection};
use crate::inventory::Inventory;
use crate::language::{Bilingual, Language};
use crate::store::{Handed, Ledger, MonthTotal, Point, PointId, Site, StatementRow};
use crate::util::{counted, user};

pub struct Order<'a> {
    /// The period, and which points.
    pub request: Request,
    pub inventory: Option<&'a Inventory>,
    /// Close only the days that no statement has, instead of refusing an overlap.
    pub only_the_rest: bool,
    pub reason: Option<&'a str>,
}

/// A row as `close` lists it.
pub struct Line {
    pub site: String,
    pub meter: String,
    pub days: Period,
    pub account: Option<String>,
    pub total: MonthTotal,
    pub notes: Vec<String>,
}

#[derive(Default)]
pub struct Closing {
    /// How many statements the period had before.
    pub earlier: usize,
    /// The statements that were made, or taken back.
    pub changed: Vec<Line>,
    pub held: Vec<Line>,
    /// How many of the sites' statements, of any period, have changed since they were made.
    pub adjustments: i64,
}

pub async fn close(ledger: &mut Ledger<'_>, sites: &[Site], order: &Order<'_>) -> Result<Closing> {
    let Order { request, .. } = order;
    let mut closing = Closing::default();
    for site in sites {
        ledger.judge_due(site).await?;
        closing.adjustments += ledger.adjustments(site).await?;
    }
    let Selection { points, .. } = Selection::of(&mut ledger.queries, request, order.inventory).await?;
    let who = user::who();
    for some in points.chunks(report::points_at_a_time(request.period)) {
        let mut open = report::pieces_by_account(some.to_vec(), &mut ledger.queries, request.period).await?;
        let handed = handed(ledger, some, request.period).await?;
        for (point, pieces) in &mut open {
            for statement in point.id.and_then(|id| handed.get(&id)).into_iter().flatten() {
                refuse_overlap(point, statement, order)?;
                closing.earlier += 1;
                *pieces = pieces.drain(..).flat_map(|piece| piece.without(statement.days())).collect::<Vec<Piece>>();
            }
        }
        let ids: HashMap<(&str, &str), Option<PointId>> =
            some.iter().map(|point| ((point.site.as_str(), point.meter.as_str()), point.id)).collect();
        let mut statements = Vec::new();
        for row in report::rows_of_pieces(&open, &mut ledger.queries, request, sites).await? {
            match ids[&(row.site.as_str(), row.meter.as_str())].filter(|_| row.verdict.is_billable()) {
                Some(point) => {
                    statements.push(StatementRow { point, statement: row.to_statement(request.period, &who) });
                    closing.changed.push(Line::of(row, request.period));
                }
                None => closing.held.push(Line::of(row, request.period)),
            }
        }
        ledger.add_statements(&statements).await?;
    }
    record(ledger, sites, "close", &closing.changed, order).await?;
    Ok(closing)
}

/// Takes back the statements that closing this very period has made. They stay in the table, marked so.
pub async fn undo(ledger: &mut Ledger<'_>, sites: &[Site], order: &Order<'_>) -> Result<Closing> {
    let period = order.request.period;
    let Selection { points, .. } = Selection::of(&mut ledger.queries, &order.request, order.inventory).await?;
    let mut closing = Closing::default();
    let mut other = None;
    for some in points.chunks(report::points_at_a_time(period)) {
        let ids: Vec<PointId> = some.iter().filter_map(|point| point.id).collect();
        let statements = ledger.queries.statements(&ids, period).await?;
        let mut withdrawn = Vec::new();
        for point in some {
            for statement in point.id.and_then(|id| statements.get(&id)).into_iter().flatten() {
                closing.earlier += 1;
                if statement.handed.closed() == period {
                    withdrawn.push(statement.handed.id.clone());
                    closing.changed.push(Line::of(Row::of_statement(point, statement)?, period));
                } else {
                    other = Some((point.meter.clone(), statement.handed.closed()));
                }
            }
        }
        ledger.withdraw_statements(&withdrawn).await?;
    }
    if let Some((meter, other)) = other.filter(|_| closing.changed.is_empty() && !order.only_the_rest) {
        return Err(Error::OtherDays { meter, what: "statement", period, other });
    }
    record(ledger, sites, "close-undone", &closing.changed, order).await?;
    Ok(closing)
}

/// The command that takes back one point's statements of a period that was closed. It names the site, since
/// other sites may have a point of the same name.
pub(super) fn undo_command(site: &Site, meter: &str, closed: Period) -> String {
    Command::new("close", Some(&site.name)).option("meter", meter).period(closed).flag("undo").line()
}

async fn handed(ledger: &mut Ledger<'_>, points: &[Point], period: Period) -> Result<HashMap<PointId, Vec<Handed>>> {
    let ids: Vec<PointId> = points.iter().filter_map(|point| point.id).collect();
    Ok(ledger.queries.handed(&ids, period).await?)
}

fn refuse_overlap(point: &Point, statement: &Handed, order: &Order<'_>) -> Result<()> {
    let period = order.request.period;
    if statement.closed() == period || order.only_the_rest {
        return Ok(());
    }
    Err(Error::OverlappingStatement { meter: point.meter.clone(), closed: statement.days(), period })
}

/// An event for each site, or for each point if the order names its points.
async fn record(ledger: &mut Ledger<'_>, sites: &[Site], kind: &str, lines: &[Line], order: &Order<'_>) -> Result<()> {
    for site in sites {
        let mut counts: BTreeMap<Option<String>, usize> = BTreeMap::new();
        for line in lines.iter().filter(|line| line.site == site.name) {
            let meter = Some(line.meter.clone()).filter(|_| !order.request.meters.is_empty());
            *counts.entry(meter).or_default() += 1;
        }
        let detail =
            |count| user::signed(&format!("{}, {}", order.request.period, counted(count, "row")), order.reason);
        ledger.record(site, kind, counts.into_iter().map(|(meter, count)| (meter, detail(count))).collect()).await?;
    }
    Ok(())
}

impl Line {
    fn of(row: Row, period: Period) -> Self {
        let total = MonthTotal::of(&row.sum, &row.verdict);
        Self {
            site: row.site,
            meter: row.meter,
            days: row.days.unwrap_or(period),
            account: row.account,
            total,
            notes: Bilingual::texts(&row.notes, Language::English),
        }
    }
}
