//! For `import`: the factors with which each point's readings have been stored.

use std::collections::{BTreeMap, HashMap};

use jiff::Timestamp;

use crate::reading::Decimal;
use crate::store::db::connection::Sql;
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::json::origin::Origin;
use crate::store::rows::flags;
use crate::store::rows::ids::{OriginId, PointId};
use crate::store::rows::origins::{self, Origins};
use crate::store::rows::points::NamedPoint;
use crate::store::rows::time::UnixMs;
use crate::store::rows::timeline::{NEWEST_FIRST, OLDEST_FIRST};

/// The SQL condition that some reading of the point `p` was stored with a factor.
const HAS_HAD_A_FACTOR: &str = "EXISTS (SELECT 1 FROM meterd_origin WHERE point = p.id AND spec LIKE '%\"factor\"%')";

/// Readings in a row that have one factor.
#[derive(Clone, Debug, PartialEq)]
pub struct FactorSpan {
    pub first: Timestamp,
    pub last: Timestamp,
    pub factor: Option<Decimal>,
}

record! {
    struct TimedOrigin {
        read_ms: UnixMs,
        origin: OriginId,
    }
}

record! {
    struct NewestSpec {
        meter: String,
        spec: Option<String>,
    }
}

/// The factor of each of a site's points whose newest reading has one.
pub async fn present(db: &mut impl Sql, site: &str) -> Result<HashMap<String, Decimal>> {
    let sql = format!(
        "SELECT p.meter, (SELECT o.spec FROM meterd_timeline r CROSS JOIN meterd_origin o
                          WHERE r.point = p.id AND o.id = r.origin AND {} {NEWEST_FIRST} LIMIT 1) AS spec
         FROM meterd_point p
         WHERE p.site = $1 AND {HAS_HAD_A_FACTOR}",
        flags::not_void()
    );
    let mut factors = HashMap::new();
    for NewestSpec { meter, spec } in db.fetch_all(&sql, &[&site]).await? {
        if let Some(factor) = spec.as_deref().map(Origin::from_json).transpose()?.and_then(|origin| origin.factor) {
            factors.insert(meter, factor);
        }
    }
    Ok(factors)
}

/// The spans of each point that has readings with another factor than its present one, in the order of time.
/// `present` has the points that now have a factor.
pub async fn unlike(
    db: &mut impl Sql,
    site: &str,
    present: &HashMap<String, Decimal>,
) -> Result<HashMap<String, Vec<FactorSpan>>> {
    let input = Input::of(present.keys());
    let sql = format!(
        "SELECT p.id, p.meter FROM meterd_point p
         WHERE p.site = $2 AND (p.meter IN (SELECT input.value FROM {input}) OR {HAS_HAD_A_FACTOR})"
    );
    let points: Vec<NamedPoint> = db.fetch_all(&sql, &[&input, &site]).await?;
    let names: HashMap<PointId, String> = points.into_iter().map(|point| (point.id, point.meter)).collect();
    let origins = origins::of_points(db, &Vec::from_iter(names.keys().copied())).await?;
    let differing =
        origins.values().filter(|stored| stored.origin.factor.as_ref() != present.get(&names[&stored.point]));
    let changed: BTreeMap<&String, PointId> = differing.map(|stored| (&names[&stored.point], stored.point)).collect();
    let mut found = HashMap::new();
    for (name, point) in changed {
        found.insert(name.clone(), spans(db, point, &origins).await?);
    }
    Ok(found)
}

async fn spans(db: &mut impl Sql, point: PointId, origins: &Origins) -> Result<Vec<FactorSpan>> {
    let sql = format!(
        "SELECT r.read_ms, r.origin FROM meterd_timeline r WHERE r.point = $1 AND {} {OLDEST_FIRST}",
        flags::not_void()
    );
    let mut spans: Vec<FactorSpan> = Vec::new();
    for TimedOrigin { read_ms, origin } in db.fetch_all(&sql, &[&point]).await? {
        let Some(factor) = origins.get(&origin).map(|stored| &stored.origin.factor) else { continue };
        let at = read_ms.to_timestamp()?;
        match spans.last_mut().filter(|span| span.factor == *factor) {
            Some(span) => span.last = at,
            None => spans.push(FactorSpan { first: at, last: at, factor: factor.clone() }),
        }
    }
    Ok(spans)
}
