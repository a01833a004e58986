//! Writing a batch's items in Postgres.
//!
//! For a reading that the concentrator has, its word counts: Postgres takes its state and decides nothing anew. What
//! Postgres does decide is about the readings that only it has. So both end alike, whatever was delivered when.

use std::collections::{HashMap, HashSet};

use super::batch::{HeldBack, Item, damage_reason};
use super::concentrator::Concentrator;
use super::{moves, rivals, voids};
use crate::store::db::connection::{Connection, Transaction};
use crate::store::db::error::Result;
use crate::store::edit::add::{self, Added};
use crate::store::edit::corrections;
use crate::store::edit::duplicates::{self, Comparison};
use crate::store::rows::events;
use crate::store::rows::ids::GlobalId;
use crate::store::rows::pending::PendingReading;
use crate::store::rows::readings::{self, Revision};
use crate::store::totals::changes::Changes;
use crate::store::totals::update;

/// Writes the items and the totals that they change. Returns those that contradict what Postgres has.
pub async fn write(tx: &mut Transaction<'_>, concentrator: &Concentrator<'_>, items: &[Item]) -> Result<Vec<HeldBack>> {
    let mut changes = Changes::default();
    let mut held_back = Vec::new();
    let mut new_readings = Vec::new();
    let mut new_events = Vec::new();
    for item in items {
        match item {
            Item::Reading(_, reading) => new_readings.push(&**reading),
            Item::Event(event) => new_events.push(&event.row),
            Item::Void(void) => match voids::replay(tx, concentrator, void, &mut changes).await {
                Err(error) if error.is_damage() => held_back.push(item.held_back(damage_reason(&error))),
                other => other?,
            },
            Item::Move(stored) => {
                if let Some(reason) = moves::replay(tx, concentrator, stored, &mut changes).await? {
                    held_back.push(item.held_back(reason));
                }
            }
        }
    }
    let mut conflicts = correct(tx, concentrator, &new_readings, &mut changes).await?;
    conflicts.extend(add_new(tx, concentrator, &new_readings, &mut changes).await?);
    events::insert(tx, concentrator.site, new_events).await?;
    update::apply(tx, changes).await?;

    for item in items {
        if let Item::Reading(_, reading) = item
            && let Some(conflict) = conflicts.remove(&reading.data.id)
        {
            held_back.push(item.held_back(format!("{conflict}; void one of the two")));
        }
    }
    Ok(held_back)
}

/// As [`write`], after Postgres has rejected one of the items. It halves what fails until the rejected rows stand
/// alone, and commits the rest.
pub async fn write_around_rejections(
    central: &mut Connection,
    concentrator: &Concentrator<'_>,
    items: &[Item],
) -> Result<Vec<HeldBack>> {
    let mut parts = vec![items];
    let mut held_back = Vec::new();
    while let Some(part) = parts.pop() {
        let written: Result<_> = async {
            let mut tx = central.begin(concentrator.site).await?;
            let conflicts = write(&mut tx, concentrator, part).await?;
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

/// Why readings cannot be taken, by their ids.
type Conflicts = HashMap<GlobalId, String>;

/// Brings the readings that Postgres has already up to the delivered revisions.
async fn correct(
    tx: &mut Transaction<'_>,
    concentrator: &Concentrator<'_>,
    delivered: &[&PendingReading],
    changes: &mut Changes,
) -> Result<Conflicts> {
    let missing = corrections::missing(tx, concentrator.site, delivered).await?;
    let taken = rivals::apply_where_free(tx, concentrator, missing, changes).await?;
    let conflict = |reading: &&PendingReading| {
        let reason = format!("a reading of {:?} is no longer void, but another has its time", reading.meter);
        (reading.data.id.clone(), reason)
    };
    Ok(delivered.iter().filter(|reading| taken.contains(&reading.data.id)).map(conflict).collect())
}

async fn add_new(
    tx: &mut Transaction<'_>,
    concentrator: &Concentrator<'_>,
    delivered: &[&PendingReading],
    changes: &mut Changes,
) -> Result<Conflicts> {
    let delivered = &lacking(tx, concentrator.site, delivered).await?;
    let mut comparisons = duplicates::compare(tx, concentrator.site, delivered).await?;
    rivals::accept_moved_archives(tx, concentrator, delivered, &mut comparisons).await?;
    for comparison in &mut comparisons {
        let Comparison::OtherDevice { neighbours } = comparison else { continue };
        // The concentrator has accepted this archived total. Only a reading that it lacks can overrule that.
        let is_known_locally = match concentrator.states(neighbours.iter().collect()).await {
            Err(error) if error.is_damage() => false,
            // A reading at the total's own time is its neighbour on both sides.
            found => found?.len() == neighbours.iter().collect::<HashSet<_>>().len(),
        };
        if is_known_locally {
            *comparison = Comparison::New;
        }
    }
    let outcomes = add::compared(tx, concentrator.site, delivered, comparisons, changes).await?;
    let conflict = |(reading, outcome): (&&PendingReading, Added)| match outcome {
        Added::Conflict(difference) => {
            Some((reading.data.id.clone(), format!("an import for {:?}: {difference}", reading.meter)))
        }
        _ => None,
    };
    Ok(delivered.iter().zip(outcomes).filter_map(conflict).collect())
}

/// Leaves out the readings that Postgres has, perhaps at another point. A first poll is not looked for: it is nearly
/// always new, and is compared with nothing.
async fn lacking<'a>(
    tx: &mut Transaction<'_>,
    site: &str,
    delivered: &[&'a PendingReading],
) -> Result<Vec<&'a PendingReading>> {
    let doubtful = delivered.iter().filter(|reading| !reading.is_polled() || reading.data.state.revision > Revision(0));
    let ids: Vec<&GlobalId> = doubtful.map(|reading| &reading.data.id).collect();
    if ids.is_empty() {
        return Ok(delivered.to_vec());
    }
    let present: HashSet<GlobalId> =
        readings::with_ids(tx, site, ids.into_iter()).await?.into_iter().map(|reading| reading.id).collect();
    Ok(delivered.iter().copied().filter(|reading| !present.contains(&reading.data.id)).collect())
}
