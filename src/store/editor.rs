//! The store as a command uses it: opened, changed in whole transactions, and delivered before the command exits. This
//! works beside a running daemon.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use super::central::outcome::Delivery;
use super::central::{carry_over, forwarder};
use super::db::connection::Connection;
use super::db::error::{Error, Result};
use super::db::locks::{Role, try_lock};
use super::db::postgres;
use super::db::refusal::Refusal;
use super::edit::add;
use super::edit::listing;
use super::ingest::clock_trust::{ClockState, Trust};
use super::ingest::host_clock::HostClock;
use super::ingest::redate::{self, Redated};
use super::local::database::LocalDb;
use super::local::site::Consent;
use super::lookup::Lookup;
use super::query::factors::{self, FactorSpan};
use super::rows::events::{self, EventRow};
use super::rows::sites::{self, Site};
use super::rows::{intents, moves, origins};
use super::totals::changes::Changes;
use super::totals::update;
use super::verdicts::command;
use crate::inventory::{Bus, Inventory, Postgres};
use crate::reading::{CommandStep, Decimal, Event, Reading};

pub struct Editor {
    target: Target,
    /// The meters whose readings have been added to or voided, and which [`Self::finish`] judges.
    changed: BTreeSet<String>,
    /// For a dry run: the list of meters that the real command would store first.
    pub(super) unsaved_listing: Option<Vec<Arc<Bus>>>,
}

enum Target {
    /// The concentrator's own database, with the Postgres that it delivers to.
    Local { local: LocalDb, server: Option<Box<Postgres>> },
    /// One site's rows in Postgres.
    Central { db: Connection, site: Site },
}

impl Editor {
    /// Opens the local database, and brings its list of meters up to date.
    pub async fn open(inventory: &Inventory) -> Result<Self> {
        let mut local = LocalDb::open(inventory, Consent::default()).await?;
        if let Some(listed) = listing_to_store(inventory, &local)? {
            let LocalDb { db, site, .. } = &mut local;
            let mut tx = db.begin(&site.name).await?;
            let mut changes = Changes::default();
            listing::replace_as_of_today(&mut tx, site, &listed, &mut changes).await?;
            update::apply(&mut tx, changes).await?;
            tx.commit().await?;
        }
        Ok(Self::of_local(local, inventory))
    }

    /// Opens a site's rows in Postgres if one is named, else the local database.
    pub async fn open_for(inventory: &Inventory, site: Option<&str>, is_dry_run: bool) -> Result<Self> {
        match site {
            Some(site) => Self::open_central(inventory, site).await,
            None if inventory.buses.is_empty() && inventory.storage.postgres.is_some() => {
                Err(Refusal::SiteNeeded.into())
            }
            None if is_dry_run => {
                let local = LocalDb::open(inventory, Consent::default()).await?;
                let unsaved_listing = listing_to_store(inventory, &local)?;
                Ok(Self { unsaved_listing, ..Self::of_local(local, inventory) })
            }
            None => Self::open(inventory).await,
        }
    }

    fn of_local(local: LocalDb, inventory: &Inventory) -> Self {
        Self {
            target: Target::Local { local, server: inventory.storage.postgres.clone().map(Box::new) },
            changed: BTreeSet::new(),
            unsaved_listing: None,
        }
    }

    async fn open_central(inventory: &Inventory, name: &str) -> Result<Self> {
        let server = inventory.storage.postgres.as_ref().ok_or(Refusal::SiteWithoutPostgres)?;
        let mut db = postgres::connect_to_write(server).await.map_err(|error| error.at_server(server))?;
        let site = sites::named(&mut db, server, name).await?;
        Ok(Self { target: Target::Central { db, site }, changed: BTreeSet::new(), unsaved_listing: None })
    }

    pub fn site(&self) -> &Site {
        match &self.target {
            Target::Local { local: LocalDb { site, .. }, .. } | Target::Central { site, .. } => site,
        }
    }

    pub(super) fn db_and_site(&mut self) -> (&mut Connection, &Site) {
        match &mut self.target {
            Target::Local { local: LocalDb { db, site, .. }, .. } | Target::Central { db, site } => (db, site),
        }
    }

    /// The names of the site's metering points: those that are listed, and those that have been and were not renamed.
    pub async fn meters(&mut self) -> Result<Vec<String>> {
        let (db, site) = self.db_and_site();
        moves::names_in_use(db, &site.name).await
    }

    /// The serial numbers that each point's readings have had.
    pub async fn serials(&mut self) -> Result<HashMap<String, Vec<String>>> {
        let (db, site) = self.db_and_site();
        origins::serials_by_meter(db, &site.name).await
    }

    /// The factor of each point whose newest reading has one.
    pub async fn factors(&mut self) -> Result<HashMap<String, Decimal>> {
        let (db, site) = self.db_and_site();
        factors::present(db, &site.name).await
    }

    /// See [`factors::unlike`].
    pub async fn factors_unlike(
        &mut self,
        present: &HashMap<String, Decimal>,
    ) -> Result<HashMap<String, Vec<FactorSpan>>> {
        let (db, site) = self.db_and_site();
        factors::unlike(db, &site.name, present).await
    }

    /// Whether changes are made in the local database, and delivered from there.
    pub(super) fn goes_to_postgres(&self) -> bool {
        matches!(self.target, Target::Local { server: Some(_), .. })
    }

