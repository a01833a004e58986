//! Telling which archived totals are from before a meter was fitted at its point.
//!
//! A meter's archive goes back to the factory. Stored among its predecessor's readings, those totals would wipe out the
//! predecessor's consumption. So would totals with another factor or from other records, which count as another device's.

use std::collections::{HashMap, HashSet};

use crate::consumption::ByCounter;
use crate::reading::{Source, Total};
use crate::store::db::columns::select_list;
use crate::store::db::connection::Sql;
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::rows::flags;
use crate::store::rows::ids::{GlobalId, OriginId};
use crate::store::rows::numbers::Counters;
use crate::store::rows::origins;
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
        origin: OriginId,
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
    let totals = totals(db, neighbours.iter().flat_map(|each| each.earlier.iter().chain(&each.later))).await?;
    for Neighbours { id, earlier, later, earlier_device, later_device } in neighbours {
        let reading = archived[&id];
        let is_other_serial =
            later_device.is_some() && ![earlier_device, later_device].contains(&reading.origin.serial);
        let [before, after] = [&earlier, &later].map(|id| totals.get(id.as_ref()?));
        if is_other_serial || does_not_fit(reading, before, after) {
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

type Totals = ByCounter<Option<Total>>;

async fn totals(db: &mut impl Sql, ids: impl Iterator<Item = &GlobalId>) -> Result<HashMap<GlobalId, Totals>> {
    let input = Input::of(ids.collect::<HashSet<_>>());
    let columns = select_list::<NeighbourCounters>("r");
    let sql = format!("SELECT {columns} FROM {input} CROSS JOIN meterd_reading r WHERE r.id = input.value");
    let found: Vec<NeighbourCounters> = db.fetch_all(&sql, &[&input]).await?;
    let origins = origins::with_ids(db, found.iter().map(|each| each.origin)).await?;
    let with_scales =
        |each: NeighbourCounters| Some((each.id, each.counters.totals(&origins.get(&each.origin)?.origin)));
    Ok(found.into_iter().filter_map(with_scales).collect())
}

/// Whether any counter of an archived reading is at odds with the readings next to it.
fn does_not_fit(reading: &PendingReading, earlier: Option<&Totals>, later: Option<&Totals>) -> bool {
    let own = reading.data.numbers.counters().totals(&reading.origin);
    (0..own.len()).any(|counter| {
        let Some(own) = &own[counter] else { return false };
        match [earlier, later].map(|totals| totals?[counter].as_ref()) {
            [Some(earlier), Some(later)] => is_odd_between(own, earlier, later),
            [Some(next), None] | [None, Some(next)] => {
                let [own, next] = [own, next].map(|total| &total.scale.basis.records);
                own != next && next.include(own)
            }
            [None, None] => false,
        }
    })
}

/// Whether a total has the basis of neither neighbour, or lies outside their rise by over a count.
fn is_odd_between(own: &Total, earlier: &Total, later: &Total) -> bool {
    match [earlier, later].map(|other| other.scale.basis.agrees_with(&own.scale.basis)) {
        [false, false] => true,
        [true, true] => {
            // A reading by hand may have left out the decimals.
            let slack = &own.scale.resolution + &later.amount.shifted(-3);
            let [own, earlier, later] = [own, earlier, later].map(|total| &total.amount);
            earlier <= later && (earlier - own > slack || own - later > slack)
        }
        _ => false,
    }
}
