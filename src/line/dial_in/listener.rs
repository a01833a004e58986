//! Accepting connections on one port, and waiting for their hellos.

use std::collections::VecDeque;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};
use tokio::io::AsyncReadExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{JoinHandle, spawn_local, yield_now};
use tokio::time::{Instant, sleep, timeout_at};

use super::gateway::Socket;
use super::hello::{self, Greeter, LONGEST_HELLO};
use super::server::Server;
use super::strangers::Stranger;
use crate::util::{descriptors, listen, lock};

const RETRY_AFTER: Duration = Duration::from_secs(1);
/// Room for every gateway of a large site at once. The kernel lowers it to `net.core.somaxconn`.
const BACKLOG: i32 = 8192;
const HELLO_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a hello that is nobody's may go on, so that the installer sees all of it.
const REST_OF_HELLO_TIMEOUT: Duration = Duration::from_millis(500);
/// So many connections may wait for their hello, besides one for each gateway.
pub const MOST_WAITING_STRANGERS: usize = 256;
/// Often enough for a carrier's NAT, which may forget a connection after five minutes. Each probe costs SIM data.
const KEEPALIVE_AFTER: Duration = Duration::from_secs(240);
const KEEPALIVE_REPEAT: Duration = Duration::from_secs(20);
/// A connection on which a request has not been acknowledged for this long is dead.
const UNACKNOWLEDGED_TIMEOUT: Duration = Duration::from_secs(300);

/// Listens on `place` until the task is aborted.
pub async fn run(server: Arc<Server>, place: SocketAddr) {
    let listener = bind(&server, place).await;
    // The oldest first.
    let mut waiting: VecDeque<JoinHandle<()>> = VecDeque::new();
    loop {
        let (stream, peer) = match listener.accept().await {
            Ok((stream, peer)) => (stream, peer.ip().to_canonical()),
            Err(error) => {
                descriptors::log_failed_accept(&error);
                sleep(RETRY_AFTER).await;
                continue;
            }
        };
        if !server.allows(peer) {
            server.note_stranger(Stranger::not_allowed(peer));
            continue;
        }
        if let Err(error) = make_room(&server, &mut waiting).await.and_then(|()| set_options(&stream)) {
            tracing::debug!("a connection from {peer} is dropped: {error}");
            continue;
        }
        let owner = lock(&server.directory).by_port.get(&place.port()).cloned();
        match owner {
            Some(gateway) => gateway.admit(Socket { stream, peer, hello: Vec::new(), accepted_at: Instant::now() }),
            None => waiting.push_back(spawn_local(await_hello(server.clone(), stream, peer))),
        }
    }
}

/// Tries until it succeeds. The other buses are polled meanwhile.
async fn bind(server: &Server, place: SocketAddr) -> TcpListener {
    loop {
        match listen::bind(place, BACKLOG).and_then(TcpListener::from_std) {
            Ok(listener) => {
                server.set_fault(place, None);
                tracing::info!("listening for gateways on {place}");
                return listener;
            }
            Err(error) => {
                let advice = match error.kind() {
                    io::ErrorKind::AddrInUse => "if that is the daemon, reload it so that it has this bus",
                    _ => "choose another address under [dial_in]",
                };
                let fault = format!("cannot listen on {place}: {error}; {advice}");
                if server.set_fault(place, Some(fault.clone())) {
                    tracing::warn!("{fault}");
                }
            }
        }
        sleep(RETRY_AFTER).await;
    }
}

/// Drops the connection that has waited longest for its hello, if there are too many. A gateway says its hello at once,
/// so a newcomer is never turned away for the sake of those that keep silent.
async fn make_room(server: &Server, waiting: &mut VecDeque<JoinHandle<()>>) -> io::Result<()> {
    while waiting.pop_front_if(|oldest| oldest.is_finished()).is_some() {}
    let most = MOST_WAITING_STRANGERS + lock(&server.directory).by_id.len();
    let spare = descriptors::check_spare();
    if waiting.len() < most && spare.is_ok() {
        return Ok(());
    }
    // Hellos that have come already are read first.
    yield_now().await;
    waiting.retain(|task| !task.is_finished());
    if waiting.len() < most && descriptors::check_spare().is_ok() {
        return Ok(());
    }
    let Some(oldest) = waiting.pop_front() else { return spare.inspect_err(descriptors::log_turned_away) };
    oldest.abort();
    let _ = oldest.await;
    Ok(())
}

fn set_options(stream: &TcpStream) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let socket = SockRef::from(stream);
    socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEPALIVE_AFTER).with_interval(KEEPALIVE_REPEAT))?;
    socket.set_tcp_user_timeout(Some(UNACKNOWLEDGED_TIMEOUT))
}

/// Gives the connection to the gateway that its first bytes name. A stranger is sent nothing, and is hung up on.
async fn await_hello(server: Arc<Server>, mut stream: TcpStream, peer: IpAddr) {
    let mut deadline = Instant::now() + HELLO_TIMEOUT;
    let mut hello = Vec::new();
    let mut buffer = [0; LONGEST_HELLO];
    while hello.len() < LONGEST_HELLO {
        let room = &mut buffer[hello.len()..];
        let Ok(Ok(count @ 1..)) = timeout_at(deadline, stream.read(room)).await else { break };
        hello.extend(&room[..count]);
        match hello::identify(&hello, &lock(&server.directory).by_id) {
            Greeter::Known(gateway) => {
                return gateway.admit(Socket { stream, peer, hello, accepted_at: Instant::now() });
            }
            Greeter::Undecided => {}
            Greeter::Stranger => deadline = deadline.min(Instant::now() + REST_OF_HELLO_TIMEOUT),
        }
    }
    server.note_stranger(Stranger::with_hello(&hello, peer));
}
