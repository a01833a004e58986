//! What the local database holds that Postgres lacks.
//!
//! New readings and events are those past a cursor, so that they cost no disk of their own. The outbox table has the
//! rest: corrections, orders that Postgres must carry out on its own rows, and rows that could not be delivered.

use jiff::Timestamp;

use crate::store::correct::Void;
use crate::store::db::Db;
use crate::store::{Result, damaged};

/// How long a rejected row waits before it is offered again. A restart offers it at once.
const RETRY_REJECTED_MS: i64 = 3_600_000;
const QUEUE_VOIDS: &str =
    "INSERT INTO meterd_outbox (kind, subject, void) SELECT 'void', subject, void FROM meterd_void";

/// The `seq` up to which readings, and events, have been delivered or put in the outbox.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Cursor {
    pub readings: i64,
    pub events: i64,
}

/// What an entry is about.
#[derive(Clone, Copy)]
pub enum Subject<'a> {
    Reading(i64),
    Event(i64),
    Void(&'a Void),
    /// A meter in the list of meters.
    Listing,
}

pub struct Backlog {
    pub readings: i64,
    pub rejected: i64,
    /// Outbox entries that have not been tried yet.
    pub corrections: i64,
}

pub async fn backlog(db: &mut Db) -> Result<Backlog> {
    let newest = [newest(db).await?.readings.into()];
    let sql = "SELECT max(0, $1 - delivered_readings),
                      (SELECT count(*) FROM meterd_outbox WHERE error IS NULL),
                      (SELECT count(*) FROM meterd_outbox WHERE kind = 'reading' AND subject <= delivered_readings),
                      (SELECT count(*) FROM meterd_outbox WHERE error IS NOT NULL)
               FROM meterd_state";
    let (new, corrections, again, rejected): (i64, i64, i64, i64) =
        db.fetch_first(sql, &newest).await?.unwrap_or_default();
    Ok(Backlog { readings: new + again, rejected, corrections })
}

/// Why Postgres last rejected a row that is still held.
pub async fn last_rejection(db: &mut Db) -> Result<Option<String>> {
    let sql = "SELECT error FROM meterd_outbox WHERE error IS NOT NULL ORDER BY seq DESC LIMIT 1";
    Ok(db.fetch_first(sql, &[]).await?.map(|(error,)| error))
}

pub async fn cursor(db: &mut Db) -> Result<Cursor> {
    let (readings, events) =
        db.fetch_first("SELECT delivered_readings, delivered_events FROM meterd_state", &[]).await?.unwrap_or_default();
    Ok(Cursor { readings, events })
}

/// Where the cursor would stand with all delivered.
pub async fn newest(db: &mut Db) -> Result<Cursor> {
    let sql =
        "SELECT coalesce((SELECT max(seq) FROM meterd_reading), 0), coalesce((SELECT max(seq) FROM meterd_event), 0)";
    // These may run ahead, since an insert that is passed over uses a number up.
    let handed_out = "SELECT coalesce(max(CASE name WHEN 'meterd_reading' THEN seq END), 0),
                             coalesce(max(CASE name WHEN 'meterd_event' THEN seq END), 0) FROM sqlite_sequence";
    let (readings, events) = match db.fetch_first(sql, &[]).await {
        Err(error) if error.is_damage() => db.fetch_first(handed_out, &[]).await,
        found => found,
    }?
    .unwrap_or_default();
    Ok(Cursor { readings, events })
}

pub async fn set_cursor(db: &mut Db, cursor: Cursor) -> Result<()> {
    let sql = "UPDATE meterd_state SET delivered_readings = $1, delivered_events = $2";
    db.execute(sql, &[cursor.readings.into(), cursor.events.into()]).await.map(drop)
}

/// An undo waits for the readings that are there now, since one of them may have taken a void reading's time.
pub async fn order_void(db: &mut Db, void: &Void) -> Result<()> {
    let order = serde_json::to_string(void).map_err(damaged)?;
    let sql = "INSERT INTO meterd_void (void, subject)
               VALUES ($1, CASE WHEN $2 THEN coalesce((SELECT max(seq) FROM meterd_reading), 0) ELSE 0 END)";
    db.execute(sql, &[order.as_str().into(), i64::from(void.undo).into()]).await?;
    db.execute(&format!("{QUEUE_VOIDS} ORDER BY seq DESC LIMIT 1"), &[]).await.map(drop)
}

/// For a Postgres that has gone back to `cursor`: queues what may have been changed since in the rows that it still has.
pub async fn repeat_corrections(db: &mut Db, cursor: Cursor) -> Result<()> {
    db.execute(&format!("{QUEUE_VOIDS} ORDER BY seq"), &[]).await?;
    let sql = "INSERT INTO meterd_outbox (kind, subject)
               SELECT 'reading', seq FROM meterd_reading INDEXED BY meterd_reading_revised WHERE revision > 0 AND seq <= $1";
    db.execute(sql, &[cursor.readings.into()]).await.map(drop)
}

/// Notes why Postgres rejected some of the list of meters, in place of the last list's reasons.
pub async fn hold_listing(db: &mut Db, errors: &[String]) -> Result<()> {
    db.execute("DELETE FROM meterd_outbox WHERE kind = 'listing'", &[]).await?;
    for error in errors {
        hold(db, Subject::Listing, error).await?;
    }
    Ok(())
}

/// Keeps what could not be delivered, to offer it again later.
pub async fn hold(db: &mut Db, subject: Subject<'_>, error: &str) -> Result<()> {
    let (kind, subject, void) = match subject {
        Subject::Reading(seq) => ("reading", seq, String::new()),
        Subject::Event(seq) => ("event", seq, String::new()),
        Subject::Void(void) => ("void", 0, serde_json::to_string(void).map_err(damaged)?),
        Subject::Listing => ("listing", 0, String::new()),
    };
    let sql = "INSERT INTO meterd_outbox (kind, subject, void, error, retry_ms) VALUES ($1, $2, $3, $4, $5)";
    let retry_ms = Timestamp::now().as_millisecond() + RETRY_REJECTED_MS;
    db.execute(sql, &[kind.into(), subject.into(), void.as_str().into(), error.into(), retry_ms.into()]).await.map(drop)
}
