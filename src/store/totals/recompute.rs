//! Computing a point's totals anew from its readings, around the days on which something has changed.

use std::ops::RangeInclusive;

use jiff::ToSpan;
use jiff::civil::Date;

use super::samples::{self, LoadedDays};
use super::tables::{self, PointState, Progress, StoredDay, Writes};
use crate::consumption::{self, DeviceCounters, HistoryEnd, Recomputed, RunningState, Sum, Window};
use crate::inventory::Limits;
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::rows::ids::PointId;
use crate::store::rows::origins::{self, Origins};

/// How much history is loaded on each side of a change at first. It is enough for readings every few hours.
const FIRST_MARGIN_DAYS: i64 = 4;
/// As much as the calendar has.
const WIDEST_MARGIN_DAYS: i64 = 7_000_000;
/// A long change is computed this many readings at a time, so that memory does not grow with the history.
const SLICE_READINGS: i64 = if cfg!(test) { 20 } else { 4000 };

/// What a point's totals depend on, besides its readings.
struct PointContext {
    point: PointId,
    limits: Limits,
    origins: Origins,
}

pub async fn point(tx: &mut Transaction<'_>, stored: PointState, changed: RangeInclusive<Date>) -> Result<()> {
    let PointState { point, limits, progress } = stored;
    let context = PointContext { point, limits: limits.parse()?, origins: origins::of_points(tx, &[point]).await? };
    let mut state = if let Progress::UpTo(state) = progress { Some(*state) } else { None };
    let mut first = *changed.start();
    // Without a running state to keep, the work must reach the history's end.
    let last = if state.is_some() { *changed.end() } else { Date::MAX };
    loop {
        let slice_end = samples::day_reached(tx, point, first, SLICE_READINGS).await?.map_or(last, |day| day.min(last));
        let Recomputed { range, days, end } = context.compute(tx, &(first..=slice_end)).await?;
        match end {
            HistoryEnd::NotReached => {}
            HistoryEnd::Empty => state = None,
            HistoryEnd::Reached(new) => state = Some(*new),
        }
        tables::delete(tx, point, &range).await?;
        let mut writes = Writes::default();
        for (date, day) in &days {
            writes.set_day(point, *date, day);
        }
        writes.write(tx).await?;
        sum_months(tx, point, &range).await?;
        match range.end().tomorrow() {
            // Only a slice that ends with the change can tell how far beyond it the old totals are wrong.
            Ok(next) if slice_end < last => first = next.min(last),
            _ => return save_state(tx, point, state).await,
        }
    }
}

impl PointContext {
    /// Loads more and more of the history around the changed days, until the rules can tell how far the change reaches.
    async fn compute(&self, db: &mut impl Sql, changed: &RangeInclusive<Date>) -> Result<Recomputed> {
        let devices = self.devices();
        let mut margin = FIRST_MARGIN_DAYS;
        loop {
            let days = changed.start().saturating_sub(margin.days())..=changed.end().saturating_add(margin.days());
            let stored = tables::days(db, &[self.point], &days).await?;
            let deficit_days = stored.iter().filter(|each| each.day.has_deficit).map(|each| each.date).collect();
            let LoadedDays { samples, has_start, has_end } =
                samples::of_days(db, self.point, &self.origins, &days).await?;
            let window = Window { samples, has_start, has_end, devices: &devices, deficit_days };
            if let Some(recomputed) = consumption::recompute(window, changed, &self.limits) {
                return Ok(recomputed);
            }
            margin = (margin * 4).min(WIDEST_MARGIN_DAYS);
        }
    }

    fn devices(&self) -> Vec<DeviceCounters> {
        let devices = self.origins.values().map(|stored| DeviceCounters {
            serial: stored.origin.serial.clone(),
            counters: stored.origin.scales.each_ref().map(Option::is_some),
        });
        devices.collect()
    }
}

/// Writes the whole months that `range` touches, from their stored days.
pub async fn sum_months(tx: &mut Transaction<'_>, point: PointId, range: &RangeInclusive<Date>) -> Result<()> {
    let days = tables::days(tx, &[point], &(range.start().first_of_month()..=range.end().last_of_month())).await?;
    let mut writes = Writes::default();
    for month in days.chunk_by(|a, b| a.date.first_of_month() == b.date.first_of_month()) {
        writes.set_month(point, month[0].date, &Sum::of_month(month.iter().map(|each| &each.day)));
    }
    writes.write(tx).await
}

async fn save_state(tx: &mut Transaction<'_>, point: PointId, mut state: Option<RunningState>) -> Result<()> {
    if let Some(state) = &mut state {
        let newest = state.day();
        let month: Vec<StoredDay> = tables::days(tx, &[point], &(newest.first_of_month()..=newest)).await?;
        state.set_earlier_days(month.iter().filter(|each| each.date < newest).map(|each| &each.day));
    }
    let mut writes = Writes::default();
    writes.set_state(point, state);
    writes.refresh_first_day(point);
    writes.write(tx).await
}
