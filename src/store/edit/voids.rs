//! Taking readings out of consumption, and bringing them back. An undo never leaves two readings that count at one time.

use std::collections::{HashMap, HashSet};

use super::corrections::{self, Correction};
use crate::reading::flag;
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::json::void::Void;
use crate::store::rows::ids::{GlobalId, PointId};
use crate::store::rows::readings::{self, Correctable, Revision, StoredReading};
use crate::store::rows::time::UnixMs;
use crate::store::rows::{flags, timeline};
use crate::store::totals::changes::Changes;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Voided {
    pub changed: usize,
    /// Readings that an undo leaves void, because another reading has taken their time.
    pub replaced: usize,
}

record! {
    struct Undone {
        id: GlobalId,
        point: PointId,
        read_ms: UnixMs,
    }
}

/// The readings, void or not, within a void's times. The newest id comes first.
pub async fn covered(db: &mut impl Sql, site: &str, void: &Void) -> Result<Vec<StoredReading>> {
    let clauses = format!(
        "FROM meterd_point p CROSS JOIN meterd_timeline r
         WHERE p.site = $1 AND p.meter = $2 AND r.point = p.id AND {} ORDER BY r.id DESC",
        timeline::between("$3", "$4")
    );
    readings::find(db, &clauses, &[&site, &void.meter, &UnixMs::from(void.from), &UnixMs::from(void.to)]).await
}

/// Applies a void to the database in which it is ordered.
pub async fn apply(tx: &mut Transaction<'_>, site: &str, void: &Void, changes: &mut Changes) -> Result<Voided> {
    let covered = covered(tx, site, void).await?;
    let live = covered.iter().filter(|reading| !reading.state.is_void());
    let mut taken_times: HashSet<UnixMs> = live.map(|reading| reading.state.read_ms).collect();
    let mut corrections = Vec::new();
    let mut replaced = 0;
    for reading in covered.into_iter().filter(|reading| reading.state.is_void() == void.undo) {
        if void.undo && !taken_times.insert(reading.state.read_ms) {
            replaced += 1;
        } else {
            corrections.push(Correction::at(void.ordered_at.into(), reading, |state| set_void(state, !void.undo)));
        }
    }
    corrections::apply(tx, &corrections, changes).await?;
    Ok(Voided { changed: corrections.len(), replaced })
}

/// What a void that was ordered at the concentrator does to the `covered` readings in Postgres.
///
/// `local_states` says of each reading that the concentrator has whether it is void there now, and Postgres takes that
/// over. The void itself applies only to the other readings. A reading that was corrected after the void is spared, so
/// voids may be delivered more than once, and in any order.
pub fn replayed(void: &Void, covered: Vec<StoredReading>, local_states: &HashMap<GlobalId, bool>) -> Vec<Correction> {
    let revision = Revision(void.ordered_at.as_millisecond());
    let first_later_id = GlobalId::lowest_at(void.ordered_at);
    let should_be_void = |reading: &StoredReading| match local_states.get(&reading.id) {
        Some(&is_void) if reading.state.revision <= revision => is_void,
        None if reading.state.revision < revision && reading.id < first_later_id => !void.undo,
        _ => reading.state.is_void(),
    };
    let staying_live = covered.iter().filter(|reading| !reading.state.is_void() && !should_be_void(reading));
    let mut taken_times: HashSet<UnixMs> = staying_live.map(|reading| reading.state.read_ms).collect();

    // The concentrator's readings get a free time before the others do.
    let (local, central): (Vec<_>, Vec<_>) = covered.into_iter().partition(|each| local_states.contains_key(&each.id));
    let mut corrections = Vec::new();
    for old in local.into_iter().chain(central) {
        let mut new = old.state.clone();
        if should_be_void(&old) {
            set_void(&mut new, true);
        } else if new.is_void() && taken_times.insert(new.read_ms) {
            set_void(&mut new, false);
        }
        // The revisions of the concentrator's readings are its own to give.
        if !local_states.contains_key(&old.id) && old.id < first_later_id {
            new.revision = new.revision.max(revision);
        }
        if new != old.state {
            corrections.push(Correction { old, new });
        }
    }
    corrections
}

/// Those among these undos whose time belongs to a reading that counts.
pub async fn with_taken_time(db: &mut impl Sql, undos: &[Correction]) -> Result<HashSet<GlobalId>> {
    if undos.is_empty() {
        return Ok(HashSet::new());
    }
    let input = Input::of(undos.iter().map(|Correction { old, new }| Undone {
        id: old.id.clone(),
        point: old.point,
        read_ms: new.read_ms,
    }));
    let sql = format!(
        "SELECT input.id FROM {input} CROSS JOIN meterd_timeline r WHERE r.point = input.point AND {} AND {}",
        timeline::at("input.read_ms"),
        flags::not_void()
    );
    Ok(db.fetch_all(&sql, &[&input]).await?.into_iter().collect())
}

fn set_void(state: &mut Correctable, is_void: bool) {
    if is_void {
        state.flags.set(flag::VOID);
    } else {
        state.flags.clear(flag::VOID);
    }
}
