//! What the local database holds that Postgres lacks.
//!
//! New readings and events are those past a cursor, so that they cost no disk of their own. The outbox table has the
//! rest: corrections, orders that Postgres must carry out on its own rows, and rows that it has rejected.

use std::collections::HashMap;
use std::sync::Arc;

use jiff::Timestamp;

use crate::store::correct::Void;
use crate::store::db::{Db, Param};
use crate::store::row::{Detail, EventRow, Layout, Origin, Row, numbers_sql};
use crate::store::{Result, damaged};

/// How long a rejected row waits before it is offered again. A restart offers it at once.
const RETRY_REJECTED_MS: i64 = 3_600_000;

/// The `seq` up to which readings, and events, have been delivered or put in the outbox.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Cursor {
    pub readings: i64,
    pub events: i64,
}

pub enum Item {
    Reading(i64, Box<Row>),
    Event(i64, EventRow),
    Void(Void),
}

/// What goes to Postgres in one transaction.
#[derive(Default)]
pub struct Parcel {
    pub items: Vec<Item>,
    /// The outbox entries that it settles.
    pub entries: Vec<i64>,
    /// Where the cursor stands once it is delivered.
    pub cursor: Cursor,
}

impl Parcel {
    pub fn is_empty(&self) -> bool {
        self.items.is_empty() && self.entries.is_empty()
    }
}

pub struct Backlog {
    pub readings: i64,
    pub rejected: i64,
    /// Outbox entries that have not been tried yet.
    pub corrections: i64,
}

