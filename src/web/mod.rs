//! HTTP: `/metrics`, `/healthz`, the status pages and the JSON API, on a thread of their own so that no client can hold
//! up a poll.

mod access;
pub mod api;
mod chart;
mod connections;
pub mod pages;
mod request;
mod source;

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::middleware::from_fn_with_state;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use futures_util::stream;
use tokio::sync::Mutex;

use crate::inventory::Http;
use crate::status::{Fleet, SiteStatus};
use crate::util::{listen, on_own_thread};
use access::AccessControl;
pub use source::Source;

const BACKLOG: i32 = 128;
const LONGEST_WHOLE_BYTES: usize = 256 << 10;

pub fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    listen::bind(address, BACKLOG).map_err(|error| {
        let message = format!("cannot listen on {address}: {error}; choose another listen address under [http]");
        io::Error::new(error.kind(), message)
    })
}

/// Serves for as long as the process lives.
pub fn serve(listener: TcpListener, settings: &Http, source: Source) -> io::Result<()> {
    let access = Arc::new(AccessControl::new(settings));
    access.log_if_unavailable();
    let api = api::routes(&source, settings.password_file.is_some());
    let pages = pages::routes(&source).merge(api).layer(from_fn_with_state(access, access::enforce));
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let listener = {
        let _entered = runtime.enter();
        tokio::net::TcpListener::from_std(listener)?
    };
    let open = match source {
        Source::Daemon(status) => {
            runtime.spawn(status.clone().watch_forever());
            runtime.spawn(status.clone().sample_forever());
            Router::new().route("/metrics", get(metrics)).route("/healthz", get(healthz)).with_state(status)
        }
        Source::Central(fleet) => Router::new().route("/healthz", get(healthz_of_fleet)).with_state(fleet),
    };
    let routes = open.merge(pages);
    std::thread::Builder::new()
        .name("http".into())
        .spawn(move || runtime.block_on(connections::accept(listener, routes)))?;
    Ok(())
}

async fn metrics(State(status): State<Arc<SiteStatus>>) -> Response {
    match body_of(status.health.render_in_parts()) {
        Ok(body) => ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], body).into_response(),
        Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()).into_response(),
    }
}

/// A short text is sent whole, with its length. The rest of a long one is made as the client takes it.
fn body_of(mut parts: impl Iterator<Item = prometheus::Result<String>> + Send + 'static) -> prometheus::Result<Body> {
    let mut text = String::new();
    while text.len() < LONGEST_WHOLE_BYTES {
        let Some(part) = parts.next() else { return Ok(text.into()) };
        text += &part?;
    }
    Ok(Body::from_stream(stream::iter(std::iter::once(Ok(text)).chain(parts))))
}

/// Healthy means that readings are safe once taken. A silent meter or a lost port is for the metrics to show.
async fn healthz(State(status): State<Arc<SiteStatus>>) -> (StatusCode, String) {
    match status.store.local_fault() {
        None => (StatusCode::OK, "ok\n".into()),
        Some(fault) => {
            let waiting = status.store.queued.get();
            (
                StatusCode::SERVICE_UNAVAILABLE,
                format!("the database cannot be written: {fault}\n{waiting} readings wait in memory\n"),
            )
        }
    }
}

/// Healthy means that Postgres answers. The error stays in the log, since no password is asked for here.
async fn healthz_of_fleet(State(fleet): State<Arc<Fleet>>) -> (StatusCode, &'static str) {
    // However many ask, the server gets one connection at a time.
    static TURN: Mutex<()> = Mutex::const_new(());
    let turn = TURN.lock().await;
    let asked = on_own_thread(async move || {
        let _turn = turn;
        fleet.sites().await.inspect_err(|error| tracing::warn!("{error}")).is_ok()
    });
    match asked.await {
        Some(true) => (StatusCode::OK, "ok\n"),
        _ => (StatusCode::SERVICE_UNAVAILABLE, "Postgres cannot be read; the log says why\n"),
    }
}

#[cfg(test)]
mod tests {
    use axum::body::{HttpBody, to_bytes};

    use super::*;
    use crate::testing::paused;

    #[test]
    fn a_short_text_has_a_length_and_a_long_one_arrives_whole() {
        for (lines, has_length) in [(10, true), (100_000, false)] {
            let parts = move || (0..lines).map(|line| format!("line {line}\n"));
            let body = body_of(parts().map(Ok)).unwrap();
            assert_eq!(body.size_hint().exact().is_some(), has_length);
            assert!(paused(to_bytes(body, usize::MAX)).unwrap() == parts().collect::<String>());
        }
    }
}
