//! The store as a command has it: opened, changed in whole transactions, and delivered before the command exits.
//! It works beside a running daemon.

use std::collections::HashMap;
use std::fmt;

use super::central::{self, forwarder, outbox};
use super::correct::{Void, Voided};
use super::db::Db;
use super::host_clock::{ClockRecord, Host, Settled, Trust};
use super::insert::{self, Added};
use super::ledger::{self, Changes};
use super::local::{Role, try_lock};
use super::repeats::{self, Comparison};
use super::row::{EventRow, Row};
use super::{Consent, Error, Local, Result, Site, points, writer};
use crate::document::did_you_mean;
use crate::inventory::{Inventory, Postgres};
use crate::reading::{Event, Reading};

const PIECE: usize = 1000;

pub struct Editor {
    place: Place,
}

enum Place {
    /// The concentrator's own database, with the Postgres that it delivers to.
    Local(Local, Option<Box<Postgres>>),
    /// One site's rows in Postgres.
    Central(Db, Site),
}

/// Whether what a command stored has reached its final database.
#[derive(Debug)]
pub enum Delivery {
    Done,
    /// It is safe in the local database; this is why it is not yet in Postgres.
    Waiting(String),
}

impl Delivery {
    /// Says so on standard error if something has to wait.
    pub fn tell(&self) {
        if let Self::Waiting(_) = self {
            eprintln!("meterd: {self}");
        }
    }
}

impl fmt::Display for Delivery {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Done => f.write_str("stored"),
            Self::Waiting(why) => write!(f, "stored here, but delivery to Postgres has to wait: {why}"),
        }
    }
}

/// Tells how readings stand to what is stored, and changes nothing.
pub struct Judge<'a> {
    books: &'a mut Editor,
    central: Option<Db>,
}

impl Judge<'_> {
    /// No two readings may have the same meter and time.
    pub async fn standings(&mut self, readings: impl Iterator<Item = Reading>) -> Result<Vec<Comparison>> {
        let (db, site) = self.books.parts();
        let rows: Vec<Row> = readings.map(|reading| Row::new(&reading, &site.zone)).collect();
        let rows: Vec<&Row> = rows.iter().collect();
        let mut standings = repeats::standings(db, &site.name, &rows).await?;
        if let Some(central) = &mut self.central {
            let pairs = standings.iter_mut().zip(repeats::standings(central, &site.name, &rows).await?);
            for (here, there) in pairs.filter(|(here, there)| **here == Comparison::New && *there != Comparison::Repeat)
            {
                *here = there;
            }
        }
        Ok(standings)
    }

    /// Whether Postgres can be asked, and has no reading within a void's times.
    pub async fn is_empty_in_postgres(&mut self, void: &Void) -> Result<bool> {
        let Some(central) = &mut self.central else { return Ok(false) };
        Ok(void.count(central, &self.books.site().name).await? == 0)
    }
}

impl Editor {
    /// Opens the local database, and brings its list of meters up to date.
    pub async fn open(inventory: &Inventory) -> Result<Self> {
        Self::local(inventory, true).await
    }

    async fn local(inventory: &Inventory, may_relist: bool) -> Result<Self> {
        let mut local = Local::open(inventory, Consent::default()).await?;
        // A running daemon's list is the one that is being polled; and an inventory with no bus is for reports.
        if may_relist && !inventory.buses.is_empty() && try_lock(&local.path, Role::Daemon)?.is_some() {
            let Local { db, site, .. } = &mut local;
            let list = async |db: &mut Db| {
                let mut changes = Changes::default();
                points::relist(db, site, &points::listing(inventory), &mut changes).await?;
                points::keep_calendar(db, site, jiff::Timestamp::now()).await?;
                ledger::settle(db, changes).await
            };
            db.transaction(&site.name, list).await?;
        }
        Ok(Self { place: Place::Local(local, inventory.storage.postgres.clone().map(Box::new)) })
    }

