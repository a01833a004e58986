//! Filling a page from a database, site by site. It needs only the right to read.

use std::path::Path;

use super::page::ListPage;
use super::request::ListRequest;
use super::scope::{Scope, SiteParameters};
use super::statement::{self, Statement};
use crate::inventory::Postgres;
use crate::store::db::connection::{Connection, Sql, Transaction};
use crate::store::db::error::Result;
use crate::store::db::input::Input;
use crate::store::db::sqlite;
use crate::store::query::place::Place;
use crate::store::rows::points::NamedPoint;
use crate::store::rows::sites::{self, Site};

pub struct ListQueries {
    db: Connection,
    place: Place,
}

impl ListQueries {
    pub async fn local(path: &Path) -> Result<Self> {
        let db = sqlite::with_small_cache(sqlite::connect_to_read(path).await?).await?;
        Ok(Self { db, place: Place::File(path.into()) })
    }

    pub async fn central(server: &Postgres) -> Result<Self> {
        let (db, place) = Place::connect_to_read(server).await?;
        Ok(Self { db, place })
    }

    /// A page of the rows of `only`, or else of all sites.
    pub async fn page(mut self, request: &ListRequest, only: Option<&Site>) -> Result<ListPage> {
        let page = fill(&mut self.db, request, only).await;
        let page = self.place.explain_format(&mut self.db, page).await;
        // The page is whole without that. It only keeps a complaint out of the server's log.
        let _ = self.db.close().await;
        page
    }
}

async fn fill(db: &mut Connection, request: &ListRequest, only: Option<&Site>) -> Result<ListPage> {
    let mut db = db.begin_snapshot().await?;
    let scope = if db.is_sqlite() { Scope::SQLITE } else { Scope::POSTGRES };
    let filters = Input::of(&request.filters);
    let statement = Statement::of(request, &filters, scope);
    let mut page = ListPage::new(request);
    for site in wanted_sites(&mut db, request, &filters, only).await? {
        let Some(parameters) = SiteParameters::of(request, &site) else { continue };
        match &statement {
            Statement::Site(rows) => {
                let limit = page.wanted();
                db.for_each(rows, &[&filters, &parameters, &limit], |row| page.add(&site, &row)).await?;
            }
            Statement::EachPoint { points, rows } => {
                for point in db.fetch_all::<NamedPoint>(points, &[&filters, &parameters]).await? {
                    let limit = page.wanted();
                    db.for_each(rows, &[&filters, &parameters, &limit, &point], |row| page.add(&site, &row)).await?;
                    if page.is_done() {
                        break;
                    }
                }
            }
        }
        if page.is_done() {
            break;
        }
    }
    Ok(page)
}

/// From the cursor's site on, in order.
async fn wanted_sites(
    db: &mut Transaction<'_>,
    request: &ListRequest,
    filters: &Input,
    only: Option<&Site>,
) -> Result<Vec<Site>> {
    let mut wanted = match only {
        Some(site) => vec![site.clone()],
        None => sites::all(db).await?,
    };
    if request.has_filter("site") {
        wanted.retain(|site| request.values_of("site").any(|name| name == site.name));
    }
    if request.has_filter("meter") {
        let sql =
            format!("SELECT DISTINCT site FROM meterd_point WHERE {}", statement::is_among("meter", "meter", filters));
        let with_meter: Vec<String> = db.fetch_all(&sql, &[filters]).await?;
        wanted.retain(|site| with_meter.contains(&site.name));
    }
    if let Some(after) = &request.after {
        wanted.retain(|site| site.name >= after.site);
    }
    wanted.sort_by(|one, other| one.name.cmp(&other.name));
    Ok(wanted)
}
