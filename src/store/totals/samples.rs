//! Stored readings, as the rules of consumption take them.

use std::collections::HashMap;
use std::ops::RangeInclusive;

use jiff::civil::Date;

use crate::consumption::{self, Sample};
use crate::reading::{Basis, Decimal, Flags, Scale, Source, flag};
use crate::store::db::columns::select_list;
use crate::store::db::connection::Sql;
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::json::origin::Origin;
use crate::store::rows::ids::{OriginId, PointId};
use crate::store::rows::numbers::Counters;
use crate::store::rows::origins::{self, Origins};
use crate::store::rows::readings::ReadingRow;
use crate::store::rows::time::{DAY_MS, UnixMs, UtcOffset};
use crate::store::rows::timeline::{self, NEWEST_FIRST, OLDEST_FIRST};

/// A reading's time on the local clock, in milliseconds as if it were UTC.
const LOCAL_MS: &str = "r.read_ms + 1000 * r.utc_offset";

record! {
    /// The columns of a reading that its sample is made from.
    pub struct SampleRow {
        point: PointId,
        pub origin: OriginId,
        read_ms: UnixMs,
        utc_offset: UtcOffset,
        flags: Flags,
        counters: Counters,
    }
}

record! {
    #[derive(Clone, Copy, PartialEq, Eq, Hash)]
    pub struct PointTime {
        pub point: PointId,
        pub read_ms: UnixMs,
    }
}

record! {
    /// In [`LOCAL_MS`]; none for a point without readings.
    struct Extent {
        oldest: Option<UnixMs>,
        newest: Option<UnixMs>,
    }
}

/// Whole local days of one point's samples.
pub struct LoadedDays {
    /// In the order of time.
    pub samples: Vec<Sample>,
    /// Whether the point has no reading before these days.
    pub reaches_start: bool,
    /// Whether it has none after them.
    pub reaches_end: bool,
}

impl SampleRow {
    pub fn of(ReadingRow { point, origin, data }: &ReadingRow) -> Self {
        Self {
            point: *point,
            origin: *origin,
            read_ms: data.state.read_ms,
            utc_offset: data.state.utc_offset,
            flags: data.state.flags.clone(),
            counters: data.numbers.counters(),
        }
    }

    /// None if its flags leave the reading out of consumption.
    pub fn to_sample(&self, origin: &Origin) -> Option<Sample> {
        if !consumption::counts(&self.flags) {
            return None;
        }
        Some(Sample {
            at_ms: self.read_ms.0,
            day: self.read_ms.local_day(self.utc_offset),
            serial: origin.serial.clone(),
            source: origin.source,
            is_suspect: consumption::is_suspect(&self.flags),
            totals: self.counters.totals(origin),
        })
    }

    /// For a reading whose origin is lost or cannot be read. Its numbers still count, but its device is unknown.
    fn to_suspect_sample(&self) -> Option<Sample> {
        let scale = |amount: Decimal| Scale { resolution: amount.last_place(), modulus: None, basis: Basis::default() };
        let scales = self.counters.amounts().map(|amount| amount.map(scale)).into();
        let origin = Origin { serial: None, medium: None, source: Source::Poll, scales, factor: None, redecoded: None };
        let sample = self.to_sample(&origin)?;
        Some(Sample { is_suspect: true, ..sample })
    }
}

/// The samples of the rows that count, each with its point.
fn decode(rows: Vec<SampleRow>, origins: &Origins) -> Vec<(PointId, Sample)> {
    let sample = |row: &SampleRow| match origins.get(&row.origin) {
        Some(stored) => row.to_sample(&stored.origin),
        None => row.to_suspect_sample(),
    };
    rows.iter().filter_map(|row| Some((row.point, sample(row)?))).collect()
}

