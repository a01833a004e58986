//! Adding readings and events to either engine, within the caller's transaction. A repeat of an id changes nothing.

use std::collections::{HashMap, HashSet};
use std::hash::Hash;
use std::sync::LazyLock;

use serde::ser::{Serialize, SerializeSeq, Serializer};
use sha2::{Digest, Sha256};

use super::Result;
use super::db::{Db, Param};
use super::ledger::Changes;
use super::repeats::{self, Comparison};
use super::row::{EventRow, Layout, NUMBER_COLUMNS, Origin, Row};
use super::{points, timeline};

static INSERT_READINGS: LazyLock<String> = LazyLock::new(|| {
    let numbers: Vec<_> =
        (0..NUMBER_COLUMNS.len()).map(|at| format!("CAST(j.value ->> {} AS {{decimal}})", 8 + at)).collect();
    format!(
        "INSERT INTO meterd_reading (id, point, origin, read_ms, utc_offset, meter_time, flags, revision, {})
         SELECT j.value ->> 0, CAST(j.value ->> 1 AS BIGINT), CAST(j.value ->> 2 AS BIGINT), CAST(j.value ->> 3 AS BIGINT),
                CAST(j.value ->> 4 AS BIGINT), CAST(j.value ->> 5 AS BIGINT), j.value ->> 6, CAST(j.value ->> 7 AS BIGINT), {}
         FROM {{rows}} WHERE true ON CONFLICT (id) DO NOTHING RETURNING id, seq",
        NUMBER_COLUMNS.join(", "),
        numbers.join(", ")
    )
});

/// A row as [`INSERT_READINGS`] takes it. The list is flat, since both engines copy a nested one for each use.
struct Fields<'a> {
    row: &'a Row,
    point: i64,
    origin: Option<i64>,
}

impl Serialize for Fields<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        let (Self { row, point, origin }, mut list) = (self, serializer.serialize_seq(None)?);
        list.serialize_element(&row.id)?;
        for number in [Some(*point), *origin, Some(row.read_ms), Some(row.utc_offset.into()), row.meter_time] {
            list.serialize_element(&number)?;
        }
        list.serialize_element(&row.flags)?;
        list.serialize_element(&row.revision)?;
        row.numbers().try_for_each(|number| list.serialize_element(&number))?;
        list.end()
    }
}

/// What became of a reading.
#[derive(Clone, Debug, PartialEq)]
pub enum Added {
    /// Under this `seq`.
    New(i64),
    Repeat,
    /// See [`Comparison::Conflict`].
    Conflict(String),
}

impl Added {
    pub fn seq(&self) -> Option<i64> {
        if let Self::New(seq) = self { Some(*seq) } else { None }
    }
}

/// Returns what became of each. The caller settles `changes` before it commits.
pub async fn readings(db: &mut Db, site: &str, rows: &[&Row], changes: &mut Changes) -> Result<Vec<Added>> {
    let standings = repeats::standings(db, site, rows).await?;
    let offered =
        rows.iter().zip(&standings).filter(|(_, standing)| **standing == Comparison::New).map(|(row, _)| *row);
    let seqs = add(db, site, &offered.collect::<Vec<_>>(), changes).await?;
    let outcome = |(row, standing): (&&Row, Comparison)| match standing {
        Comparison::Conflict(how) => Added::Conflict(how),
        _ => seqs.get(&row.id).map_or(Added::Repeat, |seq| Added::New(*seq)),
    };
    Ok(rows.iter().zip(standings).map(outcome).collect())
}

/// Returns the `seq` of each row that was new, by its id.
async fn add(db: &mut Db, site: &str, rows: &[&Row], changes: &mut Changes) -> Result<HashMap<String, i64>> {
    if rows.is_empty() {
        return Ok(HashMap::new());
    }
    let points = points::ensure(db, site, rows.iter().map(|row| row.meter.as_str())).await?;
    let points: Vec<i64> = rows.iter().map(|row| points.get(&row.meter).copied().unwrap_or_default()).collect();
    let (kinds, kind_of) = distinct(rows.iter().map(|row| &*row.origin));
    let keys = || points.iter().copied().zip(kind_of.iter().copied());
    let origins = origins(db, &kinds, keys().collect()).await?;
    let fields =
        rows.iter().zip(keys()).map(|(row, key)| Fields { row, point: key.0, origin: origins.get(&key).copied() });
    let seqs: HashMap<String, i64> = db.fetch(&INSERT_READINGS, &[Param::rows(fields)]).await?.into_iter().collect();
    timeline::enter(db, points.iter().zip(rows).map(|(point, row)| (*point, row.read_ms))).await?;

    let mut details = Vec::new();
    for (row, &point) in rows.iter().zip(&points) {
        let Some(seq) = seqs.get(&row.id) else { continue };
        if let Some(sample) = row.sample() {
            changes.added(point, sample);
        }
        details.extend(row.detail.as_ref().map(|detail| (seq, detail)));
    }
    let (kinds, kind_of) = distinct(details.iter().map(|(_, detail)| &*detail.layout));
    let layouts = layouts(db, site, &kinds).await?;
    let fields = details
        .iter()
        .zip(kind_of)
        .map(|((seq, detail), kind)| (seq, layouts[kind], &detail.packed, &detail.frames_hex));
    let sql = "INSERT INTO meterd_detail (seq, layout, packed, frames)
               SELECT CAST(j.value ->> 0 AS BIGINT), CAST(j.value ->> 1 AS BIGINT), j.value ->> 2, {from_hex}(j.value ->> 3)
               FROM {rows}";
    db.execute(sql, &[Param::rows(fields)]).await?;
    Ok(seqs)
}

