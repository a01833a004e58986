//! `meterd_moved`: the rows that each order in `meterd_move` is about, by their ids.

use std::collections::HashMap;

use super::ids::GlobalId;
use super::moves::{Direction, MoveSeq};
use super::time::UnixMs;
use crate::reading::Keyword;
use crate::store::db::columns::select_list;
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::json::void::Void;

const ROWS_AT_A_TIME: usize = 2000;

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

/// The condition that no order after `ordered_ms` is about the row with this id. Both are SQL expressions.
pub fn is_not_moved_after(id: &str, ordered_ms: &str) -> String {
    format!(
        "NOT EXISTS (SELECT 1 FROM meterd_moved later CROSS JOIN meterd_move n
                     WHERE later.id = {id} AND later.part <> 'copy' AND n.seq = later.move AND n.ordered_ms > {ordered_ms})"
    )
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
    let input = Input::of(seqs);
    let sql = format!("SELECT id FROM meterd_moved WHERE move IN (SELECT value FROM {input}) AND part = $2");
    db.fetch_all(&sql, &[&input, &part]).await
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
