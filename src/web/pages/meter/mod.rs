//! One metering point: its state and latest reading, what it used on some days, its events and its last frames.

mod books;
mod charts;
mod days;
mod events;
mod frames;
mod live;
mod present;
mod range;
mod total;

use askama::Template;
use axum::http::StatusCode;
use axum::response::IntoResponse;

use super::{PageContext, PageError, PageResult, html};
use crate::inventory::Point;
use crate::reading::{self, flag};
use crate::status::{State, duration_in_words};
use crate::store::SourcedReading;
use crate::web::Source;
use books::{Books, Question, Usage};
use events::EventLine;
use frames::Reply;
use live::LiveStatus;
use present::Present;
use range::DayRange;

#[derive(Template)]
#[template(path = "meter.html", config = "src/web/askama.toml")]
struct Page<'a> {
    context: &'a PageContext,
    name: &'a str,
    live: &'a LiveStatus,
    present: Present,
    range: DayRange<'a>,
    usage: Option<Usage>,
    /// Why Postgres gave no consumption.
    failure: Option<String>,
    /// The site's readings and corrections that Postgres lacks.
    undelivered: i64,
    /// Whether the local database was chosen, although the books are in Postgres.
    is_local: bool,
    events: Vec<EventLine>,
    replies: Vec<Reply>,
}

pub async fn page(source: &Source, context: &PageContext) -> PageResult {
    let name = context.request.get("name");
    let range = DayRange::of(context);
    let live = live::live_status(source, context).await?;
    let question = Question { context, name, listed: live.point(), period: range.period() };
    let Books { present, usage, failure } = books::load(source, &question).await?;
    if live.point().is_none() && present.point.is_none() {
        return Err(failure.map_or_else(|| unknown(context), PageError::from));
    }
    let is_local = source.is_local_chosen(&context.request);
    let is_from_postgres = source.postgres().is_some() && !is_local && failure.is_none();
    let undelivered = if is_from_postgres { source.undelivered().await? } else { 0 };
    let status = if range.period().is_some() { StatusCode::OK } else { StatusCode::BAD_REQUEST };
    let page = Page {
        context,
        name,
        live: &live,
        events: present.events.iter().map(|event| EventLine::of(event, context.t)).collect(),
        replies: frames::explain(live.entry.as_ref(), &present.frames),
        present,
        range,
        usage,
        failure: failure.map(|error| error.in_language(context.t)),
        undelivered,
        is_local,
    };
    Ok((status, html(&page)?).into_response())
}

fn unknown(context: &PageContext) -> PageError {
    let name = context.request.get("name");
    let why = context.t.of(format!("This site has no “{name}”."), format!("本站点没有“{name}”。"));
    PageError::Told(StatusCode::NOT_FOUND, why)
}

impl Page<'_> {
    fn is_listed(&self) -> bool {
        match self.context.has_many_sites {
            false => self.live.point().is_some(),
            true => self.present.point.as_ref().is_some_and(|point| point.bus.is_some()),
        }
    }

    fn is_retired(&self) -> bool {
        self.present.polled_at.is_some() || self.present.point.as_ref().is_some_and(|point| point.was_listed)
    }

    fn is_silent(&self) -> bool {
        self.live.state == Some(State::Offline)
    }

    fn interval(&self, point: &Point<'_>) -> String {
        duration_in_words(point.meter.interval, self.context.t)
    }

    /// Empty for a polled reading that is not void.
    fn mark(&self, reading: &SourcedReading) -> String {
        let t = self.context.t;
        let source = match reading.source {
            reading::Source::Poll => "",
            reading::Source::Import => t.of("by hand or imported", "人工抄表或导入"),
            reading::Source::Archive => t.of("from the meter's archive", "表内历史数据"),
        };
        match (reading.flags.contains(flag::VOID), source) {
            (false, _) => source.into(),
            (true, "") => t.words(flag::VOID),
            (true, _) => format!("{} · {source}", t.words(flag::VOID)),
        }
    }

    /// This page with one parameter changed, at its consumption.
    fn with(&self, parameter: &str, value: &str) -> String {
        self.context.request.with(&[(parameter, value)]) + "#history"
    }
}
