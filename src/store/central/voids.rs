//! Carrying out a concentrator's void in Postgres.

use std::collections::HashMap;

use super::concentrator::Concentrator;
use super::rivals::apply_where_free;
use crate::store::db::connection::Transaction;
use crate::store::db::error::Result;
use crate::store::edit::{corrections, voids};
use crate::store::json::void::Void;
use crate::store::rows::ids::GlobalId;
use crate::store::rows::{moved, readings};
use crate::store::totals::changes::Changes;

pub async fn replay(
    tx: &mut Transaction<'_>,
    concentrator: &Concentrator<'_>,
    void: &Void,
    changes: &mut Changes,
) -> Result<()> {
    let site = concentrator.site;
    let mut covered = voids::covered(tx, site, void).await?;
    // A void is about the readings that its point had when it was ordered, wherever they are now.
    let places = places_at(tx, site, void).await?;
    covered.retain(|reading| !places.contains_key(&reading.id));
    if !places.is_empty() {
        let moved_since = places.iter().filter(|(_, meter)| **meter == void.meter).map(|(id, _)| id);
        covered.extend(readings::with_ids(tx, site, moved_since).await?);
        covered.sort_by(|a, b| b.id.cmp(&a.id));
    }
    let local_states = concentrator.states(covered.iter().map(|reading| &reading.id).collect()).await?;
    let replayed = voids::replayed(void, covered, &local_states);
    if places.is_empty() {
        return corrections::apply(tx, &replayed, changes).await;
    }
    apply_where_free(tx, concentrator, replayed, changes).await.map(drop)
}

/// A role that was given its rights table by table must go on delivering. It can have moved nothing.
async fn places_at(tx: &mut Transaction<'_>, site: &str, void: &Void) -> Result<HashMap<GlobalId, String>> {
    let mut part = tx.savepoint().await?;
    match moved::places_at(&mut part, site, void).await {
        Ok(places) => part.commit().await.map(|()| places),
        Err(error) if error.is_lack_of_rights() => Ok(HashMap::new()),
        Err(error) => Err(error),
    }
}
