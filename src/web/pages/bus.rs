//! One bus: how its attempts end, how soon its meters answer, and what was last on the wire.

use std::sync::Arc;

use askama::Template;

use super::{PageContext, PageError, PageResult, html};
use crate::document::hex;
use crate::line::Outcome;
use crate::reading::Keyword;
use crate::status::{BusRow, SiteStatus};
use crate::util::lock;

/// A title, named counts, and their sum.
type Distribution = (&'static str, Vec<(String, u64)>, u64);

#[derive(Template)]
#[template(path = "bus.html", config = "src/web/askama.toml")]
struct Page<'a> {
    context: &'a PageContext,
    bus: BusRow,
    distributions: [Distribution; 2],
    /// The time, the kind and the bytes, the newest first.
    traffic: Vec<[String; 3]>,
}

pub async fn page(status: &Arc<SiteStatus>, context: &PageContext) -> PageResult {
    let name = context.request.get("name");
    let t = context.t;
    let row = status.overview(|_| false).await.0.buses.into_iter().find(|row| row.bus == name);
    let health = status.health.buses().into_iter().find(|health| health.bus.name == name);
    let (bus, health) = row.zip(health).ok_or_else(|| PageError::not_listed(context))?;
    let counts = health.metrics.snapshot();
    let outcomes = Outcome::ALL.iter().map(|&outcome| (t.words(outcome.word()), counts.attempts_with(outcome)));
    let responses = counts.response_buckets().map(|(bound, count)| match bound {
        Some(seconds) => (format!("≤ {:.0} ms", seconds * 1000.0), count),
        None => (t.of("longer", "更长").to_owned(), count),
    });
    let distributions = [
        (t.of("Attempts by outcome", "通信结果"), outcomes.collect(), counts.all_attempts()),
        (t.of("Response times", "响应时间"), responses.collect(), counts.responses.iter().sum()),
    ];
    // The poll task takes this lock, so nothing is formatted under it.
    let recent = lock(&health.recent_traffic).clone();
    let traffic = recent.iter().rev().map(|(at, kind, bytes)| {
        [
            context.site.zone.to_datetime(*at).strftime("%H:%M:%S%.3f").to_string(),
            t.words(kind.word()),
            hex::spaced(bytes),
        ]
    });
    html(&Page { context, bus, distributions, traffic: traffic.collect() })
}
