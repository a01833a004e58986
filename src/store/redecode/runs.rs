//! The runs of `redecode` that a site has had. Each leaves its mark in the origins of its readings.

use crate::store::db::connection::Sql;
use crate::store::db::error::Result;
use crate::store::json::origin::Redecoding;
use crate::store::rows::origins::{self, IS_REDECODED};
use crate::store::rows::time::UnixMs;

/// Each run with each point that it has changed.
pub async fn all(db: &mut impl Sql, site: &str) -> Result<Vec<(String, Redecoding)>> {
    let marked = origins::of_site(db, site, IS_REDECODED).await?;
    Ok(marked.into_iter().filter_map(|(meter, origin)| Some((meter, origin.redecoded?))).collect())
}

/// The time of a new run. An undo goes by these times, so they must rise even if the clock does not.
pub async fn next_time(db: &mut impl Sql, site: &str) -> Result<UnixMs> {
    let earlier = all(db, site).await?.into_iter().map(|(_, run)| UnixMs(run.at_ms + 1));
    Ok(earlier.fold(UnixMs::now(), UnixMs::max))
}