    /// Opens a site's rows in the inventory's Postgres, and leaves the local database alone.
    pub async fn central(inventory: &Inventory, site: &str) -> Result<Self> {
        let Some(postgres) = &inventory.storage.postgres else {
            return Err(Error::Refused("--site is for the central database; the inventory has no Postgres url".into()));
        };
        let mut db = central::connect_to_write(postgres).await.map_err(|error| error.of_server(postgres))?;
        let sites = Site::all(&mut db).await?;
        let site = sites.iter().find(|known| known.name == site).cloned().ok_or_else(|| {
            Error::Refused(format!(
                "{postgres} has no site {site:?}; {}",
                did_you_mean(site, sites.iter().map(|known| known.name.as_str()))
            ))
        })?;
        Ok(Self { place: Place::Central(db, site) })
    }

    /// A site's rows in Postgres if one is named, else the local database.
    pub async fn open_for(inventory: &Inventory, site: Option<&str>, is_dry_run: bool) -> Result<Self> {
        match site {
            Some(site) => Self::central(inventory, site).await,
            None if inventory.buses.is_empty() && inventory.storage.postgres.is_some() => {
                Err(Error::Refused("the inventory has no bus; name a site of the central database with --site".into()))
            }
            None => Self::local(inventory, !is_dry_run).await,
        }
    }

    pub fn site(&self) -> &Site {
        match &self.place {
            Place::Local(Local { site, .. }, _) | Place::Central(_, site) => site,
        }
    }

    pub(super) fn parts(&mut self) -> (&mut Db, &Site) {
        match &mut self.place {
            Place::Local(Local { db, site, .. }, _) | Place::Central(db, site) => (db, site),
        }
    }

    /// The names of the site's metering points: those that are listed, and those that have been.
    pub async fn meters(&mut self) -> Result<Vec<String>> {
        let (db, site) = self.parts();
        let names = db.fetch("SELECT meter FROM meterd_point WHERE site = $1", &[site.name.as_str().into()]).await?;
        Ok(names.into_iter().map(|(name,)| name).collect())
    }

    /// The serial numbers that each point's readings have had.
    pub async fn serials(&mut self) -> Result<HashMap<String, Vec<String>>> {
        let (db, site) = self.parts();
        let sql = "SELECT p.meter, o.serial FROM meterd_point p CROSS JOIN meterd_origin o
                   WHERE p.site = $1 AND o.point = p.id AND o.serial IS NOT NULL ORDER BY o.source DESC, o.id";
        let mut serials: HashMap<String, Vec<String>> = HashMap::new();
        for (meter, serial) in db.fetch(sql, &[site.name.as_str().into()]).await? {
            serials.entry(meter).or_default().push(serial);
        }
        Ok(serials)
    }

    /// How many readings, void or not, lie within a void's times.
    pub async fn count(&mut self, void: &Void) -> Result<usize> {
        let (db, site) = self.parts();
        void.count(db, &site.name).await
    }

