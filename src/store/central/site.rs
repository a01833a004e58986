//! What a delivery does in Postgres.

use super::batch::{HeldBack, Item};
use crate::store::db::connection::{Connection, Transaction};
use crate::store::db::error::{Refusal, Result};
use crate::store::edit::add::{self, Added};
use crate::store::edit::{corrections, listing, timezone, voids};
use crate::store::rows::events;
use crate::store::rows::points::{self, ListedMeter};
use crate::store::rows::sites::{self, Site};
use crate::store::rows::time::UtcOffset;
use crate::store::totals::changes::Changes;
use crate::store::totals::update;

/// Adds the site if it is new. A reinstalled concentrator that took another default time zone must not cut the site's
/// days anew unasked.
pub async fn site(central: &mut Connection, site: &Site, may_change_zone: bool) -> Result<()> {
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

/// Writes the items and the totals that they change. Returns the imports that contradict what Postgres has.
pub async fn items(tx: &mut Transaction<'_>, site: &str, items: &[Item]) -> Result<Vec<HeldBack>> {
    let mut changes = Changes::default();
    let mut reading_items = Vec::new();
    let mut readings = Vec::new();
    let mut new_events = Vec::new();
    for item in items {
        match item {
            Item::Reading(_, reading) => {
                reading_items.push(item);
                readings.push(&**reading);
            }
            Item::Event(event) => new_events.push(&event.row),
            Item::Void(void) => voids::replay(tx, site, void, &mut changes).await?,
        }
    }
    let missing = corrections::missing(tx, site, &readings).await?;
    corrections::apply(tx, &missing, &mut changes).await?;
    let outcomes = add::readings(tx, site, &readings, &mut changes).await?;
    events::insert(tx, site, &new_events).await?;
    update::apply(tx, changes).await?;

    let mut conflicts = Vec::new();
    for ((item, reading), outcome) in reading_items.into_iter().zip(readings).zip(outcomes) {
        if let Added::Conflict(difference) = outcome {
            conflicts
                .push(item.held_back(format!("an import for {:?}: {difference}; void one of the two", reading.meter)));
        }
    }
    Ok(conflicts)
}

/// As [`items`], after Postgres has rejected one of them. It halves what fails until the rejected rows stand alone, and
/// commits the rest.
pub async fn items_around_rejections(central: &mut Connection, site: &str, all: &[Item]) -> Result<Vec<HeldBack>> {
    let mut parts = vec![all];
    let mut held_back = Vec::new();
    while let Some(part) = parts.pop() {
        let written: Result<_> = async {
            let mut tx = central.begin(site).await?;
            let conflicts = items(&mut tx, site, part).await?;
            tx.commit().await?;
            Ok(conflicts)
        }
        .await;
        match (written, part) {
            (Ok(conflicts), _) => held_back.extend(conflicts),
            (Err(error), [item]) if error.is_rejected_row() => held_back.push(item.held_back(error.to_string())),
            (Err(error), [_, _, ..]) if error.is_rejected_row() => {
                let (earlier, later) = part.split_at(part.len() / 2);
                parts.extend([later, earlier]);
            }
            (Err(error), _) => return Err(error),
        }
    }
    Ok(held_back)
}

/// Makes these the site's listed meters. Returns why Postgres rejected any of them.
pub async fn list_of_meters(
    central: &mut Connection,
    site: &str,
    meters: &[ListedMeter],
    offset: UtcOffset,
) -> Result<Vec<String>> {
    let mut tx = central.begin(site).await?;
    let mut changes = Changes::default();
    let mut rejections = Vec::new();
    points::unlist_all(&mut tx, site).await?;
    if try_to_list(&mut tx, site, meters, &mut changes).await?.is_some() {
        for meter in meters.chunks(1) {
            rejections.extend(try_to_list(&mut tx, site, meter, &mut changes).await?);
        }
    }
    sites::set_offset(&mut tx, site, offset).await?;
    update::apply(&mut tx, changes).await?;
    tx.commit().await?;
    Ok(rejections)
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
