//! Putting the readings and events that an order lists at their new point. A reading keeps its id and its revision.

use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::rows::ids::{OriginId, PointId};
use crate::store::rows::moved::is_not_moved_after;
use crate::store::rows::moves::{Direction, StoredMove};
use crate::store::rows::time::{UnixMs, UtcOffset};
use crate::store::rows::{origins, points, timeline};
use crate::store::totals::changes::Changes;

record! {
    /// The readings of one origin that are to be moved.
    struct Group {
        point: PointId,
        origin: OriginId,
        first_ms: UnixMs,
        last_ms: UnixMs,
        least_offset: UtcOffset,
        most_offset: UtcOffset,
    }
}

/// It takes each row from wherever it is, unless a later order is about that row. So orders may come in any sequence.
pub async fn place(tx: &mut Transaction<'_>, site: &str, stored: &StoredMove, changes: &mut Changes) -> Result<()> {
    for direction in Direction::BOTH {
        place_readings(tx, site, stored, direction, changes).await?;
        let sql = format!("UPDATE meterd_event SET meter = $5 WHERE site = $4 AND id IN ({})", listed("event"));
        let receiver = stored.order.what.receiver(direction);
        tx.execute(&sql, &[&stored.seq, &direction, &stored.order.ordered_ms, &site, &receiver]).await?;
    }
    Ok(())
}

/// The query for the ids that the order $1, of the time $3, sends in the direction $2.
fn listed(part: &str) -> String {
    format!(
        "SELECT d.id FROM meterd_moved d WHERE d.move = $1 AND d.part = '{part}' AND d.direction = $2 AND {}",
        is_not_moved_after("d.id", "$3")
    )
}

async fn place_readings(
    tx: &mut Transaction<'_>,
    site: &str,
    StoredMove { seq, order }: &StoredMove,
    direction: Direction,
    changes: &mut Changes,
) -> Result<()> {
    let receiver = points::id_of(tx, site, order.what.receiver(direction)).await?;
    let listed = listed("reading");
    let sql = format!(
        "SELECT r.point, r.origin, min(r.read_ms) AS first_ms, max(r.read_ms) AS last_ms,
                min(r.utc_offset) AS least_offset, max(r.utc_offset) AS most_offset
         FROM ({listed}) l CROSS JOIN meterd_reading r CROSS JOIN meterd_point p
         WHERE r.id = l.id AND p.id = r.point AND p.site = $4 AND p.id <> $5
         GROUP BY r.point, r.origin ORDER BY r.origin"
    );
    let groups: Vec<Group> = tx.fetch_all(&sql, &[seq, &direction, &order.ordered_ms, &site, &receiver]).await?;
    for group in groups {
        let origin = origins::copy_to(tx, group.origin, receiver).await?;
        let sql = format!(
            "UPDATE meterd_reading SET point = $6, origin = $7 WHERE id IN ({listed}) AND point = $4 AND origin = $5"
        );
        tx.execute(&sql, &[seq, &direction, &order.ordered_ms, &group.point, &group.origin, &receiver, &origin])
            .await?;
        timeline::move_days(tx, group.point, receiver, group.first_ms, group.last_ms).await?;
        // The verdicts would take a serial that two points have had for a sign of crossed meters.
        origins::drop_if_unused(tx, group.origin, group.point).await?;
        for point in [group.point, receiver] {
            changes.note_changed(point, group.first_ms.local_day(group.least_offset));
            changes.note_changed(point, group.last_ms.local_day(group.most_offset));
        }
    }
    Ok(())
}
