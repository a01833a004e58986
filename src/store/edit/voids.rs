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

record! {
    /// A reading that has the same point and time as another.
    pub struct Rival {
        pub rival_of: GlobalId,
        pub id: GlobalId,
        pub revision: Revision,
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
        if void.undo && (reading.state.is_undone() || !taken_times.insert(reading.state.read_ms)) {
            replaced += 1;
        } else {
            corrections.push(Correction::at(void.ordered_at.into(), reading, |state| set_void(state, !void.undo)));
        }
    }
    corrections::apply(tx, &corrections, changes).await?;
    Ok(Voided { changed: corrections.len(), replaced })
}

/// Who decides whether a reading in Postgres is void, when a concentrator's void is delivered.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Authority {
    /// The concentrator has the reading, and knows what became of it in the end.
    Concentrator { is_void: bool },
    /// Only Postgres has the reading, so the void applies.
    Order,
    /// The reading was made or corrected after the void was ordered, and stays as it is.
    LaterChange,
}

impl Authority {
    fn over(reading: &StoredReading, void: &Void, local_state: Option<&Correctable>) -> Self {
        let ordered = Revision(void.ordered_at.as_millisecond());
        let is_made_earlier = reading.id < GlobalId::lowest_at(void.ordered_at);
        match local_state {
            // An equal revision is this void's own. Release 1 may have applied it wrongly.
            Some(local) if reading.state.revision <= ordered => Self::Concentrator { is_void: local.is_void() },
            None if reading.state.revision < ordered && is_made_earlier => Self::Order,
            _ => Self::LaterChange,
        }
    }
}

/// What a void that was ordered at the concentrator does to the `covered` readings in Postgres. `local_states` has those
/// of them that the concentrator has too. Voids may be delivered more than once, and in any order.
pub fn replayed(
    void: &Void,
    covered: Vec<StoredReading>,
    local_states: &HashMap<GlobalId, Correctable>,
) -> Vec<Correction> {
    let with_authority =
        |reading: StoredReading| (Authority::over(&reading, void, local_states.get(&reading.id)), reading);
    let mut readings: Vec<(Authority, StoredReading)> = covered.into_iter().map(with_authority).collect();
    // The concentrator's readings get a free time before the others do.
    readings.sort_by_key(|(authority, _)| *authority == Authority::Order);
    let should_be_void = |authority: Authority, reading: &StoredReading| match authority {
        Authority::Concentrator { is_void } => is_void,
        Authority::Order => !void.undo || reading.state.is_undone(),
        Authority::LaterChange => reading.state.is_void(),
    };
    let staying_live =
        readings.iter().filter(|(authority, each)| !each.state.is_void() && !should_be_void(*authority, each));
    let mut taken_times: HashSet<(PointId, UnixMs)> =
        staying_live.map(|(_, reading)| (reading.point, reading.state.read_ms)).collect();

    let mut corrections = Vec::new();
    for (authority, old) in readings {
        let mut new = old.state.clone();
        if should_be_void(authority, &old) {
            set_void(&mut new, true);
        } else if new.is_void() && taken_times.insert((old.point, new.read_ms)) {
            set_void(&mut new, false);
        }
        // Even where nothing else changes, so that an older void which is delivered later spares the reading.
        if authority == Authority::Order {
            new.revision = Revision(void.ordered_at.as_millisecond());
        }
        if new != old.state {
            corrections.push(Correction { old, new });
        }
    }
    corrections
}

/// The readings, not void, that have the times of these undos.
pub async fn rivals_of_undos(db: &mut impl Sql, undos: &[Correction]) -> Result<Vec<Rival>> {
    if undos.is_empty() {
        return Ok(Vec::new());
    }
    let input = Input::of(undos.iter().map(|Correction { old, new }| Undone {
        id: old.id.clone(),
        point: old.point,
        read_ms: new.read_ms,
    }));
    let sql = format!(
        "SELECT input.id AS rival_of, r.id, r.revision FROM {input} CROSS JOIN meterd_timeline r
         WHERE r.point = input.point AND {} AND {}",
        timeline::at("input.read_ms"),
        flags::not_void()
    );
    db.fetch_all(&sql, &[&input]).await
}

fn set_void(state: &mut Correctable, is_void: bool) {
    if is_void {
        state.flags.set(flag::VOID);
    } else {
        state.flags.clear(flag::VOID);
    }
}
