//! `meterd_moved`: the rows that each order in `meterd_move` is about, by their ids.
//!
//! A list is used in the transaction that writes it, when Postgres has no statistics on it yet, and would compare two
//! lists row by row. So lists are compared in memory.

use std::collections::{HashMap, HashSet};

use super::ids::GlobalId;
use super::moves::{Direction, MoveSeq};
use super::time::UnixMs;
use crate::reading::Keyword;
use crate::store::db::columns::select_list;
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::json::void::Void;

pub const ROWS_AT_A_TIME: usize = 2000;

keywords! {
    pub enum Part {
        Reading = "reading",
        Event = "event",
        /// A decision or a statement.
        Book = "book",
        /// A reading that the order has voided, because it came to stand beside an equal one.
        Copy = "copy",
    }
}

column_type!(
    Part,
    Text,
    encode: |part| Param::Text(part.word().into()),
    decode: |text: String| Self::from_word(&text).ok_or_else(|| text.into())
);

record! {
    pub struct MovedRow {
        pub id: GlobalId,
        pub direction: Direction,
    }
}

record! {
    struct FormerPlace {
        id: GlobalId,
        meter: String,
    }
}

/// The readings and events that the site's orders after `time` are about.
pub async fn after(db: &mut impl Sql, site: &str, time: UnixMs) -> Result<HashSet<GlobalId>> {
    let sql = "SELECT seq FROM meterd_move WHERE site = $1 AND ordered_ms > $2";
    let later: Vec<MoveSeq> = db.fetch_all(sql, &[&site, &time]).await?;
    let mut moved = HashSet::from_iter(ids(db, &later, Part::Reading).await?);
    moved.extend(ids(db, &later, Part::Event).await?);
    Ok(moved)
}

/// A row that the order has already stays as it is.
pub async fn add(tx: &mut Transaction<'_>, seq: MoveSeq, part: Part, rows: &[MovedRow]) -> Result<()> {
    for some in rows.chunks(ROWS_AT_A_TIME) {
        let input = Input::of(some);
        let sql = format!(
            "INSERT INTO meterd_moved (move, part, id, direction) SELECT $2, $3, id, direction FROM {input} WHERE true
             ON CONFLICT DO NOTHING"
        );
        tx.execute(&sql, &[&input, &seq, &part]).await?;
    }
    Ok(())
}

pub fn going(direction: Direction, ids: Vec<GlobalId>) -> Vec<MovedRow> {
    ids.into_iter().map(|id| MovedRow { id, direction }).collect()
}

/// Gives an undo the readings and events of the order `undone`, each in the other direction.
pub async fn add_reversed(tx: &mut Transaction<'_>, undo: MoveSeq, undone: MoveSeq) -> Result<()> {
    let sql = "INSERT INTO meterd_moved (move, part, id, direction)
               SELECT $1, part, id, 1 - direction FROM meterd_moved WHERE move = $2 AND part IN ('reading', 'event')
               ON CONFLICT DO NOTHING";
    tx.execute(sql, &[&undo, &undone]).await?;
    Ok(())
}

/// The next of an order's rows, in the order of their ids; empty after the last.
pub async fn page(db: &mut impl Sql, seq: MoveSeq, part: Part, after: Option<&MovedRow>) -> Result<Vec<MovedRow>> {
    let sql = format!(
        "SELECT {} FROM meterd_moved d WHERE d.move = $1 AND d.part = $2 AND d.id > $3 ORDER BY d.id LIMIT {ROWS_AT_A_TIME}",
        select_list::<MovedRow>("d")
    );
    db.fetch_all(&sql, &[&seq, &part, &after.map_or("", |row| row.id.as_str())]).await
}

pub async fn ids(db: &mut impl Sql, seqs: &[MoveSeq], part: Part) -> Result<Vec<GlobalId>> {
    let mut ids = ids_going(db, seqs, part, Direction::Forth).await?;
    ids.extend(ids_going(db, seqs, part, Direction::Back).await?);
    Ok(ids)
}

pub async fn ids_going(db: &mut impl Sql, seqs: &[MoveSeq], part: Part, direction: Direction) -> Result<Vec<GlobalId>> {
    let sql = "SELECT id FROM meterd_moved WHERE move = $1 AND part = $2 AND direction = $3 ORDER BY id";
    let mut ids = Vec::new();
    for seq in seqs {
        ids.extend(db.fetch_all::<GlobalId>(sql, &[seq, &part, &direction]).await?);
    }
    Ok(ids)
}

pub async fn count(db: &mut impl Sql, seq: MoveSeq, part: Part, direction: Direction) -> Result<usize> {
    let sql = "SELECT count(*) FROM meterd_moved WHERE move = $1 AND part = $2 AND direction = $3";
    Ok(db.fetch_one::<i64>(sql, &[&seq, &part, &direction]).await? as usize)
}

/// For each reading within a void's times that has been moved since the void was ordered: the point that had it then.
pub async fn places_at(db: &mut impl Sql, site: &str, void: &Void) -> Result<HashMap<GlobalId, String>> {
    let sql = "SELECT r.id, CASE d.direction WHEN 0 THEN m.from_meter ELSE m.to_meter END AS meter
               FROM meterd_move m CROSS JOIN meterd_moved d CROSS JOIN meterd_reading r
               WHERE m.site = $1 AND m.ordered_ms > $2 AND $3 IN (m.from_meter, m.to_meter)
                 AND d.move = m.seq AND d.part = 'reading' AND r.id = d.id AND r.read_ms BETWEEN $4 AND $5
               ORDER BY m.ordered_ms DESC";
    let [ordered, from, to] = [void.ordered_at, void.from, void.to].map(UnixMs::from);
    let places: Vec<FormerPlace> = db.fetch_all(sql, &[&site, &ordered, &void.meter, &from, &to]).await?;
    // The earliest move comes last, and so stays in the map.
    Ok(places.into_iter().map(|place| (place.id, place.meter)).collect())
}
