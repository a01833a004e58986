//! A meter's archive goes back to the test bench. Among its predecessor's readings, those totals would wipe out the
//! steps between them.

use std::collections::HashSet;

use super::Result;
use super::db::{Db, Param};
use super::row::Row;
use super::timeline::{self, NEWEST_FIRST, OLDEST_FIRST};
use crate::reading::{Decimal, Source};

const COUNTERS: &str =
    "coalesce(CAST(r.heat_gj AS TEXT), '') || ',' || coalesce(CAST(r.cooling_gj AS TEXT), '') || ',' ||
                        coalesce(CAST(r.electricity_gj AS TEXT), '') || ',' || coalesce(CAST(r.volume_m3 AS TEXT), '')";

/// A subquery on the point's nearest polled or imported reading that meets `condition`.
fn nearest(what: &str, condition: &str, order: &str) -> String {
    format!(
        "(SELECT {what} FROM meterd_timeline r CROSS JOIN meterd_origin o
          WHERE r.point = t.point AND {condition} AND o.id = r.origin AND o.source <> 'archive'
            AND ',' || r.flags || ',' NOT LIKE '%,void,%' {order} LIMIT 1)"
    )
}

/// The ids of the archived totals among `rows` that are from a time when another device stood at the point.
pub async fn from_before(db: &mut Db, site: &str, rows: &[&Row]) -> Result<HashSet<String>> {
    let archived: Vec<&Row> = rows.iter().copied().filter(|row| row.origin.source == Source::Archive).collect();
    if archived.is_empty() {
        return Ok(HashSet::new());
    }
    let (before, after) = (timeline::until("t.at_ms"), timeline::since("t.at_ms"));
    // A reading without a serial is of the device before it. Where there is only one, no history need be searched.
    let device_at = |time: &str| {
        let serial = nearest("o.serial", &format!("{} AND o.serial IS NOT NULL", timeline::until(time)), NEWEST_FIRST);
        format!(
            "CASE WHEN EXISTS (SELECT 1 FROM meterd_origin WHERE point = t.point AND serial <> t.serial) THEN {serial} END"
        )
    };
    let sql = format!(
        "SELECT t.place, {}, {}, {}, {}
         FROM (SELECT t.*, {} AS next_ms
               FROM (SELECT CAST(j.value ->> 0 AS BIGINT) AS place, p.id AS point, CAST(j.value ->> 2 AS BIGINT) AS at_ms,
                            j.value ->> 3 AS serial
                     FROM {{rows}} CROSS JOIN meterd_point p WHERE p.site = $2 AND p.meter = j.value ->> 1) t) t",
        device_at("t.at_ms"),
        device_at("t.next_ms"),
        nearest(COUNTERS, &before, NEWEST_FIRST),
        nearest(COUNTERS, &after, OLDEST_FIRST),
        nearest("r.read_ms", &after, OLDEST_FIRST),
    );
    let asked = archived.iter().enumerate().map(|(place, row)| (place, &row.meter, row.read_ms, &row.origin.serial));
    type Text = Option<String>;
    let found: Vec<(i64, Text, Text, Text, Text)> = db.fetch(&sql, &[Param::rows(asked), site.into()]).await?;
    let (mut ids, mut meters) = (HashSet::new(), HashSet::new());
    for (place, device_before, device_after, before, after) in found {
        let Some(row) = archived.get(place as usize) else { continue };
        let is_anothers = device_after.is_some() && ![device_before, device_after].contains(&row.origin.serial);
        if is_anothers || before.zip(after).is_some_and(|(before, after)| lies_outside(row, &before, &after)) {
            ids.insert(row.id.clone());
            if meters.insert(&row.meter) {
                tracing::warn!(
                    "{:?}: archived totals that fall among another device's readings are left out",
                    row.meter
                );
            }
        }
    }
    Ok(ids)
}

/// Whether a counter rose from one reading to the next, and the total between them is off that way by over a count.
fn lies_outside(row: &Row, before: &str, after: &str) -> bool {
    let totals = row.sample().into_iter().flat_map(|sample| sample.totals);
    totals.zip(before.split(',').zip(after.split(','))).any(|(total, (before, after))| {
        let (Some(total), Ok(before), Ok(after)) = (total, before.parse::<Decimal>(), after.parse::<Decimal>()) else {
            return false;
        };
        // A reading by hand may have left out the decimals.
        let slack = &total.scale.resolution + &after.shifted(-3);
        before <= after && (&before - &total.amount > slack || &total.amount - &after > slack)
    })
}
