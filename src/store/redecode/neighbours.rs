//! The polls outside a window that its readings depend on.

use crate::consumption::COUNTERS;
use crate::protocol::StoredFrames;
use crate::reading::Source;
use crate::store::db::connection::Sql;
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::json::origin::Origin;
use crate::store::rows::ids::{OriginId, PointId, ReadingSeq};
use crate::store::rows::time::UnixMs;
use crate::store::rows::timeline::{self, NEWEST_FIRST, OLDEST_FIRST};
use crate::store::rows::{details, flags, origins};

record! {
    #[derive(PartialEq, Eq, PartialOrd, Ord)]
    struct TimedOrigin {
        read_ms: UnixMs,
        origin: OriginId,
    }
}

/// For each counter, the origin of the last poll before `time` that had it. They are in the order of time.
pub async fn billed_before(db: &mut impl Sql, point: PointId, time: UnixMs) -> Result<Vec<Origin>> {
    let origins = origins::of_points(db, &[point]).await?;
    let mut found: Vec<TimedOrigin> = Vec::new();
    for counter in COUNTERS {
        let has_counter = |origin: &Origin| origin.source == Source::Poll && origin.scales[counter].is_some();
        let ids: Vec<_> = origins.iter().filter(|(_, each)| has_counter(&each.origin)).map(|(id, _)| id).collect();
        if ids.is_empty() {
            continue;
        }
        let input = Input::of(ids);
        let sql = format!(
            "SELECT r.read_ms, r.origin FROM meterd_timeline r
             WHERE r.point = $2 AND {} AND {} AND r.origin IN (SELECT value FROM {input}) {NEWEST_FIRST} LIMIT 1",
            timeline::until("$3"),
            flags::not_void()
        );
        found.extend(db.fetch_all::<TimedOrigin>(&sql, &[&input, &point, &(time - 1)]).await?);
    }
    found.sort();
    Ok(found.iter().map(|each| origins[&each.origin].origin.clone()).collect())
}

/// The frames of the last poll of that serial up to `time`, or else of the first after it.
pub async fn poll_near(
    db: &mut impl Sql,
    point: PointId,
    serial: Option<&str>,
    time: UnixMs,
) -> Result<Option<StoredFrames>> {
    for (side, order) in [(timeline::until("$3"), NEWEST_FIRST), (timeline::since("$3"), OLDEST_FIRST)] {
        let sql = format!(
            "SELECT r.seq FROM meterd_timeline r CROSS JOIN meterd_origin o
             WHERE r.point = $1 AND {side} AND o.id = r.origin AND o.source = 'poll' AND coalesce(o.serial, '') = $2
               AND EXISTS (SELECT 1 FROM meterd_detail d WHERE d.seq = r.seq) {order} LIMIT 1"
        );
        let found: Option<ReadingSeq> = db.fetch_optional(&sql, &[&point, &serial.unwrap_or_default(), &time]).await?;
        if let Some(seq) = found {
            return Ok(details::load(db, &[seq]).await?.get(&seq).and_then(|detail| detail.stored_frames()));
        }
    }
    Ok(None)
}
