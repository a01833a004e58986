//! For `import`: the stored readings around a file's rows, and what else a row is checked against.

use std::collections::{BTreeSet, HashMap};
use std::ops::RangeInclusive;

use jiff::civil::Date;

use crate::consumption::Sample;
use crate::inventory::Limits;
use crate::reading::Counter;
use crate::store::db::columns::select_list;
use crate::store::db::connection::Sql;
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::json::origin::Origin;
use crate::store::rows::flags;
use crate::store::rows::ids::{OriginId, PointId};
use crate::store::rows::origins::{self, Origins};
use crate::store::rows::points::{self, PointLimits};
use crate::store::rows::time::UnixMs;
use crate::store::rows::timeline::{self, NEWEST_FIRST, OLDEST_FIRST};
use crate::store::totals::days;
use crate::store::totals::samples::SampleRow;
use crate::store::totals::tables::StoredDay;

/// A stretch of one point's history.
pub struct Span<'a> {
    pub meter: &'a str,
    pub times_ms: RangeInclusive<i64>,
}

record! {
    /// The times are none for a point without readings.
    struct Extent {
        id: PointId,
        meter: String,
        oldest: Option<UnixMs>,
        newest: Option<UnixMs>,
    }
}

record! {
    /// The part of a [`Span`] in which its point has readings. `span` is its index.
    struct Search {
        span: i64,
        point: PointId,
        first_ms: UnixMs,
        last_ms: UnixMs,
    }
}

record! {
    struct Found {
        span: i64,
        origin: OriginId,
        row: SampleRow,
    }
}

/// Something that only some readings have.
#[derive(Clone, Copy)]
enum Part {
    Serial,
    Total(Counter),
}

impl Part {
    fn is_in_origin(self, origin: &Origin) -> bool {
        match self {
            Self::Serial => origin.serial.is_some(),
            Self::Total(counter) => origin.scales[counter as usize].is_some(),
        }
    }

    fn is_in_sample(self, sample: &Sample) -> bool {
        match self {
            Self::Serial => sample.serial.is_some(),
            Self::Total(counter) => sample.totals[counter as usize].is_some(),
        }
    }

    fn condition(self) -> &'static str {
        match self {
            Self::Serial => "(SELECT serial FROM meterd_origin WHERE id = r.origin) IS NOT NULL",
            Self::Total(Counter::Heat) => "r.heat_gj IS NOT NULL",
            Self::Total(Counter::Cooling) => "r.cooling_gj IS NOT NULL",
            Self::Total(Counter::Electricity) => "r.electricity_gj IS NOT NULL",
            Self::Total(Counter::Volume) => "r.volume_m3 IS NOT NULL",
        }
    }
}

