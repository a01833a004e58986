//! One gateway of the inventory, and the connection that it has now.

use std::collections::VecDeque;
use std::io;
use std::net::{IpAddr, Shutdown};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use jiff::Timestamp;
use rustix::net::{RecvFlags, recv};
use serde::{Deserialize, Serialize};
use socket2::SockRef;
use tokio::net::TcpStream;
use tokio::sync::Notify;
use tokio::time::Instant;

use super::GatewayAddress;
use crate::util::lock;

/// A gateway that restarts when idle may leave a dead connection behind, but not this often.
const SWAPS_OF_A_SHARED_ID: usize = 4;
const SWAPS_COUNTED_FOR: Duration = Duration::from_secs(300);
/// How many bytes of heartbeats and old replies are dropped to see whether a connection has ended behind them.
const MOST_DRAINED: usize = 1 << 16;

/// One connection of a gateway's.
pub struct Socket {
    pub stream: TcpStream,
    pub peer: IpAddr,
    /// All that came with its ID. Empty on a port that it has to itself.
    pub hello: Vec<u8>,
    pub accepted_at: Instant,
}

impl Socket {
    /// Drops what has come, and says whether the other end is still there, as far as TCP knows.
    fn drain(&self) -> bool {
        let mut bytes = [0; 1024];
        for _ in 0..MOST_DRAINED / bytes.len() {
            // tokio would say "nothing yet" for an end that it has not been told of.
            match recv(&self.stream, &mut bytes, RecvFlags::DONTWAIT) {
                Ok((0, _)) => return false,
                Ok(_) => {}
                Err(error) => return error.kind() == io::ErrorKind::WouldBlock,
            }
        }
        true
    }

    /// Also wakes a line that is reading from it.
    fn hang_up(&self) {
        let _ = SockRef::from(&self.stream).shutdown(Shutdown::Both);
    }
}

/// What `status` and the pages show of a gateway.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct GatewayStatus {
    pub is_connected: bool,
    /// Why meterd is not listening for it.
    pub listen_fault: Option<String>,
    /// The address from which it last connected.
    pub peer: Option<IpAddr>,
    /// When it last connected or left. None if it has not come since the daemon started.
    pub since: Option<Timestamp>,
    /// Where recent connections came from, if they have been displacing each other as those of two gateways would.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub rival_peers: Vec<IpAddr>,
}

struct State {
    current: Option<Arc<Socket>>,
    /// On a port with no hello: a newer connection, which waits while meters answer on the current one.
    standby: Option<Arc<Socket>>,
    /// A meter has answered on the current connection.
    is_proven: bool,
    /// How many connections have become the current one.
    connections: u64,
    last_peer: Option<IpAddr>,
    /// When it last connected or left, or the daemon began to listen for it.
    changed_at: Instant,
    last_request_at: Option<Instant>,
    /// The latest connections that found another still open.
    swaps: VecDeque<(Instant, IpAddr)>,
    /// Why meterd is not listening for it.
    listen_fault: Option<String>,
}

pub struct Gateway {
    pub address: GatewayAddress,
    state: Mutex<State>,
    arrival: Notify,
}

impl Gateway {
    pub(super) fn new(address: GatewayAddress) -> Arc<Self> {
        let state = State {
            current: None,
            standby: None,
            is_proven: false,
            connections: 0,
            last_peer: None,
            changed_at: Instant::now(),
            last_request_at: None,
            swaps: VecDeque::new(),
            listen_fault: None,
        };
        Arc::new(Self { address, state: Mutex::new(state), arrival: Notify::new() })
    }

    /// Takes a new connection. Without a hello anyone may have made it, so it does not displace one that works.
    pub(super) fn admit(&self, socket: Socket) {
        let socket = Arc::new(socket);
        let mut state = lock(&self.state);
        match (&state.current, &self.address) {
            (Some(_), GatewayAddress::OwnPort(_)) if state.is_proven => state.standby = Some(socket),
            (old, _) => {
                if old.as_ref().is_some_and(|old| old.drain()) {
                    state.note_swap(socket.peer);
                }
                state.replace_current(Some(socket));
            }
        }
        self.arrival.notify_waiters();
    }

