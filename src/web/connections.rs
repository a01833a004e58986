//! Limits on clients: how many there are, how much they send, and how long they take. A connection carries one request.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use axum::Router;
use axum::http::{Request, StatusCode};
use axum::response::IntoResponse;
use hyper::body::{Body, Incoming};
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, copy, sink};
use tokio::net::TcpListener;
use tokio::sync::oneshot;
use tokio::time::{sleep, timeout};

use super::api;
use crate::util::descriptors;

const MOST_CONNECTIONS: usize = 64;
const LONGEST_HEAD_KIB: usize = 16;
const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);
const RESPONSE_TIMEOUT: Duration = Duration::from_secs(120);
/// How long input is drained before closing. A close with unread bytes resets the connection, and the client would
/// never see why it was refused.
const LINGER: Duration = Duration::from_secs(1);
const LINGER_BYTES: u64 = 1 << 20;

/// Where a request comes from.
#[derive(Clone, Copy)]
pub struct Peer(pub IpAddr);

/// An open connection, as the accept loop tracks it. Dropping it closes the connection.
struct OpenConnection {
    has_request: Arc<AtomicBool>,
    keep_open: oneshot::Sender<()>,
}

pub async fn accept(listener: TcpListener, routes: Router) {
    let mut connections: VecDeque<OpenConnection> = VecDeque::new();
    loop {
        let (stream, peer) = match listener.accept().await {
            Ok(accepted) => accepted,
            Err(error) => {
                descriptors::log_failed_accept(&error);
                sleep(Duration::from_millis(100)).await;
                continue;
            }
        };
        connections.retain(|connection| !connection.keep_open.is_closed());
        if connections.len() >= MOST_CONNECTIONS {
            // Evict an old connection, an idle one if possible. Refusing the new one would let idle clients lock the
            // scraper out.
            let idle = connections.iter().position(|connection| !connection.has_request.load(Ordering::Relaxed));
            connections.remove(idle.unwrap_or(0));
        }
        let has_request = Arc::new(AtomicBool::new(false));
        let (keep_open, evicted) = oneshot::channel();
        connections.push_back(OpenConnection { has_request: has_request.clone(), keep_open });
        tokio::spawn(serve_connection(stream, Peer(peer.ip().to_canonical()), routes.clone(), has_request, evicted));
        // Let the evicted connection close now, so that descriptors do not pile up in a burst.
        tokio::task::yield_now().await;
    }
}

async fn serve_connection(
    mut stream: impl AsyncRead + AsyncWrite + Unpin,
    peer: Peer,
    routes: Router,
    has_request: Arc<AtomicBool>,
    mut evicted: oneshot::Receiver<()>,
) {
    let routes = TowerToHyperService::new(routes);
    let service = service_fn(|mut request: Request<Incoming>| {
        has_request.store(true, Ordering::Relaxed);
        request.extensions_mut().insert(peer);
        let is_api = api::is_api(request.uri());
        let answer = request.body().is_end_stream().then(|| routes.call(request));
        async move {
            let why = "meterd is read-only, and takes no request with a body\n";
            let response = match answer {
                Some(answer) => answer.await?,
                None => (StatusCode::PAYLOAD_TOO_LARGE, why).into_response(),
            };
            Ok::<_, Infallible>(if is_api { api::as_json(response).await } else { response })
        }
    });
    let mut http = http1::Builder::new();
    http.keep_alive(false).half_close(true).header_read_timeout(None).max_header_size(LONGEST_HEAD_KIB << 10);
    let out_of_time = async {
        sleep(REQUEST_TIMEOUT).await;
        if has_request.load(Ordering::Relaxed) {
            sleep(RESPONSE_TIMEOUT).await;
        }
    };
    let refusal = tokio::select! {
        _ = http.serve_connection(TokioIo::new(&mut stream), service) => None,
        () = out_of_time => {
            Some((StatusCode::REQUEST_TIMEOUT, format!("a request must arrive within {} s", REQUEST_TIMEOUT.as_secs())))
        }
        _ = &mut evicted => {
            Some((StatusCode::SERVICE_UNAVAILABLE, format!("over {MOST_CONNECTIONS} connections are open; try again")))
        }
    };
    let close = async {
        match refusal {
            None => tokio::select! {
                _ = async { copy(&mut (&mut stream).take(LINGER_BYTES), &mut sink()).await } => {}
                _ = evicted => {}
            },
            // Part of an answer may have gone out, which nothing must be added to.
            Some(_) if has_request.load(Ordering::Relaxed) => {}
            Some((status, why)) => {
                let length = why.len() + 1;
                let text = format!("HTTP/1.1 {status}\r\nconnection: close\r\ncontent-length: {length}\r\n\r\n{why}\n");
                let _ = stream.write_all(text.as_bytes()).await;
            }
        }
    };
    let _ = timeout(LINGER, close).await;
}

#[cfg(test)]
mod tests {
    use axum::routing::get;
    use tokio::time::Instant;

    use super::*;
    use crate::testing::paused;

    /// What a client hears who sends this much and then waits, and after how many seconds the connection ends.
    fn heard(request: &str) -> (String, u64) {
        paused(async {
            let routes = Router::new().route("/never", get(std::future::pending::<()>));
            let ((mut client, server), (_keep_open, evicted)) = (tokio::io::duplex(4096), oneshot::channel());
            let (began, mut text) = (Instant::now(), String::new());
            client.write_all(request.as_bytes()).await.unwrap();
            serve_connection(server, Peer([127, 0, 0, 1].into()), routes, Arc::default(), evicted).await;
            client.read_to_string(&mut text).await.unwrap();
            (text, began.elapsed().as_secs())
        })
    }

    #[test]
    fn a_request_that_never_ends_is_refused_in_words() {
        let (text, seconds) = heard("GET / HTTP/1.1\r\nHost: loc");
        assert!(text.starts_with("HTTP/1.1 408") && text.ends_with("within 10 s\n"), "{text}");
        assert_eq!(seconds, 10);
    }

    #[test]
    fn an_answer_that_never_ends_loses_its_connection() {
        assert_eq!(heard("GET /never HTTP/1.1\r\n\r\n"), (String::new(), 130));
    }
}
