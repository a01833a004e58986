//! `meterd_feed`. A point's row outlives its place in the inventory, so that its totals run on if it comes back.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::consumption::ContinuousTotals;
use crate::reading::Column;
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::json::text::{from_text, to_text};
use crate::store::rows::flags;
use crate::store::rows::ids::{PointId, ReadingSeq};
use crate::store::rows::timeline::{self, NEWEST_FIRST};

/// What a point's polls have come to. It is stored as it is declared here.
#[derive(Default, Serialize, Deserialize)]
pub struct FeedState {
    pub totals: ContinuousTotals,
    /// Those that any of the polls has filled.
    pub columns: BTreeSet<Column>,
}

record! {
    pub struct FeedRow {
        point: PointId,
        /// The poll that arrived last.
        reading: ReadingSeq,
        state: String,
    }
}

impl FeedState {
    /// One that is missing or cannot be read begins anew.
    pub fn parse(text: Option<&str>) -> Self {
        match text.map(|text| from_text("meterd_feed.state", text)) {
            Some(Ok(state)) => state,
            Some(Err(error)) => {
                tracing::warn!("a point's totals for MQTT begin anew at its meter's: {error}");
                Self::default()
            }
            None => Self::default(),
        }
    }

    pub fn to_row(&self, point: PointId, reading: ReadingSeq) -> FeedRow {
        FeedRow { point, reading, state: to_text(self) }
    }
}

pub async fn save(tx: &mut Transaction<'_>, rows: &[FeedRow]) -> Result<()> {
    let input = Input::of(rows);
    tx.execute(&input.upsert_into("meterd_feed", &["point"]), &[&input]).await.map(drop)
}

/// The query for the `seq` of the newest poll of a point `p` that is neither void nor after `now`.
pub fn newest_poll(now: &str) -> String {
    newest_polls("p.id", now, 1)
}

/// The same for up to `count` polls of the point with this id.
pub fn newest_polls(point: &str, now: &str, count: usize) -> String {
    format!(
        "SELECT r.seq FROM meterd_timeline r CROSS JOIN meterd_origin o
         WHERE r.point = {point} AND {} AND {} AND o.id = r.origin AND o.source = 'poll' {NEWEST_FIRST} LIMIT {count}",
        timeline::until(now),
        flags::not_void()
    )
}
