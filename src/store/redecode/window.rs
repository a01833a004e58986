//! Going through some points' histories side by side, a window of time at a go, so that memory stays small.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use crate::reading::event_kind::UNDECODABLE;
use crate::store::db::columns::select_list;
use crate::store::db::connection::Sql;
use crate::store::db::error::Result;
use crate::store::rows::events::EventRow;
use crate::store::rows::ids::{PointId, ReadingSeq};
use crate::store::rows::pending::{self, PendingReading};
use crate::store::rows::points;
use crate::store::rows::readings::{Correctable, StoredReading};
use crate::store::rows::time::UnixMs;
use crate::store::rows::timeline::{self, OLDEST_FIRST};

/// A window has about so many readings of each point.
const READINGS_IN_A_WINDOW: i64 = 250;

pub struct Row {
    seq: ReadingSeq,
    point: PointId,
    pub reading: PendingReading,
}

impl Row {
    pub fn state(&self) -> &Correctable {
        &self.reading.data.state
    }

    pub fn is_live(&self) -> bool {
        !self.state().is_void()
    }

    pub fn stored(&self) -> StoredReading {
        StoredReading {
            seq: self.seq,
            point: self.point,
            id: self.reading.data.id.clone(),
            state: self.state().clone(),
        }
    }
}

/// All that there is at one time.
pub struct Moment {
    /// Each point's readings, void or not, in the order of their ids.
    pub by_point: Vec<Vec<Row>>,
    /// The device's reply that was kept as undecodable.
    pub reply: Option<EventRow>,
}

pub type Window = BTreeMap<UnixMs, Moment>;

#[derive(Clone)]
pub struct Windows<'a> {
    site: &'a str,
    /// The first is the device. None for a name that the database lacks.
    pub points: Vec<Option<PointId>>,
    device: &'a str,
    rest: RangeInclusive<UnixMs>,
    has_details: bool,
}

impl<'a> Windows<'a> {
    pub async fn new(
        db: &mut impl Sql,
        site: &'a str,
        meters: &'a [String],
        times: RangeInclusive<UnixMs>,
    ) -> Result<Self> {
        let mut points = Vec::new();
        for meter in meters {
            points.push(points::known_id(db, site, meter).await?);
        }
        Ok(Self { site, points, device: &meters[0], rest: times, has_details: true })
    }

    /// Leaves out values and frames, which are most of a reading's size.
    pub fn without_details(self) -> Self {
        Self { has_details: false, ..self }
    }

    /// The caller may change what lies within the window before it asks for the next.
    pub async fn next(&mut self, db: &mut impl Sql) -> Result<Option<Window>> {
        if self.rest.is_empty() {
            return Ok(None);
        }
        let first = *self.rest.start();
        let last = self.window_end(db).await?;
        self.rest = last + 1..=*self.rest.end();

        let mut window = Window::new();
        let blank = || Moment { by_point: self.points.iter().map(|_| Vec::new()).collect(), reply: None };
        for (place, point) in self.points.iter().enumerate() {
            let Some(point) = *point else { continue };
            let seqs: Vec<ReadingSeq> =
                db.fetch_all(&format!("SELECT r.seq {}", readings()), &[&point, &first, &last]).await?;
            let mut loaded =
                if self.has_details { pending::load(db, &seqs).await? } else { pending::load_bare(db, &seqs).await? };
            loaded.sort_by(|(_, a), (_, b)| a.data.id.cmp(&b.data.id));
            for (seq, reading) in loaded {
                let moment = window.entry(reading.data.state.read_ms).or_insert_with(blank);
                moment.by_point[place].push(Row { seq, point, reading });
            }
        }
        let sql = format!("SELECT {} {}", select_list::<EventRow>("e"), replies());
        for reply in db.fetch_all::<EventRow>(&sql, &[&self.device, &first, &last, &self.site]).await? {
            let moment = window.entry(reply.at_ms).or_insert_with(blank);
            moment.reply = Some(reply);
        }
        Ok(Some(window))
    }

    async fn window_end(&self, db: &mut impl Sql) -> Result<UnixMs> {
        let first = *self.rest.start();
        let mut last = *self.rest.end();
        for point in self.points.iter().flatten() {
            let sql = format!("SELECT r.read_ms {} {OLDEST_FIRST} LIMIT 1 OFFSET {READINGS_IN_A_WINDOW}", readings());
            last = db.fetch_optional(&sql, &[point, &first, &last]).await?.unwrap_or(last);
        }
        let sql = format!("SELECT e.at_ms {} ORDER BY e.at_ms LIMIT 1 OFFSET {READINGS_IN_A_WINDOW}", replies());
        Ok(db.fetch_optional(&sql, &[&self.device, &first, &last, &self.site]).await?.unwrap_or(last))
    }
}

fn readings() -> String {
    format!("FROM meterd_timeline r WHERE r.point = $1 AND {}", timeline::between("$2", "$3"))
}

fn replies() -> String {
    format!(
        "FROM meterd_event e WHERE e.meter = $1 AND e.kind = '{UNDECODABLE}' AND e.at_ms BETWEEN $2 AND $3 AND e.site = $4"
    )
}