    /// It judges by what is stored here, and in a Postgres that can be reached.
    pub async fn judge(&mut self) -> Judge<'_> {
        let mut central = None;
        if let Place::Local(local, Some(postgres)) = &mut self.place
            // Postgres is no judge while it lacks a void that has been made here.
            && forwarder::deliver_now(postgres, local).await.is_ok()
        {
            // A daemon that has only just started may not have made the tables yet.
            central = central::connect_to_write(postgres).await.ok();
        }
        Judge { books: self, central }
    }

    /// Stores readings and events, all or none. Repeats are skipped, and an import that contradicts a stored reading is
    /// an error. Returns how many readings were new.
    pub async fn add(&mut self, readings: impl IntoIterator<Item = Reading>, events: Vec<Event>) -> Result<usize> {
        self.add_from(readings.into_iter().map(Ok), events).await
    }

    /// As `add`, from a source that may fail.
    pub async fn add_from(
        &mut self,
        readings: impl Iterator<Item = Result<Reading>>,
        events: Vec<Event>,
    ) -> Result<usize> {
        let (db, site) = self.parts();
        let mut rows = readings.map(|reading| Ok(Row::new(&reading?, &site.zone)));
        let events: Vec<EventRow> = events.into_iter().map(EventRow::from).collect();
        let add = async |db: &mut Db| {
            let (mut changes, mut new) = (Changes::default(), 0);
            while let piece @ [_, ..] = &rows.by_ref().take(PIECE).collect::<Result<Vec<_>>>()?[..] {
                let outcomes =
                    insert::readings(db, &site.name, &piece.iter().collect::<Vec<_>>(), &mut changes).await?;
                for (row, outcome) in piece.iter().zip(outcomes) {
                    match outcome {
                        Added::Conflict(how) => return Err(Error::Refused(format!("{}: {how}", row.meter))),
                        outcome => new += usize::from(outcome.seq().is_some()),
                    }
                }
                ledger::append(db, &mut changes).await?;
            }
            insert::events(db, &site.name, &events.iter().collect::<Vec<_>>()).await?;
            ledger::settle(db, changes).await.map(|()| new)
        };
        db.transaction(&site.name, add).await
    }

    /// Voids readings or brings them back, with the reason in `events`. Postgres does the same to readings that only it
    /// still has.
    pub async fn void(&mut self, void: &Void, reason: &str) -> Result<Voided> {
        let goes_further = matches!(self.place, Place::Local(_, Some(_)));
        let (db, site) = self.parts();
        let correct = async |db: &mut Db| {
            let mut changes = Changes::default();
            if goes_further {
                outbox::order_void(db, void).await?;
            }
            let voided = void.apply(db, &site.name, false, &mut changes).await?;
            if voided.changed > 0 || goes_further {
                let [from, to] =
                    [void.from, void.to].map(|time| site.zone.to_datetime(time).strftime("%Y-%m-%d %H:%M:%S"));
                let kind = if void.undo { "void-undone" } else { "void" };
                let event = Event::new(&void.meter, void.ordered_at, kind, format!("{from} to {to}: {reason}"));
                insert::events(db, &site.name, &[&event.into()]).await?;
            }
            ledger::settle(db, changes).await.map(|()| voided)
        };
        db.transaction(&site.name, correct).await
    }

    /// Takes the operator's word that the host's clock is right.
    pub async fn confirm_clock(&mut self, host: &dyn Host) -> Result<Settled> {
        let (db, site) = self.parts();
        let confirm = async |db: &mut Db| {
            let (mut clock, mut changes) = (ClockRecord::read(db, host).await?, Changes::default());
            clock.confirm(db, host.stamp()).await?;
            if clock.trust(host.stamp()) != Trust::Sure {
                return Err(Error::Refused(format!(
                    "the clock says {}, which cannot be right; set it first",
                    host.stamp().now
                )));
            }
            let settled = writer::settle_clock(db, site, &mut clock, host, &mut changes).await?;
            ledger::settle(db, changes).await.map(|()| settled)
        };
        db.transaction(&site.name, confirm).await
    }

    /// Closes the database where there is nothing new to deliver.
    pub async fn close(self) -> Result<()> {
        match self.place {
            Place::Central(db, _) => db.close().await,
            Place::Local(local, _) => local.close().await,
        }
    }

    /// Tries to deliver to Postgres, and closes the database.
    pub async fn finish(self) -> Result<Delivery> {
        match self.place {
            Place::Central(db, _) => db.close().await.map(|()| Delivery::Done),
            Place::Local(mut local, postgres) => {
                let mut delivery = Delivery::Done;
                if let Some(postgres) = postgres
                    && let Err(error) = forwarder::deliver_now(&postgres, &mut local).await
                {
                    delivery = Delivery::Waiting(error.of_server(&postgres).to_string());
                }
                local.close().await.map(|()| delivery)
            }
        }
    }
}
