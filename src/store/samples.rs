//! Stored readings, as the consumption rules take them.

use std::collections::HashMap;
use std::ops::RangeInclusive;

use jiff::civil::Date;

use super::db::Db;
use super::row::{DAY_MS, Origin, local_day, midnight_ms};
use super::timeline::{self, NEWEST_FIRST, OLDEST_FIRST};
use super::{Result, damaged};
use crate::consumption::{self, ByCounter, Known, Sample};
use crate::reading::{Flags, Total};

/// A reading as a sample, unless its flags leave it out. The amounts are in the counters' exact units.
pub fn sample(
    at_ms: i64,
    utc_offset: i64,
    origin: &Origin,
    flags: &str,
    amounts: ByCounter<Option<&str>>,
) -> Option<Sample> {
    let flags = Flags::from(flags);
    let total = |counter: usize| {
        Some(Total { amount: amounts[counter]?.parse().ok()?, scale: origin.scales[counter].clone()? })
    };
    consumption::counts(&flags).then(|| Sample {
        at_ms,
        day: local_day(at_ms, utc_offset),
        serial: origin.serial.clone(),
        source: origin.source,
        is_suspect: consumption::is_suspect(&flags),
        totals: std::array::from_fn(total),
    })
}

async fn origins(db: &mut Db, point: i64) -> Result<HashMap<i64, Origin>> {
    let rows: Vec<(i64, String)> =
        db.fetch("SELECT id, spec FROM meterd_origin WHERE point = $1", &[point.into()]).await?;
    rows.iter().map(|(id, spec)| Ok((*id, serde_json::from_str(spec).map_err(damaged)?))).collect()
}

pub async fn known(db: &mut Db, point: i64) -> Result<Vec<Known>> {
    let kind = |origin: Origin| Known { serial: origin.serial, counters: origin.scales.map(|scale| scale.is_some()) };
    Ok(origins(db, point).await?.into_values().map(kind).collect())
}

/// The day on which a point has had so many `readings` since the start of `day`, if it has.
pub async fn day_reached(db: &mut Db, point: i64, day: Date, readings: i64) -> Result<Option<Date>> {
    let sql = format!(
        "SELECT read_ms, utc_offset FROM meterd_timeline r WHERE point = $1 AND {} {OLDEST_FIRST} LIMIT 1 OFFSET $3",
        timeline::since("$2")
    );
    let found = db.fetch_first(&sql, &[point.into(), midnight_ms(day).into(), readings.into()]).await?;
    Ok(found.map(|(read_ms, offset)| local_day(read_ms, offset).max(day)))
}

/// The samples of these local days in the order of time, and whether the point has none before them and none after.
pub async fn load(db: &mut Db, point: i64, days: &RangeInclusive<Date>) -> Result<(Vec<Sample>, bool, bool)> {
    let origins = origins(db, point).await?;
    let (from, to) = (midnight_ms(*days.start()), midnight_ms(*days.end()) + DAY_MS);
    let bounds = [point.into(), from.into(), to.into()];
    // For the index: no zone is a whole day from UTC.
    let near = timeline::between("$2 - 86400000", "$3 + 86400000");
    let sql = format!(
        "SELECT read_ms, utc_offset, origin, flags, CAST(heat_gj AS TEXT), CAST(cooling_gj AS TEXT),
                CAST(electricity_gj AS TEXT), CAST(volume_m3 AS TEXT)
         FROM meterd_timeline r
         WHERE point = $1 AND {near} AND read_ms + 1000 * utc_offset >= $2 AND read_ms + 1000 * utc_offset < $3
         {OLDEST_FIRST}, id"
    );
    type Amount = Option<String>;
    type Found = (i64, i64, i64, String, Amount, Amount, Amount, Amount);
    let rows: Vec<Found> = db.fetch(&sql, &bounds).await?;
    let samples = rows.into_iter().filter_map(|(at_ms, offset, origin, flags, heat, cooling, electricity, volume)| {
        sample(
            at_ms,
            offset,
            origins.get(&origin)?,
            &flags,
            [&heat, &cooling, &electricity, &volume].map(Option::as_deref),
        )
    });
    let times = "SELECT read_ms + 1000 * utc_offset FROM meterd_timeline r WHERE point = $1";
    let sql = format!("SELECT ({times} {OLDEST_FIRST} LIMIT 1), ({times} {NEWEST_FIRST} LIMIT 1)");
    let (oldest, newest): (Option<i64>, Option<i64>) = db.fetch_first(&sql, &bounds[..1]).await?.unwrap_or_default();
    Ok((samples.collect(), oldest.is_none_or(|oldest| oldest >= from), newest.is_none_or(|newest| newest < to)))
}
