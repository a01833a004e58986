//! Limits on clients: how many there are, how much they send, and how long they take. A connection carries one request.

use std::collections::VecDeque;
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

const MOST_CONNECTIONS: usize = 64;
const LONGEST_HEAD_KIB: usize = 16;
const TIME_TO_ASK: Duration = Duration::from_secs(10);
const TIME_TO_FINISH: Duration = Duration::from_secs(120);
/// Closing on unread bytes resets a connection, and the client would never see why it was refused.
const LINGER: Duration = Duration::from_secs(1);
const LINGER_BYTES: u64 = 1 << 20;

/// Where a request comes from.
#[derive(Clone, Copy)]
pub struct Peer(pub IpAddr);

/// Dropping it ends its connection.
struct Seat {
    has_asked: Arc<AtomicBool>,
    kept: oneshot::Sender<()>,
}

pub async fn accept(listener: TcpListener, routes: Router) {
    let mut seats: VecDeque<Seat> = VecDeque::new();
    loop {
        let Ok((stream, peer)) = listener.accept().await else {
            // Out of descriptors, which passes.
            sleep(Duration::from_millis(100)).await;
            continue;
        };
        seats.retain(|seat| !seat.kept.is_closed());
        if seats.len() >= MOST_CONNECTIONS {
            // Turning the newcomer away would let idle clients lock the scraper out.
            seats.remove(seats.iter().position(|seat| !seat.has_asked.load(Ordering::Relaxed)).unwrap_or(0));
        }
        let has_asked = Arc::new(AtomicBool::new(false));
        let (kept, unseated) = oneshot::channel();
        seats.push_back(Seat { has_asked: has_asked.clone(), kept });
        tokio::spawn(attend(stream, Peer(peer.ip().to_canonical()), routes.clone(), has_asked, unseated));
        // Whoever lost a seat closes now, so that descriptors do not pile up in a burst.
        tokio::task::yield_now().await;
    }
}

async fn attend(
    mut stream: impl AsyncRead + AsyncWrite + Unpin,
    peer: Peer,
    routes: Router,
    has_asked: Arc<AtomicBool>,
    mut unseated: oneshot::Receiver<()>,
) {
    let routes = TowerToHyperService::new(routes);
    let service = service_fn(|mut request: Request<Incoming>| {
        has_asked.store(true, Ordering::Relaxed);
        request.extensions_mut().insert(peer);
        let answer = request.body().is_end_stream().then(|| routes.call(request));
        async {
            let Some(answer) = answer else {
                let why = "meterd is read-only, and takes no request with a body\n";
                return Ok((StatusCode::PAYLOAD_TOO_LARGE, why).into_response());
            };
            answer.await
        }
    });
    let mut http = http1::Builder::new();
    http.keep_alive(false).half_close(true).header_read_timeout(None).max_header_size(LONGEST_HEAD_KIB << 10);
    let out_of_time = async {
        sleep(TIME_TO_ASK).await;
        if has_asked.load(Ordering::Relaxed) {
            sleep(TIME_TO_FINISH).await;
        }
    };
    let refusal = tokio::select! {
        _ = http.serve_connection(TokioIo::new(&mut stream), service) => None,
        () = out_of_time => {
            Some((StatusCode::REQUEST_TIMEOUT, format!("a request must arrive within {} s", TIME_TO_ASK.as_secs())))
        }
        _ = &mut unseated => {
            Some((StatusCode::SERVICE_UNAVAILABLE, format!("over {MOST_CONNECTIONS} connections are open; try again")))
        }
    };
    let leave = async {
        match refusal {
            None => tokio::select! {
                _ = async { copy(&mut (&mut stream).take(LINGER_BYTES), &mut sink()).await } => {}
                _ = unseated => {}
            },
            // Part of an answer may have gone out, which nothing must be added to.
            Some(_) if has_asked.load(Ordering::Relaxed) => {}
            Some((status, why)) => {
                let length = why.len() + 1;
                let text = format!("HTTP/1.1 {status}\r\nconnection: close\r\ncontent-length: {length}\r\n\r\n{why}\n");
                let _ = stream.write_all(text.as_bytes()).await;
            }
        }
    };
    let _ = timeout(LINGER, leave).await;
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
            let ((mut client, server), (_kept, unseated)) = (tokio::io::duplex(4096), oneshot::channel());
            let (began, mut text) = (Instant::now(), String::new());
            client.write_all(request.as_bytes()).await.unwrap();
            attend(server, Peer([127, 0, 0, 1].into()), routes, Arc::default(), unseated).await;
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
