//! What `serve` and `status` ask of Postgres about its sites. They need only the right to read.

use std::collections::{BTreeMap, HashMap};

use super::pages::PageQueries;
use super::place::Place;
use crate::inventory::Postgres;
use crate::store::db::columns::select_list;
use crate::store::db::connection::{Connection, NOW_MS, Sql};
use crate::store::db::error::{Error, Result};
use crate::store::db::input::Input;
use crate::store::rows::origins;
use crate::store::rows::points::parse_labels;
use crate::store::rows::sites::{self, Site};
use crate::store::rows::status::STATE_KIND;
use crate::store::rows::time::UnixMs;
use crate::store::rows::timeline::NEWEST_FIRST;

pub struct FleetQueries {
    db: Connection,
    place: Place,
}

record! {
    /// A row of the view `sites`, but with `online` only as far as the site has reported it.
    pub struct SiteSummary {
        pub site: String,
        pub version: Option<String>,
        pub last_seen_ms: Option<UnixMs>,
        pub meters: i64,
        pub online: Option<i64>,
        pub backlog: Option<i64>,
        pub timezone: String,
    }
}

record! {
    /// A row of the view `findings`, with what only the pages show.
    pub struct SiteFinding {
        pub site: String,
        pub bus: Option<String>,
        pub meter: Option<String>,
        pub kind: String,
        pub since_ms: Option<UnixMs>,
        pub detail: String,
        pub detail_zh: Option<String>,
        /// A JSON list.
        pub commands: Option<String>,
    }
}

pub struct ListedPoint {
    pub meter: String,
    pub bus: String,
    pub labels: BTreeMap<String, String>,
    /// What its site has reported, unless that is `online`.
    pub state: Option<String>,
}

record! {
    struct ListedRow {
        meter: String,
        bus: String,
        labels: Option<String>,
        state: Option<String>,
    }
}

record! {
    struct LastPollRow {
        meter: String,
        read_ms: Option<UnixMs>,
    }
}

impl FleetQueries {
    pub async fn open(server: &Postgres) -> Result<Self> {
        let (db, place) = Place::connect_to_read(server).await?;
        Ok(Self { db, place })
    }

    pub async fn sites(&mut self) -> Result<Vec<Site>> {
        self.place.explain(sites::all(&mut self.db).await)
    }

    /// The error for a site that was not found, with the names that are like it.
    pub async fn refuse_site(&mut self, server: &Postgres, name: &str) -> Error {
        sites::named(&mut self.db, server, name).await.err().unwrap_or(Error::MissingRow(format!("the site {name:?}")))
    }

    /// The server's time, by which its sites are judged.
    pub async fn now(&mut self) -> Result<UnixMs> {
        self.place.explain(self.db.fetch_one(&format!("SELECT {NOW_MS}"), &[]).await)
    }

    /// Of one site, or of all.
    pub async fn summaries(&mut self, site: Option<&str>) -> Result<Vec<SiteSummary>> {
        let columns = select_list::<SiteSummary>("s");
        let sql = format!("SELECT {columns} FROM meterd_site_summary s WHERE {} ORDER BY s.site", is_wanted(site));
        let summaries = self.db.fetch_all(&sql, &[&site]).await;
        self.place.explain_format(&mut self.db, summaries).await
    }

    /// Of one site, or of all.
    pub async fn findings(&mut self, site: Option<&str>) -> Result<Vec<SiteFinding>> {
        let columns = select_list::<SiteFinding>("s");
        let sql = format!("SELECT {columns} FROM meterd_site_finding s WHERE {}", is_wanted(site));
        let findings = self.db.fetch_all(&sql, &[&site]).await;
        self.place.explain_format(&mut self.db, findings).await
    }

    /// One of the site's listed points, or all.
    pub async fn listed(&mut self, site: &str, meter: Option<&str>) -> Result<Vec<ListedPoint>> {
        let sql = format!(
            "SELECT p.meter, p.bus, p.labels,
                    (SELECT f.detail FROM meterd_finding f
                     WHERE f.site = p.site AND f.bus = p.bus AND f.meter = p.meter AND f.kind = '{STATE_KIND}') AS state
             FROM meterd_point p WHERE p.site = $1 AND p.bus IS NOT NULL AND ($2 IS NULL OR p.meter = $2) ORDER BY p.id"
        );
        let point = |ListedRow { meter, bus, labels, state }| {
            Ok(ListedPoint { meter, bus, labels: parse_labels(labels.as_deref())?, state })
        };
        let rows = self.db.fetch_all(&sql, &[&site, &meter]).await;
        self.place.explain(rows.and_then(|rows| rows.into_iter().map(point).collect()))
    }

    /// By meter: those of all the devices that it has had.
    pub async fn serials(&mut self, site: &str) -> Result<HashMap<String, Vec<String>>> {
        self.place.explain(origins::serials_by_meter(&mut self.db, site).await)
    }

    /// By meter, for those that a poll has ever read.
    pub async fn last_polls(&mut self, site: &str, meters: &[&str]) -> Result<HashMap<String, UnixMs>> {
        let input = Input::of(meters.iter().copied());
        let polls = "SELECT id FROM meterd_origin WHERE point = p.id AND source = 'poll'";
        let sql = format!(
            "SELECT p.meter, (SELECT r.read_ms FROM meterd_timeline r
                              WHERE r.point = p.id AND r.origin + 0 IN ({polls}) {NEWEST_FIRST} LIMIT 1) AS read_ms
             FROM meterd_point p WHERE p.site = $2 AND p.meter IN (SELECT value FROM {input}) AND EXISTS ({polls})"
        );
        let rows: Vec<LastPollRow> = self.place.explain(self.db.fetch_all(&sql, &[&input, &site]).await)?;
        Ok(rows.into_iter().filter_map(|row| Some((row.meter, row.read_ms?))).collect())
    }

    /// Goes on with the same connection.
    pub fn into_pages(self, site: &str) -> PageQueries {
        PageQueries { db: self.db, site: site.into(), place: self.place }
    }
}

/// The condition on `s.site`, with `site` as `$1`. A plain comparison lets Postgres skip the other sites.
fn is_wanted(site: Option<&str>) -> &'static str {
    if site.is_some() { "s.site = $1" } else { "CAST($1 AS TEXT) IS NULL" }
}
