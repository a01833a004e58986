//! The rows that were handed over.

use std::collections::BTreeMap;

use super::row::Row;
use super::rows::rows_of;
use super::{Period, Request};
use crate::language::{Bilingual, Language};
use crate::store::{self, Point, PointId, Refusal, ReportQueries, Site, Statement};

const POINTS_AT_A_TIME: usize = 500;

type Labels = Box<[(String, String)]>;

/// Gives each point the labels of its statements, so that a report selects and groups as it did then. A point whose
/// statements have different labels appears once for each.
pub async fn with_frozen_labels(
    points: Vec<Point>,
    queries: &mut ReportQueries<'_>,
    period: Period,
) -> store::Result<Vec<Point>> {
    let mut frozen = Vec::new();
    for some in points.chunks(POINTS_AT_A_TIME) {
        let statements = queries.statements(&ids(some), period).await?;
        for point in some {
            let Some(own) = point.id.and_then(|id| statements.get(&id)) else {
                frozen.push(point.clone());
                continue;
            };
            let mut all = own.iter().map(labels).collect::<store::Result<Vec<Labels>>>()?;
            all.sort();
            all.dedup();
            frozen.extend(all.into_iter().map(|labels| Point { labels, ..point.clone() }));
        }
    }
    Ok(frozen)
}

/// A statement that has days on both sides of the period's edge cannot be shown in part, and is refused.
pub async fn rows_of_statements(
    points: &[Point],
    queries: &mut ReportQueries<'_>,
    request: &Request,
    sites: &[Site],
) -> store::Result<Vec<Row>> {
    let period = request.period;
    let statements = queries.statements(&ids(points), period).await?;
    let mut rows = Vec::new();
    for point in points {
        for statement in point.id.and_then(|id| statements.get(&id)).into_iter().flatten() {
            let days = statement.handed.days();
            if period.common_with(days) != Some(days) {
                return Err(Refusal::PartOfStatement { meter: point.meter.clone(), days }.into());
            }
            if labels(statement)? == point.labels {
                let mut row = Row::of_statement(point, statement)?;
                if request.language == Language::Chinese && row.notes.iter().any(Bilingual::lacks_chinese) {
                    let today = rows_of(vec![point.clone()], queries, &Request::of(days), sites).await?;
                    translate(&mut row.notes, &today);
                }
                rows.push(row);
            }
        }
    }
    Ok(rows)
}

/// A statement may have its notes in English alone. Those that are still true have their Chinese in today's row.
fn translate(notes: &mut [Bilingual], today: &[Row]) {
    for note in notes {
        let is_same = |other: &&Bilingual| other.text(Language::English) == note.text(Language::English);
        if let Some(same) = today.iter().flat_map(|row| &row.notes).find(is_same) {
            *note = same.clone();
        }
    }
}

fn ids(points: &[Point]) -> Vec<PointId> {
    let mut ids: Vec<PointId> = points.iter().filter_map(|point| point.id).collect();
    ids.sort_unstable();
    ids.dedup();
    ids
}

fn labels(statement: &Statement) -> store::Result<Labels> {
    let labels: BTreeMap<String, String> = store::from_text("meterd_statement.labels", &statement.labels)?;
    Ok(labels.into_iter().collect())
}
