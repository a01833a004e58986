//! The read-only JSON API under `/api/v1/`.

mod cursor;
pub mod endpoint;
mod error;
mod openapi;
mod parameter;
pub mod query;
mod queue;
mod time;

use axum::Router;
use axum::body::Body;
use axum::extract::RawQuery;
use axum::http::{StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{any, get};
use serde_json::Value;

use super::source::Source;
use crate::document::did_you_mean;
use crate::store::{self, ListPage, ListQueries};
use endpoint::{ENDPOINTS, Endpoint};
use error::ApiError;
pub use error::as_json;
use query::Query;
use queue::Queue;

const PREFIX: &str = "/api/v1/";
const DESCRIPTION: &str = "openapi.json";
const JSON: &str = "application/json";

pub fn is_api(uri: &Uri) -> bool {
    uri.path() == "/api" || uri.path().starts_with("/api/")
}

pub fn routes(source: &Source, has_password: bool) -> Router {
    let api = Api { source: source.clone(), local: Queue::new(), central: Queue::new() };
    let is_daemon = source.local().is_some();
    let describe = async move |RawQuery(query): RawQuery| {
        parameter::parse(&query.unwrap_or_default(), &[])?;
        Ok::<_, ApiError>(json(openapi::document(is_daemon, has_password).to_string()))
    };
    let mut routes = Router::new().route(&format!("{PREFIX}{DESCRIPTION}"), get(describe));
    for endpoint in &ENDPOINTS {
        let api = api.clone();
        let list = async move |RawQuery(query): RawQuery| api.list(endpoint, query.unwrap_or_default()).await;
        routes = routes.route(&endpoint.path(), get(list));
    }
    ["/api", "/api/", "/api/{*rest}"].into_iter().fold(routes, |routes, path| routes.route(path, any(not_found)))
}

#[derive(Clone)]
struct Api {
    source: Source,
    /// Each database has a queue, so that a Postgres that hangs does not hold up what the concentrator knows itself.
    local: Queue,
    central: Queue,
}

impl Api {
    async fn list(self, endpoint: &'static Endpoint, query: String) -> Result<Response, ApiError> {
        let Self { source, local, central } = self;
        let query = Query::parse(endpoint, &query, source.local().is_some())?;
        let is_local = source.postgres().is_none() || (source.local().is_some() && query.is_local);
        let queue = if is_local { local } else { central };
        let make = async move || {
            let page = read_page(&source, &query, is_local).await.map_err(ApiError::unavailable)?;
            let next = Value::from(page.next().map(|position| query.link_after(position)));
            let mut text = page.items;
            text.insert_str(0, "{\"items\":[");
            text += &format!("],\"next\":{next}}}\n");
            Ok(text)
        };
        queue.run(make).await.map(json)
    }
}

async fn read_page(source: &Source, query: &Query, is_local: bool) -> store::Result<ListPage> {
    let queries = match source.postgres().filter(|_| !is_local) {
        Some(server) => ListQueries::central(server).await?,
        None => ListQueries::local(source.local().ok_or(store::Error::NoDatabase)?).await?,
    };
    let own_site = match source {
        Source::Daemon(status) => Some(&status.site),
        Source::Central(_) => None,
    };
    queries.page(&query.request, own_site).await
}

async fn not_found(uri: Uri) -> ApiError {
    let names = ENDPOINTS.iter().map(|endpoint| endpoint.name).chain([DESCRIPTION]);
    let name = uri.path().trim_end_matches('/').rsplit('/').next().unwrap_or_default();
    let advice = did_you_mean(name, names);
    ApiError::new(StatusCode::NOT_FOUND, format!("there is no such path; under {PREFIX}, {advice}"))
}

fn json(body: impl Into<Body>) -> Response {
    ([(header::CONTENT_TYPE, JSON)], body.into()).into_response()
}
