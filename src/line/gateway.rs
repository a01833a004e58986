//! A TCP connection to a gateway.

use std::io;
use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpStream, lookup_host};
use tokio::time::timeout;

use super::port::other_end_has_gone;
use super::{LocalFuture, Opener, Port, PortKind, Received, Settings};
use crate::util::descriptors;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const READ_SIZE: usize = 256;

pub struct GatewayOpener {
    /// `HOST:PORT`.
    pub address: String,
    pub kind: PortKind,
}

impl Opener for GatewayOpener {
    fn open(&self, _: Settings) -> LocalFuture<'_, io::Result<Box<dyn Port>>> {
        Box::pin(async {
            let connected = timeout(CONNECT_TIMEOUT, connect(&self.address)).await;
            let stream = connected.unwrap_or_else(|_| Err(with_advice(io::ErrorKind::TimedOut.into())))?;
            stream.set_nodelay(true)?;
            let keepalive =
                TcpKeepalive::new().with_time(Duration::from_secs(30)).with_interval(Duration::from_secs(10));
            SockRef::from(&stream).set_tcp_keepalive(&keepalive)?;
            Ok(Box::new(GatewayPort { stream, kind: self.kind }) as Box<dyn Port>)
        })
    }

    fn kind(&self) -> PortKind {
        self.kind
    }
}

/// Tries each of the host's addresses.
async fn connect(address: &str) -> io::Result<TcpStream> {
    // Looking a name up takes descriptors too, and without them the name would seem to be unknown.
    descriptors::check_spare()?;
    let mut failure = io::ErrorKind::NotFound.into();
    let unknown_host = |error: io::Error| {
        descriptors::shortage(&error).unwrap_or_else(|| with_advice(io::Error::new(io::ErrorKind::NotFound, error)))
    };
    for resolved in lookup_host(address).await.map_err(unknown_host)? {
        // Other buses may have connected during the look-up.
        descriptors::check_spare()?;
        match TcpStream::connect(resolved).await {
            Ok(stream) => return Ok(stream),
            Err(error) => failure = error,
        }
    }
    Err(with_advice(failure))
}

fn with_advice(error: io::Error) -> io::Error {
    descriptors::shortage(&error).unwrap_or_else(|| {
        io::Error::new(error.kind(), format!("{error}; check the gateway's power, address and port"))
    })
}

struct GatewayPort {
    stream: TcpStream,
    kind: PortKind,
}

impl Port for GatewayPort {
    fn write<'a>(&'a mut self, bytes: &'a [u8]) -> LocalFuture<'a, io::Result<()>> {
        Box::pin(self.stream.write_all(bytes))
    }

    fn read<'a>(&'a mut self, received: &'a mut Received) -> LocalFuture<'a, io::Result<()>> {
        Box::pin(async {
            received.bytes.reserve(READ_SIZE);
            match self.stream.read_buf(&mut received.bytes).await? {
                0 => Err(other_end_has_gone()),
                _ => Ok(()),
            }
        })
    }

    /// A transparent gateway first delivers the old bytes that it has buffered. A Modbus TCP reply names its request,
    /// so an old one does no harm.
    fn start_up_time(&self) -> Duration {
        if self.kind == PortKind::TransparentGateway { self.kind.latency() } else { Duration::ZERO }
    }
}
