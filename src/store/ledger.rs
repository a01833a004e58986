//! Keeps a database's daily and monthly totals in step with its own readings, within the caller's transaction.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use jiff::ToSpan;
use jiff::civil::Date;

use super::db::{Db, Param};
use super::postings::Postings;
use super::{Result, samples};
use crate::consumption::{self, Day, Reworked, Sample, Sum, Tip};
use crate::inventory::Limits;

/// How much history is loaded on each side of a change at first; it is enough for readings every few hours.
const FIRST_MARGIN_DAYS: i64 = 4;
/// A long change is worked out this many readings at a time, so that memory does not grow with the history.
const SLICE_READINGS: i64 = if cfg!(test) { 20 } else { 4000 };

/// What has happened to readings, by point.
#[derive(Default)]
pub struct Changes(BTreeMap<i64, Change>);

#[derive(Default)]
struct Change {
    added: Vec<Sample>,
    days: Option<RangeInclusive<Date>>,
    /// It is not just that readings have followed on from the newest.
    needs_rework: bool,
}

impl Changes {
    pub fn added(&mut self, point: i64, sample: Sample) {
        let change = self.touch(point, sample.day);
        if !change.needs_rework {
            change.added.push(sample);
        }
    }

    /// A reading on this day has been corrected, or has moved to or from it.
    pub fn corrected(&mut self, point: i64, day: Date) {
        let change = self.touch(point, day);
        (change.needs_rework, change.added) = (true, Vec::new());
    }

    pub fn all_of(&mut self, point: i64) {
        self.corrected(point, Date::MIN);
        self.corrected(point, Date::MAX);
    }

    fn points(&self, needs_rework: bool) -> Vec<i64> {
        self.0.iter().filter(|(_, change)| change.needs_rework == needs_rework).map(|(point, _)| *point).collect()
    }

    fn touch(&mut self, point: i64, day: Date) -> &mut Change {
        let change = self.0.entry(point).or_default();
        change.days = Some(change.days.take().map_or(day..=day, |days| day.min(*days.start())..=day.max(*days.end())));
        change
    }
}

/// Brings the totals up to date.
pub async fn settle(db: &mut Db, mut changes: Changes) -> Result<()> {
    append(db, &mut changes).await?;
    for points in changes.points(true).chunks(db.piece()) {
        for (point, limits, tip) in tips(db, points).await? {
            if let Some(changed) = changes.0.remove(&point).and_then(|change| change.days) {
                rework_in_slices(db, point, changed, &limits, tip.filter(|tip| *tip != Tip::blank())).await?;
            }
        }
    }
    Ok(())
}

/// Adds to the totals the readings that only follow on from their points' newest, and forgets the samples of the rest,
/// which are left to `settle`. A long import calls this as it goes, to keep its memory small.
pub async fn append(db: &mut Db, changes: &mut Changes) -> Result<()> {
    for points in changes.points(false).chunks(db.piece()) {
        let mut postings = Postings::default();
        for (point, limits, tip) in tips(db, points).await? {
            let Some(change) = changes.0.get_mut(&point) else { continue };
            let mut added = std::mem::take(&mut change.added);
            added.sort_by_key(|sample| sample.at_ms);
            let is_first = tip == Some(Tip::blank());
            let Some((tip, (days, months))) = tip.and_then(|tip| tip.append(&added, &limits)) else {
                change.needs_rework = true;
                continue;
            };
            postings.new_first_days.extend(is_first.then_some(point));
            postings.days.extend(days.into_iter().map(|(date, day)| (point, date, day)));
            postings.months.extend(months.into_iter().map(|(first, sum)| (point, first, sum)));
            postings.tips.push((point, serde_json::to_string(&tip).ok()));
            changes.0.remove(&point);
        }
        postings.flush(db).await?;
    }
    Ok(())
}

/// Each point's limits and tip, which is blank for a point with no totals yet.
async fn tips(db: &mut Db, points: &[i64]) -> Result<Vec<(i64, Limits, Option<Tip>)>> {
    let sql = "SELECT p.id, p.max_power_kw, p.max_flow_m3h, p.first_day, t.state
               FROM {rows} CROSS JOIN meterd_point p LEFT JOIN meterd_tip t ON t.point = p.id
               WHERE p.id = CAST(j.value AS BIGINT)";
    let parsed = |(point, power, flow, first_day, tip): (i64, _, _, Option<String>, Option<String>)| {
        let stored = tip.and_then(|tip| serde_json::from_str(&tip).ok());
        (point, limits(power, flow), stored.or_else(|| first_day.is_none().then(Tip::blank)))
    };
    Ok(db.fetch(sql, &[Param::rows(points)]).await?.into_iter().map(parsed).collect())
}

