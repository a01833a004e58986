//! One bus: how its attempts end, how soon its meters answer, and what was last on the wire.

use askama::Template;

use super::{Answer, Frame, Problem, html};
use crate::document::hex;
use crate::line::Outcome;
use crate::reading::Keyword;
use crate::status::{BusRow, Watch};
use crate::util::lock;

/// A title, named counts, and their sum.
type Distribution = (&'static str, Vec<(String, u64)>, u64);

#[derive(Template)]
#[template(path = "bus.html", config = "src/web/askama.toml")]
struct Page<'a> {
    frame: &'a Frame,
    bus: BusRow,
    distributions: [Distribution; 2],
    /// The time, the kind and the bytes, the newest first.
    traffic: Vec<[String; 3]>,
}

pub async fn page(watch: &Watch, frame: &Frame) -> Answer {
    let name = frame.visit.get("name");
    let t = frame.t;
    let row = watch.survey(|_| false).await.0.buses.into_iter().find(|row| row.bus == name);
    let health = watch.health.buses().into_iter().find(|health| health.bus.name == name);
    let (bus, health) = row.zip(health).ok_or_else(|| Problem::not_listed(frame))?;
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
    let recent = lock(&health.recent).clone();
    let traffic = recent.iter().rev().map(|(at, kind, bytes)| {
        [
            frame.site.zone.to_datetime(*at).strftime("%H:%M:%S%.3f").to_string(),
            t.words(kind.word()),
            hex::spaced(bytes),
        ]
    });
    html(&Page { frame, bus, distributions, traffic: traffic.collect() })
}
