//! Which rows a move is about.

use std::collections::HashSet;

use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::db::refusal::Refusal;
use crate::store::rows::ids::GlobalId;
use crate::store::rows::moved::{self, Part};
use crate::store::rows::moves::{self, Direction, Move, MoveKind, MoveOrder, MoveSeq, StoredMove};
use crate::store::rows::origins::IS_REDECODED;
use crate::store::rows::{flags, timeline};

pub enum Selection {
    /// The order is in the journal, and its rows are listed.
    Listed(Listed),
    /// The same has been done already.
    Repeat,
    /// The times have no reading; or for an undo, no such move has been made.
    Nothing,
}

pub struct Listed {
    pub stored: StoredMove,
    /// The orders that an undo takes back.
    pub undone: Vec<MoveSeq>,
}

/// Notes a command's order in the journal, with the rows that it is about. It moves none of them yet.
pub async fn select(tx: &mut Transaction<'_>, site: &str, order: &MoveOrder) -> Result<Selection> {
    let alike = moves::alike(tx, site, &order.what).await?;
    let standing = moves::standing_before(&alike, order.ordered_ms);
    if order.is_undo {
        return match (alike.is_empty(), standing.is_empty()) {
            (true, _) => Ok(Selection::Nothing),
            (false, true) => Ok(Selection::Repeat),
            (false, false) => select_undo(tx, site, order, standing).await,
        };
    }
    let is_rename = order.what.kind == MoveKind::Rename;
    // Readings that have come since may be the right ones, so a repeat leaves them. An old name keeps none.
    if let Some(&newest) = standing.first()
        && !is_rename
        && !has_any_returned(tx, order, newest).await?
    {
        return Ok(Selection::Repeat);
    }
    let mut rows = Vec::new();
    for &direction in order.what.directions() {
        rows.extend(moved::going(direction, readings(tx, site, order, direction).await?));
    }
    let events = moved::going(Direction::Forth, events(tx, site, order).await?);
    if rows.is_empty() && events.is_empty() {
        if !standing.is_empty() || has_swapped_readings(tx, site, &order.what).await? {
            return Ok(Selection::Repeat);
        }
        // A point with no reading may still have decisions.
        if !is_rename {
            return Ok(Selection::Nothing);
        }
    }
    let stored = moves::insert(tx, site, order).await?;
    moved::add(tx, stored.seq, Part::Reading, &rows).await?;
    moved::add(tx, stored.seq, Part::Event, &events).await?;
    Ok(Selection::Listed(Listed { stored, undone: Vec::new() }))
}

async fn select_undo(
    tx: &mut Transaction<'_>,
    site: &str,
    order: &MoveOrder,
    undone: Vec<MoveSeq>,
) -> Result<Selection> {
    let stored = moves::insert(tx, site, order).await?;
    for &seq in &undone {
        moved::add_reversed(tx, stored.seq, seq).await?;
    }
    let sql = "SELECT p.meter FROM meterd_moved d CROSS JOIN meterd_reading r CROSS JOIN meterd_point p
               WHERE d.move = $1 AND d.part = 'reading' AND r.id = d.id AND p.id = r.point AND p.meter NOT IN ($2, $3)
               LIMIT 1";
    if let Some(meter) = tx.fetch_optional(sql, &[&stored.seq, &order.what.from_meter, &order.what.to_meter]).await? {
        return Err(Refusal::MovedOn { meter }.into());
    }
    refuse_redecoded(tx, stored.seq).await?;
    Ok(Selection::Listed(Listed { stored, undone }))
}

