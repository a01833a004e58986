//! What the local database holds that Postgres lacks.
//!
//! New readings and events are those past a [`Cursor`], so they cost no disk of their own. `meterd_outbox` has the
//! rest: corrected readings, voids and moves that Postgres must carry out, and rows that could not be delivered.
//! `meterd_void` and `meterd_move` keep every such order, for a Postgres that is restored to a time before it.

use super::ids::{EventSeq, ReadingSeq};
use super::moves::MoveSeq;
use super::state;
use super::time::UnixMs;
use crate::store::db::columns::select_list;
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::{Error, Result};
use crate::store::db::input::Input;
use crate::store::json::void::Void;

/// How long a rejected row waits before it is offered again. A new connection offers it at once.
const RETRY_REJECTED_MS: i64 = 3_600_000;
const QUEUE_VOIDS: &str =
    "INSERT INTO meterd_outbox (kind, subject, void) SELECT 'void', subject, void FROM meterd_void";

integer_type! {
    OutboxSeq
}

record! {
    /// The `seq` up to which readings, and events, have been delivered or put in the outbox.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Cursor {
        pub readings: ReadingSeq,
        pub events: EventSeq,
    }
}

/// What an entry of the outbox is about.
#[derive(Clone)]
pub enum Subject {
    Reading(ReadingSeq),
    Event(EventSeq),
    Void(Void),
    Move(MoveSeq),
    /// A meter in the list of meters.
    Listing,
}

pub struct OutboxEntry {
    pub seq: OutboxSeq,
    pub subject: Subject,
}

record! {
    /// A [`Subject`] as it is stored.
    struct SubjectRow {
        kind: String,
        /// The `seq` of the reading, event or move; for a void, of the last reading that must be delivered before it.
        subject: i64,
        void: Option<String>,
    }
}

record! {
    struct EntryRow {
        seq: OutboxSeq,
        subject: SubjectRow,
    }
}

record! {
    struct HeldBackRow {
        subject: SubjectRow,
        error: String,
        retry_ms: UnixMs,
    }
}

record! {
    pub struct Backlog {
        /// New readings, and those that must be sent again.
        pub readings: i64,
        /// Entries that have been tried, and are held back.
        pub rejected: i64,
        /// Entries that have not been tried yet.
        pub corrections: i64,
    }
}

impl Subject {
    fn to_row(&self) -> SubjectRow {
        let (kind, subject, void) = match self {
            Self::Reading(seq) => ("reading", seq.0, None),
            Self::Event(seq) => ("event", seq.0, None),
            Self::Void(void) => ("void", 0, Some(void.to_json())),
            Self::Move(seq) => ("move", seq.0, None),
            Self::Listing => ("listing", 0, None),
        };
        SubjectRow { kind: kind.into(), subject, void }
    }

    fn from_row(row: SubjectRow) -> Result<Self> {
        match (row.kind.as_str(), row.void) {
            ("reading", _) => Ok(Self::Reading(ReadingSeq(row.subject))),
            ("event", _) => Ok(Self::Event(EventSeq(row.subject))),
            ("void", Some(void)) => Void::from_json(&void).map(Self::Void),
            ("move", _) => Ok(Self::Move(MoveSeq(row.subject))),
            ("listing", _) => Ok(Self::Listing),
            (kind, _) => Err(Error::bad_row("meterd_outbox.kind", kind)),
        }
    }
}

pub async fn cursor(db: &mut impl Sql) -> Result<Cursor> {
    let state = state::read(db).await?;
    Ok(Cursor { readings: state.delivered_readings, events: state.delivered_events })
}

pub async fn set_cursor(tx: &mut Transaction<'_>, cursor: Cursor) -> Result<()> {
    tx.execute("UPDATE meterd_state SET delivered_readings = $1, delivered_events = $2", &[&cursor]).await?;
    Ok(())
}

/// Where the cursor would stand with everything delivered.
pub async fn end(db: &mut impl Sql) -> Result<Cursor> {
    let stored = "SELECT coalesce((SELECT max(seq) FROM meterd_reading), 0) AS readings,
                         coalesce((SELECT max(seq) FROM meterd_event), 0) AS events";
    // These may run ahead, since an insert that is skipped uses a number up.
    let handed_out = "SELECT coalesce(max(CASE name WHEN 'meterd_reading' THEN seq END), 0) AS readings,
                             coalesce(max(CASE name WHEN 'meterd_event' THEN seq END), 0) AS events
                      FROM sqlite_sequence";
    match db.fetch_one(stored, &[]).await {
        Err(error) if error.is_damage() => db.fetch_one(handed_out, &[]).await,
        found => found,
    }
}

pub async fn backlog(db: &mut impl Sql) -> Result<Backlog> {
    let end = end(db).await?;
    let sql = "SELECT max(0, $1 - delivered_readings)
                      + (SELECT count(*) FROM meterd_outbox WHERE kind = 'reading' AND subject <= delivered_readings) AS readings,
                      (SELECT count(*) FROM meterd_outbox WHERE error IS NOT NULL) AS rejected,
                      (SELECT count(*) FROM meterd_outbox WHERE error IS NULL) AS corrections
               FROM meterd_state";
    db.fetch_one(sql, &[&end.readings]).await
}

/// Why Postgres last rejected a row that is still held back.
pub async fn last_rejection(db: &mut impl Sql) -> Result<Option<String>> {
    db.fetch_optional("SELECT error FROM meterd_outbox WHERE error IS NOT NULL ORDER BY seq DESC LIMIT 1", &[]).await
}