pub async fn backlog(db: &mut Db) -> Result<Backlog> {
    let sql = "SELECT max(0, coalesce((SELECT max(seq) FROM meterd_reading), 0) - delivered_readings),
                      (SELECT count(*) FROM meterd_outbox WHERE error IS NULL),
                      (SELECT count(*) FROM meterd_outbox WHERE kind = 'reading' AND subject <= delivered_readings),
                      (SELECT count(*) FROM meterd_outbox WHERE error IS NOT NULL)
               FROM meterd_state";
    let (new, corrections, again, rejected): (i64, i64, i64, i64) = db.fetch_first(sql, &[]).await?.unwrap_or_default();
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

pub async fn set_cursor(db: &mut Db, cursor: Cursor) -> Result<()> {
    let sql = "UPDATE meterd_state SET delivered_readings = $1, delivered_events = $2";
    db.execute(sql, &[cursor.readings.into(), cursor.events.into()]).await.map(drop)
}

/// An undo waits for the readings that are there now, since one of them may have taken a void reading's time.
pub async fn order_void(db: &mut Db, void: &Void) -> Result<()> {
    let order = serde_json::to_string(void).map_err(damaged)?;
    let sql = "INSERT INTO meterd_outbox (kind, void, subject)
               VALUES ('void', $1, CASE WHEN $2 THEN coalesce((SELECT max(seq) FROM meterd_reading), 0) ELSE 0 END)";
    db.execute(sql, &[order.as_str().into(), i64::from(void.undo).into()]).await.map(drop)
}

/// Keeps an item that Postgres has rejected, to offer it again later.
pub async fn hold(db: &mut Db, item: &Item, error: &str) -> Result<()> {
    let (kind, subject, void) = match item {
        Item::Reading(seq, _) => ("reading", *seq, String::new()),
        Item::Event(seq, _) => ("event", *seq, String::new()),
        Item::Void(void) => ("void", 0, serde_json::to_string(void).map_err(damaged)?),
    };
    let sql = "INSERT INTO meterd_outbox (kind, subject, void, error, retry_ms) VALUES ($1, $2, $3, $4, $5)";
    let retry_ms = Timestamp::now().as_millisecond() + RETRY_REJECTED_MS;
    db.execute(sql, &[kind.into(), subject.into(), void.as_str().into(), error.into(), retry_ms.into()]).await.map(drop)
}

/// Packs parcels, and keeps the layouts that it has parsed.
#[derive(Default)]
pub struct Packer {
    layouts: HashMap<i64, Arc<Layout>>,
}

impl Packer {
    /// The parcel that follows `cursor`, which may be empty. The outbox goes first: a void must make way for the reading
    /// that replaces it.
    pub async fn next(&mut self, db: &mut Db, cursor: Cursor, most: i64) -> Result<Parcel> {
        let mut parcel = Parcel { cursor, ..Parcel::default() };
        // Read before the outbox, so that nothing newer than the outbox's last entry gets ahead of it.
        let (newest,): (i64,) =
            db.fetch_first("SELECT coalesce(max(seq), 0) FROM meterd_reading", &[]).await?.unwrap_or_default();
        let sql = "SELECT seq, kind, subject, void FROM meterd_outbox
                   WHERE retry_ms <= $1 AND (kind <> 'void' OR subject <= $3) ORDER BY seq LIMIT $2";
        let entries: Vec<(i64, String, Option<i64>, Option<String>)> = db
            .fetch(sql, &[Timestamp::now().as_millisecond().into(), most.into(), parcel.cursor.readings.into()])
            .await?;
        if entries.is_empty() {
            let params = [parcel.cursor.readings.into(), newest.into(), most.into()];
            parcel.items = self.readings(db, "r.seq > $1 AND r.seq <= $2 ORDER BY r.seq LIMIT $3", &params).await?;
            parcel.items.extend(
                events(db, "seq > $1 ORDER BY seq LIMIT $2", &[parcel.cursor.events.into(), most.into()]).await?,
            );
            for item in &parcel.items {
                match item {
                    Item::Reading(seq, _) => parcel.cursor.readings = *seq,
                    Item::Event(seq, _) => parcel.cursor.events = *seq,
                    Item::Void(_) => {}
                }
            }
            return Ok(parcel);
        }
        for (.., void) in entries.iter().filter(|(_, kind, ..)| kind == "void") {
            parcel.items.push(Item::Void(serde_json::from_str(void.as_deref().unwrap_or_default()).map_err(damaged)?));
        }
        let subjects =
            |wanted| [Param::rows(entries.iter().filter(|(_, kind, ..)| kind == wanted).map(|entry| entry.2))];
        parcel.items.extend(
            self.readings(db, "r.seq IN (SELECT value FROM {rows}) ORDER BY r.seq", &subjects("reading")).await?,
        );
        parcel.items.extend(events(db, "seq IN (SELECT value FROM {rows}) ORDER BY seq", &subjects("event")).await?);
        parcel.entries = entries.iter().map(|entry| entry.0).collect();
        Ok(parcel)
    }

    async fn readings(&mut self, db: &mut Db, condition: &str, params: &[Param<'_>]) -> Result<Vec<Item>> {
        let sql = format!(
            "SELECT r.seq, r.id, p.meter, r.read_ms, r.utc_offset, o.spec, r.meter_time, {}, r.flags, r.revision,
                    d.layout, d.packed, hex(d.frames)
             FROM meterd_reading r CROSS JOIN meterd_point p ON p.id = r.point CROSS JOIN meterd_origin o ON o.id = r.origin
             LEFT JOIN meterd_detail d ON d.seq = r.seq
             WHERE {condition}",
            numbers_sql()
        );
        type Found = (
            i64,
            String,
            String,
            i64,
            i32,
            String,
            Option<i64>,
            String,
            String,
            i64,
            Option<i64>,
            Option<String>,
            String,
        );
        let (mut items, mut origins) = (Vec::new(), HashMap::<String, Arc<Origin>>::new());
        for found in db.fetch::<Found>(&sql, params).await? {
            let (
                seq,
                id,
                meter,
                read_ms,
                utc_offset,
                spec,
                meter_time,
                numbers,
                flags,
                revision,
                layout,
                packed,
                frames_hex,
            ) = found;
            let origin = match origins.get(&spec) {
                Some(origin) => Arc::clone(origin),
                None => {
                    let origin = Arc::new(serde_json::from_str(&spec).map_err(damaged)?);
                    Arc::clone(origins.entry(spec).or_insert(origin))
                }
            };
            let detail = match layout.zip(packed) {
                Some((layout, packed)) => Some(Detail { layout: self.layout(db, layout).await?, packed, frames_hex }),
                None => None,
            };
            let row = Row { id, meter, read_ms, utc_offset, origin, meter_time, numbers, flags, revision, detail };
            items.push(Item::Reading(seq, Box::new(row)));
        }
        Ok(items)
    }

    async fn layout(&mut self, db: &mut Db, id: i64) -> Result<Arc<Layout>> {
        const MOST_KEPT: usize = 500;
        if let Some(layout) = self.layouts.get(&id) {
            return Ok(layout.clone());
        }
        if self.layouts.len() >= MOST_KEPT {
            self.layouts.clear();
        }
        let (spec,): (String,) =
            db.fetch_first("SELECT spec FROM meterd_layout WHERE id = $1", &[id.into()]).await?.unwrap_or_default();
        let layout = Arc::new(serde_json::from_str(&spec).map_err(damaged)?);
        Ok(self.layouts.entry(id).or_insert(layout).clone())
    }
}

async fn events(db: &mut Db, condition: &str, params: &[Param<'_>]) -> Result<Vec<Item>> {
    let rows = db
        .fetch(&format!("SELECT seq, id, meter, at_ms, kind, detail FROM meterd_event WHERE {condition}"), params)
        .await?;
    Ok(rows
        .into_iter()
        .map(|(seq, id, meter, at_ms, kind, detail)| Item::Event(seq, EventRow { id, meter, at_ms, kind, detail }))
        .collect())
}
