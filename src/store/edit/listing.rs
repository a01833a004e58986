//! Keeping a database's list of meters the same as the inventory's.

use std::collections::HashMap;
use std::sync::Arc;

use crate::inventory::Bus;
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::rows::points::{self, LISTED_AT_A_TIME, ListedMeter, PointLimits};
use crate::store::rows::sites::{self, Site};
use crate::store::rows::state;
use crate::store::rows::time::UnixMs;
use crate::store::totals::changes::Changes;

/// Makes these buses' meters the local database's listed meters, from where the forwarder takes the list to Postgres. The other
/// points keep their history.
pub async fn replace_locally(
    tx: &mut Transaction<'_>,
    site: &str,
    buses: &[Arc<Bus>],
    changes: &mut Changes,
) -> Result<()> {
    points::unlist_all(tx, site).await?;
    let mut meters = ListedMeter::all_on(buses).peekable();
    while meters.peek().is_some() {
        let some: Vec<ListedMeter> = meters.by_ref().take(LISTED_AT_A_TIME).collect();
        add(tx, site, &some, changes).await?;
    }
    state::raise_listing_version(tx).await
}

/// As [`replace_locally`], for a command, which also notes today as the day on which the meters were listed.
pub async fn replace_as_of_today(
    tx: &mut Transaction<'_>,
    site: &Site,
    buses: &[Arc<Bus>],
    changes: &mut Changes,
) -> Result<()> {
    replace_locally(tx, &site.name, buses, changes).await?;
    note_today(tx, site, UnixMs::now()).await
}

pub async fn add(tx: &mut Transaction<'_>, site: &str, meters: &[ListedMeter], changes: &mut Changes) -> Result<()> {
    for point in with_new_limits(tx, site, meters).await? {
        // Today's limits decide which steps are jumps, in the whole history.
        changes.note_all_changed(point.id);
    }
    points::list(tx, site, meters).await
}

/// The points among these meters whose totals were computed with other limits.
pub async fn with_new_limits(db: &mut impl Sql, site: &str, meters: &[ListedMeter]) -> Result<Vec<PointLimits>> {
    let new_limits: HashMap<&str, _> = meters.iter().map(|each| (each.meter.as_str(), &each.limits)).collect();
    let mut changed = Vec::new();
    for old in points::limits_in_use(db, site, new_limits.keys().copied()).await? {
        if old.limits.parse().ok() != Some(new_limits[old.meter.as_str()].parse()?) {
            changed.push(old);
        }
    }
    Ok(changed)
}

/// Gives the local views what they cannot compute: the zone's present offset, and the day on which a meter was first
/// listed. Both wait for a clock that has been set.
pub async fn note_today(tx: &mut Transaction<'_>, site: &Site, now: UnixMs) -> Result<()> {
    if now < UnixMs::EARLIEST_CREDIBLE {
        return Ok(());
    }
    let has_new_meters = points::set_listed_day(tx, now.day_in(&site.zone)).await?;
    let has_new_offset = sites::set_offset(tx, &site.name, now.offset_in(&site.zone)).await?;
    // A database that has never been given a list must not replace the one in Postgres with an empty one.
    if (has_new_meters || has_new_offset) && state::read(tx).await?.listing_version > 0 {
        state::raise_listing_version(tx).await?;
    }
    Ok(())
}
