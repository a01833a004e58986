//! All sites of a Postgres database, as they have reported themselves.

mod meters;
mod site;

use std::collections::HashMap;

use jiff::Timestamp;
use jiff::tz::TimeZone;

use crate::inventory::{Inventory, Postgres};
use crate::store::{self, FleetQueries, Site};
pub use meters::SiteMeters;
pub use site::{PlacedFinding, SiteRow};

/// The source of the status of many sites. It keeps nothing between requests.
pub struct Fleet {
    pub server: Postgres,
    /// For times that belong to no one site.
    pub zone: TimeZone,
}

pub struct FleetOverview {
    /// By the server's clock.
    pub at: Timestamp,
    /// The worst first.
    pub sites: Vec<SiteRow>,
}

impl Fleet {
    /// None unless the inventory names a Postgres database.
    pub fn of(inventory: &Inventory) -> Option<Self> {
        let server = inventory.storage.postgres.clone()?;
        Some(Self { server, zone: inventory.timezone.clone().unwrap_or_else(TimeZone::system) })
    }

    pub async fn sites(&self) -> store::Result<Vec<Site>> {
        FleetQueries::open(&self.server).await?.sites().await
    }

    pub async fn overview(&self) -> store::Result<FleetOverview> {
        let mut queries = FleetQueries::open(&self.server).await?;
        let mut sites = site_rows(&mut queries, None).await?;
        sites.sort_by_cached_key(SiteRow::rank);
        Ok(FleetOverview { at: queries.now().await?.to_timestamp()?, sites })
    }

    /// A site with its listed points, or with only the one that is named.
    pub async fn site(&self, name: &str, meter: Option<&str>) -> store::Result<SiteMeters> {
        let mut queries = FleetQueries::open(&self.server).await?;
        let Some(site) = site_rows(&mut queries, Some(name)).await?.pop() else {
            return Err(queries.refuse_site(&self.server, name).await);
        };
        SiteMeters::load(queries, site, meter).await
    }
}

async fn site_rows(queries: &mut FleetQueries, only: Option<&str>) -> store::Result<Vec<SiteRow>> {
    let summaries = queries.summaries(only).await?;
    let mut findings: HashMap<String, Vec<_>> = HashMap::new();
    for finding in queries.findings(only).await? {
        findings.entry(finding.site.clone()).or_default().push(finding);
    }
    let row = |summary: store::SiteSummary| {
        let own = findings.remove(&summary.site).unwrap_or_default();
        SiteRow::new(summary, own)
    };
    summaries.into_iter().map(row).collect()
}
