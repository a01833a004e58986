//! A gateway's connection as the port of a line.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, timeout};

use super::gateway::{Gateway, Socket};
use crate::line::port::other_end_has_gone;
use crate::line::{LocalFuture, Opener, Port, PortKind, Received, Settings, Timer};

/// How long a gateway takes after its hello to deliver the old bytes that it has buffered.
const START_UP_TIME: Duration = Duration::from_millis(400);
/// More than a gateway puts in one packet, so that a read begins where a packet does.
const READ_SIZE: usize = 2048;
/// How long after a request its reply may still come.
const LATEST_REPLY: Duration = Duration::from_secs(8);

pub struct DialInOpener {
    pub gateway: Arc<Gateway>,
    /// How long a request waits for a gateway that is not connected.
    patience: Duration,
    /// Until then a reply may come to a request of an earlier line, whose bus a reload has stopped.
    quiet_at: Instant,
}

impl DialInOpener {
    pub(super) fn new(gateway: Arc<Gateway>, patience: Duration) -> Self {
        let quiet_at = gateway.last_request_at().map_or(Instant::now(), |at| at + LATEST_REPLY);
        Self { gateway, patience, quiet_at }
    }

    /// Waits until the gateway is connected, but no longer than `patience`. Cancel-safe.
    pub async fn wait(&self) {
        let connected = async {
            while self.gateway.absent_since().is_some() && self.gateway.listen_fault().is_none() {
                self.gateway.arrival().await;
            }
        };
        let _ = timeout(self.patience, connected).await;
    }

    pub fn absence(&self) -> io::Error {
        let absence = || match self.gateway.status().peer {
            None => "the gateway has not dialled in".to_owned(),
            Some(peer) => format!("the gateway has not dialled in again; it last came from {peer}"),
        };
        io::Error::other(self.gateway.listen_fault().unwrap_or_else(absence))
    }
}

impl Opener for DialInOpener {
    fn open(&self, _: Settings) -> LocalFuture<'_, io::Result<Box<dyn Port>>> {
        Box::pin(async {
            let socket = self.gateway.socket().ok_or_else(|| self.absence())?;
            let ready_at = self.quiet_at.max(socket.accepted_at + START_UP_TIME);
            Ok(Box::new(DialInPort { gateway: self.gateway.clone(), socket, ready_at }) as Box<dyn Port>)
        })
    }

    fn kind(&self) -> PortKind {
        PortKind::DialIn
    }

    /// A millisecond does not count on such a network, and thousands of kernel timers at once would.
    fn timer(&self) -> Timer {
        Timer::Coarse
    }

    fn as_dial_in(&self) -> Option<&DialInOpener> {
        Some(self)
    }
}

/// Dropping it leaves the connection open, since only the gateway could make another.
struct DialInPort {
    gateway: Arc<Gateway>,
    socket: Arc<Socket>,
    ready_at: Instant,
}

impl DialInPort {
    async fn write_all(&self, mut bytes: &[u8]) -> io::Result<()> {
        self.gateway.note_request();
        while !bytes.is_empty() {
            self.socket.stream.writable().await?;
            match self.socket.stream.try_write(bytes) {
                Ok(count) => bytes = &bytes[count..],
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    async fn read_some(&self, received: &mut Received) -> io::Result<()> {
        loop {
            // Hanging up wakes this wait, but only after the runtime's next look at its sockets.
            if self.gateway.is_current(&self.socket) {
                self.socket.stream.readable().await?;
            }
            if !self.gateway.is_current(&self.socket) {
                return Err(io::Error::other("a newer connection has replaced this one"));
            }
            let mut packet = [0; READ_SIZE];
            match self.socket.stream.try_read(&mut packet) {
                Ok(0) => return Err(other_end_has_gone()),
                Ok(count) => {
                    received.bytes.extend(&packet[..count]);
                    return Ok(());
                }
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                Err(error) => return Err(error),
            }
        }
    }
}

impl Port for DialInPort {
    fn write<'a>(&'a mut self, bytes: &'a [u8]) -> LocalFuture<'a, io::Result<()>> {
        Box::pin(async { self.write_all(bytes).await.inspect_err(|_| self.gateway.lose(&self.socket)) })
    }

    fn read<'a>(&'a mut self, received: &'a mut Received) -> LocalFuture<'a, io::Result<()>> {
        Box::pin(async { self.read_some(received).await.inspect_err(|_| self.gateway.lose(&self.socket)) })
    }

    fn start_up_time(&self) -> Duration {
        self.ready_at.saturating_duration_since(Instant::now())
    }

    fn hellos(&self) -> Vec<Vec<u8>> {
        let Some(id) = self.gateway.address.id() else { return Vec::new() };
        // What follows the ID, such as a line ending, may stand in front of each packet too.
        let mut hellos = vec![self.socket.hello.clone(), id.to_vec()];
        hellos.dedup();
        hellos
    }
}
