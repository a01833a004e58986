//! Putting the readings and events that an order lists at their new point. A reading keeps its id and its revision.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use crate::store::db::columns::select_list;
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::rows::ids::{GlobalId, OriginId, PointId, ReadingSeq};
use crate::store::rows::moved::{self, Part, ROWS_AT_A_TIME};
use crate::store::rows::moves::{Direction, StoredMove};
use crate::store::rows::time::{UnixMs, UtcOffset};
use crate::store::rows::{origins, points, timeline};
use crate::store::totals::changes::Changes;

record! {
    struct Place {
        seq: ReadingSeq,
        point: PointId,
        origin: OriginId,
    }
}

record! {
    struct Found {
        place: Place,
        read_ms: UnixMs,
        utc_offset: UtcOffset,
    }
}

/// The moved readings of one point and origin.
struct Group {
    new_origin: OriginId,
    first: UnixMs,
    last: UnixMs,
}

/// It takes each row from wherever it is, unless a later order is about that row. So orders may come in any sequence.
pub async fn place(tx: &mut Transaction<'_>, site: &str, stored: &StoredMove, changes: &mut Changes) -> Result<()> {
    let moved_later = moved::after(tx, site, stored.order.ordered_ms).await?;
    for direction in Direction::BOTH {
        let receiver = stored.order.what.receiver(direction);
        let mut ids = moved::ids_going(tx, &[stored.seq], Part::Reading, direction).await?;
        ids.retain(|id| !moved_later.contains(id));
        place_readings(tx, site, &ids, receiver, changes).await?;

        let mut ids = moved::ids_going(tx, &[stored.seq], Part::Event, direction).await?;
        ids.retain(|id| !moved_later.contains(id));
        for some in ids.chunks(ROWS_AT_A_TIME) {
            let input = Input::of(some);
            let sql =
                format!("UPDATE meterd_event SET meter = $3 WHERE site = $2 AND id IN (SELECT value FROM {input})");
            tx.execute(&sql, &[&input, &site, &receiver]).await?;
        }
    }
    Ok(())
}

async fn place_readings(
    tx: &mut Transaction<'_>,
    site: &str,
    ids: &[GlobalId],
    receiver: &str,
    changes: &mut Changes,
) -> Result<()> {
    let receiver = points::id_of(tx, site, receiver).await?;
    let mut groups: BTreeMap<(PointId, OriginId), Group> = BTreeMap::new();
    for some in ids.chunks(ROWS_AT_A_TIME) {
        let mut places = Vec::new();
        for Found { place, read_ms, utc_offset } in elsewhere(tx, site, some, receiver).await? {
            let group = match groups.entry((place.point, place.origin)) {
                Entry::Occupied(entry) => entry.into_mut(),
                Entry::Vacant(entry) => {
                    let new_origin = origins::copy_to(tx, place.origin, receiver).await?;
                    entry.insert(Group { new_origin, first: read_ms, last: read_ms })
                }
            };
            group.first = group.first.min(read_ms);
            group.last = group.last.max(read_ms);
            changes.note_changed(place.point, read_ms.local_day(utc_offset));
            changes.note_changed(receiver, read_ms.local_day(utc_offset));
            places.push(Place { seq: place.seq, point: receiver, origin: group.new_origin });
        }
        let input = Input::of(places);
        tx.execute(&input.update("meterd_reading", "seq"), &[&input]).await?;
    }
    // Groups may share a day, so all days are copied before any is dropped.
    for (&(giver, _), group) in &groups {
        timeline::copy_days(tx, giver, receiver, group.first, group.last).await?;
    }
    for ((giver, origin), group) in groups {
        for point in [giver, receiver] {
            timeline::drop_empty_days(tx, point, group.first, group.last).await?;
        }
        // The verdicts would take a serial that two points have had for a sign of crossed meters.
        origins::drop_if_unused(tx, origin, giver).await?;
    }
    Ok(())
}

/// Those among these readings that the site has at another point than `receiver`.
async fn elsewhere(db: &mut impl Sql, site: &str, ids: &[GlobalId], receiver: PointId) -> Result<Vec<Found>> {
    let input = Input::of(ids);
    let sql = format!(
        "SELECT {} FROM {input} CROSS JOIN meterd_reading r CROSS JOIN meterd_point p
         WHERE r.id = input.value AND p.id = r.point AND p.site = $2 AND p.id <> $3 ORDER BY r.id",
        select_list::<Found>("r")
    );
    db.fetch_all(&sql, &[&input, &site, &receiver]).await
}
