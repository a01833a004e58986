//! A site's own rows in Postgres: its time zone, and its list of meters.

use std::collections::HashSet;

use crate::store::db::connection::{Connection, Transaction};
use crate::store::db::error::Result;
use crate::store::db::refusal::Refusal;
use crate::store::edit::{listing, timezone};
use crate::store::rows::points::{self, ListedMeter, LocalList};
use crate::store::rows::sites::{self, Site};
use crate::store::rows::time::UtcOffset;
use crate::store::totals::changes::Changes;
use crate::store::totals::update;

/// Adds the site if it is new. A reinstalled concentrator that took another default time zone must not cut the site's
/// days anew unasked.
pub async fn register(central: &mut Connection, site: &Site, may_change_zone: bool) -> Result<()> {
    let mut tx = central.begin(&site.name).await?;
    sites::insert_if_new(&mut tx, site).await?;
    let zone = sites::get(&mut tx, &site.name).await?.timezone;
    if zone != site.zone_name() {
        if !may_change_zone {
            return Err(Refusal::OtherZoneInPostgres { central: zone, local: site.zone_name().into() }.into());
        }
        timezone::change(&mut tx, site).await?;
    }
    tx.commit().await
}

/// Gives the site the local database's list of meters. Returns why Postgres rejected any of them.
///
/// A list that changes while it is read gets a new version, and so is sent again.
pub async fn list_meters(
    central: &mut Connection,
    local: &mut Connection,
    site: &str,
    offset: UtcOffset,
) -> Result<Vec<String>> {
    let mut list = LocalList::default();
    while let Some(meters) = list.next(local).await? {
        apply_new_limits(central, site, &meters).await?;
    }
    let mut tx = central.begin(site).await?;
    let mut changes = Changes::default();
    let mut rejections = Vec::new();
    points::unlist_all(&mut tx, site).await?;
    let mut list = LocalList::default();
    while let Some(meters) = list.next(local).await? {
        if try_to_list(&mut tx, site, &meters, &mut changes).await?.is_some() {
            for meter in meters.chunks(1) {
                rejections.extend(try_to_list(&mut tx, site, meter, &mut changes).await?);
            }
        }
    }
    sites::set_offset(&mut tx, site, offset).await?;
    update::apply(&mut tx, changes).await?;
    tx.commit().await?;
    Ok(rejections)
}

/// A new limit has a meter's whole history computed anew. With a transaction for each meter, a link that fails meanwhile
/// need not start over.
async fn apply_new_limits(central: &mut Connection, site: &str, meters: &[ListedMeter]) -> Result<()> {
    let changed: HashSet<String> =
        listing::with_new_limits(central, site, meters).await?.into_iter().map(|point| point.meter).collect();
    for meter in meters.iter().filter(|each| changed.contains(&each.meter)) {
        let mut tx = central.begin(site).await?;
        let mut changes = Changes::default();
        // A rejection is reported when the whole list is offered.
        if try_to_list(&mut tx, site, std::slice::from_ref(meter), &mut changes).await?.is_none() {
            update::apply(&mut tx, changes).await?;
            tx.commit().await?;
        }
    }
    Ok(())
}

/// Lists all of the meters, or none. Returns the reason if Postgres rejects one.
async fn try_to_list(
    tx: &mut Transaction<'_>,
    site: &str,
    meters: &[ListedMeter],
    changes: &mut Changes,
) -> Result<Option<String>> {
    let mut part = tx.savepoint().await?;
    match listing::add(&mut part, site, meters, changes).await {
        Ok(()) => part.commit().await.map(|()| None),
        Err(error) if error.is_rejected_row() => Ok(Some(error.to_string())),
        Err(error) => Err(error),
    }
}
