//! One bus: what is wrong on it, each meter's errors, how its attempts end, and what was last on the wire.

use std::sync::Arc;

use askama::Template;

use super::{PageContext, PageError, PageResult, Pager, html};
use crate::document::hex;
use crate::line::Outcome;
use crate::poll::{BusHealth, Failure, Tally};
use crate::reading::Keyword;
use crate::status::{BusRow, FindingGroup, FindingKind, MeterRow, MeterStatus, Search, SiteStatus, State};
use crate::util::lock;

/// A title, named counts, and their sum.
type Distribution = (&'static str, Vec<(String, u64)>, u64);

#[derive(Template)]
#[template(path = "bus.html", config = "src/web/askama.toml")]
struct Page<'a> {
    context: &'a PageContext,
    bus: BusRow,
    /// The findings of the bus and of its meters.
    groups: Vec<FindingGroup>,
    meters: Vec<MeterErrors>,
    pager: Pager,
    distributions: [Distribution; 2],
    frames: Vec<FrameRow<'a>>,
}

struct MeterErrors {
    row: MeterRow,
    address: String,
    recent: Tally,
    /// Why its last poll gave no reading.
    failure: Option<Failure>,
}

struct FrameRow<'a> {
    time: String,
    kind: String,
    meter: Option<&'a str>,
    outcome: Option<Result<(), Failure>>,
    hex: String,
}

pub async fn page(status: &Arc<SiteStatus>, context: &PageContext) -> PageResult {
    let name = context.request.get("name");
    let health = status.health.buses().into_iter().find(|health| health.bus.name == name);
    let health = health.ok_or_else(|| PageError::not_listed(context))?;
    let (mut overview, mut entries) = status.overview_of(std::slice::from_ref(&health), |_| true).await;
    let bus = overview.buses.pop().ok_or_else(|| PageError::not_listed(context))?;
    let mut groups = overview.findings;
    groups.retain(|group| group.subjects.iter().any(|subject| subject.bus.is_some()));
    // A channel has no replies of its own.
    entries.retain(|entry| !entry.point().is_channel());
    let pager = Pager::new(&context.request, entries.len());
    let shown = &entries[pager.shown.clone()];
    let meters = shown.iter().zip(status.rows(shown).await).map(|(entry, row)| errors_of(entry, row)).collect();
    let distributions = distributions(context, &health);
    html(&Page { context, bus, groups, meters, pager, distributions, frames: frames(context, &health) })
}

fn errors_of(entry: &MeterStatus, row: MeterRow) -> MeterErrors {
    let meter = entry.point().meter;
    let address = format!("{} {}", meter.protocol.name(), meter.device.address());
    let state = &lock(&entry.health.meters)[entry.device()];
    MeterErrors { row, address, recent: state.recent.all(), failure: state.failure }
}

fn distributions(context: &PageContext, health: &BusHealth) -> [Distribution; 2] {
    let t = context.t;
    let counts = health.metrics.snapshot();
    let outcomes = Outcome::ALL.iter().map(|&outcome| (t.words(outcome.word()), counts.attempts_with(outcome)));
    let responses = counts.response_buckets().map(|(bound, count)| match bound {
        Some(seconds) => (format!("≤ {:.0} ms", seconds * 1000.0), count),
        None => (t.of("longer", "更长").to_owned(), count),
    });
    [
        (t.of("Attempts by outcome", "通信结果"), outcomes.collect(), counts.all_attempts()),
        (t.of("Response times", "响应时间"), responses.collect(), counts.responses.iter().sum()),
    ]
}

/// The newest first.
fn frames<'a>(context: &PageContext, health: &'a BusHealth) -> Vec<FrameRow<'a>> {
    // The poll task takes this lock, so nothing is formatted under it.
    let recent = lock(&health.recent_frames).clone();
    let rows = recent.newest_first().map(|frame| FrameRow {
        time: context.site.zone.to_datetime(frame.at).strftime("%H:%M:%S%.3f").to_string(),
        kind: context.t.words(frame.kind.word()),
        meter: frame.meter.and_then(|index| health.bus.meters.get(index as usize)).map(|meter| meter.name.as_str()),
        outcome: frame.outcome,
        hex: hex::spaced(&frame.bytes),
    });
    rows.collect()
}

impl Page<'_> {
    /// The overview's list of this bus's meters.
    fn meters_link(&self) -> String {
        self.context.request.link("./", &[("q", &Search::text_for_bus(&self.bus.bus))])
    }
}