    pub async fn lookup(&mut self) -> Lookup<'_> {
        let mut central = None;
        // Postgres is asked only once it has every void that has been made here.
        if let Target::Local { local, server: Some(server) } = &mut self.target
            && forwarder::deliver_now(server, local).await.is_ok()
        {
            // A daemon that has only just started may not have made the tables yet.
            central = postgres::connect_to_write(server).await.ok();
        }
        let (db, site) = self.db_and_site();
        Lookup { db, site, central }
    }

    /// Gives Postgres all that it lacks, for a command that goes on to work there. Rows that it rejects stay behind.
    pub async fn deliver(&mut self) -> Result<()> {
        let Target::Local { local, server: Some(server) } = &mut self.target else { return Ok(()) };
        match forwarder::deliver_now(server, local).await {
            Ok(()) | Err(Error::RowsHeldBack(_)) => Ok(()),
            Err(error) => Err(error.at_server(server)),
        }
    }

    /// Stores readings and events, all or none. Repeats are skipped, and an import that contradicts a stored reading is
    /// an error. Returns how many readings were new.
    pub async fn add(&mut self, readings: impl IntoIterator<Item = Reading>, events: Vec<Event>) -> Result<usize> {
        let (db, site) = self.db_and_site();
        let mut tx = db.begin(&site.name).await?;
        let mut changes = Changes::default();
        let added = add::all(&mut tx, site, readings.into_iter().map(Ok), &mut changes).await?;
        let rows: Vec<EventRow> = events.into_iter().map(EventRow::from).collect();
        events::insert(&mut tx, &site.name, &rows).await?;
        update::apply(&mut tx, changes).await?;
        tx.commit().await?;
        let count = added.values().map(|new| new.count).sum();
        self.changed.extend(added.into_keys());
        Ok(count)
    }

    /// Commits a step of a command for a meter. Only the local database takes these.
    pub async fn record_command(&mut self, step: CommandStep) -> Result<()> {
        let (db, site) = self.db_and_site();
        let mut tx = db.begin(&site.name).await?;
        intents::record(&mut tx, &site.name, &step.map(EventRow::from)).await?;
        tx.commit().await
    }

    /// Takes the operator's word that the host's clock is right.
    pub async fn confirm_clock(&mut self, host: &dyn HostClock) -> Result<Redated> {
        let (db, site) = self.db_and_site();
        let mut tx = db.begin(&site.name).await?;
        let clock = host.read();
        let mut state = ClockState::read(&mut tx, host.boot_id()).await?;
        state.confirm(&mut tx, clock).await?;
        if state.trust(clock) != Trust::Sure {
            return Err(Refusal::ImpossibleClock(clock.now).into());
        }
        let mut changes = Changes::default();
        let redated = redate::by_sure_clock(&mut tx, site, &mut state, clock, &mut changes).await?;
        update::apply(&mut tx, changes).await?;
        tx.commit().await?;
        Ok(redated)
    }

    /// Closes the database where there is nothing new to deliver.
    pub async fn close(self) -> Result<()> {
        match self.target {
            Target::Local { local, .. } => local.close().await,
            Target::Central { db, .. } => db.close().await,
        }
    }

    /// Has [`Self::finish`] judge meters whose readings the daemon has stored.
    pub fn note_changed(&mut self, meters: impl Iterator<Item = String>) {
        self.changed.extend(meters);
    }

    /// Judges what has changed, tries to deliver to Postgres and to judge there too, and closes the database.
    pub async fn finish(mut self) -> Result<Delivery> {
        let delivery = self.judge_and_deliver().await;
        self.close().await?;
        Ok(delivery)
    }

    /// As [`Self::finish`], and then gives `central` the books that were kept in the local database.
    pub(super) async fn finish_with_books(mut self, central: &mut Connection) -> Result<Delivery> {
        let delivery = self.judge_and_deliver().await;
        if let Target::Local { local, server: Some(server) } = &mut self.target {
            carry_over::books(local, central).await.map_err(|error| error.at_server(server))?;
        }
        self.close().await?;
        Ok(delivery)
    }

    async fn judge_and_deliver(&mut self) -> Delivery {
        let changed = std::mem::take(&mut self.changed);
        let (db, site) = self.db_and_site();
        command::judge_changed(db, site, &changed).await;
        let mut delivery = Delivery::Done;
        if let Target::Local { local, server: Some(server) } = &mut self.target {
            let delivered = forwarder::deliver_now(server, local).await;
            if matches!(delivered, Ok(()) | Err(Error::RowsHeldBack(_))) {
                command::judge_changed_in_postgres(server, &local.site, &changed).await;
            }
            if let Err(error) = delivered {
                delivery = Delivery::Waiting(error.at_server(server).to_string());
            }
        }
        delivery
    }
}

/// None if a daemon runs, whose list is the one being polled; and for an inventory with no bus, which is for reports.
fn listing_to_store(inventory: &Inventory, local: &LocalDb) -> Result<Option<Vec<Arc<Bus>>>> {
    let is_ours = !inventory.buses.is_empty() && try_lock(&local.path, Role::Daemon)?.is_some();
    Ok(is_ours.then(|| inventory.buses.clone()))
}
