//! `meterd_site`: whose readings a database holds, and where their days are cut. A local database has one site.

use jiff::civil::Date;
use jiff::tz::TimeZone;

use super::time::{UnixMs, UtcOffset};
use crate::document::did_you_mean;
use crate::inventory::Postgres;
use crate::store::db::columns::select_list;
use crate::store::db::connection::{Sql, Transaction};
use crate::store::db::error::{Error, Result};
use crate::store::db::input::Input;
use crate::store::db::refusal::Refusal;

#[derive(Clone, Debug)]
pub struct Site {
    pub name: String,
    pub zone: TimeZone,
}

record! {
    pub struct SiteRow {
        name: String,
        pub timezone: String,
        /// The zone's offset at present, from which the views know today's date.
        pub utc_offset: UtcOffset,
    }
}

impl Site {
    pub fn zone_name(&self) -> &str {
        self.zone.iana_name().unwrap_or("UTC")
    }

    pub fn today(&self) -> Date {
        UnixMs::now().day_in(&self.zone)
    }

    fn to_row(&self) -> SiteRow {
        let utc_offset = UnixMs::now().offset_in(&self.zone);
        SiteRow { name: self.name.clone(), timezone: self.zone_name().into(), utc_offset }
    }
}

/// Every site that the database knows, by name.
pub async fn all(db: &mut impl Sql) -> Result<Vec<Site>> {
    let sql = format!("SELECT {} FROM meterd_site s ORDER BY s.name", select_list::<SiteRow>("s"));
    let site = |SiteRow { name, timezone, .. }| {
        let zone = TimeZone::get(&timezone).map_err(|_| Error::UnknownZone(timezone))?;
        Ok(Site { name, zone })
    };
    db.fetch_all(&sql, &[]).await?.into_iter().map(site).collect()
}

/// A site of the central database, by a name that a user has given.
pub async fn named(central: &mut impl Sql, server: &Postgres, name: &str) -> Result<Site> {
    let known = all(central).await?;
    known.iter().find(|site| site.name == name).cloned().ok_or_else(|| {
        let advice = did_you_mean(name, known.iter().map(|site| site.name.as_str()));
        Refusal::UnknownSite { server: server.to_string(), site: name.into(), advice }.into()
    })
}

pub async fn get(db: &mut impl Sql, name: &str) -> Result<SiteRow> {
    db.fetch_one(&format!("SELECT {} FROM meterd_site s WHERE s.name = $1", select_list::<SiteRow>("s")), &[&name])
        .await
}

pub async fn zone(db: &mut impl Sql, name: &str) -> Result<TimeZone> {
    let timezone = get(db, name).await?.timezone;
    TimeZone::get(&timezone).map_err(|_| Error::UnknownZone(timezone))
}

pub async fn insert_if_new(tx: &mut Transaction<'_>, site: &Site) -> Result<()> {
    let input = Input::of([site.to_row()]);
    // Naming the key makes this fail during a restore of Postgres, which adds the keys last.
    tx.execute(&format!("{} ON CONFLICT (name) DO NOTHING", input.insert_into("meterd_site")), &[&input]).await?;
    Ok(())
}

pub async fn set_zone(tx: &mut Transaction<'_>, site: &Site) -> Result<()> {
    let input = Input::of([site.to_row()]);
    tx.execute(&input.upsert_into("meterd_site", &["name"]), &[&input]).await?;
    Ok(())
}

/// Returns whether the offset was another.
pub async fn set_offset(tx: &mut Transaction<'_>, name: &str, offset: UtcOffset) -> Result<bool> {
    let sql = "UPDATE meterd_site SET utc_offset = $2 WHERE name = $1 AND utc_offset <> $2";
    Ok(tx.execute(sql, &[&name, &offset]).await? > 0)
}
