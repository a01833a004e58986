//! The overview page: the site's findings, buses and meters.

use std::sync::Arc;

use askama::Template;

use super::{PageContext, PageResult, Pager, Paging, html};
use crate::reading::{Column, Keyword};
use crate::status::{BusRow, FindingKind, MeterRow, Overview, Search, SiteStatus, State};

/// Few enough for the meters below them to stay within reach.
const BUSES: Paging = Paging { parameter: "bus_page", anchor: "buses", rows: 20 };

#[derive(Template)]
#[template(path = "overview.html", config = "src/web/askama.toml")]
struct Page<'a> {
    context: &'a PageContext,
    overview: Overview,
    bus_pager: Pager,
    /// If set, only meters with this finding are listed.
    only: Option<FindingKind>,
    columns: Vec<Column>,
    rows: Vec<MeterRow>,
    pager: Pager,
}

pub async fn page(status: &Arc<SiteStatus>, context: &PageContext) -> PageResult {
    let (overview, mut entries) = status.overview(|_| true).await;
    let search = Search::new(context.request.get("q"));
    let only = FindingKind::from_word(context.request.get("finding"));
    entries.retain(|entry| {
        only.is_none_or(|kind| entry.findings.iter().any(|finding| finding.kind == kind)) && entry.matches(&search)
    });
    let pager = Pager::new(&context.request, entries.len());
    let rows = status.rows(&entries[pager.shown.clone()]).await;
    let bus_pager = Pager::with_paging(&context.request, overview.buses.len(), BUSES);
    html(&Page { context, overview, bus_pager, only, columns: MeterRow::columns(&rows), rows, pager })
}

impl Page<'_> {
    /// How many meters are online, and how many there are.
    fn meters(&self) -> (usize, usize) {
        self.overview.buses.iter().fold((0, 0), |(online, all), bus| (online + bus.online, all + bus.meters))
    }

    fn shown_buses(&self) -> &[BusRow] {
        &self.overview.buses[self.bus_pager.shown.clone()]
    }

    fn ports_up(&self) -> usize {
        self.overview.buses.iter().filter(|bus| bus.is_up).count()
    }
}