pub fn limits(max_power_kw: Option<String>, max_flow_m3h: Option<String>) -> Limits {
    let (usual, parsed) = (Limits::default(), |text: Option<String>| text?.parse().ok());
    Limits {
        max_power_kw: parsed(max_power_kw).unwrap_or(usual.max_power_kw),
        max_flow_m3h: parsed(max_flow_m3h).unwrap_or(usual.max_flow_m3h),
    }
}

async fn rework_in_slices(
    db: &mut Db,
    point: i64,
    changed: RangeInclusive<Date>,
    limits: &Limits,
    mut tip: Option<Tip>,
) -> Result<()> {
    // Without a tip to keep, the work must reach the history's end.
    let (mut first, last) = (*changed.start(), if tip.is_some() { *changed.end() } else { Date::MAX });
    loop {
        let end = samples::day_reached(db, point, first, SLICE_READINGS).await?.map_or(last, |day| day.min(last));
        let reached;
        (reached, tip) = rework(db, point, first..=end, limits, tip).await?;
        match reached.tomorrow() {
            // Only a slice that ends with the change can tell how far beyond it the old totals are wrong.
            Ok(next) if end < last => first = next.min(last),
            _ => return Ok(()),
        }
    }
}

/// Returns the last day that it had to work out, and the point's tip as it then stands.
async fn rework(
    db: &mut Db,
    point: i64,
    changed: RangeInclusive<Date>,
    limits: &Limits,
    old_tip: Option<Tip>,
) -> Result<(Date, Option<Tip>)> {
    let known = samples::known(db, point).await?;
    let mut margin = FIRST_MARGIN_DAYS;
    let Reworked { range, days, tip } = loop {
        let widened = changed.start().saturating_sub(margin.days())..=changed.end().saturating_add(margin.days());
        let owing = stored_days(db, point, &widened)
            .await?
            .into_iter()
            .filter(|(_, day)| day.owes)
            .map(|(date, _)| date)
            .collect();
        let (samples, has_start, has_end) = samples::load(db, point, &widened).await?;
        match consumption::rework(
            consumption::Loaded { samples, has_start, has_end, known: &known, owing },
            &changed,
            limits,
        ) {
            Some(reworked) => break reworked,
            None => margin = (margin * 4).min(7_000_000),
        }
    };
    let (first, last) = (day_text(*range.start()), day_text(*range.end()));
    let bounds = [point.into(), first.as_str().into(), last.as_str().into()];
    db.execute("DELETE FROM meterd_day WHERE point = $1 AND day BETWEEN $2 AND $3", &bounds).await?;
    db.execute(
        "DELETE FROM meterd_month WHERE point = $1 AND month BETWEEN substr($2, 1, 7) AND substr($3, 1, 7)",
        &bounds,
    )
    .await?;
    Postings { days: days.into_iter().map(|(date, day)| (point, date, day)).collect(), ..Postings::default() }
        .flush(db)
        .await?;

    let mut postings = Postings { months: summed_months(db, point, &range).await?, ..Postings::default() };
    let mut tip = tip.unwrap_or(old_tip);
    if let Some(tip) = &mut tip {
        let month = stored_days(db, point, &(tip.day().first_of_month()..=tip.day())).await?;
        tip.set_earlier(month.iter().filter(|(date, _)| *date < tip.day()).map(|(_, day)| day).collect::<Vec<_>>());
    }
    postings.tips.push((point, tip.as_ref().and_then(|tip| serde_json::to_string(tip).ok())));
    postings.new_first_days.push(point);
    postings.flush(db).await.map(|()| (*range.end(), tip))
}

/// The whole months that `range` touches, from their stored days, as [`Postings`] takes them.
pub async fn summed_months(db: &mut Db, point: i64, range: &RangeInclusive<Date>) -> Result<Vec<(i64, Date, Sum)>> {
    let days = stored_days(db, point, &(range.start().first_of_month()..=range.end().last_of_month())).await?;
    let months = days.chunk_by(|a, b| a.0.first_of_month() == b.0.first_of_month());
    Ok(months.map(|month| (point, month[0].0, Sum::of_month(month.iter().map(|(_, day)| day)))).collect())
}

/// A day as the tables have it, which sorts as text.
fn day_text(date: Date) -> String {
    date.max(Date::ZERO).to_string()
}

pub async fn stored_days(db: &mut Db, point: i64, range: &RangeInclusive<Date>) -> Result<Vec<(Date, Day)>> {
    let sql = "SELECT day, state FROM meterd_day WHERE point = $1 AND day BETWEEN $2 AND $3 ORDER BY day";
    let (first, last) = (day_text(*range.start()), day_text(*range.end()));
    let rows: Vec<(String, String)> =
        db.fetch(sql, &[point.into(), first.as_str().into(), last.as_str().into()]).await?;
    rows.iter()
        .map(|(date, state)| {
            Ok((date.parse().map_err(super::damaged)?, serde_json::from_str(state).map_err(super::damaged)?))
        })
        .collect()
}
