//! Delivered readings whose time another reading has in Postgres.

use std::collections::{HashMap, HashSet};

use super::concentrator::Concentrator;
use crate::reading::Source;
use crate::store::db::connection::Transaction;
use crate::store::db::error::Result;
use crate::store::edit::corrections::{self, Correction};
use crate::store::edit::duplicates::Comparison;
use crate::store::edit::voids::{self, Rival};
use crate::store::json::void::Void;
use crate::store::rows::ids::GlobalId;
use crate::store::rows::pending::PendingReading;
use crate::store::rows::readings::StoredReading;
use crate::store::totals::changes::Changes;

/// Applies the corrections, except undos whose time is taken. Returns the ids of those.
pub async fn apply_where_free(
    tx: &mut Transaction<'_>,
    concentrator: &Concentrator<'_>,
    all: Vec<Correction>,
    changes: &mut Changes,
) -> Result<HashSet<GlobalId>> {
    let is_undo = |each: &Correction| each.old.state.is_void() && !each.new.is_void();
    let (mut undos, others): (Vec<_>, Vec<_>) = all.into_iter().partition(is_undo);
    corrections::apply(tx, &others, changes).await?;
    let rivals = voids::rivals_of_undos(tx, &undos).await?;
    let taken = unknown_to(concentrator, rivals).await?;
    undos.retain(|undo| !taken.contains(&undo.old.id));
    corrections::apply(tx, &undos, changes).await?;
    Ok(taken)
}

/// The readings that have a rival of which the concentrator cannot know. Any other rival it has allowed for, and a void
/// or a move of that one may still be on its way.
async fn unknown_to(concentrator: &Concentrator<'_>, mut rivals: Vec<Rival>) -> Result<HashSet<GlobalId>> {
    let states = match concentrator.states(rivals.iter().map(|rival| &rival.id).collect()).await {
        Err(error) if error.is_damage() => HashMap::new(),
        states => states?,
    };
    rivals.retain(|rival| states.get(&rival.id).is_none_or(|local| local.revision < rival.revision));
    Ok(rivals.into_iter().map(|rival| rival.rival_of).collect())
}

/// A move may have put an archived total beside a void copy of it, which makes it look like a repeat.
pub async fn accept_moved_archives(
    tx: &mut Transaction<'_>,
    concentrator: &Concentrator<'_>,
    delivered: &[&PendingReading],
    comparisons: &mut [Comparison],
) -> Result<()> {
    for (reading, comparison) in delivered.iter().zip(comparisons) {
        if reading.origin.source != Source::Archive || *comparison != Comparison::Repeat {
            continue;
        }
        let time = reading.data.state.read_ms.to_timestamp()?;
        let times = Void { meter: reading.meter.clone(), from: time, to: time, undo: false, ordered_at: time };
        let others = voids::covered(tx, concentrator.site, &times).await?;
        let rival = |other: StoredReading| Rival {
            rival_of: reading.data.id.clone(),
            id: other.id,
            revision: other.state.revision,
        };
        if unknown_to(concentrator, others.into_iter().map(rival).collect()).await?.is_empty() {
            *comparison = Comparison::New;
        }
    }
    Ok(())
}
