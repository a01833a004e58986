//! Taking readings out of consumption, and bringing them back.

use std::collections::HashSet;

use super::corrections::{self, Correction};
use crate::reading::flag;
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::json::void::Void;
use crate::store::rows::ids::GlobalId;
use crate::store::rows::readings::{self, Correctable, Revision, StoredReading};
use crate::store::rows::time::UnixMs;
use crate::store::rows::timeline;
use crate::store::totals::changes::Changes;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Voided {
    pub changed: usize,
    /// Readings that an undo leaves void, because another reading has taken their time.
    pub replaced: usize,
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
    apply_where(tx, site, void, changes, |reading| reading.state.is_void() == void.undo).await
}

/// Applies in Postgres a void that was ordered at the concentrator. It spares readings that were made or corrected later.
pub async fn replay(tx: &mut Transaction<'_>, site: &str, void: &Void, changes: &mut Changes) -> Result<()> {
    let revision = Revision(void.ordered_at.as_millisecond());
    let first_later_id = GlobalId::lowest_at(void.ordered_at);
    let is_subject = |reading: &StoredReading| {
        // A void renews those that are void already, so that an older undo which is delivered after it spares them.
        (reading.state.is_void() || !void.undo) && reading.state.revision < revision && reading.id < first_later_id
    };
    apply_where(tx, site, void, changes, is_subject).await?;
    Ok(())
}

async fn apply_where(
    tx: &mut Transaction<'_>,
    site: &str,
    void: &Void,
    changes: &mut Changes,
    is_subject: impl Fn(&StoredReading) -> bool,
) -> Result<Voided> {
    let readings = covered(tx, site, void).await?;
    let live = readings.iter().filter(|reading| !reading.state.is_void());
    let mut taken_times: HashSet<UnixMs> = live.map(|reading| reading.state.read_ms).collect();
    let mut corrections = Vec::new();
    let mut replaced = 0;
    for reading in readings.into_iter().filter(is_subject) {
        if void.undo && !taken_times.insert(reading.state.read_ms) {
            replaced += 1;
        } else {
            corrections.push(Correction::at(void.ordered_at.into(), reading, |state| set_void(state, !void.undo)));
        }
    }
    corrections::apply(tx, &corrections, changes).await?;
    Ok(Voided { changed: corrections.len(), replaced })
}

fn set_void(state: &mut Correctable, is_void: bool) {
    if is_void {
        state.flags.set(flag::VOID);
    } else {
        state.flags.clear(flag::VOID);
    }
}
