//! Changing stored readings: their flags and their times, never their numbers.

use std::collections::HashMap;

use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::rows::outbox;
use crate::store::rows::pending::PendingReading;
use crate::store::rows::readings::{self, Correctable, NewState, Revision, StoredReading};
use crate::store::rows::time::UnixMs;
use crate::store::totals::changes::Changes;

const ROWS_PER_STATEMENT: usize = 1000;

pub struct Correction {
    pub old: StoredReading,
    pub new: Correctable,
}

impl Correction {
    /// A correction made at `time`, which becomes the revision. The revision rises even under a clock that is behind.
    pub fn at(time: UnixMs, old: StoredReading, change: impl FnOnce(&mut Correctable)) -> Self {
        let mut new = old.state.clone();
        change(&mut new);
        new.revision = Revision(time.0.max(old.state.revision.0 + 1));
        Self { old, new }
    }
}

/// Writes each reading's new state over its old. The local database also queues the reading for Postgres.
pub async fn apply(tx: &mut Transaction<'_>, corrections: &[Correction], changes: &mut Changes) -> Result<()> {
    for Correction { old, new } in corrections {
        changes.note_changed(old.point, old.state.local_day());
        changes.note_changed(old.point, new.local_day());
    }
    for some in corrections.chunks(ROWS_PER_STATEMENT) {
        let row =
            |Correction { old, new }: &Correction| NewState { seq: old.seq, point: old.point, state: new.clone() };
        readings::update(tx, &some.iter().map(row).collect::<Vec<_>>()).await?;
        if tx.is_sqlite() {
            outbox::add_corrected(tx, some.iter().map(|correction| correction.old.seq)).await?;
        }
    }
    Ok(())
}

/// The corrections that bring the database's copies of these readings up to the same revisions.
pub async fn missing(db: &mut impl Sql, site: &str, delivered: &[&PendingReading]) -> Result<Vec<Correction>> {
    let corrected = delivered.iter().map(|reading| &reading.data).filter(|data| data.state.revision > Revision(0));
    let states: HashMap<_, _> = corrected.map(|data| (&data.id, &data.state)).collect();
    if states.is_empty() {
        return Ok(Vec::new());
    }
    let stored = readings::with_ids(db, site, states.keys().copied()).await?;
    let corrections = stored.into_iter().map(|old| Correction { new: states[&old.id].clone(), old });
    Ok(corrections.filter(|each| each.old.state.revision < each.new.revision).collect())
}
