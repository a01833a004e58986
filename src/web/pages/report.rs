//! A month's report, on screen and as files. It is the one that `meterd report` gives.

use askama::Template;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use jiff::ToSpan;

use super::{PageContext, PageError, PageResult, Pager, html};
use crate::billing::report::{Column, CsvStyle, Part, Period, Report, Request};
use crate::reading::{self, Keyword};
use crate::store::{self, ReportSource};
use crate::web::Source;

#[derive(Template)]
#[template(path = "report.html", config = "src/web/askama.toml")]
struct Page<'a> {
    context: &'a PageContext,
    period: Period,
    /// Why Postgres gave no report.
    failure: Option<String>,
    /// Readings and corrections that Postgres lacks, and so the report does.
    undelivered: i64,
    doubtful: usize,
    columns: Vec<Column>,
    pager: Pager,
}

pub async fn page(source: &Source, context: &PageContext) -> PageResult {
    let period = month(context)?;
    let pager = Pager::new(&context.request, 0);
    let mut page = Page { context, period, failure: None, undelivered: 0, doubtful: 0, columns: Vec::new(), pager };
    let is_central = source.postgres().is_some() && !page.is_local();
    let report = match build(source, context, period).await {
        Err(error) if is_central => {
            let page = html(&Page { failure: Some(error.to_string()), ..page })?;
            return Ok((StatusCode::SERVICE_UNAVAILABLE, page).into_response());
        }
        report => report?,
    };
    if is_central && let Some(local) = source.local() {
        page.undelivered = ReportSource::local(local).await?.undelivered().await?;
    }
    page.doubtful = report.summary.doubtful;
    page.pager = Pager::new(&context.request, report.summary.meters);
    let rows = report.rows().take(page.pager.shown.end).skip(page.pager.shown.start);
    let rows = rows.collect::<Result<Vec<_>, _>>().map_err(store::Error::from)?;
    // The files have the rest: the site, and the readings that open and close the month.
    let is_shown = |column: &Column| match column.part {
        Part::Label | Part::Result | Part::Note => true,
        _ => ["meter", "serial"].contains(&column.name.as_str()),
    };
    page.columns = report.filled_columns(&rows).into_iter().filter(is_shown).collect();
    page.columns.sort_by_key(|column| column.part == Part::Note);
    html(&page)
}

pub async fn csv(source: &Source, context: &PageContext) -> PageResult {
    download(source, context, "csv", "text/csv; charset=utf-8", |report, out| {
        report.write_csv(out, CsvStyle::default())
    })
    .await
}

pub async fn xlsx(source: &Source, context: &PageContext) -> PageResult {
    let kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet";
    download(source, context, "xlsx", kind, |report, out| report.write_xlsx(out)).await
}

async fn download(
    source: &Source,
    context: &PageContext,
    extension: &str,
    kind: &str,
    write: fn(&Report, &mut Vec<u8>) -> std::io::Result<()>,
) -> PageResult {
    let period = month(context)?;
    let report = build(source, context, period).await?;
    let mut bytes = Vec::new();
    write(&report, &mut bytes).map_err(store::Error::from)?;
    let disposition = format!("attachment; filename=\"consumption-{period}.{extension}\"");
    Ok(([(header::CONTENT_TYPE, kind), (header::CONTENT_DISPOSITION, &disposition)], bytes).into_response())
}

/// The requested month; by default the last complete one.
fn month(context: &PageContext) -> Result<Period, PageError> {
    match context.request.get("month") {
        "" => Ok(Period::month_of(context.today().saturating_sub(1.month()))),
        text => Period::month(text).map_err(|_| {
            let why =
                context.t.of("Write a month as YYYY-MM, such as 2026-01.", "请按 YYYY-MM 格式填写月份，例如 2026-01。");
            PageError(StatusCode::BAD_REQUEST, why.into())
        }),
    }
}

/// Builds the report, from Postgres where there is one, since only it is sure to have the whole history.
async fn build(source: &Source, context: &PageContext, period: Period) -> store::Result<Report> {
    let is_local = !context.request.get("local").is_empty();
    let source = match (source.postgres(), source.local()) {
        (Some(postgres), local) if !is_local || local.is_none() => ReportSource::central(postgres).await?,
        (_, local) => ReportSource::local(local.ok_or(store::Error::NoDatabase)?).await?,
    };
    Report::build(source, Request { sites: vec![context.site.name.clone()], ..Request::of(period) }, None).await
}

impl Page<'_> {
    fn is_local(&self) -> bool {
        !self.context.request.get("local").is_empty()
    }

    /// The query string for the month that is `months` after the one shown.
    fn query(&self, months: i32) -> String {
        let month = Period::month_of(self.period.first.saturating_add(months.months()));
        self.context.request.with(&[("month", &month.to_string()), ("page", "")])
    }

    fn local_query(&self) -> String {
        self.context.request.with(&[("local", "yes")])
    }

    fn heading(&self, column: &Column) -> String {
        let t = self.context.t;
        match (column.name.as_str(), reading::Column::from_word(&column.name)) {
            (name, _) if column.part == Part::Label => name.into(),
            (_, Some(reading::Column::VolumeM3)) => t.of("Volume (m³)", "水量 (m³)").into(),
            (_, Some(amount)) => self.context.heading(&amount),
            ("meter", _) => t.of("Meter", "仪表").into(),
            ("quality", _) => t.of("Quality", "数据质量").into(),
            ("review", _) => t.of("Review", "待核查原因").into(),
            ("billable", _) => t.of("Billable", "可计费").into(),
            ("serial", _) => t.of("Serial number", "表号").into(),
            _ => t.of("Note", "备注").into(),
        }
    }
}
