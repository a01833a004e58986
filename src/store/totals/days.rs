//! Reading stored days. They are only a cache, so one that cannot be read is computed anew, and stops nothing.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use jiff::civil::Date;

use super::compute::PointContext;
use super::tables::{self, StoredDay, UnreadableDay};
use crate::consumption::{Day, Mark};
use crate::reading::Keyword;
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::rows::ids::PointId;
use crate::store::rows::points;

/// Days of one point that take the place of all its stored ones in `range`.
struct Replacement {
    point: PointId,
    range: RangeInclusive<Date>,
    days: BTreeMap<Date, Day>,
}

/// These points' days that have a reading, in order for each point. It writes nothing.
pub async fn load(db: &mut impl Sql, points: &[PointId], range: &RangeInclusive<Date>) -> Result<Vec<StoredDay>> {
    let (days, _) = load_with_replacements(db, points, range).await?;
    Ok(days)
}

/// As [`load`], and stores the days that had to be computed anew.
pub async fn load_and_repair(
    tx: &mut Transaction<'_>,
    point: PointId,
    range: &RangeInclusive<Date>,
) -> Result<Vec<StoredDay>> {
    let (days, replacements) = load_with_replacements(tx, &[point], range).await?;
    for Replacement { point, range, days } in replacements {
        tracing::warn!(
            "daily totals from {} to {} could not be read, and have been computed anew",
            range.start(),
            range.end()
        );
        tables::replace_days(tx, point, &range, &days).await?;
    }
    Ok(days)
}

async fn load_with_replacements(
    db: &mut impl Sql,
    points: &[PointId],
    range: &RangeInclusive<Date>,
) -> Result<(Vec<StoredDay>, Vec<Replacement>)> {
    let stored = tables::days(db, points, range).await?;
    let mut days = stored.readable;
    let mut replacements = Vec::new();
    for unreadable in stored.unreadable.chunk_by(|a, b| a.point == b.point) {
        let point = unreadable[0].point;
        let limits = points::limits(db, point).await?;
        let context = PointContext::load(db, point, &limits).await?;
        let dates = unreadable.iter().filter_map(|each| each.date);
        for date in dates.filter(|&date| date < context.not_before_horizon(date)) {
            days.push(StoredDay { point, date, day: from_columns(db, point, date).await? });
        }
        let span = span(unreadable, range);
        let range = context.not_before_horizon(*span.start())..=*span.end();
        if range.is_empty() {
            continue;
        }
        let mut computed = context.compute(db, &range).await?.days;
        computed.retain(|date, _| range.contains(date));
        days.retain(|each| each.point != point || !range.contains(&each.date));
        days.extend(computed.iter().map(|(&date, day)| StoredDay { point, date, day: day.clone() }));
        replacements.push(Replacement { point, range, days: computed });
    }
    days.sort_by_key(|each| (each.point, each.date));
    Ok((days, replacements))
}

/// From the first of these rows to the last. One whose own date cannot be read may be any day in `range`.
fn span(unreadable: &[UnreadableDay], range: &RangeInclusive<Date>) -> RangeInclusive<Date> {
    let first = unreadable.iter().map(|each| each.date.unwrap_or(*range.start())).min();
    let last = unreadable.iter().map(|each| each.date.unwrap_or(*range.end())).max();
    first.unwrap_or(*range.start())..=last.unwrap_or(*range.end())
}

/// A day whose readings are gone keeps the amounts that the views show. What else its state said is unknown, so it is
/// marked suspect.
async fn from_columns(db: &mut impl Sql, point: PointId, date: Date) -> Result<Day> {
    let amounts = tables::amounts_of_day(db, point, date).await?;
    let mut day = Day::default();
    day.sum.amounts = amounts.by_counter();
    day.sum.marks = amounts.quality.split(',').filter_map(Mark::from_word).chain([Mark::Suspect]).collect();
    Ok(day)
}
