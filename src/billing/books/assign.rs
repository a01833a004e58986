//! Saying who is billed for a point from which day.

use std::collections::{BTreeMap, BTreeSet};

use jiff::civil::Date;

use super::close;
use super::error::{Error, Result};
use crate::billing::report::{self, Period, Piece, Request, Row};
use crate::store::{Assignment, Ledger, Point, PointId, Site};
use crate::util::user;

/// How a command line, a file and a message name the account of nobody.
pub const NOBODY: &str = "-";

#[derive(Clone)]
pub struct Order {
    pub meter: String,
    pub account: Option<String>,
    pub from: Date,
}

/// The month of a move, by account.
pub struct SplitMonth {
    pub meter: String,
    pub month: Period,
    pub before: Vec<Row>,
    pub after: Vec<Row>,
}

#[derive(Default)]
pub struct Assigned {
    /// The orders that have changed anything.
    pub changed: Vec<Order>,
    pub months: Vec<SplitMonth>,
    pub warnings: Vec<String>,
}

/// Carries out one site's orders, or with `is_undo` takes them back. An account that an order had replaced then returns.
pub async fn assign(
    ledger: &mut Ledger<'_>,
    site: &Site,
    orders: &[Order],
    is_undo: bool,
    reason: Option<&str>,
) -> Result<Assigned> {
    let ids = ledger.points(site, &orders.iter().map(|order| order.meter.as_str()).collect::<Vec<_>>()).await?;
    let in_force = ledger.queries.assignments(&Vec::from_iter(BTreeSet::from_iter(ids.iter().copied()))).await?;
    let mut changed: Vec<(PointId, &Order)> = Vec::new();
    let mut added = Vec::new();
    let mut withdrawn = Vec::new();
    for ((point, _), order) in once_each(&ids, orders)? {
        let mut own = in_force.get(&point).into_iter().flatten();
        let same = own.find(|each| each.first_day == order.from && each.account == order.account);
        match same {
            None if !is_undo => added.push(Assignment::new(point, order.from, order.account.clone())),
            Some(same) if is_undo => withdrawn.push(same.id.clone()),
            _ => continue,
        }
        changed.push((point, order));
    }

    let before = split_months(ledger, site, &changed).await?;
    ledger.add_assignments(&added, reason).await?;
    ledger.withdraw_decisions(&withdrawn).await?;
    let mut after = split_months(ledger, site, &changed).await?;
    let event = |(_, order): &(PointId, &Order)| {
        let what = format!("{} from {}", order.account.as_deref().unwrap_or("nobody"), order.from);
        (Some(order.meter.clone()), user::signed(&what, reason))
    };
    ledger.record(site, if is_undo { "assign-undone" } else { "assign" }, changed.iter().map(event).collect()).await?;

    let mut assigned = Assigned { warnings: closed_otherwise(ledger, site, &changed).await?, ..Assigned::default() };
    assigned.changed = changed.iter().map(|&(_, order)| order.clone()).collect();
    for (key, before) in before {
        let after = after.remove(&key).unwrap_or_default();
        assigned.months.push(SplitMonth { meter: key.0, month: key.1, before, after });
    }
    Ok(assigned)
}

fn once_each<'a>(ids: &[PointId], orders: &'a [Order]) -> Result<BTreeMap<(PointId, Date), &'a Order>> {
    let mut by_day = BTreeMap::new();
    for (&point, order) in ids.iter().zip(orders) {
        if by_day.insert((point, order.from), order).is_some_and(|other| other.account != order.account) {
            return Err(Error::TwoAccounts { meter: order.meter.clone(), day: order.from });
        }
    }
    Ok(by_day)
}

/// The rows by account of each order's point and month, where that month has readings or a substitute.
async fn split_months(
    ledger: &mut Ledger<'_>,
    site: &Site,
    orders: &[(PointId, &Order)],
) -> Result<BTreeMap<(String, Period), Vec<Row>>> {
    let mut by_month: BTreeMap<Period, BTreeMap<PointId, Point>> = BTreeMap::new();
    for &(id, order) in orders {
        let point = Point::unlisted(id, &site.name, &order.meter);
        by_month.entry(Period::month_of(order.from)).or_default().insert(id, point);
    }
    let mut found: BTreeMap<(String, Period), Vec<Row>> = BTreeMap::new();
    for (month, points) in by_month {
        for some in Vec::from_iter(points.into_values()).chunks(report::points_at_a_time(month)) {
            let pieces = report::pieces_by_account(some.to_vec(), &mut ledger.queries, month).await?;
            let sites = std::slice::from_ref(site);
            for row in report::rows_of_pieces(&pieces, &mut ledger.queries, &Request::of(month), sites).await? {
                found.entry((row.meter.clone(), month)).or_default().push(row);
            }
        }
    }
    Ok(found)
}

/// A warning for each point that has a statement from its order's day on, whose account is not today's.
async fn closed_otherwise(ledger: &mut Ledger<'_>, site: &Site, orders: &[(PointId, &Order)]) -> Result<Vec<String>> {
    let ids = Vec::from_iter(BTreeSet::from_iter(orders.iter().map(|(point, _)| *point)));
    let assignments = ledger.queries.assignments(&ids).await?;
    let mut statements = ledger.queries.handed(&ids, Period::ALL).await?;
    let mut warnings = Vec::new();
    for (point, order) in orders {
        let own = assignments.get(point).map_or(&[][..], Vec::as_slice);
        let mut later = statements.remove(point).unwrap_or_default();
        later.retain(|each| each.last_day >= order.from);
        later.retain(|each| Piece::all_of(each.days(), own).iter().any(|piece| piece.account != each.account));
        let mut closed: Vec<Period> = later.iter().map(|each| each.closed()).collect();
        closed.dedup();
        if let Some(first) = closed.first() {
            let undo = close::undo_command(site, &order.meter, *first);
            warnings.push(format!(
                "{} was closed for {} with another account, and those statements stay as they are. To replace one, \
                 take it back, as with `{undo}`, and close again",
                order.meter,
                closed.iter().map(Period::to_string).collect::<Vec<_>>().join(", ")
            ));
        }
    }
    Ok(warnings)
}
