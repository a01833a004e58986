//! The pseudo-terminals and loopback ports at which simulated wires are reached.

use std::cell::RefCell;
use std::io;
use std::net::Ipv4Addr;
use std::rc::Rc;

use tokio::net::TcpListener;
use tokio::task::spawn_local;
use tokio_serial::{SerialPort, SerialStream};

use super::wire::Wire;
use crate::line::{Endpoint, Timer, descriptor};

/// Serves `wire` on a port of the same kind as `like`, for as long as the current `LocalSet` runs.
pub async fn open(wire: Rc<RefCell<Wire>>, like: &Endpoint) -> io::Result<Endpoint> {
    match like {
        Endpoint::Serial(_) => open_terminal(wire),
        Endpoint::Tcp(_) => open_socket(wire).await.map(Endpoint::Tcp),
        Endpoint::ModbusTcp(_) => open_socket(wire).await.map(Endpoint::ModbusTcp),
    }
}

fn open_terminal(wire: Rc<RefCell<Wire>>) -> io::Result<Endpoint> {
    let (ours, theirs) = SerialStream::pair()?;
    let path = theirs.name().ok_or_else(|| io::Error::other("the pseudo-terminal has no name"))?;
    spawn_local(async move {
        // Holding the far end keeps ours readable while no master has it open.
        let baud = |_: &SerialStream| {
            // A real port's exclusive mode ends with its holder; this one's would outlast a killed master.
            let _ = rustix::termios::ioctl_tiocnxcl(descriptor(&theirs));
            rustix::termios::tcgetattr(descriptor(&theirs)).ok().map(|modes| modes.output_speed())
        };
        Wire::serve(&wire, ours, Timer::precise(), baud).await;
    });
    Ok(Endpoint::Serial(path.into()))
}

async fn open_socket(wire: Rc<RefCell<Wire>>) -> io::Result<String> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    let address = listener.local_addr()?.to_string();
    spawn_local(async move {
        // One master at a time, as on a gateway.
        while let Ok((stream, _)) = listener.accept().await {
            if stream.set_nodelay(true).is_ok() {
                Wire::serve(&wire, stream, Timer::precise(), |_| None).await;
            }
        }
    });
    Ok(address)
}
