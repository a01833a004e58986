//! How a point is doing now, as far as its readings do not show it.

use super::{PageContext, PageError};
use crate::inventory::Point;
use crate::status::{Finding, Fleet, MeterStatus, State};
use crate::web::Source;

#[derive(Default)]
pub struct LiveStatus {
    pub state: Option<State>,
    /// Those of its bus, and its own.
    pub findings: Vec<Finding>,
    /// Its place in the inventory of this process.
    pub entry: Option<MeterStatus>,
}

impl LiveStatus {
    pub fn point(&self) -> Option<Point<'_>> {
        self.entry.as_ref().map(MeterStatus::point)
    }
}

/// Empty for a point that nobody polls.
pub async fn live_status(source: &Source, context: &PageContext) -> Result<LiveStatus, PageError> {
    let name = context.request.get("name");
    let status = match source {
        Source::Daemon(status) => status,
        Source::Central(fleet) => return as_reported(fleet, &context.site.name, name).await,
    };
    let (overview, mut entries) = status.overview(|point| point.name == name).await;
    let Some(row) = status.rows(&entries).await.pop() else { return Ok(LiveStatus::default()) };
    let of_bus = overview.buses.into_iter().filter(|bus| bus.bus == row.bus).flat_map(|bus| bus.findings);
    Ok(LiveStatus { state: Some(row.state), findings: of_bus.chain(row.findings).collect(), entry: entries.pop() })
}

async fn as_reported(fleet: &Fleet, site: &str, name: &str) -> Result<LiveStatus, PageError> {
    let (site, mut rows) = fleet.site(site, Some(name)).await?.into_rows(0..1).await?;
    let Some(row) = rows.pop() else { return Ok(LiveStatus::default()) };
    let findings = site.findings_above(&row.bus).cloned().chain(row.findings).collect();
    Ok(LiveStatus { state: Some(row.state), findings, entry: None })
}
