//! Packing what Postgres lacks into parcels.

use std::collections::HashMap;
use std::sync::Arc;

use jiff::Timestamp;

use super::outbox::{self, Cursor, Subject};
use crate::store::correct::Void;
use crate::store::db::{Db, Param};
use crate::store::row::{Detail, EventRow, Layout, Origin, Row, numbers_sql};
use crate::store::{Error, Result, damaged};

pub enum Item {
    Reading(i64, Box<Row>),
    Event(i64, EventRow),
    Void(Void),
}

impl Item {
    pub fn subject(&self) -> Subject<'_> {
        match self {
            Self::Reading(seq, _) => Subject::Reading(*seq),
            Self::Event(seq, _) => Subject::Event(*seq),
            Self::Void(void) => Subject::Void(void),
        }
    }
}

/// What goes to Postgres in one transaction.
#[derive(Default)]
pub struct Parcel {
    pub items: Vec<Item>,
    /// The outbox entries that it settles.
    pub entries: Vec<i64>,
    /// Where the cursor stands once it is delivered.
    pub cursor: Cursor,
    /// Rows on damaged pages of the local database, each with the error.
    pub unreadable: Vec<(Subject<'static>, String)>,
    /// It is time to offer the list of meters again.
    pub calls_for_listing: bool,
}

impl Parcel {
    pub fn is_empty(&self) -> bool {
        self.items.is_empty() && self.entries.is_empty() && self.unreadable.is_empty()
    }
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
        let newest = outbox::newest(db).await?;
        let sql = "SELECT seq, kind, subject, void FROM meterd_outbox
                   WHERE retry_ms <= $1 AND (kind <> 'void' OR subject <= $3) ORDER BY seq LIMIT $2";
        let entries: Vec<(i64, String, Option<i64>, Option<String>)> = db
            .fetch(sql, &[Timestamp::now().as_millisecond().into(), most.into(), parcel.cursor.readings.into()])
            .await?;
        let (readings, events): (Vec<i64>, Vec<i64>);
        if entries.is_empty() {
            readings = following(db, "meterd_reading", &mut parcel.cursor.readings, newest.readings, most).await?;
            events = following(db, "meterd_event", &mut parcel.cursor.events, newest.events, most).await?;
        } else {
            let of_kind = |wanted| entries.iter().filter(move |(_, kind, ..)| kind == wanted);
            for (.., void) in of_kind("void") {
                let void = serde_json::from_str(void.as_deref().unwrap_or_default()).map_err(damaged)?;
                parcel.items.push(Item::Void(void));
            }
            [readings, events] = ["reading", "event"].map(|kind| of_kind(kind).filter_map(|entry| entry.2).collect());
            parcel.calls_for_listing = of_kind("listing").next().is_some();
            parcel.entries = entries.iter().map(|entry| entry.0).collect();
        }
        match async { Ok((self.readings(db, &readings, true).await?, self::events(db, &events).await?)) }.await {
            Ok((readings, events)) => parcel.items.extend(readings.into_iter().chain(events)),
            Err(error) if Error::is_damage(&error) => self.salvage(db, &readings, &events, &mut parcel).await?,
            Err(error) => return Err(error),
        }
        Ok(parcel)
    }

    /// Packs row by row, so that a damaged page holds up only what is on it. A reading goes without frames that are lost.
    async fn salvage(&mut self, db: &mut Db, readings: &[i64], events: &[i64], parcel: &mut Parcel) -> Result<()> {
        let mut take = |subject, read: Result<Vec<Item>>| match read {
            Err(error) if error.is_damage() => {
                parcel.unreadable.push((subject, format!("the local database is damaged: {error}")));
                Ok(false)
            }
            other => other.map(|items| parcel.items.extend(items)).map(|()| true),
        };
        let mut bare = Vec::new();
        for &seq in readings {
            if !take(Subject::Reading(seq), self.readings(db, &[seq], true).await)? {
                bare.extend(self.readings(db, &[seq], false).await.unwrap_or_default());
            }
        }
        for &seq in events {
            take(Subject::Event(seq), self::events(db, &[seq]).await)?;
        }
        parcel.items.extend(bare);
        Ok(())
    }

    async fn readings(&mut self, db: &mut Db, seqs: &[i64], with_details: bool) -> Result<Vec<Item>> {
        if seqs.is_empty() {
            return Ok(Vec::new());
        }
        let sql = format!(
            "SELECT r.seq, r.id, p.meter, r.read_ms, r.utc_offset, o.spec, r.meter_time, {}, r.flags, r.revision,
                    d.layout, d.packed, hex(d.frames)
             FROM meterd_reading r CROSS JOIN meterd_point p ON p.id = r.point CROSS JOIN meterd_origin o ON o.id = r.origin
             LEFT JOIN meterd_detail d ON d.seq = CASE WHEN $2 THEN r.seq END
             WHERE r.seq IN (SELECT value FROM {{rows}}) ORDER BY r.seq",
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
        for found in db.fetch::<Found>(&sql, &[Param::rows(seqs), i64::from(with_details).into()]).await? {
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

/// The `seq`s of up to `most` rows after `cursor`, which moves past them.
async fn following(db: &mut Db, table: &str, cursor: &mut i64, newest: i64, most: i64) -> Result<Vec<i64>> {
    if *cursor >= newest {
        return Ok(Vec::new());
    }
    // Retention leaves long runs of unused numbers, which a refill must skip. On a damaged page none can be found.
    let first = match db.fetch_first(&format!("SELECT min(seq) FROM {table} WHERE seq > $1"), &[(*cursor).into()]).await
    {
        Err(error) if error.is_damage() => None,
        found => found?.and_then(|(first,): (Option<i64>,)| first),
    };
    let first = first.unwrap_or(*cursor + 1);
    *cursor = newest.min(first + most - 1);
    Ok((first..=*cursor).collect())
}

async fn events(db: &mut Db, seqs: &[i64]) -> Result<Vec<Item>> {
    let sql = "SELECT seq, id, meter, at_ms, kind, detail FROM meterd_event WHERE seq IN (SELECT value FROM {rows}) ORDER BY seq";
    let rows = if seqs.is_empty() { Vec::new() } else { db.fetch(sql, &[Param::rows(seqs)]).await? };
    Ok(rows
        .into_iter()
        .map(|(seq, id, meter, at_ms, kind, detail)| Item::Event(seq, EventRow { id, meter, at_ms, kind, detail }))
        .collect())
}
