//! Replacing a point's stored totals, around the days on which something has changed.

use std::ops::RangeInclusive;

use jiff::civil::Date;

use super::compute::PointContext;
use super::tables::{self, PointState, Progress, Writes};
use super::{days, samples};
use crate::consumption::{HistoryEnd, Recomputed, RunningState, Sum};
use crate::store::db::connection::Transaction;
use crate::store::db::error::Result;
use crate::store::rows::ids::PointId;
use crate::store::rows::points;

/// A long change is computed this many readings at a time, so that memory does not grow with the history.
const SLICE_READINGS: i64 = if cfg!(test) { 20 } else { 4000 };

pub async fn point(tx: &mut Transaction<'_>, stored: PointState, changed: RangeInclusive<Date>) -> Result<()> {
    let PointState { point, limits, progress } = stored;
    let context = PointContext::load(tx, point, &limits).await?;
    let mut state = if let Progress::UpTo(state) = progress { Some(*state) } else { None };
    let mut first = context.not_before_horizon(*changed.start());
    // Without a running state to keep, the work must reach the history's end.
    let last = if state.is_some() { context.not_before_horizon(*changed.end()) } else { Date::MAX };
    let reaches_horizon = context.horizon.is_some_and(|horizon| *changed.start() <= horizon.day);
    if reaches_horizon && *changed.start() != Date::MIN {
        let meter = points::name(tx, point).await?;
        tracing::warn!(
            "{meter:?}: a change up to its first reading of {first} counts only in Postgres, since earlier ones are gone here"
        );
    }
    loop {
        let slice_end = samples::day_reached(tx, point, first, SLICE_READINGS).await?.map_or(last, |day| day.min(last));
        let Recomputed { range, days, end } = context.compute(tx, &(first..=slice_end)).await?;
        match end {
            HistoryEnd::NotReached => {}
            // The point may have fallen silent before its horizon.
            HistoryEnd::Empty => state = state.filter(|state| state.day() < context.not_before_horizon(Date::MIN)),
            HistoryEnd::Reached(new) => state = Some(*new),
        }
        tables::replace_days(tx, point, &range, &days).await?;
        sum_months(tx, point, &range).await?;
        match range.end().tomorrow() {
            // Only a slice that ends with the change can tell how far beyond it the old totals are wrong.
            Ok(next) if slice_end < last => first = next.min(last),
            _ => return save_state(tx, point, state).await,
        }
    }
}

/// Replaces the whole months that `range` touches with the sums of their stored days.
pub async fn sum_months(tx: &mut Transaction<'_>, point: PointId, range: &RangeInclusive<Date>) -> Result<()> {
    let days =
        days::load_and_repair(tx, point, &(range.start().first_of_month()..=range.end().last_of_month())).await?;
    tables::delete_months(tx, point, range).await?;
    let mut writes = Writes::default();
    for month in days.chunk_by(|a, b| a.date.first_of_month() == b.date.first_of_month()) {
        writes.set_month(point, month[0].date, &Sum::of_month(month.iter().map(|each| &each.day)));
    }
    writes.write(tx).await
}

async fn save_state(tx: &mut Transaction<'_>, point: PointId, mut state: Option<RunningState>) -> Result<()> {
    if let Some(state) = &mut state {
        let newest = state.day();
        let month = days::load_and_repair(tx, point, &(newest.first_of_month()..=newest)).await?;
        state.set_earlier_days(month.iter().filter(|each| each.date < newest).map(|each| &each.day));
    }
    let mut writes = Writes::default();
    writes.set_state(point, state);
    writes.refresh_first_day(point);
    writes.write(tx).await
}
