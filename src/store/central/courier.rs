//! One connection's delivery from the local database to Postgres.
//!
//! A parcel is committed in Postgres before it is noted as delivered, and an id that Postgres already has changes
//! nothing: so each row arrives exactly once, wherever either side is cut off.

use std::time::Duration;

use tokio::time::Instant;

use super::outbox;
use super::parcel::{Item, Packer, Parcel};
use super::receipts::{Company, Run};
use crate::inventory::Postgres;
use crate::store::db::{Db, Param};
use crate::store::insert::{self, Added};
use crate::store::ledger::{self, Changes};
use crate::store::{Error, Local, Result, Site, correct, points, rezone};

/// Each parcel rewrites its meters' totals, so large ones are cheaper by the row; but a slow uplink needs small ones.
const FIRST_PARCEL_ROWS: i64 = 500;
const MOST_PARCEL_ROWS: i64 = 4000;
/// A parcel that took less than this is followed by a larger one.
const QUICK_PARCEL: Duration = Duration::from_secs(2);
/// How often Postgres hears from a daemon that has nothing to deliver.
const HEARTBEAT: Duration = Duration::from_secs(20);

pub struct Courier {
    central: Db,
    run: Run,
    packer: Packer,
    /// In a backlog, the next parcel is packed while Postgres takes this one.
    packed_ahead: Option<Parcel>,
    parcel_rows: i64,
    listing_version: i64,
    last_word: Option<Instant>,
    pub company: Company,
}

impl Courier {
    pub async fn connect(postgres: &Postgres, local: &mut Local, is_daemon: bool) -> Result<Self> {
        let mut central = super::connect_to_write(postgres).await?;
        let Local { db, site, .. } = local;
        let (may_rezone,): (i64,) =
            db.fetch_first("SELECT may_rezone_central FROM meterd_state", &[]).await?.unwrap_or_default();
        central.transaction(&site.name, async |central| register_site(central, site, may_rezone == 1).await).await?;
        db.execute("UPDATE meterd_state SET may_rezone_central = 0 WHERE may_rezone_central = 1", &[]).await?;
        let (run, has_forgotten) = Run::begin(db, &mut central, &site.name, is_daemon).await?;
        if has_forgotten {
            tracing::warn!("Postgres lacks some of what was delivered to it; refilling it from the local database");
        }
        Ok(Self {
            central,
            run,
            packer: Packer::default(),
            packed_ahead: None,
            parcel_rows: FIRST_PARCEL_ROWS,
            listing_version: 0,
            last_word: None,
            company: Company::Nobody,
        })
    }

    /// Delivers one parcel; false if there was nothing to deliver.
    pub async fn deliver(&mut self, local: &mut Local) -> Result<bool> {
        self.deliver_listing(local).await?;
        let Local { db, site, .. } = local;
        let parcel = match self.packed_ahead.take() {
            Some(parcel) => parcel,
            None => {
                let cursor = outbox::cursor(db).await?;
                self.packer.next(db, cursor, self.parcel_rows).await?
            }
        };
        if parcel.is_empty() {
            if self.last_word.is_none_or(|last| last.elapsed() >= HEARTBEAT) {
                let company = self.run.note_in_central(&mut self.central, None).await?;
                self.hear_of(company);
            }
            return Ok(false);
        }
        let whole = async |central: &mut Db| {
            let rejected = unpack(central, &site.name, &parcel.items).await?;
            Ok((rejected, self.run.note_in_central(central, Some(parcel.cursor)).await?))
        };
        let is_full = parcel.items.len() as i64 >= FIRST_PARCEL_ROWS;
        let pack_ahead = async {
            // Outbox entries stay there until this parcel is noted, and would be packed again.
            if is_full && parcel.entries.is_empty() {
                self.packer.next(db, parcel.cursor, self.parcel_rows).await.ok().filter(|next| !next.is_empty())
            } else {
                None
            }
        };
        let began = Instant::now();
        let sent;
        (sent, self.packed_ahead) = tokio::join!(self.central.transaction(&site.name, whole), pack_ahead);
        let (rejected, company) = match sent {
            Err(error) if error.blames_a_row() => {
                let rejected = self.deliver_around_bad_rows(&site.name, &parcel.items).await?;
                (rejected, self.run.note_in_central(&mut self.central, Some(parcel.cursor)).await?)
            }
            other => other?,
        };
        self.hear_of(company);
        if parcel.calls_for_listing {
            self.listing_version = 0;
        }
        let is_full_and_quick = is_full && began.elapsed() < QUICK_PARCEL;
        self.parcel_rows =
            if is_full_and_quick { MOST_PARCEL_ROWS.min(2 * self.parcel_rows) } else { FIRST_PARCEL_ROWS };
        if let Some((_, why)) = rejected.first() {
            tracing::error!(
                "Postgres rejected {} rows, which are kept and will be offered again: {why}",
                rejected.len()
            );
        }
        if let Some((_, why)) = parcel.unreadable.first() {
            tracing::error!("{} rows cannot be delivered whole, as {why}", parcel.unreadable.len());
        }
        let note = async |db: &mut Db| {
            db.execute(
                "DELETE FROM meterd_outbox WHERE seq IN (SELECT value FROM {rows})",
                &[Param::rows(&parcel.entries)],
            )
            .await?;
            for (item, why) in &rejected {
                outbox::hold(db, item.subject(), why).await?;
            }
            for (subject, why) in &parcel.unreadable {
                outbox::hold(db, *subject, why).await?;
            }
            self.run.note_in_local(db, parcel.cursor).await
        };
        db.transaction(&site.name, note).await.map(|()| true)
    }

