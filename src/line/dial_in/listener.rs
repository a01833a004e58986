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

use super::gateway::{Gateway, Socket};
use super::hello::{self, Greeter, LONGEST_HELLO};
use super::server::Server;
use super::strangers::Stranger;
use crate::util::{descriptors, listen, lock};

const RETRY_AFTER: Duration = Duration::from_secs(1);
/// Room for every gateway of a large site at once. The kernel lowers it to `net.core.somaxconn`.
const BACKLOG: i32 = 8192;
const HELLO_TIMEOUT: Duration = Duration::from_secs(10);
/// How long the rest of a hello is waited for, if that could make it another's or an installer needs all of it.
const REST_OF_HELLO_TIMEOUT: Duration = Duration::from_secs(1);
/// So many connections may wait for their hello, besides one for each gateway.
const MOST_WAITING_STRANGERS: usize = 256;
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
            None => waiting.push_back(spawn_local(
                Caller { server: server.clone(), stream, peer, hello: Vec::new() }.await_hello(),
            )),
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

/// A connection whose gateway is not known yet.
struct Caller {
    server: Arc<Server>,
    stream: TcpStream,
    peer: IpAddr,
    hello: Vec<u8>,
}

impl Caller {
    /// Gives the connection to the gateway that its first bytes name. A stranger is sent nothing, and is hung up on.
    async fn await_hello(mut self) {
        let deadline = Instant::now() + HELLO_TIMEOUT;
        while self.read_until(deadline).await {
            match self.identify() {
                Greeter::Known(gateway) => return self.hand_to(&gateway),
                // In a task of its own it is not dropped to make room.
                Greeter::Likely(_) => return drop(spawn_local(self.await_rest())),
                Greeter::Undecided => {}
                Greeter::Stranger => return self.turn_away().await,
            }
        }
        self.turn_away().await;
    }

    async fn await_rest(mut self) {
        self.read_until(Instant::now() + REST_OF_HELLO_TIMEOUT).await;
        match self.identify() {
            Greeter::Known(gateway) | Greeter::Likely(gateway) => self.hand_to(&gateway),
            Greeter::Undecided | Greeter::Stranger => self.turn_away().await,
        }
    }

    /// Adds the next bytes to the hello. False if none came, or the hello is as long as it may be.
    async fn read_until(&mut self, deadline: Instant) -> bool {
        let mut room = (&mut self.stream).take((LONGEST_HELLO - self.hello.len()) as u64);
        matches!(timeout_at(deadline, room.read_buf(&mut self.hello)).await, Ok(Ok(1..)))
    }

    fn identify(&self) -> Greeter<Arc<Gateway>> {
        hello::identify(&self.hello, &lock(&self.server.directory).by_id)
    }

    fn hand_to(self, gateway: &Gateway) {
        gateway.admit(Socket { stream: self.stream, peer: self.peer, hello: self.hello, accepted_at: Instant::now() });
    }

    async fn turn_away(mut self) {
        let deadline = Instant::now() + REST_OF_HELLO_TIMEOUT;
        while !self.hello.is_empty() && self.read_until(deadline).await {}
        self.server.note_stranger(Stranger::with_hello(&self.hello, self.peer));
    }
}
