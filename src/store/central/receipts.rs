//! How the two databases know that they are in step.
//!
//! Each connection to Postgres is a run with an id of its own, of which both keep a receipt. Either may be restored
//! from a backup, and a concentrator may be cloned; the newest run that both remember says where to go on from.

use super::outbox::{self, Cursor};
use crate::store::db::{Db, Param};
use crate::store::row::new_id;
use crate::store::{Error, Result};

/// A run that has not been heard of for this long has ended.
const ALIVE_MS: i64 = 120_000;
/// Older receipts would only shorten a refill from a very old backup.
const MOST_KEPT: i64 = 1000;
/// The server's time, which is the same for all concentrators.
const SERVER_MS: &str = "CAST(extract(epoch FROM clock_timestamp()) * 1000 AS BIGINT)";

/// Who else has lately delivered under the site's name.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Company {
    Nobody,
    Command,
    Daemon,
}

pub struct Run {
    id: String,
    parcels: i64,
}

impl Run {
    /// Starts a run. If Postgres has forgotten something, the cursor goes back; returns whether it did.
    pub async fn begin(local: &mut Db, central: &mut Db, site: &str, is_daemon: bool) -> Result<(Self, bool)> {
        type Receipt = (String, i64, i64, i64);
        let ours: Vec<Receipt> =
            local.fetch("SELECT id, parcels, readings, events FROM meterd_run ORDER BY seq DESC", &[]).await?;
        let sql = "SELECT r.id, r.parcels, r.readings, r.events FROM {rows} CROSS JOIN meterd_run r WHERE r.id = j.value ->> 0 AND r.site = $2";
        let theirs: Vec<Receipt> =
            central.fetch(sql, &[Param::rows(ours.iter().map(|receipt| [&receipt.0])), site.into()]).await?;
        let shared = ours
            .iter()
            .enumerate()
            .find_map(|(age, own)| Some((age, own, theirs.iter().find(|their| their.0 == own.0)?)));
        let has_forgotten = !ours.is_empty() && shared.is_none_or(|(age, own, their)| age > 0 || their.1 < own.1);
        let cursor = shared.map_or(Cursor::default(), |(_, own, their)| Cursor {
            readings: own.2.min(their.2),
            events: own.3.min(their.3),
        });

        let run = Self { id: new_id(), parcels: 0 };
        let params = [
            run.id.as_str().into(),
            cursor.readings.into(),
            cursor.events.into(),
            site.into(),
            i64::from(is_daemon).into(),
        ];
        let sql = format!(
            "INSERT INTO meterd_run (id, readings, events, site, is_daemon, parcels, began_ms, seen_ms)
             VALUES ($1, $2, $3, $4, $5, 0, {SERVER_MS}, {SERVER_MS})"
        );
        central.execute(&sql, &params).await?;
        let sql = "DELETE FROM meterd_run WHERE id IN (SELECT id FROM meterd_run WHERE site = $1 ORDER BY seen_ms DESC OFFSET $2)";
        central.execute(sql, &[site.into(), MOST_KEPT.into()]).await?;
        let note = async |db: &mut Db| {
            outbox::set_cursor(db, cursor).await?;
            if has_forgotten {
                outbox::repeat_corrections(db, cursor).await?;
            }
            db.execute("UPDATE meterd_outbox SET retry_ms = 0 WHERE retry_ms <> 0", &[]).await?;
            db.execute("INSERT INTO meterd_run (id, readings, events, parcels) VALUES ($1, $2, $3, 0)", &params[..3])
                .await?;
            db.execute(
                "DELETE FROM meterd_run WHERE seq <= (SELECT max(seq) FROM meterd_run) - $1",
                &[MOST_KEPT.into()],
            )
            .await
        };
        local.transaction(site, note).await?;
        Ok((run, has_forgotten))
    }

    /// Notes a parcel in Postgres, or with no cursor only that the run is alive.
    pub async fn note_in_central(&self, central: &mut Db, cursor: Option<Cursor>) -> Result<Company> {
        let counted = if cursor.is_some() { "parcels = parcels + 1, readings = $3, events = $4," } else { "" };
        let sql = format!(
            "UPDATE meterd_run own SET {counted} seen_ms = {SERVER_MS} WHERE id = $1 AND parcels = $2
             RETURNING (SELECT max(other.is_daemon) FROM meterd_run other
                        WHERE other.site = own.site AND other.id <> own.id
                          AND other.seen_ms > own.began_ms AND other.seen_ms > own.seen_ms - {ALIVE_MS})"
        );
        let mut params = vec![self.id.as_str().into(), self.parcels.into()];
        params.extend(cursor.into_iter().flat_map(|cursor| [cursor.readings.into(), cursor.events.into()]));
        match central.fetch_first::<(Option<i64>,)>(&sql, &params).await? {
            None => Err(Error::Unusable("it has lost what was delivered to it a moment ago".into())),
            Some((None,)) => Ok(Company::Nobody),
            Some((Some(0),)) => Ok(Company::Command),
            Some(_) => Ok(Company::Daemon),
        }
    }

    /// Notes in the local database a parcel that Postgres has committed.
    pub async fn note_in_local(&mut self, local: &mut Db, cursor: Cursor) -> Result<()> {
        self.parcels += 1;
        let params = [self.id.as_str().into(), self.parcels.into(), cursor.readings.into(), cursor.events.into()];
        local.execute("UPDATE meterd_run SET parcels = $2, readings = $3, events = $4 WHERE id = $1", &params).await?;
        outbox::set_cursor(local, cursor).await
    }
}
