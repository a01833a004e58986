//! `meterd_origin`: the device, source and scales that many of a point's readings share, kept once.

use std::collections::{BTreeSet, HashMap};

use super::ids::{OriginId, PointId};
use crate::store::db::columns::select_list;
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::{Error, Result};
use crate::store::db::input::Input;
use crate::store::json::origin::Origin;
use crate::store::json::words::{MediumWord, SourceWord};

/// The condition that `redecode` has made the readings of an origin `o`.
pub const IS_REDECODED: &str = "o.spec LIKE '%\"redecoded\":%'";

record! {
    #[derive(Clone, PartialEq, Eq, Hash)]
    struct OriginKey {
        point: PointId,
        spec: String,
    }
}

record! {
    /// The columns beside the key repeat parts of `spec`, for the views.
    struct NewOrigin {
        key: OriginKey,
        serial: Option<String>,
        medium: Option<String>,
        source: String,
    }
}

record! {
    struct OriginRow {
        id: OriginId,
        key: OriginKey,
    }
}

record! {
    pub struct PointSerial {
        pub meter: String,
        pub serial: String,
    }
}

record! {
    struct PointSpec {
        meter: String,
        spec: String,
    }
}

pub struct StoredOrigin {
    pub point: PointId,
    pub origin: Origin,
}

/// An origin that cannot be read is left out.
pub type Origins = HashMap<OriginId, StoredOrigin>;

/// The id of each of these points' origins, in their order. Those that are new are added.
pub async fn ids_of(tx: &mut Transaction<'_>, wanted: &[(PointId, &Origin)]) -> Result<Vec<OriginId>> {
    let mut keys: HashMap<(PointId, &Origin), OriginKey> = HashMap::new();
    for &(point, origin) in wanted {
        keys.entry((point, origin)).or_insert_with(|| OriginKey { point, spec: origin.to_json() });
    }
    let input = Input::of(keys.values());
    let columns = select_list::<OriginRow>("o");
    let select = format!(
        "SELECT {columns} FROM {input} CROSS JOIN meterd_origin o
         WHERE o.point = input.point AND o.spec = input.spec"
    );
    let mut found: Vec<OriginRow> = tx.fetch_all(&select, &[&input]).await?;
    if found.len() < keys.len() {
        let new = Input::of(keys.iter().map(|((_, origin), key)| NewOrigin {
            key: key.clone(),
            serial: origin.serial.clone(),
            medium: origin.medium.map(|medium| MediumWord::from(medium).to_string()),
            source: SourceWord::from(origin.source).to_string(),
        }));
        tx.execute(&format!("{} ON CONFLICT DO NOTHING", new.insert_into("meterd_origin")), &[&new]).await?;
        found = tx.fetch_all(&select, &[&input]).await?;
    }
    let ids: HashMap<OriginKey, OriginId> = found.into_iter().map(|row| (row.key, row.id)).collect();
    let id = |each| ids.get(&keys[each]).copied().ok_or_else(|| Error::MissingRow("a reading's origin".into()));
    wanted.iter().map(id).collect()
}

/// The same origin at another point, which is added if it is new there. One that has been lost keeps its id.
pub async fn copy_to(tx: &mut Transaction<'_>, origin: OriginId, point: PointId) -> Result<OriginId> {
    let sql = "INSERT INTO meterd_origin (point, spec, serial, medium, source)
               SELECT $2, spec, serial, medium, source FROM meterd_origin WHERE id = $1 ON CONFLICT DO NOTHING";
    tx.execute(sql, &[&origin, &point]).await?;
    let sql = "SELECT id FROM meterd_origin WHERE point = $2 AND spec = (SELECT spec FROM meterd_origin WHERE id = $1)";
    Ok(tx.fetch_optional(sql, &[&origin, &point]).await?.unwrap_or(origin))
}

pub async fn drop_if_unused(tx: &mut Transaction<'_>, origin: OriginId, point: PointId) -> Result<()> {
    let sql = "DELETE FROM meterd_origin
               WHERE id = $1 AND NOT EXISTS (SELECT 1 FROM meterd_timeline r WHERE r.point = $2 AND r.origin = $1)";
    tx.execute(sql, &[&origin, &point]).await?;
    Ok(())
}

/// Every origin that these points have had.
pub async fn of_points(db: &mut impl Sql, points: &[PointId]) -> Result<Origins> {
    load(db, "point", Input::of(points)).await
}

pub async fn with_ids(db: &mut impl Sql, ids: impl Iterator<Item = OriginId>) -> Result<Origins> {
    load(db, "id", Input::of(ids.collect::<BTreeSet<_>>())).await
}

async fn load(db: &mut impl Sql, column: &str, input: Input) -> Result<Origins> {
    let columns = select_list::<OriginRow>("o");
    let sql = format!("SELECT {columns} FROM {}", input.look_up("meterd_origin o", &format!("o.{column}")));
    let mut origins = Origins::new();
    for OriginRow { id, key } in db.fetch_all(&sql, &[&input]).await? {
        match Origin::from_json(&key.spec) {
            Ok(origin) => _ = origins.insert(id, StoredOrigin { point: key.point, origin }),
            Err(error) => {
                tracing::warn!("readings whose origin cannot be read count as suspect, and are not delivered: {error}")
            }
        }
    }
    Ok(origins)
}

/// The serial numbers that a site's points have had; first those that a poll gave.
pub async fn serials(db: &mut impl Sql, site: &str) -> Result<Vec<PointSerial>> {
    let sql = "SELECT p.meter, o.serial FROM meterd_point p CROSS JOIN meterd_origin o
               WHERE p.site = $1 AND o.point = p.id AND o.serial IS NOT NULL ORDER BY o.source DESC, o.id";
    db.fetch_all(sql, &[&site]).await
}

/// By meter: the serial numbers of [`serials`], in that order.
pub async fn serials_by_meter(db: &mut impl Sql, site: &str) -> Result<HashMap<String, Vec<String>>> {
    let mut by_meter: HashMap<String, Vec<String>> = HashMap::new();
    for PointSerial { meter, serial } in serials(db, site).await? {
        by_meter.entry(meter).or_default().push(serial);
    }
    Ok(by_meter)
}

/// Each of a site's origins `o` that meets the SQL `condition`, with the name of its point.
pub async fn of_site(db: &mut impl Sql, site: &str, condition: &str) -> Result<Vec<(String, Origin)>> {
    let sql = format!(
        "SELECT p.meter, o.spec FROM meterd_point p CROSS JOIN meterd_origin o
         WHERE p.site = $1 AND o.point = p.id AND {condition}"
    );
    let parse = |PointSpec { meter, spec }| Ok((meter, Origin::from_json(&spec)?));
    db.fetch_all(&sql, &[&site]).await?.into_iter().map(parse).collect()
}
