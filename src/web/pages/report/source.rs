//! Which month of which database the report's page and its files are about.

use jiff::ToSpan;

use crate::billing::report::{Period, Request, RowChoice};
use crate::document::text::half_width;
use crate::store::{self, ReportSource};
use crate::web::Source;
use crate::web::pages::PageContext;

/// The last month that is over.
pub fn usual_month(context: &PageContext) -> Period {
    Period::month_of(context.today().saturating_sub(1.month()))
}

/// The requested month, or what is wrong with it.
pub fn month(context: &PageContext) -> Result<Period, String> {
    let typed = context.request.get("month");
    if typed.is_empty() {
        return Ok(usual_month(context));
    }
    // Some browsers have no picker for a month, so it may be typed as 2026年1月.
    Period::month(half_width(typed).trim().trim_end_matches('月').replace('年', "-").as_str()).map_err(|_| {
        context.t.of(
            format!("“{typed}” is no month. Write a month as YYYY-MM, such as 2026-01."),
            format!("“{typed}”不是有效的月份。请按 YYYY-MM 格式填写，例如 2026-01。"),
        )
    })
}

/// Opens Postgres where there is one, since only it is sure to have the whole history.
pub async fn open(source: &Source, context: &PageContext) -> store::Result<ReportSource> {
    match source.postgres().filter(|_| !source.is_local_chosen(&context.request)) {
        Some(postgres) => ReportSource::central(postgres).await,
        None => ReportSource::local(source.local().ok_or(store::Error::NoDatabase)?).await,
    }
}

pub fn request(context: &PageContext, period: Period, rows: RowChoice) -> Request {
    Request { sites: vec![context.site.name.clone()], language: context.t, rows, ..Request::of(period) }
}
