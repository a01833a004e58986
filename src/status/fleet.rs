//! All sites of a Postgres database, as they have reported themselves.

use jiff::tz::TimeZone;

use crate::inventory::Postgres;
use crate::store::{self, ReportSource, Site};

/// The source of the status of many sites. It keeps nothing between requests.
pub struct Fleet {
    pub server: Postgres,
    /// For times that belong to no one site.
    pub zone: TimeZone,
}

impl Fleet {
    pub async fn site(&self, name: &str) -> store::Result<Option<Site>> {
        let sites = ReportSource::central(&self.server).await?.snapshot().await?.sites().await?;
        Ok(sites.into_iter().find(|site| site.name == name))
    }
}
