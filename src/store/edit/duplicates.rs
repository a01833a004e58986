//! Imported and archived readings may be offered again and again. A time that a point already has is not added twice.

use std::collections::HashMap;

use super::archives;
use crate::reading::{Decimal, Source};
use crate::store::db::columns::select_list;
use crate::store::db::connection::Sql;
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::rows::ids::GlobalId;
use crate::store::rows::numbers::Numbers;
use crate::store::rows::pending::PendingReading;
use crate::store::rows::readings::ReadingData;
use crate::store::rows::time::UnixMs;
use crate::store::rows::timeline;

/// How a reading compares with what its point already has at its time.
#[derive(Clone, Debug, PartialEq)]
pub enum Comparison {
    New,
    Repeat,
    /// An import differs from a reading that is not void; this says how.
    Conflict(String),
    /// An archived total is from a time when another device stood at the point, as these readings show.
    OtherDevice {
        neighbours: Vec<GlobalId>,
    },
}

record! {
    #[derive(PartialEq, Eq, Hash)]
    struct MeterTime {
        meter: String,
        read_ms: UnixMs,
    }
}

record! {
    /// A reading that has the same point and time as one that is offered.
    struct Existing {
        meter: String,
        serial: Option<String>,
        data: ReadingData,
    }
}

impl MeterTime {
    fn of(meter: &str, data: &ReadingData) -> Self {
        Self { meter: meter.to_owned(), read_ms: data.state.read_ms }
    }
}

/// Compares each reading with the database, and with the readings before it. A poll is always new.
pub async fn compare(db: &mut impl Sql, site: &str, offered: &[&PendingReading]) -> Result<Vec<Comparison>> {
    let mut existing = existing(db, site, offered).await?;
    let mut misplaced = archives::of_other_devices(db, site, offered).await?;
    let compare_next = |reading: &&PendingReading| {
        // One that was decoded anew has the place of the reading that it was made from.
        if reading.is_polled() || reading.origin.redecoded.is_some() {
            return Comparison::New;
        }
        let others = existing.entry(MeterTime::of(&reading.meter, &reading.data)).or_default();
        let comparison = compare_one(reading, others);
        if comparison != Comparison::New {
            return comparison;
        }
        if let Some(neighbours) = misplaced.remove(&reading.data.id) {
            return Comparison::OtherDevice { neighbours };
        }
        let serial = reading.origin.serial.clone();
        others.push(Existing { meter: reading.meter.clone(), serial, data: reading.data.clone() });
        Comparison::New
    };
    Ok(offered.iter().map(compare_next).collect())
}

async fn existing(
    db: &mut impl Sql,
    site: &str,
    offered: &[&PendingReading],
) -> Result<HashMap<MeterTime, Vec<Existing>>> {
    let mut existing: HashMap<MeterTime, Vec<Existing>> = HashMap::new();
    if offered.iter().all(|reading| reading.is_polled()) {
        return Ok(existing);
    }
    let unpolled = offered.iter().filter(|reading| !reading.is_polled());
    let input = Input::of(unpolled.map(|reading| MeterTime::of(&reading.meter, &reading.data)));
    let sql = format!(
        "SELECT p.meter, o.serial, {}
         FROM {input} CROSS JOIN meterd_point p CROSS JOIN meterd_timeline r CROSS JOIN meterd_origin o
         WHERE p.site = $2 AND p.meter = input.meter AND r.point = p.id AND {} AND o.id = r.origin",
        select_list::<ReadingData>("r"),
        timeline::at("input.read_ms")
    );
    for found in db.fetch_all::<Existing>(&sql, &[&input, &site]).await? {
        existing.entry(MeterTime::of(&found.meter, &found.data)).or_default().push(found);
    }
    Ok(existing)
}

fn compare_one(reading: &PendingReading, others: &[Existing]) -> Comparison {
    let data = &reading.data;
    // A void reading takes no time from another. One that is delivered twice is skipped by its id.
    if data.state.is_void() || others.iter().any(|other| other.data.id == data.id) {
        return Comparison::New;
    }
    let kept = || others.iter().filter(|other| !other.data.state.is_undone());
    let is_copy = || kept().any(|other| first_difference(&data.numbers, &other.data.numbers).is_none());
    let live = others.iter().find(|other| !other.data.state.is_void());
    match (reading.origin.source, live) {
        (Source::Import, Some(live)) => {
            let difference =
                first_difference(&data.numbers, &live.data.numbers).or_else(|| other_serial(reading, live));
            difference.map_or(Comparison::Repeat, Comparison::Conflict)
        }
        // A void reading may be imported anew, but the meter's archive must not bring back what was voided.
        (Source::Import, None) => Comparison::New,
        _ if live.is_some() || is_copy() => Comparison::Repeat,
        _ => Comparison::New,
    }
}

/// Whether `other` has all of a reading's numbers, and is not of another device.
pub fn is_part_of(reading: &PendingReading, other: &PendingReading) -> bool {
    let serials = reading.origin.serial.as_ref().zip(other.origin.serial.as_ref());
    serials.is_none_or(|(own, other)| own == other)
        && first_difference(&reading.data.numbers, &other.data.numbers).is_none()
}

fn other_serial(reading: &PendingReading, stored: &Existing) -> Option<String> {
    let (new, stored) = reading.origin.serial.as_ref().zip(stored.serial.as_ref())?;
    (new != stored).then(|| format!("serial is {new}, but {stored} is stored for that time"))
}

/// Describes the first number that `new` has and `stored` does not share.
fn first_difference(new: &Numbers, stored: &Numbers) -> Option<String> {
    let new = new.by_name();
    let stored: HashMap<&str, Decimal> = stored.by_name().into_iter().collect();
    // An energy stands in two units, of which one may be rounded. It is enough if either agrees.
    let quantity = |name: &'static str| name.trim_end_matches("_kwh").trim_end_matches("_gj");
    let agrees =
        |name| new.iter().any(|(own, number)| quantity(own) == quantity(name) && stored.get(own) == Some(number));
    let (name, number) = new.iter().find(|(name, _)| !agrees(name))?;
    Some(match stored.get(name) {
        Some(stored) => format!("{name} is {number}, but {stored} is stored for that time"),
        None => {
            format!(
                "{name} is {number}, but that time is stored without it, and one row must have all of a time's values"
            )
        }
    })
}
