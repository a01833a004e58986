//! For `import`: what the stored readings say of a point's serials, counters and notes.

use std::collections::HashMap;

use jiff::Timestamp;

use crate::reading::{Counter, Keyword};
use crate::store::db::connection::Sql;
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::rows::origins::{self, PointSerial};
use crate::store::rows::time::UnixMs;
use crate::store::rows::{flags, timeline};

record! {
    /// `place` is its index among those that are asked for.
    struct Wanted {
        place: i64,
        meter: String,
        read_ms: UnixMs,
    }
}

record! {
    struct FoundNote {
        place: i64,
        note: String,
    }
}

/// Those among these names and serials for which the database has no reading that is not void.
pub async fn withdrawn_serials(
    db: &mut impl Sql,
    site: &str,
    serials: Vec<(String, String)>,
) -> Result<Vec<(String, String)>> {
    if serials.is_empty() {
        return Ok(serials);
    }
    // Where retention has dropped readings, the serial may have been among them.
    let is_whole = if db.is_sqlite() { "p.id NOT IN (SELECT point FROM meterd_horizon)" } else { "true" };
    let input = Input::of(serials.into_iter().map(|(meter, serial)| PointSerial { meter, serial }));
    let sql = format!(
        "SELECT input.meter, input.serial FROM {input}
         WHERE NOT EXISTS (SELECT 1 FROM meterd_point p
                           WHERE p.site = $2 AND p.meter = input.meter
                             AND (NOT ({is_whole})
                                  OR EXISTS (SELECT 1 FROM meterd_timeline r CROSS JOIN meterd_origin o
                                             WHERE r.point = p.id AND o.id = r.origin AND o.serial = input.serial
                                               AND {})))",
        flags::not_void()
    );
    let found: Vec<PointSerial> = db.fetch_all(&sql, &[&input, &site]).await?;
    Ok(found.into_iter().map(|each| (each.meter, each.serial)).collect())
}

/// Adds the counters that each of a site's points has had.
pub async fn add_counters(db: &mut impl Sql, site: &str, counters: &mut HashMap<String, Vec<Counter>>) -> Result<()> {
    for (meter, origin) in origins::of_site(db, site, "true").await? {
        let known = counters.entry(meter).or_default();
        for &counter in Counter::ALL {
            if origin.scales[counter as usize].is_some() && !known.contains(&counter) {
                known.push(counter);
            }
        }
    }
    Ok(())
}

/// For each meter and time, the note of the reading that is stored there and is not void.
pub async fn notes(db: &mut impl Sql, site: &str, times: &[(&str, Timestamp)]) -> Result<Vec<Option<String>>> {
    let mut notes = vec![None; times.len()];
    if times.is_empty() {
        return Ok(notes);
    }
    let wanted =
        |(place, &(meter, at)): (i64, &(&str, Timestamp))| Wanted { place, meter: meter.into(), read_ms: at.into() };
    let input = Input::of((0..).zip(times).map(wanted));
    let sql = format!(
        "SELECT input.place, coalesce((SELECT n.note FROM meterd_note n WHERE n.seq = r.seq), '') AS note
         FROM {input} CROSS JOIN meterd_point p CROSS JOIN meterd_timeline r
         WHERE p.site = $2 AND p.meter = input.meter AND r.point = p.id AND {} AND {}",
        timeline::at("input.read_ms"),
        flags::not_void()
    );
    for FoundNote { place, note } in db.fetch_all(&sql, &[&input, &site]).await? {
        notes[place as usize] = Some(note).filter(|note| !note.is_empty());
    }
    Ok(notes)
}