/// `origins` are all of the point's. The reading at `counts_if_void` gives a sample even if it is void.
pub async fn of_days(
    db: &mut impl Sql,
    point: PointId,
    origins: &Origins,
    days: &RangeInclusive<Date>,
    counts_if_void: Option<UnixMs>,
) -> Result<LoadedDays> {
    let start = UnixMs::utc_midnight(*days.start());
    let end = UnixMs::utc_midnight(*days.end()) + DAY_MS;
    // For the index: no zone is a whole day from UTC.
    let near = timeline::between(&format!("$2 - {DAY_MS}"), &format!("$3 + {DAY_MS}"));
    let sql = format!(
        "SELECT {} FROM meterd_timeline r WHERE r.point = $1 AND {near} AND {LOCAL_MS} >= $2 AND {LOCAL_MS} < $3
         {OLDEST_FIRST}, r.id",
        select_list::<SampleRow>("r")
    );
    let mut rows: Vec<SampleRow> = db.fetch_all(&sql, &[&point, &start, &end]).await?;
    // One that has been decoded anew stands for itself, since the readings after it have its scale.
    let is_redecoded = |row: &SampleRow| origins.get(&row.origin).is_some_and(|each| each.origin.redecoded.is_some());
    let is_replaced = |&time: &UnixMs| {
        rows.iter().any(|row| row.read_ms == time && !row.flags.contains(flag::VOID) && is_redecoded(row))
    };
    let counts_if_void = counts_if_void.filter(|time| !is_replaced(time));
    // Of several readings at one time, the first is the one that was there before any correction.
    if let Some(row) = rows.iter_mut().find(|row| Some(row.read_ms) == counts_if_void) {
        row.flags.clear(flag::VOID);
    }
    let samples = decode(rows, origins);

    let times = format!("SELECT {LOCAL_MS} FROM meterd_timeline r WHERE r.point = $1");
    let sql = format!("SELECT ({times} {OLDEST_FIRST} LIMIT 1) AS oldest, ({times} {NEWEST_FIRST} LIMIT 1) AS newest");
    let Extent { oldest, newest } = db.fetch_one(&sql, &[&point]).await?;
    Ok(LoadedDays {
        samples: samples.into_iter().map(|(_, sample)| sample).collect(),
        reaches_start: oldest.is_none_or(|oldest| oldest >= start),
        reaches_end: newest.is_none_or(|newest| newest < end),
    })
}

/// The samples at these times. One that does not count, or that retention has dropped, is missing.
pub async fn at_times(
    db: &mut impl Sql,
    wanted: impl Iterator<Item = PointTime>,
) -> Result<HashMap<PointTime, Sample>> {
    let input = Input::of(wanted);
    let sql = format!(
        "SELECT {} FROM {input} CROSS JOIN meterd_timeline r WHERE r.point = input.point AND {} ORDER BY r.id",
        select_list::<SampleRow>("r"),
        timeline::at("input.read_ms")
    );
    let rows: Vec<SampleRow> = db.fetch_all(&sql, &[&input]).await?;
    let origins = origins::with_ids(db, rows.iter().map(|row| row.origin)).await?;
    let mut samples = decode(rows, &origins);
    // Of two samples at one time the later in this order is kept, so a poll takes an archived total's place.
    samples.sort_by_key(|(_, sample)| (sample.source == Source::Poll, sample.source == Source::Import));
    let with_time = |(point, sample): (PointId, Sample)| (PointTime { point, read_ms: UnixMs(sample.at_ms) }, sample);
    Ok(samples.into_iter().map(with_time).collect())
}

/// The day by which a point has had so many `readings` since the start of `day`, if it has.
pub async fn day_reached(db: &mut impl Sql, point: PointId, day: Date, readings: i64) -> Result<Option<Date>> {
    let sql = format!(
        "SELECT {LOCAL_MS} FROM meterd_timeline r WHERE r.point = $1 AND {} {OLDEST_FIRST} LIMIT 1 OFFSET $3",
        timeline::since("$2")
    );
    let local_ms: Option<UnixMs> = db.fetch_optional(&sql, &[&point, &UnixMs::utc_midnight(day), &readings]).await?;
    Ok(local_ms.map(|time| time.local_day(UtcOffset(0)).max(day)))
}