    fn hear_of(&mut self, company: Company) {
        self.last_word = Some(Instant::now());
        // Whoever has left has put its own list of meters in the place of ours.
        if std::mem::replace(&mut self.company, company) != company && company == Company::Nobody {
            self.listing_version = 0;
        }
    }

    /// Halves what fails until the rows that Postgres will not take stand alone.
    async fn deliver_around_bad_rows<'i>(&mut self, site: &str, items: &'i [Item]) -> Result<Vec<(&'i Item, String)>> {
        let (mut pending, mut rejected) = (vec![items], Vec::new());
        while let Some(items) = pending.pop() {
            match (self.central.transaction(site, async |central| unpack(central, site, items).await).await, items) {
                (Ok(conflicts), _) => rejected.extend(conflicts),
                (Err(error), [item]) if error.blames_a_row() => rejected.push((item, error.to_string())),
                (Err(error), [_, _, ..]) if error.blames_a_row() => {
                    let (earlier, later) = items.split_at(items.len() / 2);
                    pending.extend([later, earlier]);
                }
                (Err(error), _) => return Err(error),
            }
        }
        Ok(rejected)
    }

    async fn deliver_listing(&mut self, Local { db, site, .. }: &mut Local) -> Result<()> {
        let sql = "SELECT listing_version, (SELECT utc_offset FROM meterd_site) FROM meterd_state";
        let (version, offset): (i64, i64) = db.fetch_first(sql, &[]).await?.unwrap_or_default();
        if version == self.listing_version {
            return Ok(());
        }
        let listed = points::stored_listing(db).await?;
        let list = async |central: &mut Db| {
            let (mut changes, mut rejected) = (Changes::default(), Vec::new());
            if try_to(central, async |central| points::list(central, &site.name, &listed, &mut changes).await)
                .await?
                .is_some()
            {
                points::unlist(central, &site.name).await?;
                for meter in listed.chunks(1) {
                    let enlist =
                        async |central: &mut Db| points::enlist(central, &site.name, meter, &mut changes).await;
                    rejected.extend(try_to(central, enlist).await?);
                }
            }
            central
                .execute(
                    "UPDATE meterd_site SET utc_offset = $2 WHERE name = $1",
                    &[site.name.as_str().into(), offset.into()],
                )
                .await?;
            ledger::settle(central, changes).await.map(|()| rejected)
        };
        let rejected = match self.central.transaction(&site.name, list).await {
            Err(error) if error.blames_a_row() => vec![error.to_string()],
            other => other?,
        };
        if let Some(why) = rejected.first() {
            tracing::error!("Postgres rejected {} of the list of meters, to be offered again: {why}", rejected.len());
        }
        db.transaction(&site.name, async |db| outbox::hold_listing(db, &rejected).await).await?;
        self.listing_version = version;
        Ok(())
    }

    pub async fn close(self) -> Result<()> {
        self.central.close().await
    }
}

/// Does part of a transaction. If Postgres objects to a row, that part is undone, and the objection returned.
async fn try_to(central: &mut Db, work: impl AsyncFnOnce(&mut Db) -> Result<()>) -> Result<Option<String>> {
    central.execute("SAVEPOINT part", &[]).await?;
    let objection = match work(central).await {
        Err(error) if error.blames_a_row() => {
            central.execute("ROLLBACK TO part", &[]).await?;
            Some(error.to_string())
        }
        done => done.map(|()| None)?,
    };
    central.execute("RELEASE part", &[]).await.map(|_| objection)
}

/// Writes the items and the totals that they change. Returns the imports that contradict what Postgres has.
async fn unpack<'i>(central: &mut Db, site: &str, items: &'i [Item]) -> Result<Vec<(&'i Item, String)>> {
    let (mut changes, mut readings, mut events) = (Changes::default(), Vec::new(), Vec::new());
    for item in items {
        match item {
            Item::Reading(_, row) => readings.push((item, &**row)),
            Item::Event(_, event) => events.push(event),
            Item::Void(void) => _ = void.apply(central, site, true, &mut changes).await?,
        }
    }
    let rows: Vec<_> = readings.iter().map(|(_, row)| *row).collect();
    correct::catch_up(central, site, &rows, &mut changes).await?;
    let outcomes = insert::readings(central, site, &rows, &mut changes).await?;
    insert::events(central, site, &events).await?;
    ledger::settle(central, changes).await?;
    let conflict = |((item, row), outcome): ((&'i Item, &crate::store::row::Row), Added)| match outcome {
        Added::Conflict(how) => Some((item, format!("an import for {:?}: {how}; void one of the two", row.meter))),
        _ => None,
    };
    Ok(readings.into_iter().zip(outcomes).filter_map(conflict).collect())
}

/// A reinstalled concentrator that took another default time zone must not cut the site's days anew unasked.
async fn register_site(central: &mut Db, site: &Site, may_rezone: bool) -> Result<()> {
    let params = [
        site.name.as_str().into(),
        site.zone_name().into(),
        i64::from(site.offset_at(jiff::Timestamp::now().as_millisecond())).into(),
    ];
    // Naming the key makes this fail during a restore, which adds the keys last.
    let sql = "INSERT INTO meterd_site (name, timezone, utc_offset) VALUES ($1, $2, $3) ON CONFLICT (name) DO NOTHING";
    central.execute(sql, &params).await?;
    let (zone,): (String,) = central
        .fetch_first("SELECT timezone FROM meterd_site WHERE name = $1", &params[..1])
        .await?
        .unwrap_or_default();
    match zone == site.zone_name() {
        true => Ok(()),
        false if may_rezone => rezone::rezone(central, site).await,
        false => Err(Error::Refused(format!(
            "it cuts this site's days in {zone}, and this concentrator in {}; put the right timezone in the inventory, and \
             start once with `meterd run --accept-timezone-change`",
            site.zone_name()
        ))),
    }
}
