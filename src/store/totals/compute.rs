//! Computing some of a point's days from its readings. Nothing is written here.

use std::ops::RangeInclusive;

use jiff::ToSpan;
use jiff::civil::Date;

use super::horizon::{self, Horizon};
use super::samples::{self, LoadedDays};
use super::tables;
use crate::consumption::{self, DeviceCounters, Moment, Recomputed, Window};
use crate::inventory::Limits;
use crate::reading::Records;
use crate::store::db::connection::Sql;
use crate::store::db::error::Result;
use crate::store::rows::ids::PointId;
use crate::store::rows::origins::{self, Origins};
use crate::store::rows::points::StoredLimits;

/// How much history is loaded on each side of a change at first. It is enough for readings every few hours.
const FIRST_MARGIN_DAYS: i64 = 4;
/// As much as the calendar has.
const WIDEST_MARGIN_DAYS: i64 = 7_000_000;
/// A change of time zone moves a reading by at most this many days.
const MOST_DAYS_MOVED: i64 = 2;

/// What a point's totals depend on, besides its readings.
pub struct PointContext {
    pub point: PointId,
    pub horizon: Option<Horizon>,
    limits: Limits,
    origins: Origins,
}

impl PointContext {
    pub async fn load(db: &mut impl Sql, point: PointId, limits: &StoredLimits) -> Result<Self> {
        let horizon = horizon::get(db, point).await?;
        Ok(Self { point, horizon, limits: limits.parse()?, origins: origins::of_points(db, &[point]).await? })
    }

    /// The day itself, or the horizon's day if that is later.
    pub fn not_before_horizon(&self, day: Date) -> Date {
        self.horizon.map_or(day, |horizon| day.max(horizon.day))
    }

    /// Computes the days that the `changed` ones affect, but none before the horizon. It loads more and more of the
    /// history around them, until the rules can tell how far the change reaches.
    pub async fn compute(&self, db: &mut impl Sql, changed: &RangeInclusive<Date>) -> Result<Recomputed> {
        let changed = self.not_before_horizon(*changed.start())..=self.not_before_horizon(*changed.end());
        let devices = self.devices();
        let mut margin = FIRST_MARGIN_DAYS;
        loop {
            let first = self.not_before_horizon(changed.start().saturating_sub(margin.days()));
            let window = self.window(db, &(first..=changed.end().saturating_add(margin.days())), &devices).await?;
            if let Some(recomputed) = consumption::recompute(window, &changed, &self.limits) {
                return Ok(recomputed);
            }
            margin = (margin * 4).min(WIDEST_MARGIN_DAYS);
        }
    }

    async fn window<'a>(
        &self,
        db: &mut impl Sql,
        days: &RangeInclusive<Date>,
        devices: &'a [DeviceCounters],
    ) -> Result<Window<'a>> {
        let stored = tables::days(db, &[self.point], days).await?;
        // A day that cannot be read may have had a deficit.
        let with_deficit = stored.readable.iter().filter(|each| each.day.has_deficit).map(|each| each.date);
        let deficit_days = with_deficit.chain(stored.unreadable.iter().filter_map(|each| each.date)).collect();

        let horizon_at_start = self.horizon.filter(|horizon| horizon.day == *days.start());
        let first =
            horizon_at_start.map_or(*days.start(), |horizon| horizon.day.saturating_sub(MOST_DAYS_MOVED.days()));
        let LoadedDays { samples, reaches_start, reaches_end } = samples::of_days(
            db,
            self.point,
            &self.origins,
            &(first..=*days.end()),
            self.horizon.map(|horizon| horizon.from_ms),
        )
        .await?;
        let mut window = Window { samples, reaches_start, reaches_end, counted_before: None, devices, deficit_days };
        if let Some(horizon) = self.horizon {
            window.reaches_start = horizon_at_start.is_some();
            window.samples.retain(|sample| sample.at_ms >= horizon.from_ms.0);
            for sample in &mut window.samples {
                sample.day = sample.day.max(horizon.day);
            }
        }
        if let Some(horizon) = horizon_at_start {
            let day_before = tables::last_day_before(db, self.point, horizon.day).await?;
            // A reading without a serial number is of the device before it, whose exchange must still be noticed.
            if let Some(first) = window.samples.first_mut().filter(|first| first.serial.is_none()) {
                first.serial = horizon::serial_before(db, horizon).await?;
            }
            window.counted_before = day_before.map(|day| Moment { at_ms: horizon.from_ms.0 - 1, day });
        }
        Ok(window)
    }

    fn devices(&self) -> Vec<DeviceCounters> {
        let devices = self.origins.values().map(|stored| DeviceCounters {
            serial: stored.origin.serial.clone(),
            counters: stored.origin.scales.each_ref().map(Option::is_some),
            has_other_records: stored.origin.scales.iter().flatten().any(|scale| scale.basis.records != Records::Plain),
        });
        devices.collect()
    }
}