    /// Notes that this connection has ended.
    pub(super) fn lose(&self, socket: &Arc<Socket>) {
        let mut state = lock(&self.state);
        if state.is_current(socket) {
            let standby = state.standby.take().filter(|standby| standby.drain());
            state.replace_current(standby);
        }
    }

    /// Ends its connections, unless `may_stay` holds for their addresses.
    pub(super) fn hang_up_unless(&self, may_stay: impl Fn(IpAddr) -> bool) {
        let mut state = lock(&self.state);
        state.standby.take_if(|standby| !may_stay(standby.peer));
        if state.current.as_ref().is_some_and(|current| !may_stay(current.peer)) {
            let standby = state.standby.take();
            state.replace_current(standby);
        }
    }

    pub(super) fn socket(&self) -> Option<Arc<Socket>> {
        lock(&self.state).current.clone()
    }

    pub(super) fn is_current(&self, socket: &Arc<Socket>) -> bool {
        lock(&self.state).is_current(socket)
    }

    pub(super) fn set_listen_fault(&self, fault: Option<String>) {
        lock(&self.state).listen_fault = fault;
        self.arrival.notify_waiters();
    }

    /// Why meterd is not listening for it.
    pub fn listen_fault(&self) -> Option<String> {
        lock(&self.state).listen_fault.clone()
    }

    /// Ends when a connection comes, or listening begins or fails. It counts from this call, and not from its first poll.
    pub fn arrival(&self) -> impl Future<Output = ()> {
        self.arrival.notified()
    }

    /// Since when it has had no connection; none if it has one.
    pub fn absent_since(&self) -> Option<Instant> {
        let state = lock(&self.state);
        state.current.is_none().then_some(state.changed_at)
    }

    /// A number that rises with each connection that is taken into use.
    pub fn connections(&self) -> u64 {
        lock(&self.state).connections
    }

    pub(super) fn note_request(&self) {
        lock(&self.state).last_request_at = Some(Instant::now());
    }

    pub(super) fn last_request_at(&self) -> Option<Instant> {
        lock(&self.state).last_request_at
    }

    /// Notes that a meter has answered on the current connection.
    pub fn note_answer(&self) {
        lock(&self.state).is_proven = true;
    }

    /// Whether a newer connection waits, and is still open.
    pub fn has_standby(&self) -> bool {
        let mut state = lock(&self.state);
        state.standby.take_if(|standby| !standby.drain());
        state.standby.is_some()
    }

    /// Gives up the current connection for the one that waits, if one does.
    pub fn use_standby(&self) {
        let mut state = lock(&self.state);
        if let Some(standby) = state.standby.take().filter(|standby| standby.drain()) {
            state.replace_current(Some(standby));
        }
    }

    pub fn status(&self) -> GatewayStatus {
        let state = lock(&self.state);
        let recent = state.swaps.iter().filter(|(at, _)| at.elapsed() < SWAPS_COUNTED_FOR);
        let mut rival_peers: Vec<IpAddr> = recent.map(|&(_, peer)| peer).collect();
        if rival_peers.len() < SWAPS_OF_A_SHARED_ID {
            rival_peers.clear();
        }
        rival_peers.sort();
        rival_peers.dedup();
        let since = Timestamp::now().checked_sub(state.changed_at.elapsed()).unwrap_or_default();
        GatewayStatus {
            is_connected: state.current.is_some(),
            listen_fault: state.listen_fault.clone(),
            peer: state.last_peer,
            since: state.last_peer.and(Timestamp::from_second(since.as_second()).ok()),
            rival_peers,
        }
    }
}

impl State {
    fn is_current(&self, socket: &Arc<Socket>) -> bool {
        self.current.as_ref().is_some_and(|current| Arc::ptr_eq(current, socket))
    }

    fn replace_current(&mut self, new: Option<Arc<Socket>>) {
        if let Some(new) = &new {
            self.connections += 1;
            self.last_peer = Some(new.peer);
        }
        if let Some(old) = std::mem::replace(&mut self.current, new) {
            old.hang_up();
        }
        self.is_proven = false;
        self.changed_at = Instant::now();
    }

    fn note_swap(&mut self, peer: IpAddr) {
        if self.swaps.len() == SWAPS_OF_A_SHARED_ID {
            self.swaps.pop_front();
        }
        self.swaps.push_back((Instant::now(), peer));
    }
}
