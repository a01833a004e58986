//! Taking back the last run of `redecode` within some times. That run stays the last, so a repeat changes nothing.

use std::collections::BTreeSet;

use super::order::Order;
use super::outcome::{Cause, Outcome, Tally};
use super::runs;
use super::window::{Row, Windows};
use crate::reading::flag;
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::edit::corrections::{self, Correction};
use crate::store::json::origin::Redecoding;
use crate::store::rows::time::UnixMs;
use crate::store::totals::changes::Changes;

/// The order's points, and for a device also the channels that a run has changed and the inventory no longer lists.
pub async fn points(db: &mut impl Sql, site: &str, order: &Order) -> Result<Vec<String>> {
    let mut points: BTreeSet<String> = order.targets().map(|(_, meter)| meter.clone()).collect();
    if order.only.is_none() {
        let runs = runs::all(db, site).await?.into_iter();
        points.extend(runs.filter(|(_, run)| run.device == order.device()).map(|(meter, _)| meter));
    }
    Ok(points.into_iter().collect())
}

pub async fn run(
    tx: &mut Transaction<'_>,
    site: &str,
    order: &Order,
    meters: &[String],
    changes: &mut Changes,
) -> Result<Outcome> {
    let mut outcome = Outcome::default();
    let mut windows = Windows::new(tx, site, meters, order.times()).await?.without_details();
    let Some(run_ms) = last_run(tx, order, meters, windows.clone()).await? else { return Ok(outcome) };
    // After a restore, Postgres is sent corrections in the order of their revisions, and a void must come first.
    let now = UnixMs::now().max(UnixMs(run_ms + 1));
    while let Some(window) = windows.next(tx).await? {
        let mut corrections = Vec::new();
        for moment in window.values() {
            for (meter, rows) in meters.iter().zip(&moment.by_point) {
                corrections.extend(take_back(rows, run_ms, now, outcome.of(meter)));
            }
        }
        corrections::apply(tx, &corrections, changes).await?;
    }
    Ok(outcome)
}

async fn last_run(
    db: &mut impl Sql,
    order: &Order,
    meters: &[String],
    mut windows: Windows<'_>,
) -> Result<Option<i64>> {
    let mut last = None;
    while let Some(window) = windows.next(db).await? {
        for (meter, rows) in window.values().flat_map(|moment| meters.iter().zip(&moment.by_point)) {
            // A point to which readings have been moved may have had runs of its own device since.
            let is_ours = |run: &&Redecoding| order.points.contains(meter) || run.device == order.device();
            last = last.max(rows.iter().filter_map(run_of).filter(is_ours).map(|run| run.at_ms).max());
        }
    }
    Ok(last)
}

fn run_of(row: &Row) -> Option<&Redecoding> {
    row.reading.origin.redecoded.as_ref()
}

/// The corrections for one point's readings at one time.
fn take_back(rows: &[Row], run_ms: i64, now: UnixMs, tally: &mut Tally) -> Vec<Correction> {
    let mut corrections = Vec::new();
    for (place, row) in rows.iter().enumerate() {
        let Some(run) = run_of(row).filter(|run| run.at_ms == run_ms && !row.state().is_undone()) else { continue };
        let time = row.state().read_ms;
        let was_replaced =
            |earlier: &&Row| earlier.reading.origin.source == row.reading.origin.source && !earlier.state().is_undone();
        let earlier = rows[..place].iter().rfind(was_replaced).filter(|_| run.replaces);
        if run.replaces && earlier.is_none() {
            tally.note_left(time, Cause::NoEarlierReading, false);
            continue;
        }
        tally.note_changed(time);
        let undone = Correction::at(now, row.stored(), |state| state.flags.extend([flag::VOID, flag::REDECODE_UNDONE]));
        let just_after = UnixMs(undone.new.revision.0 + 1);
        corrections.push(undone);
        match earlier {
            // Someone has voided the new reading since, and so the old one stays void too.
            _ if !row.is_live() => tally.void += 1,
            Some(earlier) => {
                tally.replaced += 1;
                corrections.push(Correction::at(just_after, earlier.stored(), |state| state.flags.clear(flag::VOID)));
            }
            None => tally.added += 1,
        }
    }
    corrections
}
