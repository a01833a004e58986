//! `meterd_move`, the journal of moves, swaps and renames, and of their undos.

use jiff::Timestamp;

use super::ids::GlobalId;
use super::points;
use super::time::UnixMs;
use crate::reading::Keyword;
use crate::store::db::columns::{column_names, select_list};
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::db::input::Input;

/// The condition that the row `m` is a move which has not been undone.
const STANDS: &str = "m.is_undo = 0 AND NOT EXISTS (
    SELECT 1 FROM meterd_move u
    WHERE u.is_undo = 1 AND u.ordered_ms > m.ordered_ms
      AND (u.site, u.kind, u.from_meter, u.to_meter, u.from_ms, u.to_ms)
        = (m.site, m.kind, m.from_meter, m.to_meter, m.from_ms, m.to_ms))";

integer_type! {
    /// A move's place in one database's journal.
    MoveSeq
}

keywords! {
    pub enum MoveKind {
        Move = "move",
        Swap = "swap",
        Rename = "rename",
    }
}

column_type!(
    MoveKind,
    Text,
    encode: |kind| Param::Text(kind.word().into()),
    decode: |text: String| Self::from_word(&text).ok_or_else(|| text.into())
);

record! {
    /// What is to be moved. Two commands with the same one are repeats of each other.
    #[derive(Clone, Debug, PartialEq)]
    pub struct Move {
        pub kind: MoveKind,
        pub from_meter: String,
        pub to_meter: String,
        /// Both times count.
        pub from_ms: UnixMs,
        pub to_ms: UnixMs,
    }
}

record! {
    /// A move or its undo, as every database that carries it out has it.
    #[derive(Clone, Debug)]
    pub struct MoveOrder {
        pub id: GlobalId,
        pub what: Move,
        pub is_undo: bool,
        /// Of two orders about one reading, the later says where it is.
        pub ordered_ms: UnixMs,
    }
}

record! {
    #[derive(Clone, Debug)]
    pub struct StoredMove {
        pub seq: MoveSeq,
        pub order: MoveOrder,
    }
}

/// Which way a row goes between a move's two points.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Forth,
    Back,
}

column_type!(
    Direction,
    Integer,
    encode: |direction| Param::Integer(i64::from(*direction == Self::Back)),
    decode: |number: i64| Ok(if number == 0 { Self::Forth } else { Self::Back })
);

impl Move {
    pub fn one_way(from_meter: &str, to_meter: &str, from: Timestamp, to: Timestamp) -> Self {
        Self {
            kind: MoveKind::Move,
            from_meter: from_meter.into(),
            to_meter: to_meter.into(),
            from_ms: from.into(),
            to_ms: to.into(),
        }
    }

    /// It is the same swap whichever point is named first.
    pub fn swap(one: &str, other: &str, from: Timestamp, to: Timestamp) -> Self {
        Self { kind: MoveKind::Swap, ..Self::one_way(one.min(other), one.max(other), from, to) }
    }

    pub fn rename(old: &str, new: &str) -> Self {
        Self { kind: MoveKind::Rename, ..Self::one_way(old, new, Timestamp::MIN, Timestamp::MAX) }
    }

    /// The ways in which it sends readings, unless it is undone.
    pub fn directions(&self) -> &'static [Direction] {
        if self.kind == MoveKind::Swap { &Direction::BOTH } else { &[Direction::Forth] }
    }

    pub fn meters(&self) -> [&str; 2] {
        [&self.from_meter, &self.to_meter]
    }

    pub fn giver(&self, direction: Direction) -> &str {
        self.receiver(direction.reversed())
    }

    pub fn receiver(&self, direction: Direction) -> &str {
        match direction {
            Direction::Forth => &self.to_meter,
            Direction::Back => &self.from_meter,
        }
    }
}

impl Direction {
    pub const BOTH: [Self; 2] = [Self::Forth, Self::Back];

    pub fn reversed(self) -> Self {
        match self {
            Self::Forth => Self::Back,
            Self::Back => Self::Forth,
        }
    }
}

pub async fn insert(tx: &mut Transaction<'_>, site: &str, order: &MoveOrder) -> Result<StoredMove> {
    let input = Input::of([order]);
    let names = column_names::<MoveOrder>();
    let sql = format!("INSERT INTO meterd_move (site, {names}) SELECT $2, {names} FROM {input} RETURNING seq");
    Ok(StoredMove { seq: tx.fetch_one(&sql, &[&input, &site]).await?, order: order.clone() })
}

pub async fn get(db: &mut impl Sql, seq: MoveSeq) -> Result<StoredMove> {
    db.fetch_one(&format!("SELECT {} FROM meterd_move m WHERE m.seq = $1", select_list::<StoredMove>("m")), &[&seq])
        .await
}

/// The orders for this very move, undos too, the newest first.
pub async fn alike(db: &mut impl Sql, site: &str, what: &Move) -> Result<Vec<StoredMove>> {
    let sql = format!(
        "SELECT {} FROM meterd_move m
         WHERE (m.site, m.kind, m.from_meter, m.to_meter, m.from_ms, m.to_ms) = ($1, $2, $3, $4, $5, $6)
         ORDER BY m.ordered_ms DESC",
        select_list::<StoredMove>("m")
    );
    db.fetch_all(&sql, &[&site, what]).await
}

/// Those among the orders that [`alike`] gives which stood just before `time`.
pub fn standing_before(alike: &[StoredMove], time: UnixMs) -> Vec<MoveSeq> {
    let earlier = alike.iter().filter(|each| each.order.ordered_ms < time);
    earlier.take_while(|each| !each.order.is_undo).map(|each| each.seq).collect()
}

/// The orders of this kind between these two points that have not been undone, whatever their times.
pub async fn standing_between(db: &mut impl Sql, site: &str, what: &Move) -> Result<Vec<MoveSeq>> {
    let sql = format!(
        "SELECT m.seq FROM meterd_move m WHERE (m.site, m.kind, m.from_meter, m.to_meter) = ($1, $2, $3, $4) AND {STANDS}"
    );
    db.fetch_all(&sql, &[&site, &what.kind, &what.from_meter, &what.to_meter]).await
}

/// When the site's last move was ordered.
pub async fn last_time(db: &mut impl Sql, site: &str) -> Result<Option<UnixMs>> {
    db.fetch_one("SELECT max(ordered_ms) FROM meterd_move WHERE site = $1", &[&site]).await
}

/// The names of the site's points: those that are listed, and those that have been and were not renamed.
pub async fn names_in_use(db: &mut impl Sql, site: &str) -> Result<Vec<String>> {
    let mut names = points::names(db, site).await?;
    let renamed = match renamed_away(db, site).await {
        // The role was given its rights table by table.
        Err(error) if error.is_lack_of_rights() => Vec::new(),
        renamed => renamed?,
    };
    names.retain(|name| !renamed.contains(name));
    Ok(names)
}

/// The site's points that have been renamed, and have got neither a place in the inventory nor a reading since.
async fn renamed_away(db: &mut impl Sql, site: &str) -> Result<Vec<String>> {
    let sql = format!(
        "SELECT p.meter FROM meterd_move m CROSS JOIN meterd_point p
         WHERE m.site = $1 AND m.kind = 'rename' AND {STANDS} AND p.site = m.site AND p.meter = m.from_meter
           AND p.bus IS NULL AND NOT EXISTS (SELECT 1 FROM meterd_point_day d WHERE d.point = p.id)"
    );
    db.fetch_all(&sql, &[&site]).await
}
