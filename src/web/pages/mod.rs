//! The status pages: which path leads to which.

mod bus;
mod context;
mod error;
mod fleet;
mod meter;
mod notes;
mod overview;
mod pager;
mod queue;
mod report;

use axum::Router;
use axum::http::{StatusCode, header};
use axum::routing::get;

use super::request::PageRequest;
use super::source::Source;
use context::PageContext;
use error::{PageError, PageResult, html};
use pager::{Pager, Paging, ROWS_PER_PAGE};
use queue::RenderQueue;

const ASSETS: [(&str, &str, &str); 3] = [
    ("/style.css", "text/css; charset=utf-8", include_str!("../assets/style.css")),
    ("/refresh.js", "text/javascript; charset=utf-8", include_str!("../assets/refresh.js")),
    ("/icon.svg", "image/svg+xml", include_str!("../assets/icon.svg")),
];

pub fn routes(source: &Source) -> Router {
    // A report may take a while, or wait for Postgres, so the other pages do not queue behind it.
    let quick = RenderQueue::new(source);
    let slow = RenderQueue::new(source);
    let pages = match source {
        Source::Daemon(status) => {
            Router::new().route("/", quick.serve(status, overview::page)).route("/bus", quick.serve(status, bus::page))
        }
        Source::Central(all) => {
            Router::new().route("/", quick.serve(all, fleet::page)).route("/bus", quick.serve(all, fleet::no_bus_page))
        }
    };
    let pages = pages
        // It may wait for Postgres too, but must show a meter's state long before a report gives up.
        .route("/meter", RenderQueue::new(source).serve(source, of_one_site(meter::page)))
        .route("/report", slow.serve(source, of_one_site(report::page)))
        .route("/report.csv", slow.serve(source, of_one_site(report::csv)))
        .route("/report.xlsx", slow.serve(source, of_one_site(report::xlsx)))
        .fallback(async |request: PageRequest| {
            (StatusCode::NOT_FOUND, request.language.of("There is no such page.\n", "没有这个页面。\n"))
        });
    ASSETS.into_iter().fold(pages, |routes, (path, kind, text)| {
        routes.route(path, get(move || async move { ([(header::CONTENT_TYPE, kind)], text) }))
    })
}

/// Where the pages cover many sites and none is chosen, asks for one first.
fn of_one_site(
    make: impl AsyncFn(&Source, &PageContext) -> PageResult + Copy,
) -> impl AsyncFn(&Source, &PageContext) -> PageResult + Copy {
    async move |source, context| match source {
        Source::Central(all) if !context.has_site() => fleet::choice(all, context).await,
        _ => make(source, context).await,
    }
}
