//! Telling which archived totals are from before a meter was fitted at its point.
//!
//! A meter's archive goes back to the factory. Stored among its predecessor's readings, those totals would wipe out the
//! predecessor's consumption.

use std::collections::{HashMap, HashSet};

use crate::consumption::ByCounter;
use crate::reading::{Decimal, Source};
use crate::store::db::columns::select_list;
use crate::store::db::connection::Sql;
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::rows::flags;
use crate::store::rows::ids::GlobalId;
use crate::store::rows::numbers::Counters;
use crate::store::rows::pending::PendingReading;
use crate::store::rows::time::UnixMs;
use crate::store::rows::timeline::{self, NEWEST_FIRST, OLDEST_FIRST};

record! {
    struct Archived {
        id: GlobalId,
        meter: String,
        at_ms: UnixMs,
        serial: Option<String>,
    }
}

record! {
    /// The polled or imported readings on each side of an archived total.
    struct Neighbours {
        id: GlobalId,
        earlier: Option<GlobalId>,
        later: Option<GlobalId>,
        /// The device that stood at the point at each of the two. None for a point that has had no other device.
        earlier_device: Option<String>,
        later_device: Option<String>,
    }
}

record! {
    struct NeighbourCounters {
        id: GlobalId,
        counters: Counters,
    }
}

/// The archived totals among `offered` that are from a time when another device stood at the point. Each id comes with
/// those of the readings next to it, which show that.
pub async fn of_other_devices(
    db: &mut impl Sql,
    site: &str,
    offered: &[&PendingReading],
) -> Result<HashMap<GlobalId, Vec<GlobalId>>> {
    let archived = offered.iter().copied().filter(|reading| reading.origin.source == Source::Archive);
    let archived: HashMap<&GlobalId, &PendingReading> = archived.map(|reading| (&reading.data.id, reading)).collect();
    let mut misplaced = HashMap::new();
    if archived.is_empty() {
        return Ok(misplaced);
    }
    let neighbours = neighbours(db, site, archived.values().copied()).await?;
    let amounts = amounts(db, neighbours.iter().flat_map(|each| each.earlier.iter().chain(&each.later))).await?;
    for Neighbours { id, earlier, later, earlier_device, later_device } in neighbours {
        let reading = archived[&id];
        let is_other_serial =
            later_device.is_some() && ![earlier_device, later_device].contains(&reading.origin.serial);
        let around = earlier.as_ref().and_then(|id| amounts.get(id)).zip(later.as_ref().and_then(|id| amounts.get(id)));
        if is_other_serial || around.is_some_and(|(earlier, later)| lies_outside(reading, earlier, later)) {
            misplaced.insert(id, earlier.into_iter().chain(later).collect());
        }
    }
    Ok(misplaced)
}

async fn neighbours(
    db: &mut impl Sql,
    site: &str,
    archived: impl Iterator<Item = &PendingReading>,
) -> Result<Vec<Neighbours>> {
    let input = Input::of(archived.map(|reading| Archived {
        id: reading.data.id.clone(),
        meter: reading.meter.clone(),
        at_ms: reading.data.state.read_ms,
        serial: reading.origin.serial.clone(),
    }));
    let earlier = nearest("r.id", &timeline::until("t.at_ms"), NEWEST_FIRST);
    let later = nearest("r.id", &timeline::since("t.at_ms"), OLDEST_FIRST);
    let later_ms = nearest("r.read_ms", &timeline::since("t.at_ms"), OLDEST_FIRST);
    let earlier_device = device_at("t.at_ms");
    let later_device = device_at("t.later_ms");
    let sql = format!(
        "SELECT t.id, {earlier} AS earlier, {later} AS later, {earlier_device} AS earlier_device, {later_device} AS later_device
         FROM (SELECT t.*, {later_ms} AS later_ms
               FROM (SELECT input.*, p.id AS point FROM {input} CROSS JOIN meterd_point p
                     WHERE p.site = $2 AND p.meter = input.meter) t) t"
    );
    db.fetch_all(&sql, &[&input, &site]).await
}

/// A subquery for `what` of the nearest polled or imported reading of `t.point` that meets `condition`.
fn nearest(what: &str, condition: &str, order: &str) -> String {
    format!(
        "(SELECT {what} FROM meterd_timeline r CROSS JOIN meterd_origin o
          WHERE r.point = t.point AND {condition} AND o.id = r.origin AND o.source <> 'archive' AND {} {order} LIMIT 1)",
        flags::not_void()
    )
}

/// A reading without a serial is of the device before it. Where a point has had one device, no history need be searched.
fn device_at(time: &str) -> String {
    let serial = nearest("o.serial", &format!("{} AND o.serial IS NOT NULL", timeline::until(time)), NEWEST_FIRST);
    format!(
        "CASE WHEN EXISTS (SELECT 1 FROM meterd_origin WHERE point = t.point AND serial <> t.serial) THEN {serial} END"
    )
}

type Amounts = ByCounter<Option<Decimal>>;

async fn amounts(db: &mut impl Sql, ids: impl Iterator<Item = &GlobalId>) -> Result<HashMap<GlobalId, Amounts>> {
    let input = Input::of(ids.collect::<HashSet<_>>());
    let columns = select_list::<NeighbourCounters>("r");
    let sql = format!("SELECT {columns} FROM {input} CROSS JOIN meterd_reading r WHERE r.id = input.value");
    let found: Vec<NeighbourCounters> = db.fetch_all(&sql, &[&input]).await?;
    Ok(found.into_iter().map(|each| (each.id, each.counters.amounts())).collect())
}

/// Whether a counter rose from one reading to the next, and the total between them is outside that rise by over a count.
fn lies_outside(reading: &PendingReading, earlier: &Amounts, later: &Amounts) -> bool {
    let own = reading.data.numbers.counters().amounts();
    (0..own.len()).any(|counter| {
        let (Some(own), Some(earlier), Some(later)) = (&own[counter], &earlier[counter], &later[counter]) else {
            return false;
        };
        let Some(scale) = &reading.origin.scales[counter] else { return false };
        // A reading by hand may have left out the decimals.
        let slack = &scale.resolution + &later.shifted(-3);
        earlier <= later && (earlier - own > slack || own - later > slack)
    })
}
