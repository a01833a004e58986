//! What the MQTT publisher asks of the local database.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};

use jiff::Timestamp;

use super::table::{self, FeedState};
use crate::protocol::StoredFrames;
use crate::reading::{Column, Decimal, Readout};
use crate::store::db::connection::{Connection, Sql};
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::db::sqlite;
use crate::store::rows::flags;
use crate::store::rows::ids::ReadingSeq;
use crate::store::rows::pending;
use crate::store::rows::published::{self, PublishedPoint};
use crate::store::rows::time::UnixMs;

pub struct FeedReader {
    db: Connection,
    path: PathBuf,
    site: String,
}

/// A point's newest poll that is not void.
pub struct NewestPoll {
    pub read_at: Timestamp,
    /// Its `values` do not say which of them fill the columns; `numbers` has those.
    pub readout: Readout,
    pub numbers: BTreeMap<Column, Decimal>,
    /// A channel has none.
    pub frames: Option<StoredFrames>,
    pub state: FeedState,
}

record! {
    struct NewestRow {
        seq: Option<ReadingSeq>,
        state: String,
    }
}

impl FeedReader {
    pub async fn open(path: &Path, site: &str) -> Result<Self> {
        let mut db = sqlite::connect_to_read(path).await?;
        // Each commit empties the cache, so a larger one would be wasted memory.
        db.execute("PRAGMA cache_size = -128", &[]).await?;
        Ok(Self { db, path: path.into(), site: site.into() })
    }

    /// By name, for those of these points that have one.
    pub async fn newest_polls(&mut self, points: impl Iterator<Item = &str>) -> Result<HashMap<String, NewestPoll>> {
        let input = Input::of(points);
        // The poll that arrived last is the newest even if the host's clock was wrong.
        let sql = format!(
            "SELECT coalesce((SELECT r.seq FROM meterd_reading r WHERE r.seq = f.reading AND r.point = p.id AND {}), ({}))
                    AS seq, f.state
             FROM {input} CROSS JOIN meterd_point p ON p.meter = input.value AND p.site = $3
             CROSS JOIN meterd_feed f ON f.point = p.id",
            flags::not_void(),
            table::newest_poll("$2")
        );
        let mut tx = self.db.begin_snapshot().await?;
        let rows: Vec<NewestRow> = tx.fetch_all(&sql, &[&input, &UnixMs::now(), &self.site]).await?;
        let mut found = HashMap::new();
        for NewestRow { seq, state } in rows {
            // Each is loaded by itself, so that one which cannot be read keeps back no other.
            match load_poll(&mut tx, seq, &state).await {
                Ok(poll) => found.extend(poll),
                Err(error) if error.is_unreadable() => tracing::warn!("a reading is not published: {error}"),
                Err(error) => return Err(error),
            }
        }
        tx.commit().await?;
        Ok(found)
    }

    pub async fn published(&mut self) -> Result<Vec<PublishedPoint>> {
        published::all(&mut self.db).await
    }

    /// It is seldom needed, so its connection is not kept.
    pub async fn change_published(&self, removed: &[PublishedPoint], added: &[PublishedPoint]) -> Result<()> {
        let mut db = sqlite::connect_to_existing(&self.path).await?;
        let mut tx = db.begin_local().await?;
        published::remove(&mut tx, removed).await?;
        published::add(&mut tx, added).await?;
        tx.commit().await?;
        db.close().await
    }

    pub async fn close(self) -> Result<()> {
        self.db.close().await
    }
}

/// With the name of its point.
async fn load_poll(db: &mut impl Sql, seq: Option<ReadingSeq>, state: &str) -> Result<Option<(String, NewestPoll)>> {
    let Some((_, reading)) = pending::load(db, seq.as_slice()).await?.pop() else { return Ok(None) };
    let readout = Readout {
        values: reading.values()?,
        serial: reading.origin.serial.clone(),
        medium: reading.origin.medium,
        factor: reading.origin.factor.clone(),
        flags: reading.data.state.flags,
        ..Readout::default()
    };

    let poll = NewestPoll {
        read_at: reading.data.state.read_ms.to_timestamp()?,
        readout,
        numbers: reading.data.numbers.by_column(),
        frames: reading.detail.and_then(|detail| detail.stored_frames()),
        state: FeedState::parse(Some(state)),
    };
    Ok(Some((reading.meter, poll)))
}
