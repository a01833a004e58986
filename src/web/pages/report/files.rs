//! A month's report as a file. It is the one that `meterd report` gives.

use askama::filters::urlencode_strict;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;

use super::source;
use crate::billing::report::{CsvStyle, Period, Report, RowChoice};
use crate::store;
use crate::web::Source;
use crate::web::pages::{PageContext, PageError, PageResult};

/// The values of the parameter `rows`.
pub const BY_ACCOUNT: &str = "by-account";
pub const CLOSED: &str = "closed";

pub async fn csv(source: &Source, context: &PageContext) -> PageResult {
    let kind = "text/csv; charset=utf-8";
    download(source, context, "csv", kind, |report, out| report.write_csv(out, CsvStyle::default())).await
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
    let period = source::month(context).map_err(|why| PageError::Told(StatusCode::BAD_REQUEST, why))?;
    let rows = match context.request.get("rows") {
        BY_ACCOUNT => RowChoice::ByAccount,
        CLOSED => RowChoice::Closed,
        _ => RowChoice::Whole,
    };
    let request = source::request(context, period, rows);
    let report = Report::build(source::open(source, context).await?, request, None).await?;
    let mut bytes = Vec::new();
    write(&report, &mut bytes).map_err(store::Error::from)?;
    let disposition = disposition(source, context, period, rows, extension);
    Ok(([(header::CONTENT_TYPE, kind), (header::CONTENT_DISPOSITION, &disposition)], bytes).into_response())
}

/// Names the file in ASCII, and for clients that can, also with its site and in its language.
fn disposition(source: &Source, context: &PageContext, period: Period, rows: RowChoice, extension: &str) -> String {
    let (english, chinese) = match rows {
        RowChoice::Whole => ("consumption", "用量报表"),
        RowChoice::ByAccount => ("consumption-by-account", "分户用量报表"),
        RowChoice::Closed => ("statements", "结算单"),
    };
    let site = match source {
        Source::Daemon(_) => String::new(),
        Source::Central(_) => context.site.name.replace(|letter: char| !letter.is_alphanumeric(), "-") + "-",
    };
    let plain = format!("{english}-{period}.{extension}");
    let full = format!("{}-{site}{period}.{extension}", context.t.of(english, chinese));
    match urlencode_strict(&full) {
        Ok(encoded) if full != plain => format!("attachment; filename=\"{plain}\"; filename*=UTF-8''{encoded}"),
        _ => format!("attachment; filename=\"{plain}\""),
    }
}
