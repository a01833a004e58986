//! Deciding what becomes of the readings at one time. Pure.

use std::sync::Arc;

use jiff::tz::TimeZone;

use super::decoder::{Decoded, Decoder};
use super::elsewhere::Elsewhere;
use super::judge;
use super::order::Order;
use super::outcome::{Cause, Outcome};
use super::window::{Moment, Row};
use crate::reading::{Reading, Source, flag};
use crate::store::edit::corrections::Correction;
use crate::store::json::origin::Redecoding;
use crate::store::rows::ids::GlobalId;
use crate::store::rows::pending::PendingReading;
use crate::store::rows::readings::Revision;
use crate::store::rows::time::UnixMs;

/// One reply of the device, or one of its archived totals, as it decodes today.
pub struct Evidence<'a> {
    pub time: UnixMs,
    pub source: Source,
    /// The device's reading. None for a reply that was kept as undecodable, and where only a channel has a reading.
    pub row: Option<&'a Row>,
    /// The row from whose id an added reading's is derived. None where nothing may be added, as for a void reading.
    pub seed: Option<&'a GlobalId>,
    pub decoded: Result<Decoded, Cause>,
}

pub struct Planner<'a> {
    pub order: &'a Order,
    pub decoder: &'a mut dyn Decoder,
    pub zone: &'a TimeZone,
    pub run_ms: UnixMs,
    /// Whether the database is a concentrator's own.
    pub is_local: bool,
    /// For each point, the time before which retention has dropped readings that it once had.
    pub horizons: Vec<Option<UnixMs>>,
    pub elsewhere: Elsewhere,
    pub outcome: Outcome,
    /// What is yet to be written.
    pub voids: Vec<Correction>,
    pub new: Vec<PendingReading>,
}

impl Planner<'_> {
    /// Counts the readings that no evidence bears on.
    pub fn count_others(&mut self, time: UnixMs, moment: &Moment) {
        for (place, meter) in self.order.targets() {
            let rows = &moment.by_point[place];
            let tally = self.outcome.of(meter);
            if rows.iter().any(|row| row.is_live() && row.reading.origin.source == Source::Import) {
                tally.note_left(time, Cause::Imported, false);
            } else if !rows.iter().any(Row::is_live) && rows.iter().any(|row| !row.state().is_undone()) {
                tally.void += 1;
            }
        }
    }

    pub fn plan(&mut self, moment: &Moment, evidence: &Evidence<'_>) {
        for (place, _) in self.order.targets() {
            let rows = &moment.by_point[place];
            let is_redone = |row: &&Row| row.is_live() && row.reading.origin.source == evidence.source;
            let live: Vec<&Row> = rows.iter().filter(is_redone).collect();
            let newest_id = rows.last().map(|row| &row.reading.data.id);
            let is_free = rows.iter().all(|row| row.state().is_undone()) && self.horizons[place] <= Some(evidence.time);
            if let Some((old, newest_id)) = live.last().zip(newest_id) {
                self.replace(place, evidence, &old.reading, &live, newest_id);
            } else if let Some(seed) = evidence.seed.filter(|_| is_free) {
                self.add(place, evidence, newest_id.unwrap_or(seed));
            }
        }
    }

    /// `old` is the newest of `live`. There are several only after two databases have decoded one reading differently.
    fn replace(
        &mut self,
        place: usize,
        evidence: &Evidence<'_>,
        old: &PendingReading,
        live: &[&Row],
        after: &GlobalId,
    ) {
        let redone = self.reading(place, evidence).and_then(|(mut new, unread)| {
            judge::date_as(&mut new, old);
            judge::check_replacement(&mut new, old, unread).map(|()| new)
        });
        let tally = self.outcome.of(&old.meter);
        let new = match redone {
            Ok(new) => new,
            Err(cause) => {
                tally.note_left(evidence.time, cause, false);
                if old.is_polled() {
                    self.decoder.pass(place, old.origin.serial.as_deref(), old.origin.bases());
                }
                return;
            }
        };
        if live.len() == 1 && judge::is_unchanged(&new, old) {
            return tally.note_unchanged(evidence.time);
        }
        tally.replaced += 1;
        tally.serials.extend(old.origin.serial.clone());
        for row in live {
            self.voids.push(Correction::at(self.run_ms, row.stored(), |state| state.flags.set(flag::VOID)));
        }
        self.keep(new, after, true);
    }

    fn add(&mut self, place: usize, evidence: &Evidence<'_>, after: &GlobalId) {
        let made = self.reading(place, evidence);
        let made = made.and_then(|(new, unread)| match self.elsewhere.holder_of(&new) {
            Some(meter) => Err(Cause::Elsewhere(meter.to_owned())),
            None => judge::check_addition(&new, unread).map(|()| new),
        });
        let tally = self.outcome.of(&self.order.points[place]);
        match (made, evidence.row) {
            (Ok(mut new), Some(device)) => {
                tally.added += 1;
                judge::date_as(&mut new, &device.reading);
                self.keep(new, after, false);
            }
            (Ok(new), None) => {
                tally.recovered += 1;
                self.keep(new, after, false);
            }
            // An archive often has only the device's own totals.
            (Err(Cause::NoTotal), _) if evidence.source == Source::Archive => {}
            (Err(cause), row) => tally.note_left(evidence.time, cause, row.is_none()),
        }
    }

    /// The point's reading as it is today, and what its frames lack.
    fn reading<'e>(
        &mut self,
        place: usize,
        evidence: &'e Evidence<'_>,
    ) -> Result<(PendingReading, Option<&'e str>), Cause> {
        let decoded = evidence.decoded.as_ref().map_err(Cause::clone)?;
        let mut readout = decoded.by_point[place].clone().ok_or(Cause::NoTotal)?;
        if evidence.source == Source::Poll {
            self.decoder.follow(place, &mut readout);
        }
        let read_at = evidence.time.to_timestamp().map_err(|_| Cause::BadTime)?;
        let reading = Reading { meter: self.order.points[place].clone(), read_at, source: evidence.source, readout };
        Ok((PendingReading::new(&reading, self.zone), decoded.unread.as_deref()))
    }

    fn keep(&mut self, mut new: PendingReading, after: &GlobalId, replaces: bool) {
        new.data.id = judge::id_after(after, &new);
        if self.is_local {
            // Postgres may have this id from before the concentrator was restored, and have taken it back since.
            new.data.state.revision = new.data.state.revision.max(Revision(self.run_ms.0));
        }
        let run = Redecoding { at_ms: self.run_ms.0, device: self.order.device().to_owned(), replaces };
        Arc::make_mut(&mut new.origin).redecoded = Some(run);
        self.outcome.of(&new.meter).note_changed(new.data.state.read_ms);
        self.new.push(new);
    }
}
