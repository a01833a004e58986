//! The status pages: their routes, and what all of them have in common.

mod bus;
mod fleet;
mod meter;
mod notes;
mod overview;
mod report;

use std::ops::Range;
use std::sync::Arc;

use askama::Template;
use axum::Router;
use axum::http::{StatusCode, header};
use axum::response::{Html, IntoResponse, Response};
use axum::routing::{MethodRouter, get};
use jiff::Timestamp;
use jiff::civil::Date;
use tokio::sync::{Mutex, Semaphore};

use super::request::PageRequest;
use super::source::Source;
use crate::language::Language;
use crate::reading::Column;
use crate::store::{self, Site};
use crate::util::on_own_thread;

const ROWS_PER_PAGE: usize = 100;
const MOST_WAITING: usize = 16;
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

/// Renders one page at a time, which bounds the memory that pages take.
#[derive(Clone)]
struct RenderQueue {
    source: Source,
    slots: Arc<Semaphore>,
    turn: Arc<Mutex<()>>,
}

impl RenderQueue {
    fn new(source: &Source) -> Self {
        Self { source: source.clone(), slots: Arc::new(Semaphore::new(MOST_WAITING)), turn: Arc::default() }
    }

    /// Serves the page that `make` makes of `subject`.
    fn serve<S: Clone + Send + Sync + 'static>(
        &self,
        subject: &S,
        make: impl AsyncFn(&S, &PageContext) -> PageResult + Copy + Send + Sync + 'static,
    ) -> MethodRouter {
        let queue = self.clone();
        let subject = subject.clone();
        get(move |request: PageRequest| async move {
            let Ok(_slot) = queue.slots.try_acquire() else {
                let why =
                    request.language.of("Too many pages are being asked for. Try again.\n", "请求过多，请稍后再试。\n");
                return (StatusCode::SERVICE_UNAVAILABLE, [(header::RETRY_AFTER, "5")], why).into_response();
            };
            let turn = queue.turn.clone().lock_owned().await;
            let source = queue.source.clone();
            // On a thread of its own, so that it holds up no scrape.
            let made = on_own_thread(async move || {
                // Rendering goes on if the client leaves, so the lock must be held in here.
                let _turn = turn;
                render(&source, request, async |context| make(&subject, context).await).await
            });
            made.await.unwrap_or_else(|| StatusCode::INTERNAL_SERVER_ERROR.into_response())
        })
    }
}

/// Makes a page for the requested site, or the page that says why it cannot be made.
async fn render(source: &Source, request: PageRequest, make: impl AsyncFnOnce(&PageContext) -> PageResult) -> Response {
    let mut context = PageContext::new(source, request);
    let made = async {
        context.choose_site(source).await?;
        make(&context).await
    };
    let response = made.await.unwrap_or_else(|error| error.response(&context));
    (context.request.cookie(), response).into_response()
}

type PageResult = Result<Response, PageError>;

/// Why a page cannot be shown.
enum PageError {
    Told(StatusCode, String),
    /// It is worded once the reader's language is at hand.
    Store(store::Error),
}

#[derive(Template)]
#[template(path = "error.html", config = "src/web/askama.toml")]
struct ErrorPage<'a> {
    context: &'a PageContext,
    why: &'a str,
}

impl PageError {
    fn not_listed(context: &PageContext) -> Self {
        let name = context.request.get("name");
        Self::Told(
            StatusCode::NOT_FOUND,
            context.t.of(format!("The inventory has no “{name}”."), format!("清单中没有“{name}”。")),
        )
    }

    fn no_site(context: &PageContext) -> Self {
        let name = context.request.get("site");
        let why = context.t.of(format!("There is no site “{name}”."), format!("没有名为“{name}”的站点。"));
        Self::Told(StatusCode::NOT_FOUND, why)
    }

    fn response(self, context: &PageContext) -> Response {
        let (status, why) = match self {
            Self::Told(status, why) => (status, why),
            Self::Store(error) => (StatusCode::SERVICE_UNAVAILABLE, error.in_language(context.t)),
        };
        (status, html(&ErrorPage { context, why: &why }).unwrap_or_else(|_| why.into_response())).into_response()
    }
}

impl From<store::Error> for PageError {
    fn from(error: store::Error) -> Self {
        Self::Store(error)
    }
}

