//! What a database has of a point, whichever days are chosen: its listing, newest readings and events.

use std::cmp::Reverse;

use jiff::Timestamp;

use super::books::Question;
use crate::reading::Event;
use crate::store::{self, PageQueries, SourcedReading, StoredPoint};

const MOST_EVENTS: usize = 30;

#[derive(Default)]
pub struct Present {
    pub point: Option<StoredPoint>,
    pub latest: Option<SourcedReading>,
    /// The last that is known. A reading by hand may have none.
    pub serial: Option<String>,
    /// When the device last gave a reading, and that reading's frames.
    pub polled_at: Option<Timestamp>,
    pub frames: Vec<Vec<u8>>,
    /// The newest first.
    pub events: Vec<Event>,
}

impl Present {
    pub async fn load(queries: &mut PageQueries, question: &Question<'_>) -> store::Result<Self> {
        let name = question.name;
        let Some(point) = queries.point(name).await? else { return Ok(Self::default()) };
        let id = point.id;
        let mut present = Self { point: Some(point), ..Self::default() };
        if let Some(latest) = queries.latest([name].into_iter()).await?.remove(name) {
            let at_ms = latest.newest.read_at.as_millisecond();
            present.latest = queries.first_reading(name, at_ms..at_ms + 1).await?;
            present.serial = present.latest.as_ref().and_then(|latest| latest.serial.clone());
            if present.serial.is_none() {
                present.serial = queries.last_serial(id, at_ms).await?;
            }
        }
        let device = question.listed.map_or(name, |point| &point.meter.name);
        if let Some((polled_at, frames)) = queries.last_frames(device).await? {
            present.polled_at = Some(polled_at);
            present.frames = frames;
        }
        present.events = queries.events(name, MOST_EVENTS as i64).await?;
        Ok(present)
    }

    /// Adds what only Postgres has: the events of decisions, and the history from before this concentrator.
    pub fn add(&mut self, central: Self) {
        self.point = self.point.take().or(central.point);
        let read_at = |latest: &Option<SourcedReading>| latest.as_ref().map(|reading| reading.read_at);
        // Of two readings with one time, that of Postgres may be a correction which was made there.
        if read_at(&central.latest) >= read_at(&self.latest) {
            self.latest = central.latest;
            self.serial = central.serial.or(self.serial.take());
        } else {
            self.serial = self.serial.take().or(central.serial);
        }
        if central.polled_at > self.polled_at {
            self.polled_at = central.polled_at;
            self.frames = central.frames;
        }
        let is_same =
            |one: &Event, other: &Event| one.at == other.at && one.kind == other.kind && one.detail == other.detail;
        for event in central.events {
            if !self.events.iter().any(|own| is_same(own, &event)) {
                self.events.push(event);
            }
        }
        self.events.sort_by_key(|event| Reverse(event.at));
        self.events.truncate(MOST_EVENTS);
    }
}
