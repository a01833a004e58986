//! Bringing the totals up to date: by appending where that is enough, and else by recomputing.

use super::changes::{self, Changes};
use super::recompute;
use super::tables::{self, PointState, Progress, Writes};
use crate::consumption::{Appended, RunningState, Sample};
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::rows::ids::PointId;

pub async fn apply(tx: &mut Transaction<'_>, mut changes: Changes) -> Result<()> {
    append(tx, &mut changes).await?;
    let points: Vec<PointId> = changes.stale.keys().copied().collect();
    for some in points.chunks(tx.rows_per_statement()) {
        for state in tables::point_states(tx, some).await? {
            let changed = changes.stale[&state.point].clone();
            recompute::point(tx, state, changed).await?;
        }
        changes::mark_for_judging(tx, some).await?;
    }
    Ok(())
}

/// Adds to the totals the readings that simply follow their points' newest, and leaves the other points to [`apply`].
/// Afterwards `changes` holds no sample, so a long import calls this as it goes, to keep its memory small.
pub async fn append(tx: &mut Transaction<'_>, changes: &mut Changes) -> Result<()> {
    let points: Vec<PointId> = changes.added.keys().copied().collect();
    for some in points.chunks(tx.rows_per_statement()) {
        let mut writes = Writes::default();
        for state in tables::point_states(tx, some).await? {
            let point = state.point;
            let Some(samples) = changes.added.get_mut(&point) else { continue };
            samples.sort_by_key(|sample| sample.at_ms);
            if try_to_append(state, samples, &mut writes)? {
                changes.added.remove(&point);
            } else {
                let day = samples[0].day;
                changes.note_changed(point, day);
            }
        }
        writes.write(tx).await?;
    }
    Ok(())
}

/// Returns whether the samples could be appended.
fn try_to_append(
    PointState { point, limits, progress }: PointState,
    samples: &[Sample],
    writes: &mut Writes,
) -> Result<bool> {
    let is_first = matches!(progress, Progress::NoTotals);
    let state = match progress {
        Progress::NoTotals => RunningState::blank(),
        Progress::UpTo(state) => *state,
        Progress::Unknown => return Ok(false),
    };
    let Some(Appended { state, days, months }) = state.append(samples, &limits.parse()?) else { return Ok(false) };
    for (date, day) in &days {
        writes.set_day(point, *date, day);
    }
    for (first, sum) in &months {
        writes.set_month(point, *first, sum);
    }
    writes.set_state(point, Some(state));
    if is_first {
        writes.refresh_first_day(point);
    }
    Ok(true)
}
