//! The pages with which `serve` begins: all sites, and one site.

use std::sync::Arc;

use askama::Template;
use axum::http::StatusCode;

use super::{PageContext, PageError, PageResult, Pager, html};
use crate::reading::{Column, Keyword};
use crate::status::{FindingGroup, FindingKind, Fleet, FleetOverview, MeterRow, Search, SiteRow, State};

#[derive(Template)]
#[template(path = "sites.html", config = "src/web/askama.toml")]
struct SitesPage<'a> {
    context: &'a PageContext,
    overview: FleetOverview,
    pager: Pager,
}

#[derive(Template)]
#[template(path = "site.html", config = "src/web/askama.toml")]
struct SitePage<'a> {
    context: &'a PageContext,
    site: SiteRow,
    groups: Vec<FindingGroup>,
    /// If set, only meters with this finding are listed.
    only: Option<FindingKind>,
    columns: Vec<Column>,
    rows: Vec<MeterRow>,
    pager: Pager,
}

/// Asks for the site of a page that needs one.
#[derive(Template)]
#[template(path = "site_choice.html", config = "src/web/askama.toml")]
struct ChoicePage<'a> {
    context: &'a PageContext,
    sites: Vec<String>,
}

pub async fn page(fleet: &Arc<Fleet>, context: &PageContext) -> PageResult {
    if context.has_site() {
        return site_page(fleet, context).await;
    }
    let overview = fleet.overview().await?;
    let pager = Pager::new(&context.request, overview.sites.len());
    html(&SitesPage { context, overview, pager })
}

async fn site_page(fleet: &Fleet, context: &PageContext) -> PageResult {
    let mut meters = fleet.site(&context.site.name, None).await?;
    let only = FindingKind::from_word(context.request.get("finding"));
    meters.narrow(&Search::new(context.request.get("q")), only).await?;
    let pager = Pager::new(&context.request, meters.count());
    let (site, rows) = meters.into_rows(pager.shown.clone()).await?;
    html(&SitePage { context, groups: site.groups(), site, only, columns: MeterRow::columns(&rows), rows, pager })
}

/// A bus's counters and frames are only in the memory of the daemon that polls it.
pub async fn no_bus_page(_: &Arc<Fleet>, context: &PageContext) -> PageResult {
    let why = context.t.of(
        "Only the concentrator that polls a bus has its page. Open the status pages there. Here, a site's overview \
         shows what is wrong with its buses.",
        "总线页面只在抄读该总线的集中器上提供，请打开该集中器的状态页面。总线的诊断也可在这里的站点总览中查看。",
    );
    Err(PageError::Told(StatusCode::NOT_FOUND, why.into()))
}

pub async fn choice(fleet: &Fleet, context: &PageContext) -> PageResult {
    let sites = fleet.sites().await?.into_iter().map(|site| site.name).collect();
    html(&ChoicePage { context, sites })
}

impl SitesPage<'_> {
    fn count(&self, is_meant: fn(&SiteRow) -> bool) -> usize {
        self.overview.sites.iter().filter(|site| is_meant(site)).count()
    }

    fn with_faults(&self) -> usize {
        self.count(SiteRow::has_fault)
    }

    fn with_warnings(&self) -> usize {
        self.count(|site| !site.has_fault() && !site.findings.is_empty())
    }

    fn meters(&self) -> i64 {
        self.overview.sites.iter().map(|site| site.meters).sum()
    }

    fn online(&self) -> i64 {
        self.overview.sites.iter().filter_map(|site| site.online).sum()
    }

    fn shown(&self) -> &[SiteRow] {
        &self.overview.sites[self.pager.shown.clone()]
    }
}
