//! Whose readings a database holds, and where their days are cut.

use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::central::outbox;
use super::db::Db;
use super::{Error, Result, local, migrations, rezone};
use crate::inventory::Inventory;

const IF_A_COPY: &str = "If this disk is a copy for another building, empty its state_dir instead";

#[derive(Clone, Debug)]
pub struct Site {
    pub name: String,
    pub zone: TimeZone,
}

impl Site {
    pub fn new(name: String, zone_name: &str) -> Result<Self> {
        let zone = TimeZone::get(zone_name)
            .map_err(|_| Error::Unusable(format!("its time zone {zone_name} is unknown here; install tzdata")))?;
        Ok(Self { name, zone })
    }

    pub fn zone_name(&self) -> &str {
        self.zone.iana_name().unwrap_or("UTC")
    }

    /// In seconds.
    pub fn offset_at(&self, unix_ms: i64) -> i32 {
        Timestamp::from_millisecond(unix_ms).map_or(0, |time| self.zone.to_offset(time).seconds())
    }

    /// Refuses an inventory that gives this site another name or zone.
    pub fn admit(&self, inventory: &Inventory) -> Result<()> {
        changes(self, inventory, Consent::default()).map(drop)
    }

    /// Every site that the database knows, by name.
    pub async fn all(db: &mut Db) -> Result<Vec<Self>> {
        let rows: Vec<(String, String)> = db.fetch("SELECT name, timezone FROM meterd_site ORDER BY name", &[]).await?;
        rows.into_iter().map(|(name, zone)| Self::new(name, &zone)).collect()
    }
}

/// Which changes of the inventory the operator has agreed to.
#[derive(Clone, Copy, Debug, Default)]
pub struct Consent {
    pub site_change: bool,
    pub timezone_change: bool,
}

/// The local database's site and zone, which take their defaults only once and change only with consent.
pub async fn settle(db: &mut Db, inventory: &Inventory, accepted: Consent) -> Result<Site> {
    let mut site = match Site::all(db).await?.pop() {
        Some(site) => site,
        None => first_site(db, inventory).await?,
    };
    let (new_name, new_zone) = changes(&site, inventory, accepted)?;
    if let Some(new) = new_name {
        if inventory.storage.postgres.is_some() && owes_readings(db).await? {
            return Err(Error::Refused(format!(
                "it has readings that Postgres still lacks; deliver them as the site {:?} before you rename it. {IF_A_COPY}",
                site.name
            )));
        }
        site.name = new.clone();
        db.transaction(new, async |db| rename(db, new).await).await?;
    }
    if accepted.timezone_change {
        site.zone = new_zone.unwrap_or(&site.zone).clone();
        let recut = async |db: &mut Db| {
            db.execute("UPDATE meterd_state SET may_rezone_central = 1", &[]).await?;
            if new_zone.is_some() { rezone::rezone(db, &site).await } else { Ok(()) }
        };
        db.transaction(&site.name, recut).await?;
    }
    Ok(site)
}

/// Fails if a daemon would not start on the inventory's database without consent to a change, and returns a warning if
/// it is damaged or too new. It changes nothing, and passes one that is not there yet or cannot be read by this user.
pub async fn check_site(inventory: &Inventory) -> Result<Option<Error>> {
    let path = &inventory.storage.local;
    let Ok(mut db) = local::connect_to_copy(path).await else { return Ok(None) };
    match async { migrations::refuse_newer(&mut db).await.and(Site::all(&mut db).await) }.await {
        Ok(sites) => sites.last().map_or(Ok(()), |site| site.admit(inventory)).map(|()| None),
        Err(error) if error.is_damage() || matches!(error, Error::Unusable(_)) => Ok(Some(error.of_file(path))),
        Err(_) => Ok(None),
    }
    .map_err(|error| error.of_file(path))
}

/// The inventory's name and zone, where they differ from the site's; an error if that has not been agreed to.
fn changes<'a>(
    site: &Site,
    inventory: &'a Inventory,
    accepted: Consent,
) -> Result<(Option<&'a String>, Option<&'a TimeZone>)> {
    let new_name = inventory.site.as_ref().filter(|new| **new != site.name);
    let new_zone = inventory.timezone.as_ref().filter(|new| new.iana_name() != Some(site.zone_name()));
    if let Some(new) = new_name.filter(|_| !accepted.site_change) {
        return Err(Error::Refused(format!(
            "it belongs to the site {:?}, but the inventory says {new:?}; restore the name, or rename the site with \
             `meterd run --accept-site-change`. {IF_A_COPY}",
            site.name
        )));
    }
    if let Some(new) = new_zone.filter(|_| !accepted.timezone_change) {
        return Err(Error::Refused(format!(
            "its days are cut in {}, but the inventory says {}; restore the timezone, or have all days cut anew with \
             `meterd run --accept-timezone-change`",
            site.zone_name(),
            new.iana_name().unwrap_or_default()
        )));
    }
    Ok((new_name, new_zone))
}

async fn first_site(db: &mut Db, inventory: &Inventory) -> Result<Site> {
    let name =
        inventory.site.clone().unwrap_or_else(|| rustix::system::uname().nodename().to_string_lossy().into_owned());
    // A system with no time zone set keeps UTC.
    let zone = inventory.timezone.clone().unwrap_or_else(|| TimeZone::try_system().unwrap_or(TimeZone::UTC));
    if zone.iana_name().is_none() {
        let message =
            "the system's time zone has no name; add a line such as timezone = \"Asia/Shanghai\" to the inventory";
        return Err(Error::Refused(message.into()));
    }
    let site = Site { name, zone };
    tracing::info!("made a new database, {}", inventory.storage.local.display());
    let params = [
        site.name.as_str().into(),
        site.zone_name().into(),
        i64::from(site.offset_at(Timestamp::now().as_millisecond())).into(),
    ];
    db.execute("INSERT INTO meterd_site (name, timezone, utc_offset) VALUES ($1, $2, $3)", &params).await?;
    Ok(site)
}

/// Whether Postgres knows the site by its present name, and lacks readings. A clone would take them from its original.
async fn owes_readings(db: &mut Db) -> Result<bool> {
    let has_delivered = db.fetch_first::<(i64,)>("SELECT seq FROM meterd_run LIMIT 1", &[]).await?.is_some();
    Ok(has_delivered && outbox::backlog(db).await?.readings > 0)
}

async fn rename(db: &mut Db, name: &str) -> Result<()> {
    // Postgres has its half of these receipts under the old name.
    db.execute("DELETE FROM meterd_run", &[]).await?;
    for (table, column) in [("site", "name"), ("point", "site"), ("layout", "site"), ("event", "site")] {
        db.execute(&format!("UPDATE meterd_{table} SET {column} = $1"), &[name.into()]).await?;
    }
    Ok(())
}