/// The oldest entries that may be delivered now that the cursor stands at `cursor`. One that cannot be read is held back.
///
/// The correction of a reading waits until the cursor has passed that reading. Delivered earlier, the reading would get
/// ahead of older ones, and of their voids.
pub async fn collect_due(db: &mut impl Sql, cursor: Cursor, limit: i64) -> Result<Vec<OutboxEntry>> {
    let sql = format!(
        "SELECT {} FROM meterd_outbox o
         WHERE retry_ms <= $1 AND (kind NOT IN ('reading', 'void') OR subject <= $2) ORDER BY o.seq LIMIT $3",
        select_list::<EntryRow>("o")
    );
    let mut entries = Vec::new();
    for EntryRow { seq, subject } in db.fetch_all(&sql, &[&UnixMs::now(), &cursor.readings, &limit]).await? {
        match Subject::from_row(subject) {
            Ok(subject) => entries.push(OutboxEntry { seq, subject }),
            // It is held back, so that it does not stop the entries behind it.
            Err(error) => {
                let sql = "UPDATE meterd_outbox SET error = $2, retry_ms = $3 WHERE seq = $1";
                db.execute(sql, &[&seq, &error.to_string(), &(UnixMs::now() + RETRY_REJECTED_MS)]).await?;
            }
        }
    }
    Ok(entries)
}

pub async fn remove(tx: &mut Transaction<'_>, entries: &[OutboxSeq]) -> Result<()> {
    let input = Input::of(entries);
    tx.execute(&format!("DELETE FROM meterd_outbox WHERE seq IN (SELECT value FROM {input})"), &[&input]).await?;
    Ok(())
}

pub async fn add_corrected(tx: &mut Transaction<'_>, readings: impl Iterator<Item = ReadingSeq>) -> Result<()> {
    let input = Input::of(readings.map(|seq| Subject::Reading(seq).to_row()));
    tx.execute(&input.insert_into("meterd_outbox"), &[&input]).await?;
    Ok(())
}

/// When the last void for Postgres was ordered.
pub async fn last_void_time(db: &mut impl Sql) -> Result<Option<UnixMs>> {
    let last: Option<String> = db.fetch_optional("SELECT void FROM meterd_void ORDER BY seq DESC LIMIT 1", &[]).await?;
    Ok(last.and_then(|text| Void::from_json(&text).ok()).map(|void| void.ordered_at.into()))
}

pub async fn add_void(tx: &mut Transaction<'_>, void: &Void) -> Result<()> {
    // An undo waits for the readings that are there now, since one of them may have taken a void reading's time.
    let waits_for = if void.undo { end(tx).await?.readings } else { ReadingSeq(0) };
    tx.execute("INSERT INTO meterd_void (void, subject) VALUES ($1, $2)", &[&void.to_json(), &waits_for]).await?;
    tx.execute(&format!("{QUEUE_VOIDS} ORDER BY seq DESC LIMIT 1"), &[]).await?;
    Ok(())
}

pub async fn add_move(tx: &mut Transaction<'_>, seq: MoveSeq) -> Result<()> {
    let input = Input::of([Subject::Move(seq).to_row()]);
    tx.execute(&input.insert_into("meterd_outbox"), &[&input]).await?;
    Ok(())
}

/// Whether a move waits that has not been tried yet.
pub async fn has_new_move(db: &mut impl Sql) -> Result<bool> {
    db.fetch_one("SELECT count(*) FROM meterd_outbox WHERE kind = 'move' AND error IS NULL", &[]).await
}

/// For a Postgres that has gone back to `cursor`: queues every correction of the rows that it still has.
pub async fn repeat_corrections(tx: &mut Transaction<'_>, cursor: Cursor) -> Result<()> {
    // An order that still waits must not get ahead of earlier ones. Moves go first, since a void can allow for them.
    let sql =
        "DELETE FROM meterd_outbox WHERE kind = 'move' OR kind = 'void' AND void IN (SELECT void FROM meterd_void)";
    tx.execute(sql, &[]).await?;
    tx.execute("INSERT INTO meterd_outbox (kind, subject) SELECT 'move', seq FROM meterd_move ORDER BY seq", &[])
        .await?;
    tx.execute(&format!("{QUEUE_VOIDS} ORDER BY seq"), &[]).await?;
    let sql = "INSERT INTO meterd_outbox (kind, subject)
               SELECT 'reading', seq FROM meterd_reading INDEXED BY meterd_reading_revised WHERE revision > 0 AND seq <= $1";
    tx.execute(sql, &[&cursor.readings]).await?;
    Ok(())
}

/// Keeps what could not be delivered, to offer it again later.
pub async fn hold_back(tx: &mut Transaction<'_>, subject: &Subject, error: &str) -> Result<()> {
    let retry_ms = UnixMs::now() + RETRY_REJECTED_MS;
    let input = Input::of([HeldBackRow { subject: subject.to_row(), error: error.into(), retry_ms }]);
    tx.execute(&input.insert_into("meterd_outbox"), &[&input]).await?;
    Ok(())
}

/// Notes why Postgres rejected some of the list of meters, in place of the reasons for the last list.
pub async fn hold_back_listing(tx: &mut Transaction<'_>, errors: &[String]) -> Result<()> {
    tx.execute("DELETE FROM meterd_outbox WHERE kind = 'listing'", &[]).await?;
    for error in errors {
        hold_back(tx, &Subject::Listing, error).await?;
    }
    Ok(())
}

/// Makes everything that is held back due at once.
pub async fn retry_now(tx: &mut Transaction<'_>) -> Result<()> {
    tx.execute("UPDATE meterd_outbox SET retry_ms = 0 WHERE retry_ms <> 0", &[]).await?;
    Ok(())
}
