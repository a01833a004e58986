//! A page as a response, or the page that says why it cannot be shown.

use askama::Template;
use axum::http::StatusCode;
use axum::response::{Html, IntoResponse, Response};

use super::context::PageContext;
use crate::store;

pub type PageResult = Result<Response, PageError>;

/// Why a page cannot be shown.
pub enum PageError {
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
    pub fn not_listed(context: &PageContext) -> Self {
        let name = context.request.get("name");
        Self::Told(
            StatusCode::NOT_FOUND,
            context.t.of(format!("The inventory has no “{name}”."), format!("清单中没有“{name}”。")),
        )
    }

    pub fn no_site(context: &PageContext) -> Self {
        let name = context.request.get("site");
        let why = context.t.of(format!("There is no site “{name}”."), format!("没有名为“{name}”的站点。"));
        Self::Told(StatusCode::NOT_FOUND, why)
    }

    pub fn response(self, context: &PageContext) -> Response {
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

pub fn html(page: &impl Template) -> PageResult {
    let text = page.render().map_err(|error| PageError::Told(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))?;
    Ok(Html(text).into_response())
}
