//! Showing a long table a part at a time.

use std::ops::Range;

use askama::Template;

use crate::language::Language;
use crate::web::request::PageRequest;

pub const ROWS_PER_PAGE: usize = 100;

/// The part of a long table that is shown.
#[derive(Template)]
#[template(path = "pager.html", config = "src/web/askama.toml")]
pub struct Pager {
    t: Language,
    anchor: &'static str,
    pub shown: Range<usize>,
    pub total: usize,
    previous: Option<String>,
    next: Option<String>,
}

/// How one table of a page is divided.
pub struct Paging {
    /// The query parameter that has the page's number.
    pub parameter: &'static str,
    /// The `id` of the place to which the links lead. If no element has it, it is the one just before the pager.
    pub anchor: &'static str,
    pub rows: usize,
}

impl Pager {
    /// For a page's main table.
    pub fn new(request: &PageRequest, total: usize) -> Self {
        Self::with_paging(request, total, Paging { parameter: "page", anchor: "list", rows: ROWS_PER_PAGE })
    }

    pub fn with_paging(request: &PageRequest, total: usize, Paging { parameter, anchor, rows }: Paging) -> Self {
        let last = total.div_ceil(rows).max(1);
        let page = request.get(parameter).parse().unwrap_or(1).clamp(1, last);
        let link = |page: usize| (1..=last).contains(&page).then(|| request.with(&[(parameter, &page.to_string())]));
        let shown = (page - 1) * rows..total.min(page * rows);
        Self { t: request.language, anchor, shown, total, previous: link(page - 1), next: link(page + 1) }
    }
}
