//! What a transaction has done to readings, and so which totals are out of date.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use jiff::civil::Date;

use crate::consumption::Sample;
use crate::store::db::connection::Transaction;
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::rows::ids::PointId;

#[derive(Default)]
pub struct Changes {
    /// Points that have only had readings added, which may simply follow their newest.
    pub(super) added: BTreeMap<PointId, Vec<Sample>>,
    /// Points whose totals must be computed anew around these days. No point is in both maps.
    pub(super) stale: BTreeMap<PointId, RangeInclusive<Date>>,
}

impl Changes {
    pub fn note_added(&mut self, point: PointId, sample: Sample) {
        if self.stale.contains_key(&point) {
            self.note_changed(point, sample.day);
        } else {
            self.added.entry(point).or_default().push(sample);
        }
    }

    /// A reading on this day has been corrected, or has moved to or from it.
    pub fn note_changed(&mut self, point: PointId, day: Date) {
        let added = self.added.remove(&point).into_iter().flatten().map(|sample| sample.day);
        let stale = self.stale.entry(point).or_insert(day..=day);
        for day in added.chain([day]) {
            *stale = day.min(*stale.start())..=day.max(*stale.end());
        }
    }

    /// Every total of the point is out of date.
    pub fn note_all_changed(&mut self, point: PointId) {
        self.note_changed(point, Date::MIN);
        self.note_changed(point, Date::MAX);
    }
}

/// Notes that these points' verdicts must be made anew, even if their monthly totals have stayed the same.
pub async fn mark_for_judging(tx: &mut Transaction<'_>, points: &[PointId]) -> Result<()> {
    if points.is_empty() {
        return Ok(());
    }
    let input = Input::of(points);
    let sql = format!(
        "INSERT INTO meterd_judgement (point) SELECT value FROM {input} WHERE true
         ON CONFLICT (point) DO UPDATE SET is_changed = 1, revision = meterd_judgement.revision + 1"
    );
    tx.execute_if_allowed(&sql, &[&input]).await
}
