//! A device's readings that stand at other points, after a `move` or under a channel's former name.
//!
//! Their times look free at the device's own points. To fill those would bill the same use twice.

use std::collections::HashMap;

use crate::store::db::connection::Sql;
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::json::origin::Origin;
use crate::store::rows::ids::{OriginId, PointId};
use crate::store::rows::origins::IS_REDECODED;
use crate::store::rows::pending::PendingReading;
use crate::store::rows::time::UnixMs;
use crate::store::rows::{flags, timeline};

record! {
    struct Candidate {
        id: OriginId,
        point: PointId,
        meter: String,
        spec: String,
    }
}

struct Other {
    id: OriginId,
    point: PointId,
    meter: String,
    origin: Origin,
}

pub struct Elsewhere {
    others: Vec<Other>,
    /// The places in `others` of the readings at each time of the present window.
    at: HashMap<UnixMs, Vec<usize>>,
}

impl Elsewhere {
    /// `own` are the device's points, itself first.
    pub async fn new(db: &mut impl Sql, site: &str, own: &[String]) -> Result<Self> {
        let input = Input::of(own);
        let serials = format!(
            "SELECT o.serial FROM {input} CROSS JOIN meterd_point p CROSS JOIN meterd_origin o
             WHERE p.site = $2 AND p.meter = input.value AND o.point = p.id"
        );
        let sql = format!(
            "SELECT o.id, o.point, p.meter, o.spec FROM meterd_point p CROSS JOIN meterd_origin o
             WHERE p.site = $2 AND o.point = p.id AND o.source <> 'import' AND p.meter NOT IN (SELECT value FROM {input})
               AND (o.serial IN ({serials}) OR {IS_REDECODED})"
        );
        let mut others = Vec::new();
        for Candidate { id, point, meter, spec } in db.fetch_all(&sql, &[&input, &site]).await? {
            let origin = Origin::from_json(&spec)?;
            if origin.serial.is_some() || origin.redecoded.as_ref().is_some_and(|run| run.device == own[0]) {
                others.push(Other { id, point, meter, origin });
            }
        }
        Ok(Self { others, at: HashMap::new() })
    }

    pub async fn load(&mut self, db: &mut impl Sql, times: impl Iterator<Item = &UnixMs>) -> Result<()> {
        self.at.clear();
        let input = Input::of(times);
        let sql = format!(
            "SELECT r.read_ms FROM {input} CROSS JOIN meterd_timeline r
             WHERE r.point = $2 AND {} AND r.origin = $3 AND {}",
            timeline::at("input.value"),
            flags::not_void()
        );
        for (place, other) in self.others.iter().enumerate() {
            for time in db.fetch_all(&sql, &[&input, &other.point, &other.id]).await? {
                self.at.entry(time).or_default().push(place);
            }
        }
        Ok(())
    }

    /// The point that has a reading of the same time, device and records.
    pub fn holder_of(&self, new: &PendingReading) -> Option<&str> {
        let is_same = |other: &&Other| {
            let mut counters = other.origin.scales.iter().zip(new.origin.scales.iter());
            let shares_records =
                counters.any(|pair| matches!(pair, (Some(a), Some(b)) if a.basis.records == b.basis.records));
            shares_records && other.origin.serial == new.origin.serial
        };
        let mut others = self.at.get(&new.data.state.read_ms)?.iter().map(|&place| &self.others[place]);
        others.find(is_same).map(|other| other.meter.as_str())
    }
}
