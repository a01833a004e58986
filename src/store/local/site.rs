//! The local database's site and time zone. They take their defaults only once, and change only with consent.

use jiff::tz::TimeZone;

use crate::inventory::Inventory;
use crate::store::db::connection::{Connection, Sql};
use crate::store::db::error::{Error, Result};
use crate::store::db::refusal::Refusal;
use crate::store::db::{migrations, sqlite};
use crate::store::edit::timezone;
use crate::store::rows::sites::{self, Site};
use crate::store::rows::{outbox, state};

/// Which changes of the inventory the operator has agreed to.
#[derive(Clone, Copy, Debug, Default)]
pub struct Consent {
    pub site_change: bool,
    pub timezone_change: bool,
}

/// The inventory's name and zone, where they differ from the site's.
struct Differences<'a> {
    name: Option<&'a String>,
    zone: Option<&'a TimeZone>,
}

impl<'a> Differences<'a> {
    /// Refuses a difference that has not been agreed to.
    fn find(site: &Site, inventory: &'a Inventory, consent: Consent) -> Result<Self> {
        let name = inventory.site.as_ref().filter(|name| **name != site.name);
        if let Some(name) = name.filter(|_| !consent.site_change) {
            return Err(Refusal::OtherSite { stored: site.name.clone(), wanted: name.clone() }.into());
        }
        let zone = inventory.timezone.as_ref().filter(|zone| zone.iana_name() != Some(site.zone_name()));
        if let Some(zone) = zone.filter(|_| !consent.timezone_change) {
            let wanted = zone.iana_name().unwrap_or("another zone").into();
            return Err(Refusal::OtherZone { stored: site.zone_name().into(), wanted }.into());
        }
        Ok(Self { name, zone })
    }
}

/// Refuses an inventory that gives the site another name or zone.
pub fn refuse_other_site(site: &Site, inventory: &Inventory) -> Result<()> {
    Differences::find(site, inventory, Consent::default())?;
    Ok(())
}

/// Returns the database's site, after adding it to a new database or making the changes that were agreed to.
pub async fn establish(db: &mut Connection, inventory: &Inventory, consent: Consent) -> Result<Site> {
    let mut site = match sites::all(db).await?.pop() {
        Some(site) => site,
        None => add_first(db, inventory).await?,
    };
    let differences = Differences::find(&site, inventory, consent)?;
    if let Some(name) = differences.name {
        if inventory.storage.postgres.is_some() && has_undelivered_readings(db).await? {
            return Err(Refusal::RenameBeforeDelivery(site.name).into());
        }
        rename(db, name).await?;
        site.name = name.clone();
    }
    if consent.timezone_change {
        let mut tx = db.begin(&site.name).await?;
        state::set_may_rezone_central(&mut tx, true).await?;
        if let Some(zone) = differences.zone {
            site.zone = zone.clone();
            timezone::change(&mut tx, &site).await?;
        }
        tx.commit().await?;
    }
    Ok(site)
}

/// Fails if a daemon would not start on the inventory's database without consent to a change, and returns a warning if
/// it is damaged or too new. It changes nothing, and passes one that is not there yet or cannot be read by this user.
pub async fn check_site(inventory: &Inventory) -> Result<Option<Error>> {
    let path = &inventory.storage.local;
    let Ok(mut db) = sqlite::connect_to_any_format(path).await else { return Ok(None) };
    let found = async {
        migrations::refuse_newer(&mut db).await?;
        sites::all(&mut db).await
    };
    match found.await {
        Ok(mut sites) => {
            if let Some(site) = sites.pop() {
                refuse_other_site(&site, inventory).map_err(|error| error.at_file(path))?;
            }
            Ok(None)
        }
        // This user may not read it, or it is still being made.
        Err(error @ Error::Sql(_)) if !error.is_damage() => Ok(None),
        Err(error) => Ok(Some(error.at_file(path))),
    }
}

async fn add_first(db: &mut Connection, inventory: &Inventory) -> Result<Site> {
    let host_name = || rustix::system::uname().nodename().to_string_lossy().into_owned();
    // A system with no time zone set keeps UTC.
    let system_zone = || TimeZone::try_system().unwrap_or(TimeZone::UTC);
    let site = Site {
        name: inventory.site.clone().unwrap_or_else(host_name),
        zone: inventory.timezone.clone().unwrap_or_else(system_zone),
    };
    if site.zone.iana_name().is_none() {
        return Err(Refusal::UnnamedSystemZone.into());
    }
    tracing::info!("made a new database, {}", inventory.storage.local.display());
    let mut tx = db.begin(&site.name).await?;
    sites::insert_if_new(&mut tx, &site).await?;
    tx.commit().await?;
    Ok(site)
}

/// Whether Postgres knows the site by its present name, and lacks readings. A clone would take them from its original.
async fn has_undelivered_readings(db: &mut Connection) -> Result<bool> {
    let has_delivered: bool = db.fetch_one("SELECT count(*) FROM meterd_run", &[]).await?;
    Ok(has_delivered && outbox::backlog(db).await?.readings > 0)
}

async fn rename(db: &mut Connection, name: &str) -> Result<()> {
    let mut tx = db.begin(name).await?;
    // Postgres has its half of these receipts under the old name.
    tx.execute("DELETE FROM meterd_run", &[]).await?;
    tx.execute("UPDATE meterd_site SET name = $1", &[&name]).await?;
    for table in ["point", "layout", "event", "move", "status", "finding"] {
        tx.execute(&format!("UPDATE meterd_{table} SET site = $1"), &[&name]).await?;
    }
    tx.commit().await
}