fn html(page: &impl Template) -> PageResult {
    let text = page.render().map_err(|error| PageError::Told(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))?;
    Ok(Html(text).into_response())
}

/// What every template is given: the request, the language, the site and the time.
struct PageContext {
    request: PageRequest,
    t: Language,
    site: Site,
    /// Whether this is `serve`, which has neither an inventory nor a database of its own.
    has_many_sites: bool,
    now: Timestamp,
}

impl PageContext {
    /// With many sites, the site has no name until one is chosen.
    fn new(source: &Source, request: PageRequest) -> Self {
        let site = match source {
            Source::Daemon(status) => status.site.clone(),
            Source::Central(fleet) => Site { name: String::new(), zone: fleet.zone.clone() },
        };
        Self { t: request.language, request, site, has_many_sites: source.local().is_none(), now: Timestamp::now() }
    }

    async fn choose_site(&mut self, source: &Source) -> Result<(), PageError> {
        let name = self.request.get("site");
        if let Source::Central(fleet) = source
            && !name.is_empty()
        {
            let site = fleet.sites().await?.into_iter().find(|site| site.name == name);
            self.site = site.ok_or_else(|| PageError::no_site(self))?;
        }
        Ok(())
    }

    fn has_site(&self) -> bool {
        !self.site.name.is_empty()
    }

    fn meter_link(&self, name: &str) -> String {
        self.request.link("meter", &[("name", name)])
    }

    fn today(&self) -> Date {
        self.site.zone.to_datetime(self.now).date()
    }

    fn time(&self, at: &Timestamp) -> String {
        self.site.zone.to_datetime(*at).strftime(crate::billing::TIME_FORMAT).to_string()
    }

    fn ago(&self, at: &Timestamp) -> String {
        // A reading may have come since the page was begun.
        match u64::try_from(Timestamp::now().duration_since(*at).as_secs()) {
            Ok(seconds) => format!("{}{}", self.t.roughly(seconds), self.t.of(" ago", "前")),
            Err(_) => self.time(at),
        }
    }

    fn unit(&self, column: &Column) -> String {
        column.unit().symbol().replace("m3", "m³").replace("degC", "°C")
    }

    /// As in "Power (kW)".
    fn heading(&self, column: &Column) -> String {
        format!("{} ({})", self.t.quantity(*column), self.unit(column))
    }

    /// Chinese has one word for the volume that a meter has counted, and another for the volume that was used.
    fn amount_name(&self, column: Column) -> &'static str {
        if column == Column::VolumeM3 { self.t.of("Volume", "水量") } else { self.t.quantity(column) }
    }

    /// The heading of an amount that was used, as against a counter's total.
    fn amount_heading(&self, column: &Column) -> String {
        format!("{} ({})", self.amount_name(*column), self.unit(column))
    }

    fn percent(&self, share: &f64) -> String {
        format!("{:.1}%", share * 100.0)
    }
}

/// The part of a long table that is shown.
#[derive(Template)]
#[template(path = "pager.html", config = "src/web/askama.toml")]
struct Pager {
    t: Language,
    anchor: &'static str,
    shown: Range<usize>,
    total: usize,
    previous: Option<String>,
    next: Option<String>,
}

/// How one table of a page is divided.
struct Paging {
    /// The query parameter that has the page's number.
    parameter: &'static str,
    /// The `id` of the place to which the links lead. If no element has it, it is the one just before the pager.
    anchor: &'static str,
    rows: usize,
}

impl Pager {
    /// For a page's main table.
    fn new(request: &PageRequest, total: usize) -> Self {
        Self::with_paging(request, total, Paging { parameter: "page", anchor: "list", rows: ROWS_PER_PAGE })
    }

    fn with_paging(request: &PageRequest, total: usize, Paging { parameter, anchor, rows }: Paging) -> Self {
        let last = total.div_ceil(rows).max(1);
        let page = request.get(parameter).parse().unwrap_or(1).clamp(1, last);
        let link = |page: usize| (1..=last).contains(&page).then(|| request.with(&[(parameter, &page.to_string())]));
        let shown = (page - 1) * rows..total.min(page * rows);
        Self { t: request.language, anchor, shown, total, previous: link(page - 1), next: link(page + 1) }
    }
}
