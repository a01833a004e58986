//! A simulated gateway that dials in.

use std::cell::RefCell;
use std::io;
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep, sleep_until};

use super::wire::{MasterPort, Wire};
use crate::line::Timer;

const REDIAL_AFTER: Duration = Duration::from_secs(1);
/// It sends what it has gathered once the meters have been silent for this long, or its packet is full.
const PACKET_GAP: Duration = Duration::from_millis(30);
const PACKET_SIZE: usize = 64;
const HEARTBEAT: &[u8] = b"heartbeat";

/// How the simulated gateways that dial in behave.
#[derive(Clone, Copy, Debug, Default)]
pub struct Habits {
    /// The hello stands in front of each packet too.
    pub prefixes_packets: bool,
    /// A heartbeat is sent after this long without data.
    pub heartbeat: Option<Duration>,
}

pub struct Modem {
    pub server: SocketAddr,
    /// Empty for a gateway that has a port to itself.
    pub hello: Vec<u8>,
    pub habits: Habits,
}

impl Modem {
    /// Dials, and dials again whenever the connection ends or is refused.
    pub async fn run(self, wire: Rc<RefCell<Wire>>) {
        loop {
            if let Ok(uplink) = TcpStream::connect(self.server).await {
                let (serial, meters_end) = tokio::io::duplex(4096);
                tokio::select! {
                    _ = self.pass_bytes(uplink, serial) => {}
                    () = Wire::serve(&wire, meters_end, Timer::Coarse, MasterPort::default) => {}
                }
            }
            sleep(REDIAL_AFTER).await;
        }
    }

    async fn pass_bytes(&self, mut uplink: TcpStream, mut serial: DuplexStream) -> io::Result<()> {
        uplink.set_nodelay(true)?;
        uplink.write_all(&self.hello).await?;
        let mut request = [0; 512];
        let mut reply = [0; PACKET_SIZE];
        let mut gathered = 0;
        loop {
            let pause = if gathered > 0 { Some(PACKET_GAP) } else { self.habits.heartbeat };
            let is_due = tokio::select! {
                read = uplink.read(&mut request) => {
                    let count @ 1.. = read? else { return Ok(()) };
                    serial.write_all(&request[..count]).await?;
                    false
                }
                read = serial.read(&mut reply[gathered..]) => {
                    gathered += read?;
                    gathered == PACKET_SIZE
                }
                () = sleep_until(Instant::now() + pause.unwrap_or_default()), if pause.is_some() => true,
            };
            if is_due {
                let prefix = if self.habits.prefixes_packets { &self.hello[..] } else { &[] };
                let packet = if gathered > 0 { &reply[..gathered] } else { HEARTBEAT };
                uplink.write_all(&[prefix, packet].concat()).await?;
                gathered = 0;
            }
        }
    }
}
