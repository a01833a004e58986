//! Carrying out a concentrator's move in Postgres.
//!
//! The concentrator's list says where its own readings go, and Postgres adds those that only it has. Its journal is
//! restored together with its readings, so an order takes effect once, however often it is delivered.

use std::collections::HashSet;

use super::batch::damage_reason;
use super::concentrator::Concentrator;
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::{Error, Result};
use crate::store::edit::moves::hand_over_books;
use crate::store::edit::selection::{self, Listed};
use crate::store::edit::{clashes, placement};
use crate::store::rows::ids::GlobalId;
use crate::store::rows::moved::{self, Part};
use crate::store::rows::moves::{self, Direction, MoveKind, MoveSeq, StoredMove};
use crate::store::rows::{events, points, sites};
use crate::store::totals::changes::Changes;

/// Returns why the order, or a part of it, has to wait. That holds up nothing else.
pub async fn replay(
    tx: &mut Transaction<'_>,
    concentrator: &Concentrator<'_>,
    local: &StoredMove,
    changes: &mut Changes,
) -> Result<Option<String>> {
    // `changes` may come to name these points, so they must outlast a rollback.
    points::ids_of(tx, concentrator.site, &local.order.what.meters()).await?;
    let mut part = tx.savepoint().await?;
    let listed = match move_rows(&mut part, concentrator, local, changes).await {
        Ok(listed) => listed,
        Err(error) => return reason_to_wait(local, error).map(Some),
    };
    part.commit().await?;
    let Some(listed) = listed else { return Ok(None) };

    let mut part = tx.savepoint().await?;
    match hand_over_books_once(&mut part, concentrator.site, &listed).await {
        Ok(()) => part.commit().await.map(|()| None),
        Err(error) => reason_to_wait(local, error).map(Some),
    }
}

fn reason_to_wait(local: &StoredMove, error: Error) -> Result<String> {
    let what = &local.order.what;
    if error.is_damage() {
        Ok(damage_reason(&error))
    } else if error.is_refusal() || error.is_lack_of_rights() {
        Ok(format!("the {} of {:?} and {:?}: {error}", what.kind, what.from_meter, what.to_meter))
    } else {
        Err(error)
    }
}

/// Returns the order as Postgres has it, unless it has been undone since.
async fn move_rows(
    tx: &mut Transaction<'_>,
    concentrator: &Concentrator<'_>,
    local: &StoredMove,
    changes: &mut Changes,
) -> Result<Option<Listed>> {
    let site = concentrator.site;
    let order = &local.order;
    let alike = moves::alike(tx, site, &order.what).await?;
    let is_undone = alike.iter().any(|each| each.order.is_undo && each.order.ordered_ms > order.ordered_ms);
    if is_undone && !order.is_undo {
        return Ok(None);
    }
    let undone = if order.is_undo { moves::standing_before(&alike, order.ordered_ms) } else { Vec::new() };
    if let Some(stored) = alike.into_iter().find(|each| each.order.id == order.id) {
        return Ok(Some(Listed { stored, undone }));
    }
    let stored = moves::insert(tx, site, order).await?;
    let own = copy_list(tx, concentrator, local.seq, stored.seq).await?;
    for &seq in &undone {
        moved::add_reversed(tx, stored.seq, seq).await?;
    }
    if !order.is_undo {
        list_central_rows(tx, concentrator, &stored, &own).await?;
    }
    placement::place(tx, site, &stored, changes).await?;
    refuse_clashes(tx, concentrator, &stored).await?;
    Ok(Some(Listed { stored, undone }))
}

/// Returns the ids of the readings in the list.
async fn copy_list(
    tx: &mut Transaction<'_>,
    concentrator: &Concentrator<'_>,
    local: MoveSeq,
    central: MoveSeq,
) -> Result<HashSet<GlobalId>> {
    let mut readings = HashSet::new();
    for part in [Part::Reading, Part::Event, Part::Copy] {
        let mut rows = Vec::new();
        loop {
            rows = moved::page(*concentrator.local.lock().await, local, part, rows.last()).await?;
            if rows.is_empty() {
                break;
            }
            moved::add(tx, central, part, &rows).await?;
            if part == Part::Reading {
                readings.extend(rows.iter().map(|row| row.id.clone()));
            }
        }
    }
    Ok(readings)
}

/// Adds the rows that the order would have listed, had the concentrator had them.
async fn list_central_rows(
    tx: &mut Transaction<'_>,
    concentrator: &Concentrator<'_>,
    StoredMove { seq, order }: &StoredMove,
    own: &HashSet<GlobalId>,
) -> Result<()> {
    let first_later_id = GlobalId::lowest_at(order.ordered_ms.to_timestamp()?);
    for &direction in order.what.directions() {
        let mut ids = selection::readings(tx, concentrator.site, order, direction).await?;
        ids.retain(|id| *id < first_later_id && !own.contains(id));
        let local_states = concentrator.states(ids.iter().collect()).await?;
        ids.retain(|id| !local_states.contains_key(id));
        moved::add(tx, *seq, Part::Reading, &moved::going(direction, ids)).await?;
    }
    let mut ids = selection::events(tx, concentrator.site, order).await?;
    ids.retain(|id| *id < first_later_id);
    let ids = events::lacking(*concentrator.local.lock().await, &ids).await?;
    moved::add(tx, *seq, Part::Event, &moved::going(Direction::Forth, ids)).await
}

/// The concentrator has settled the clashes among its own readings, even if Postgres is yet to hear of that.
async fn refuse_clashes(tx: &mut Transaction<'_>, concentrator: &Concentrator<'_>, stored: &StoredMove) -> Result<()> {
    for clash in clashes::find(tx, stored.seq).await?.iter().filter(|clash| clash.copy().is_none()) {
        let states = concentrator.states(vec![&clash.moved.data.id, &clash.staying.data.id]).await?;
        if states.len() < 2 && !states.values().any(|state| state.is_void()) {
            let zone = sites::zone(tx, concentrator.site).await?;
            return Err(clash.refusal(&stored.order.what, &zone).into());
        }
    }
    Ok(())
}

/// The readings go first, and the books once they can. Until then, each new try at the order comes here again.
async fn hand_over_books_once(tx: &mut Transaction<'_>, site: &str, listed: &Listed) -> Result<()> {
    if listed.stored.order.what.kind != MoveKind::Rename {
        return Ok(());
    }
    let sql = "UPDATE meterd_move SET has_books = 1 WHERE seq = $1 AND has_books = 0";
    if tx.execute(sql, &[&listed.stored.seq]).await? > 0 {
        hand_over_books(tx, site, listed).await?;
    }
    Ok(())
}