/// For each span, in the order of time: its first and last reading that counts, its first and last with a serial, and
/// its first and last with each of these counters.
pub async fn ends(db: &mut impl Sql, site: &str, spans: &[Span<'_>], counters: &[Counter]) -> Result<Vec<Vec<Sample>>> {
    let mut samples = vec![Vec::new(); spans.len()];
    let searches = searches(db, site, spans).await?;
    if searches.is_empty() {
        return Ok(samples);
    }
    let points: BTreeSet<PointId> = searches.iter().map(|search| search.point).collect();
    let origins = origins::of_points(db, &Vec::from_iter(points)).await?;
    add_ends(db, searches.iter().collect(), "true", &origins, &mut samples).await?;

    for part in counters.iter().copied().map(Part::Total).chain([Part::Serial]) {
        // A search for what a point has never had would go through all of its readings.
        let with_part = origins.values().filter(|stored| part.is_in_origin(&stored.origin));
        let points: BTreeSet<PointId> = with_part.map(|stored| stored.point).collect();
        let is_lacking = |search: &&Search| {
            let found = &samples[search.span as usize];
            points.contains(&search.point) && found.iter().any(|sample| !part.is_in_sample(sample))
        };
        let lacking = searches.iter().filter(is_lacking).collect();
        add_ends(db, lacking, part.condition(), &origins, &mut samples).await?;
    }
    samples.iter_mut().for_each(put_in_order);
    Ok(samples)
}

async fn add_ends(
    db: &mut impl Sql,
    mut searches: Vec<&Search>,
    condition: &str,
    origins: &Origins,
    samples: &mut [Vec<Sample>],
) -> Result<()> {
    for order in [OLDEST_FIRST, NEWEST_FIRST] {
        if searches.is_empty() {
            break;
        }
        let input = Input::of(&searches);
        let sql = format!(
            "SELECT input.span, {} FROM {input} CROSS JOIN meterd_reading e
             WHERE e.seq = (SELECT r.seq FROM meterd_timeline r
                            WHERE r.point = input.point AND {} AND {} AND {condition} {order} LIMIT 1)",
            select_list::<SampleRow>("e"),
            timeline::between("input.first_ms", "input.last_ms"),
            flags::counts()
        );
        let found: Vec<Found> = db.fetch_all(&sql, &[&input]).await?;
        for each in &found {
            samples[each.span as usize].extend(each.to_sample(origins));
        }
        // A span that has no first reading has no last one.
        let with_readings: BTreeSet<i64> = found.iter().map(|each| each.span).collect();
        searches.retain(|search| with_readings.contains(&search.span));
    }
    Ok(())
}

/// All of a span's readings that count, in the order of time.
pub async fn within(db: &mut impl Sql, site: &str, span: &Span<'_>) -> Result<Vec<Sample>> {
    let sql = format!(
        "SELECT CAST(0 AS BIGINT) AS span, {} FROM meterd_timeline r
         WHERE r.point = (SELECT id FROM meterd_point WHERE site = $1 AND meter = $2) AND {} {OLDEST_FIRST}",
        select_list::<SampleRow>("r"),
        timeline::between("$3", "$4")
    );
    let found: Vec<Found> =
        db.fetch_all(&sql, &[&site, &span.meter, span.times_ms.start(), span.times_ms.end()]).await?;
    let origins = origins::with_ids(db, found.iter().map(|each| each.origin)).await?;
    Ok(found.iter().filter_map(|each| each.to_sample(&origins)).collect())
}

/// Sorts by time, and keeps once a reading that was found twice.
pub fn put_in_order(samples: &mut Vec<Sample>) {
    samples.sort_by_key(|sample| sample.at_ms);
    samples.dedup();
}

impl Found {
    fn to_sample(&self, origins: &Origins) -> Option<Sample> {
        self.row.to_sample(&origins.get(&self.origin)?.origin)
    }
}

/// Leaves out the spans before a point's oldest reading and after its newest, where most imported rows lie.
async fn searches(db: &mut impl Sql, site: &str, spans: &[Span<'_>]) -> Result<Vec<Search>> {
    if spans.is_empty() {
        return Ok(Vec::new());
    }
    let meters: BTreeSet<&str> = spans.iter().map(|span| span.meter).collect();
    let input = Input::of(meters);
    let times = "SELECT r.read_ms FROM meterd_timeline r WHERE r.point = p.id";
    let sql = format!(
        "SELECT p.id, p.meter, ({times} {OLDEST_FIRST} LIMIT 1) AS oldest, ({times} {NEWEST_FIRST} LIMIT 1) AS newest
         FROM {input} CROSS JOIN meterd_point p WHERE p.site = $2 AND p.meter = input.value"
    );
    let extents: Vec<Extent> = db.fetch_all(&sql, &[&input, &site]).await?;
    let extents: HashMap<&str, &Extent> = extents.iter().map(|extent| (extent.meter.as_str(), extent)).collect();
    let search = |(index, span): (i64, &Span<'_>)| {
        let extent = extents.get(span.meter)?;
        let first_ms = extent.oldest?.max(UnixMs(*span.times_ms.start()));
        let last_ms = extent.newest?.min(UnixMs(*span.times_ms.end()));
        (first_ms <= last_ms).then_some(Search { span: index, point: extent.id, first_ms, last_ms })
    };
    Ok((0..).zip(spans).filter_map(search).collect())
}

/// A point's days that have a reading, in order.
pub async fn days(db: &mut impl Sql, site: &str, meter: &str, range: &RangeInclusive<Date>) -> Result<Vec<StoredDay>> {
    let point = points::known_id(db, site, meter).await?;
    days::load(db, point.as_slice(), range).await
}

/// The limits with which each of a site's points was last listed.
pub async fn limits(db: &mut impl Sql, site: &str) -> Result<HashMap<String, Limits>> {
    let sql = format!("SELECT {} FROM meterd_point p WHERE p.site = $1", select_list::<PointLimits>("p"));
    let points: Vec<PointLimits> = db.fetch_all(&sql, &[&site]).await?;
    points.into_iter().map(|point| Ok((point.meter, point.limits.parse()?))).collect()
}