/// The values that differ, and each value's place among them. Rows mostly share one copy, which is then hashed once.
fn distinct<'a, T: Eq + Hash>(values: impl Iterator<Item = &'a T>) -> (Vec<&'a T>, Vec<usize>) {
    let (mut kinds, mut by_value, mut by_address) = (Vec::new(), HashMap::new(), HashMap::new());
    let places = values.map(|value| {
        *by_address.entry(std::ptr::from_ref(value).addr()).or_insert_with(|| {
            *by_value.entry(value).or_insert_with(|| {
                kinds.push(value);
                kinds.len() - 1
            })
        })
    });
    let places = places.collect();
    (kinds, places)
}

/// The ids of origins by point and place among `kinds`. They are added where they are new.
async fn origins(db: &mut Db, kinds: &[&Origin], wanted: HashSet<(i64, usize)>) -> Result<HashMap<(i64, usize), i64>> {
    let wanted: Vec<_> = wanted.into_iter().collect();
    let fields = wanted.iter().enumerate().map(|(index, &(point, kind))| {
        let origin = kinds[kind];
        (index, point, serde_json::to_string(origin).unwrap_or_default(), &origin.serial, origin.medium, origin.source)
    });
    let params = [Param::rows(fields)];
    let select = "SELECT CAST(j.value ->> 0 AS BIGINT), o.id FROM {rows} CROSS JOIN meterd_origin o
                  WHERE o.point = CAST(j.value ->> 1 AS BIGINT) AND o.spec = j.value ->> 2";
    let mut found: Vec<(i64, i64)> = db.fetch(select, &params).await?;
    if found.len() < wanted.len() {
        let insert = "INSERT INTO meterd_origin (point, spec, serial, medium, source)
                      SELECT CAST(j.value ->> 1 AS BIGINT), j.value ->> 2, j.value ->> 3, j.value ->> 4, j.value ->> 5
                      FROM {rows} WHERE true ON CONFLICT DO NOTHING";
        db.execute(insert, &params).await?;
        found = db.fetch(select, &params).await?;
    }
    Ok(found.into_iter().filter_map(|(index, id)| Some((*wanted.get(index as usize)?, id))).collect())
}

/// The ids of layouts, which are added where they are new.
async fn layouts(db: &mut Db, site: &str, wanted: &[&Layout]) -> Result<Vec<i64>> {
    let mut ids = Vec::new();
    for layout in wanted {
        let spec = serde_json::to_string(layout).unwrap_or_default();
        // Postgres cannot index a text as long as a spec may be.
        let digest = hex::encode(&Sha256::digest(&spec)[..16]);
        let key = [site.into(), digest.as_str().into()];
        let id = match db.fetch_first("SELECT id FROM meterd_layout WHERE site = $1 AND digest = $2", &key).await? {
            Some((id,)) => id,
            None => add_layout(db, [site, &digest, &spec], layout).await?,
        };
        ids.push(id);
    }
    Ok(ids)
}

async fn add_layout(db: &mut Db, site_digest_spec: [&str; 3], layout: &Layout) -> Result<i64> {
    let sql = "INSERT INTO meterd_layout (site, digest, spec) VALUES ($1, $2, $3) RETURNING id";
    let (id,): (i64,) = db.fetch_first(sql, &site_digest_spec.map(Param::from)).await?.unwrap_or_default();
    let slots = layout.slots.iter().enumerate().map(|(slot, (it, form))| {
        (slot, form, &it.quantity, &it.unit, it.function, it.storage, it.tariff, it.subunit, &it.qualifier)
    });
    let sql = "INSERT INTO meterd_layout_value (layout, slot, form, quantity, unit, function, storage, tariff, subunit, qualifier)
               SELECT $2, CAST(j.value ->> 0 AS BIGINT), j.value ->> 1, j.value ->> 2, j.value ->> 3, j.value ->> 4,
                      CAST(j.value ->> 5 AS BIGINT), CAST(j.value ->> 6 AS BIGINT), CAST(j.value ->> 7 AS BIGINT), j.value ->> 8
               FROM {rows}";
    db.execute(sql, &[Param::rows(slots), id.into()]).await?;
    let frames =
        layout.frame_lengths.iter().scan(0, |end, &length| Some((std::mem::replace(end, *end + length), length)));
    let sql = "INSERT INTO meterd_layout_frame (layout, start, length)
               SELECT $2, CAST(j.value ->> 0 AS BIGINT), CAST(j.value ->> 1 AS BIGINT) FROM {rows}";
    db.execute(sql, &[Param::rows(frames), id.into()]).await?;
    Ok(id)
}

/// A meter's log is fetched again and again, so an event that is stored already, to the millisecond, is skipped.
pub async fn events(db: &mut Db, site: &str, events: &[&EventRow]) -> Result<()> {
    if !events.is_empty() {
        let sql = "INSERT INTO meterd_event (id, site, meter, at_ms, kind, detail)
                   SELECT j.value ->> 'id', $2, j.value ->> 'meter', CAST(j.value ->> 'at_ms' AS BIGINT), j.value ->> 'kind',
                          j.value ->> 'detail'
                   FROM {rows} WHERE NOT EXISTS (
                       SELECT 1 FROM meterd_event e
                       WHERE e.meter = j.value ->> 'meter' AND e.kind = j.value ->> 'kind' AND e.site = $2
                         AND e.at_ms = CAST(j.value ->> 'at_ms' AS BIGINT) AND e.detail = j.value ->> 'detail')
                   ON CONFLICT (id) DO NOTHING";
        db.execute(sql, &[Param::rows(events), site.into()]).await?;
    }
    Ok(())
}
