//! The page on which a clerk works through a month: what is held and what to do about it, and what is closed.

mod books;
mod files;
mod imports;
mod month;
mod source;
mod steps;
mod words;
mod wrong_readings;

use askama::Template;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use jiff::ToSpan;

use super::{PageContext, PageResult, html};
use crate::billing::report::Period;
use crate::language::Bilingual;
use crate::reading::Keyword;
use crate::web::Source;
pub use files::{csv, xlsx};
use month::{Filter, Month};

#[derive(Template)]
#[template(path = "report.html", config = "src/web/askama.toml")]
struct Page<'a> {
    context: &'a PageContext,
    period: Period,
    /// What is wrong with the month that was asked for.
    mistake: Option<String>,
    /// Why Postgres gave no report.
    failure: Option<String>,
    /// Readings and corrections that Postgres lacks, and so the report does.
    undelivered: i64,
    is_local: bool,
    month: Option<Month>,
}

pub async fn page(source: &Source, context: &PageContext) -> PageResult {
    let mut page = Page {
        context,
        period: source::usual_month(context),
        mistake: None,
        failure: None,
        undelivered: 0,
        is_local: source.is_local_chosen(&context.request),
        month: None,
    };
    page.period = match source::month(context) {
        Ok(period) => period,
        Err(why) => return Ok((StatusCode::BAD_REQUEST, html(&Page { mistake: Some(why), ..page })?).into_response()),
    };
    let is_from_postgres = source.postgres().is_some() && !page.is_local;
    page.month = match Month::load(source, context, page.period).await {
        Err(error) if is_from_postgres => {
            let page = html(&Page { failure: Some(error.in_language(context.t)), ..page })?;
            return Ok((StatusCode::SERVICE_UNAVAILABLE, page).into_response());
        }
        month => Some(month?),
    };
    if is_from_postgres {
        page.undelivered = source.undelivered().await?;
    }
    html(&page)
}

impl Page<'_> {
    /// The query string for the month that is `months` after the one shown.
    fn month_query(&self, months: i32) -> String {
        let month = Period::month_of(self.period.first.saturating_add(months.months()));
        self.context.request.with(&[("month", &month.to_string()), ("page", "")])
    }

    fn filter_query(&self, filter: Filter) -> String {
        let word = if filter == Filter::All { "" } else { filter.word() };
        self.context.request.with(&[("month", &self.period.to_string()), ("show", word), ("page", "")])
    }

    fn local_query(&self) -> String {
        self.context.request.with(&[("local", "yes")])
    }

    /// The report of the month in which these days begin.
    fn report_link(&self, days: Period) -> String {
        self.context.request.link("report", &[("month", &Period::month_of(days.first).to_string())])
    }

    fn meter_link(&self, name: &str, days: &Period) -> String {
        let [from, to] = [days.first, days.last].map(|day| day.to_string());
        self.context.request.link("meter", &[("name", name), ("from", &from), ("to", &to)])
    }

    /// It names the language, since another page may switch that before the link is followed.
    fn file_link(&self, extension: &str, rows: &str) -> String {
        let month = self.period.to_string();
        let local = if self.is_local { "yes" } else { "" };
        let parameters = [("month", month.as_str()), ("rows", rows), ("local", local), ("lang", self.context.t.word())];
        self.context.request.link(&format!("report.{extension}"), &parameters)
    }
}
