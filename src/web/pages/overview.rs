//! The site at a glance.

use askama::Template;

use super::{Answer, Frame, Pager, html};
use crate::reading::{Column, Keyword};
use crate::status::{Kind, MeterRow, Overview, State, Watch};

#[derive(Template)]
#[template(path = "overview.html", config = "src/web/askama.toml")]
struct Page<'a> {
    frame: &'a Frame,
    overview: Overview,
    /// The finding that the meters are chosen by.
    only: Option<Kind>,
    columns: Vec<Column>,
    rows: Vec<MeterRow>,
    pager: Pager,
}

pub async fn page(watch: &Watch, frame: &Frame) -> Answer {
    let (overview, mut entries) = watch.survey(|_| true).await;
    let search = frame.visit.get("q");
    let only = Kind::from_word(frame.visit.get("finding"));
    entries.retain(|entry| {
        only.is_none_or(|kind| entry.findings.iter().any(|finding| finding.kind == kind)) && entry.matches(search)
    });
    let pager = Pager::new(&frame.visit, entries.len());
    let rows = watch.rows(&entries[pager.shown.clone()]).await;
    html(&Page { frame, overview, only, columns: MeterRow::columns(&rows), rows, pager })
}

impl Page<'_> {
    /// How many meters are online, and how many there are.
    fn meters(&self) -> (usize, usize) {
        self.overview.buses.iter().fold((0, 0), |(online, all), bus| (online + bus.online, all + bus.meters))
    }

    fn ports_up(&self) -> usize {
        self.overview.buses.iter().filter(|bus| bus.is_up).count()
    }
}
