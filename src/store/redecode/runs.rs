//! The runs of `redecode` that a site has had. Each leaves its mark in the origins of its readings.

use crate::store::db::connection::Sql;
use crate::store::db::error::Result;
use crate::store::json::origin::{Origin, Redecoding};
use crate::store::rows::origins::IS_REDECODED;
use crate::store::rows::time::UnixMs;

record! {
    struct MarkedOrigin {
        meter: String,
        spec: String,
    }
}

/// Each run with each point that it has changed.
pub async fn all(db: &mut impl Sql, site: &str) -> Result<Vec<(String, Redecoding)>> {
    let sql = format!(
        "SELECT p.meter, o.spec FROM meterd_point p CROSS JOIN meterd_origin o
         WHERE p.site = $1 AND o.point = p.id AND {IS_REDECODED}"
    );
    let mut runs = Vec::new();
    for MarkedOrigin { meter, spec } in db.fetch_all(&sql, &[&site]).await? {
        if let Some(run) = Origin::from_json(&spec)?.redecoded {
            runs.push((meter, run));
        }
    }
    Ok(runs)
}

/// The time of a new run. An undo goes by these times, so they must rise even if the clock does not.
pub async fn next_time(db: &mut impl Sql, site: &str) -> Result<UnixMs> {
    let earlier = all(db, site).await?.into_iter().map(|(_, run)| UnixMs(run.at_ms + 1));
    Ok(earlier.fold(UnixMs::now(), UnixMs::max))
}
