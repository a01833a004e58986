//! Carrying out a move, a swap, a rename or an undo, in the database in which it is ordered.

use std::collections::BTreeSet;

use super::corrections::{self, Correction};
use super::selection::Listed;
use super::{clashes, placement, voids};
use crate::reading::flag;
use crate::store::books::handover;
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::rows::ids::GlobalId;
use crate::store::rows::moved::{self, Part};
use crate::store::rows::moves::{Direction, MoveKind, StoredMove};
use crate::store::rows::sites::Site;
use crate::store::rows::{outbox, points, readings};
use crate::store::totals::changes::Changes;

/// How many readings an order has moved.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct MovedCounts {
    /// From the move's first point to its second.
    pub forth: usize,
    pub back: usize,
    /// Voided, because an equal reading has the same time.
    pub copies: usize,
}

/// The local database also queues the order for Postgres.
pub async fn carry_out(
    tx: &mut Transaction<'_>,
    site: &Site,
    listed: &Listed,
    changes: &mut Changes,
) -> Result<MovedCounts> {
    let Listed { stored, undone } = listed;
    if stored.order.what.kind != MoveKind::Swap && !stored.order.is_undo {
        clashes::refuse_two_devices(tx, &site.name, &stored.order.what, &site.zone).await?;
    }
    if tx.is_sqlite() {
        outbox::add_move(tx, stored.seq).await?;
    }
    placement::place(tx, &site.name, stored, changes).await?;
    let copies = void_copies(tx, site, stored, changes).await?;
    let former_copies = moved::ids(tx, undone, Part::Copy).await?;
    bring_back(tx, &site.name, stored, &former_copies, changes).await?;
    hand_over_books(tx, &site.name, listed).await?;
    let forth = moved::count(tx, stored.seq, Part::Reading, Direction::Forth).await?;
    let back = moved::count(tx, stored.seq, Part::Reading, Direction::Back).await?;
    Ok(MovedCounts { forth, back, copies })
}

/// Only a rename takes decisions and statements along. Each database hands over those that it has.
pub async fn hand_over_books(tx: &mut Transaction<'_>, site: &str, Listed { stored, undone }: &Listed) -> Result<()> {
    let what = &stored.order.what;
    if what.kind != MoveKind::Rename {
        return Ok(());
    }
    let old = points::id_of(tx, site, &what.from_meter).await?;
    let new = points::id_of(tx, site, &what.to_meter).await?;
    if stored.order.is_undo {
        let ids = moved::ids(tx, undone, Part::Book).await?;
        return handover::hand_back(tx, &ids, new, old).await;
    }
    let ids = handover::hand_over(tx, old, new).await?;
    moved::add(tx, stored.seq, Part::Book, &moved::going(Direction::Forth, ids)).await
}

/// Of two equal readings at one time it voids one, and it refuses two that differ. Returns how many it has voided.
async fn void_copies(
    tx: &mut Transaction<'_>,
    site: &Site,
    StoredMove { seq, order }: &StoredMove,
    changes: &mut Changes,
) -> Result<usize> {
    let mut copies = BTreeSet::new();
    for clash in clashes::find(tx, *seq).await? {
        let copy = clash.copy().ok_or_else(|| clash.refusal(&order.what, &site.zone))?;
        copies.insert(copy.data.id.clone());
    }
    let found = readings::with_ids(tx, &site.name, copies.iter()).await?;
    let voided = found.into_iter().map(|old| Correction::at(order.ordered_ms, old, |new| new.flags.set(flag::VOID)));
    corrections::apply(tx, &voided.collect::<Vec<_>>(), changes).await?;
    let rows = moved::going(Direction::Forth, copies.into_iter().collect());
    moved::add(tx, *seq, Part::Copy, &rows).await?;
    Ok(rows.len())
}

/// Makes voided copies count again, where their time is free.
async fn bring_back(
    tx: &mut Transaction<'_>,
    site: &str,
    stored: &StoredMove,
    copies: &[GlobalId],
    changes: &mut Changes,
) -> Result<()> {
    let unique: BTreeSet<&GlobalId> = copies.iter().collect();
    let mut found = readings::with_ids(tx, site, unique.into_iter()).await?;
    let mut times = BTreeSet::new();
    found.retain(|reading| reading.state.is_void() && times.insert((reading.point, reading.state.read_ms)));
    let undo = |old| Correction::at(stored.order.ordered_ms, old, |new| new.flags.clear(flag::VOID));
    let mut undos: Vec<Correction> = found.into_iter().map(undo).collect();
    let rivals = voids::rivals_of_undos(tx, &undos).await?;
    let taken: BTreeSet<GlobalId> = rivals.into_iter().map(|rival| rival.rival_of).collect();
    undos.retain(|undo| !taken.contains(&undo.old.id));
    corrections::apply(tx, &undos, changes).await
}
