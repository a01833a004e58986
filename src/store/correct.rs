//! Changing stored readings, within the caller's transaction: their flags and their times, never their numbers.

use std::collections::HashSet;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::Result;
use super::db::{Db, Param};
use super::ledger::Changes;
use super::row::{Row, id_floor, local_day};
use super::timeline;
use crate::reading::{Flags, flag};

/// The part of a stored reading that can be corrected.
#[derive(Clone, Debug)]
pub struct Correctable {
    pub seq: i64,
    pub point: i64,
    pub id: String,
    pub read_ms: i64,
    pub utc_offset: i64,
    pub flags: Flags,
    pub revision: i64,
}

/// The readings `r` that `clauses` (FROM and on) finds.
pub async fn find(db: &mut Db, clauses: &str, params: &[Param<'_>]) -> Result<Vec<Correctable>> {
    let sql = format!("SELECT r.seq, r.point, r.id, r.read_ms, r.utc_offset, r.flags, r.revision {clauses}");
    let rows: Vec<(i64, i64, String, i64, i64, String, i64)> = db.fetch(&sql, params).await?;
    let correctable = |(seq, point, id, read_ms, utc_offset, flags, revision): (_, _, _, _, _, String, _)| {
        Correctable { seq, point, id, read_ms, utc_offset, flags: flags.as_str().into(), revision }
    };
    Ok(rows.into_iter().map(correctable).collect())
}

/// Writes each reading's new state over its old. In the local database it is also queued for Postgres.
pub async fn apply(db: &mut Db, old_and_new: &[(Correctable, Correctable)], changes: &mut Changes) -> Result<()> {
    for reading in old_and_new.iter().flat_map(|(old, new)| [old, new]) {
        changes.corrected(reading.point, local_day(reading.read_ms, reading.utc_offset));
    }
    for some in old_and_new.chunks(1000) {
        let fields = some.iter().map(|(old, new)| {
            (new.seq, new.read_ms, new.utc_offset, new.flags.to_string(), new.revision.max(old.revision + 1))
        });
        let params = [Param::rows(fields)];
        let sql = "UPDATE meterd_reading
                   SET read_ms = CAST(j.value ->> 1 AS BIGINT), utc_offset = CAST(j.value ->> 2 AS BIGINT), flags = j.value ->> 3,
                       revision = CAST(j.value ->> 4 AS BIGINT)
                   FROM {rows} WHERE seq = CAST(j.value ->> 0 AS BIGINT)";
        db.execute(sql, &params).await?;
        timeline::enter(db, some.iter().map(|(_, new)| (new.point, new.read_ms))).await?;
        if let Db::Sqlite(_) = db {
            db.execute(
                "INSERT INTO meterd_outbox (kind, subject) SELECT 'reading', j.value ->> 0 FROM {rows}",
                &params,
            )
            .await?;
        }
    }
    Ok(())
}

/// Brings readings that the database already has up to these rows' revisions.
pub async fn catch_up(db: &mut Db, site: &str, rows: &[&Row], changes: &mut Changes) -> Result<()> {
    let revised: Vec<&Row> = rows.iter().copied().filter(|row| row.revision > 0).collect();
    if revised.is_empty() {
        return Ok(());
    }
    let clauses = "FROM {rows} CROSS JOIN meterd_reading r CROSS JOIN meterd_point p
                   WHERE r.id = j.value ->> 0 AND r.revision < CAST(j.value ->> 1 AS BIGINT) AND p.id = r.point AND p.site = $2";
    let stale =
        find(db, clauses, &[Param::rows(revised.iter().map(|row| (&row.id, row.revision))), site.into()]).await?;
    let pair = |old: Correctable| {
        let Row { read_ms, utc_offset, flags, revision, .. } = revised.iter().find(|row| row.id == old.id)?;
        let new = Correctable {
            read_ms: *read_ms,
            utc_offset: (*utc_offset).into(),
            flags: flags.as_str().into(),
            revision: *revision,
            ..old.clone()
        };
        Some((old, new))
    };
    apply(db, &stale.into_iter().filter_map(pair).collect::<Vec<_>>(), changes).await
}

/// Takes a point's readings between two times, both included, out of consumption; or brings them back.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Void {
    pub meter: String,
    pub from: Timestamp,
    pub to: Timestamp,
    pub undo: bool,
    pub ordered_at: Timestamp,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Voided {
    pub changed: usize,
    /// They stay void, because another reading has taken their time.
    pub replaced: usize,
}

impl Void {
    fn readings() -> String {
        format!(
            "FROM meterd_point p CROSS JOIN meterd_timeline r WHERE p.site = $1 AND p.meter = $2 AND r.point = p.id AND {}",
            timeline::between("$3", "$4")
        )
    }

    fn bounds<'a>(&'a self, site: &'a str) -> [Param<'a>; 4] {
        [site.into(), self.meter.as_str().into(), self.from.as_millisecond().into(), self.to.as_millisecond().into()]
    }

    pub async fn count(&self, db: &mut Db, site: &str) -> Result<usize> {
        let found = db.fetch_first(&format!("SELECT count(*) {}", Self::readings()), &self.bounds(site)).await?;
        Ok(found.map_or(0, |(count,): (i64,)| count as usize))
    }

    /// When `is_replayed` in Postgres, for readings that the concentrator no longer holds, it spares those that were
    /// made or corrected after it was ordered.
    pub async fn apply(&self, db: &mut Db, site: &str, is_replayed: bool, changes: &mut Changes) -> Result<Voided> {
        let readings = find(db, &format!("{} ORDER BY r.id DESC", Self::readings()), &self.bounds(site)).await?;
        let (revision, first_later_id) = (self.ordered_at.as_millisecond(), id_floor(self.ordered_at));
        let mut live: HashSet<i64> =
            readings.iter().filter(|each| !each.flags.contains(flag::VOID)).map(|each| each.read_ms).collect();
        let (mut pairs, mut replaced) = (Vec::new(), 0);
        // A replayed void renews those that are void already, so that an older undo which comes after it spares them.
        let is_subject =
            |each: &Correctable| each.flags.contains(flag::VOID) == self.undo || (is_replayed && !self.undo);
        for old in readings.into_iter().filter(is_subject) {
            if is_replayed && (old.revision >= revision || old.id >= first_later_id) {
                continue;
            }
            if self.undo && !live.insert(old.read_ms) {
                replaced += 1;
                continue;
            }
            let mut new = Correctable { revision, ..old.clone() };
            if self.undo {
                new.flags.clear(flag::VOID)
            } else {
                new.flags.set(flag::VOID)
            }
            pairs.push((old, new));
        }
        apply(db, &pairs, changes).await?;
        Ok(Voided { changed: pairs.len(), replaced })
    }
}