/// An undo would take back only the void readings, and leave those that `redecode` has put in their place.
async fn refuse_redecoded(tx: &mut Transaction<'_>, undo: MoveSeq) -> Result<()> {
    let sql = format!(
        "SELECT p.meter
         FROM meterd_moved d CROSS JOIN meterd_reading old CROSS JOIN meterd_timeline r CROSS JOIN meterd_origin o
              CROSS JOIN meterd_point p
         WHERE d.move = $1 AND d.part = 'reading' AND old.id = d.id AND r.point = old.point AND {} AND {}
           AND o.id = r.origin AND {IS_REDECODED} AND p.id = r.point
           AND NOT EXISTS (SELECT 1 FROM meterd_moved own WHERE own.move = $1 AND own.part = 'reading' AND own.id = r.id)
         LIMIT 1",
        timeline::at("old.read_ms"),
        flags::not_void()
    );
    match tx.fetch_optional(&sql, &[&undo]).await? {
        Some(meter) => Err(Refusal::RedecodedSince { meter }.into()),
        None => Ok(()),
    }
}

/// The readings, void or not, that an order sends in one direction. A swap sends none back that a swap has brought.
pub async fn readings(db: &mut impl Sql, site: &str, order: &MoveOrder, direction: Direction) -> Result<Vec<GlobalId>> {
    let mut ids = within_times(db, site, &order.what, direction).await?;
    let moved_later = moved::after(db, site, order.ordered_ms).await?;
    let swapped = brought_by_swaps(db, site, &order.what, direction).await?;
    ids.retain(|id| !moved_later.contains(id) && !swapped.contains(id));
    Ok(ids)
}

/// Whether there are readings, where [`readings`] finds none. Earlier swaps have then brought them all.
async fn has_swapped_readings(db: &mut impl Sql, site: &str, what: &Move) -> Result<bool> {
    for &direction in what.directions() {
        if !within_times(db, site, what, direction).await?.is_empty() {
            return Ok(true);
        }
    }
    Ok(false)
}

/// For a swap: the readings that swaps of the same two points have brought to the giver of this direction.
async fn brought_by_swaps(
    db: &mut impl Sql,
    site: &str,
    what: &Move,
    direction: Direction,
) -> Result<HashSet<GlobalId>> {
    if what.kind != MoveKind::Swap {
        return Ok(HashSet::new());
    }
    let swaps = moves::standing_between(db, site, what).await?;
    Ok(moved::ids_going(db, &swaps, Part::Reading, direction.reversed()).await?.into_iter().collect())
}

async fn within_times(db: &mut impl Sql, site: &str, what: &Move, direction: Direction) -> Result<Vec<GlobalId>> {
    let sql = format!(
        "SELECT r.id FROM meterd_point p CROSS JOIN meterd_timeline r
         WHERE p.site = $1 AND p.meter = $2 AND r.point = p.id AND {}",
        timeline::between("$3", "$4")
    );
    db.fetch_all(&sql, &[&site, &what.giver(direction), &what.from_ms, &what.to_ms]).await
}

/// Only a rename takes events along. One that the new name has too stays behind, since no point has an event twice.
pub async fn events(db: &mut impl Sql, site: &str, order: &MoveOrder) -> Result<Vec<GlobalId>> {
    if order.what.kind != MoveKind::Rename {
        return Ok(Vec::new());
    }
    let sql = "SELECT e.id FROM meterd_event e WHERE e.site = $1 AND e.meter = $2
               AND (SELECT 1 FROM meterd_event t WHERE t.meter = $3 AND t.kind = e.kind AND t.at_ms = e.at_ms
                                                   AND t.site = $1 AND t.detail = e.detail LIMIT 1) IS NULL";
    db.fetch_all(sql, &[&site, &order.what.from_meter, &order.what.to_meter]).await
}

/// Whether a reading of the order `done` is back where it came from, by some other move.
async fn has_any_returned(db: &mut impl Sql, order: &MoveOrder, done: MoveSeq) -> Result<bool> {
    let sql = "SELECT r.id FROM meterd_moved d CROSS JOIN meterd_reading r CROSS JOIN meterd_point p
               WHERE d.move = $1 AND d.part = 'reading' AND r.id = d.id AND p.id = r.point
                 AND p.meter = CASE d.direction WHEN 0 THEN $2 ELSE $3 END LIMIT 1";
    let found: Option<GlobalId> =
        db.fetch_optional(sql, &[&done, &order.what.from_meter, &order.what.to_meter]).await?;
    Ok(found.is_some())
}
