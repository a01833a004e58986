//! Rows for parts of a period: one for each account that a point has had in it.

use std::collections::{BTreeMap, HashMap};

use super::row::Row;
use super::rows::rows_of;
use super::{Period, Request};
use crate::store::{self, Assignment, Point, PointId, ReportQueries, Site};

/// Days on which a point has one account.
#[derive(Clone, Debug, PartialEq)]
pub struct Piece {
    pub days: Period,
    /// None where nobody is billed.
    pub account: Option<String>,
}

impl Piece {
    /// Cuts a period wherever the account changes. The assignments are in the order of their days.
    pub fn all_of(period: Period, assignments: &[Assignment]) -> Vec<Self> {
        let mut pieces = Vec::new();
        let mut current = Self { days: period, account: None };
        for Assignment { first_day, account, .. } in assignments.iter().filter(|each| each.first_day <= period.last) {
            if *first_day <= period.first {
                current.account.clone_from(account);
            } else if *account != current.account {
                let next = Self { days: Period { first: *first_day, ..period }, account: account.clone() };
                current.days.last = next.days.day_before();
                pieces.push(std::mem::replace(&mut current, next));
            }
        }
        pieces.push(current);
        pieces
    }

    /// What is left before and after these days.
    pub fn without(self, taken: Period) -> Vec<Self> {
        let before = Period { last: taken.day_before(), ..Period::ALL };
        let after = Period { first: taken.day_after(), ..Period::ALL };
        let left = [before, after].into_iter().filter_map(|side| self.days.common_with(side));
        left.map(|days| Self { days, account: self.account.clone() }).collect()
    }
}

/// Each point's pieces of the period.
pub async fn by_account(
    points: Vec<Point>,
    queries: &mut ReportQueries<'_>,
    period: Period,
) -> store::Result<Vec<(Point, Vec<Piece>)>> {
    let ids: Vec<PointId> = points.iter().filter_map(|point| point.id).collect();
    let mut assignments = queries.assignments(&ids).await?;
    let with_pieces = |point: Point| {
        let own = point.id.and_then(|id| assignments.remove(&id)).unwrap_or_default();
        (point, Piece::all_of(period, &own))
    };
    Ok(points.into_iter().map(with_pieces).collect())
}

/// The rows in the order of the points and their pieces.
pub async fn rows_of_pieces(
    points: &[(Point, Vec<Piece>)],
    queries: &mut ReportQueries<'_>,
    request: &Request,
    sites: &[Site],
) -> store::Result<Vec<Row>> {
    // Most points have the whole period, and are loaded together.
    let mut by_days: BTreeMap<Period, Vec<Point>> = BTreeMap::new();
    for (point, pieces) in points {
        for piece in pieces {
            by_days.entry(piece.days).or_default().push(point.clone());
        }
    }
    let mut found = HashMap::new();
    for (period, points) in by_days {
        for row in rows_of(points, queries, &Request { period, ..request.clone() }, sites).await? {
            found.insert((row.site.clone(), row.meter.clone(), period), row);
        }
    }
    let mut rows = Vec::new();
    for (point, pieces) in points {
        for Piece { days, account } in pieces {
            let row = found.remove(&(point.site.clone(), point.meter.clone(), *days));
            rows.extend(row.map(|row| Row { days: Some(*days), account: account.clone(), ..row }));
        }
    }
    Ok(rows)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pieces(assignments: &[(&str, &str)]) -> Vec<Piece> {
        let assignment = |&(day, account): &(&str, &str)| {
            Assignment::new(PointId(1), day.parse().unwrap(), Some(account.to_owned()).filter(|own| own != "-"))
        };
        Piece::all_of(Period::month("2026-01").unwrap(), &assignments.iter().map(assignment).collect::<Vec<_>>())
    }

    fn in_words(pieces: &[Piece]) -> Vec<String> {
        let each = |Piece { days, account }: &Piece| {
            format!("{}-{} {}", days.first.day(), days.last.day(), account.as_deref().unwrap_or("-"))
        };
        pieces.iter().map(each).collect()
    }

    #[test]
    fn a_period_is_cut_only_where_the_account_changes() {
        assert_eq!(in_words(&pieces(&[])), ["1-31 -"]);
        assert_eq!(in_words(&pieces(&[("2025-01-01", "A"), ("2026-01-01", "B"), ("2026-02-01", "C")])), ["1-31 B"]);
        let moves = [("2026-01-05", "A"), ("2026-01-10", "A"), ("2026-01-20", "-"), ("2026-01-31", "A")];
        assert_eq!(in_words(&pieces(&moves)), ["1-4 -", "5-19 A", "20-30 -", "31-31 A"]);
    }

    #[test]
    fn days_that_are_taken_leave_the_rest_on_both_sides() {
        let without = |first: &str, last: &str| {
            let taken = Period { first: first.parse().unwrap(), last: last.parse().unwrap() };
            in_words(&pieces(&[]).remove(0).without(taken))
        };
        assert_eq!(without("2026-01-10", "2026-01-12"), ["1-9 -", "13-31 -"]);
        assert_eq!(without("2025-12-01", "2026-01-30"), ["31-31 -"]);
        assert_eq!(without("2026-02-01", "2026-02-02"), ["1-31 -"]);
        assert!(without("2026-01-01", "2026-01-31").is_empty());
    }
}
