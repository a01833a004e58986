//! Moved readings whose time is taken at their new point. A move never leaves two readings that differ at one time.

use std::collections::{HashMap, HashSet};

use jiff::tz::TimeZone;

use super::duplicates;
use crate::store::db::connection::Sql;
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::db::refusal::Refusal;
use crate::store::rows::flags;
use crate::store::rows::ids::{GlobalId, ReadingSeq};
use crate::store::rows::moved::{self, Part, ROWS_AT_A_TIME};
use crate::store::rows::moves::{Move, MoveSeq};
use crate::store::rows::pending::{self, PendingReading};
use crate::store::rows::time::UnixMs;
use crate::store::rows::timeline::{self, NEWEST_FIRST, OLDEST_FIRST};

/// Two readings of one point and time, neither of them void.
pub struct Clash {
    pub moved: PendingReading,
    pub staying: PendingReading,
}

record! {
    struct Pair {
        moved: ReadingSeq,
        staying: ReadingSeq,
        staying_id: GlobalId,
        read_ms: UnixMs,
    }
}

record! {
    /// None for a point with no reading that counts.
    struct Extent {
        first_ms: Option<UnixMs>,
        last_ms: Option<UnixMs>,
    }
}

impl Clash {
    /// The reading that says nothing which the other does not. None if they differ.
    pub fn copy(&self) -> Option<&PendingReading> {
        let Self { moved, staying } = self;
        [(moved, staying), (staying, moved)].into_iter().find(|(a, b)| duplicates::is_part_of(a, b)).map(|(a, _)| a)
    }

    pub fn refusal(&self, what: &Move, zone: &TimeZone) -> Refusal {
        let [one, other] = what.meters().map(str::to_owned);
        Refusal::TimeTaken { one, other, time: self.moved.data.state.read_ms.in_words(zone) }
    }
}

/// The clashes of the readings that an order has placed, the earliest first.
pub async fn find(db: &mut impl Sql, seq: MoveSeq) -> Result<Vec<Clash>> {
    let ids = moved::ids(db, &[seq], Part::Reading).await?;
    let listed: HashSet<&GlobalId> = ids.iter().collect();
    let mut pairs = Vec::new();
    for some in ids.chunks(ROWS_AT_A_TIME) {
        let input = Input::of(some);
        let sql = format!(
            "SELECT t.seq AS moved, r.seq AS staying, r.id AS staying_id, t.read_ms
             FROM (SELECT r.seq, r.point, r.read_ms FROM {input} CROSS JOIN meterd_reading r
                   WHERE r.id = input.value AND {not_void}) t
             CROSS JOIN meterd_timeline r
             WHERE r.point = t.point AND {} AND r.seq <> t.seq AND {not_void}",
            timeline::at("t.read_ms"),
            not_void = flags::not_void()
        );
        pairs.extend(db.fetch_all::<Pair>(&sql, &[&input]).await?);
    }
    pairs.retain(|pair| !listed.contains(&pair.staying_id));
    pairs.sort_by_key(|pair| pair.read_ms);
    let mut clashes = Vec::new();
    for some in pairs.chunks(ROWS_AT_A_TIME) {
        let seqs: Vec<ReadingSeq> = some.iter().flat_map(|pair| [pair.moved, pair.staying]).collect();
        let readings: HashMap<_, _> = pending::load_bare(db, &seqs).await?.into_iter().collect();
        for pair in some {
            if let (Some(moved), Some(staying)) = (readings.get(&pair.moved), readings.get(&pair.staying)) {
                clashes.push(Clash { moved: moved.clone(), staying: staying.clone() });
            }
        }
    }
    Ok(clashes)
}

/// Refuses to mix readings that were taken from different devices at the same time.
pub async fn refuse_two_devices(db: &mut impl Sql, site: &str, what: &Move, zone: &TimeZone) -> Result<()> {
    let counting = format!("p.site = $1 AND p.meter = $2 AND r.point = p.id AND {}", flags::counts());
    let counting = format!("{counting} AND {}", timeline::between("$3", "$4"));
    let times = format!("SELECT r.read_ms FROM meterd_point p CROSS JOIN meterd_timeline r WHERE {counting}");
    let sql =
        format!("SELECT ({times} {OLDEST_FIRST} LIMIT 1) AS first_ms, ({times} {NEWEST_FIRST} LIMIT 1) AS last_ms");
    let old: Extent = db.fetch_one(&sql, &[&site, &what.from_meter, &what.from_ms, &what.to_ms]).await?;
    let new: Extent = db.fetch_one(&sql, &[&site, &what.to_meter, &what.from_ms, &what.to_ms]).await?;
    let first = old.first_ms.zip(new.first_ms).map(|(old, new)| old.max(new));
    let last = old.last_ms.zip(new.last_ms).map(|(old, new)| old.min(new));
    let Some((first, last)) = first.zip(last).filter(|(first, last)| first < last) else { return Ok(()) };

    let sql = format!(
        "SELECT DISTINCT o.serial FROM meterd_point p CROSS JOIN meterd_timeline r CROSS JOIN meterd_origin o
         WHERE {counting} AND o.id = r.origin AND o.serial IS NOT NULL"
    );
    let old_serials: Vec<String> = db.fetch_all(&sql, &[&site, &what.from_meter, &first, &last]).await?;
    let new_serials: Vec<String> = db.fetch_all(&sql, &[&site, &what.to_meter, &first, &last]).await?;
    if old_serials.is_empty() || new_serials.is_empty() || old_serials.iter().any(|old| new_serials.contains(old)) {
        return Ok(());
    }
    let [old, new] = what.meters().map(str::to_owned);
    Err(Refusal::TwoDevices { old, new, from: first.in_words(zone), to: last.in_words(zone) }.into())
}
