//! `meterd_reading`. A reading's numbers never change; its time, its flags and its point can be corrected.

use std::collections::HashMap;

use jiff::civil::Date;

use super::ids::{GlobalId, OriginId, PointId, ReadingSeq};
use super::numbers::Numbers;
use super::time::{UnixMs, UtcOffset};
use super::timeline;
use crate::reading::{Flags, flag};
use crate::store::db::columns::{Encode, select_list};
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::db::input::Input;

/// SQL for the note of the reading `r`, whose origin is `o`.
pub const NOTE: &str = "CASE WHEN o.source = 'import' THEN (SELECT n.note FROM meterd_note n WHERE n.seq = r.seq) END";

integer_type! {
    /// 0 for a reading that has never been corrected. A correction raises it, usually to its own time in milliseconds.
    Revision
}

record! {
    /// The part of a reading that a correction can change.
    #[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
    pub struct Correctable {
        pub read_ms: UnixMs,
        pub utc_offset: UtcOffset,
        pub flags: Flags,
        pub revision: Revision,
    }
}

record! {
    /// The columns that are the same in every database that has the reading.
    #[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
    pub struct ReadingData {
        pub id: GlobalId,
        pub state: Correctable,
        /// The meter's clock, in seconds as if it were UTC.
        pub meter_time: Option<i64>,
        pub numbers: Numbers,
    }
}

record! {
    pub struct ReadingRow {
        pub point: PointId,
        pub origin: OriginId,
        pub data: ReadingData,
    }
}

record! {
    /// What must be known of a stored reading to correct it.
    #[derive(Clone, Debug)]
    pub struct StoredReading {
        pub seq: ReadingSeq,
        pub point: PointId,
        pub id: GlobalId,
        pub state: Correctable,
    }
}

record! {
    pub struct NewState {
        pub seq: ReadingSeq,
        pub point: PointId,
        pub state: Correctable,
    }
}

record! {
    struct Inserted {
        id: GlobalId,
        seq: ReadingSeq,
    }
}

impl Correctable {
    pub fn is_void(&self) -> bool {
        self.flags.contains(flag::VOID)
    }

    /// Whether `redecode --undo` has taken the reading back.
    pub fn is_undone(&self) -> bool {
        self.flags.contains(flag::REDECODE_UNDONE)
    }

    pub fn local_day(&self) -> Date {
        self.read_ms.local_day(self.utc_offset)
    }
}

/// Returns the `seq` of each row that was new. A row whose id the table has already changes nothing.
pub async fn insert(tx: &mut Transaction<'_>, rows: &[ReadingRow]) -> Result<HashMap<GlobalId, ReadingSeq>> {
    let input = Input::of(rows);
    let sql = format!("{} ON CONFLICT (id) DO NOTHING RETURNING id, seq", input.insert_into("meterd_reading"));
    let inserted: Vec<Inserted> = tx.fetch_all(&sql, &[&input]).await?;
    timeline::add_days(tx, rows.iter().map(|row| (row.point, row.data.state.read_ms))).await?;
    Ok(inserted.into_iter().map(|row| (row.id, row.seq)).collect())
}

/// The readings `r` that `clauses` finds. It is a query from its FROM on.
pub async fn find(db: &mut impl Sql, clauses: &str, params: &[&dyn Encode]) -> Result<Vec<StoredReading>> {
    db.fetch_all(&format!("SELECT {} {clauses}", select_list::<StoredReading>("r")), params).await
}

/// Those among these readings that the database has for the site.
pub async fn with_ids(
    db: &mut impl Sql,
    site: &str,
    ids: impl Iterator<Item = &GlobalId>,
) -> Result<Vec<StoredReading>> {
    let input = Input::of(ids);
    let clauses = format!(
        "FROM {input} CROSS JOIN meterd_reading r CROSS JOIN meterd_point p
         WHERE r.id = input.value AND p.id = r.point AND p.site = $2"
    );
    find(db, &clauses, &[&input, &site]).await
}

pub async fn update(tx: &mut Transaction<'_>, rows: &[NewState]) -> Result<()> {
    let input = Input::of(rows);
    let assignments = input.assignments("input", &["seq", "point"]);
    let sql = format!("UPDATE meterd_reading SET {assignments} FROM {input} WHERE meterd_reading.seq = input.seq");
    tx.execute(&sql, &[&input]).await?;
    timeline::add_days(tx, rows.iter().map(|row| (row.point, row.state.read_ms))).await
}
