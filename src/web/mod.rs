//! HTTP: `/metrics`, `/healthz` and the status pages, on a thread of their own so that no client can hold up a poll.

mod access;
mod chart;
mod connections;
mod pages;
mod request;

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::middleware::from_fn_with_state;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use socket2::{Domain, Socket, Type};

use crate::inventory::Http;
use crate::status::SiteStatus;
use access::AccessControl;

pub fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    let listener =
        TcpListener::bind(address).or_else(|error| bind_absent_address(address, error)).map_err(|error| {
            io::Error::new(
                error.kind(),
                format!("cannot listen on {address}: {error}; choose another listen address under [http]"),
            )
        })?;
    listener.set_nonblocking(true)?;
    Ok(listener)
}

/// Binds to an address that the host does not have yet. A VPN's address, or one from DHCP, may come long after the boot
/// or not at all, and polling must not wait for it.
fn bind_absent_address(address: SocketAddr, error: io::Error) -> io::Result<TcpListener> {
    if error.kind() != io::ErrorKind::AddrNotAvailable {
        return Err(error);
    }
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    // Linux takes this option on IPv6 sockets too.
    socket.set_freebind_v4(true)?;
    socket.bind(&address.into())?;
    socket.listen(128)?;
    tracing::warn!("this host does not have the address {} now; HTTP is served there once it does", address.ip());
    Ok(socket.into())
}

/// Serves for as long as the process lives.
pub fn serve(listener: TcpListener, settings: &Http, status: Arc<SiteStatus>) -> io::Result<()> {
    let access = Arc::new(AccessControl::new(settings));
    access.log_if_unavailable();
    let pages = pages::routes(status.clone()).layer(from_fn_with_state(access, access::enforce));
    let open = Router::new().route("/metrics", get(metrics)).route("/healthz", get(healthz));
    let routes = open.with_state(status.clone()).merge(pages);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let listener = {
        let _entered = runtime.enter();
        tokio::net::TcpListener::from_std(listener)?
    };
    runtime.spawn(status.sample_forever());
    std::thread::Builder::new()
        .name("http".into())
        .spawn(move || runtime.block_on(connections::accept(listener, routes)))?;
    Ok(())
}

async fn metrics(State(status): State<Arc<SiteStatus>>) -> Response {
    match status.health.render() {
        Ok(text) => ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text).into_response(),
        Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()).into_response(),
    }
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
