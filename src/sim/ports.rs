//! The pseudo-terminals and loopback ports at which simulated wires are reached.

use std::cell::RefCell;
use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::rc::Rc;

use rustix::termios::{self, InputModes, LocalModes, OptionalActions};
use tokio::net::TcpListener;
use tokio::task::spawn_local;
use tokio_serial::{SerialPort, SerialStream};

use super::modem::Modem;
use super::wire::{MasterPort, Wire};
use crate::line::dial_in::GatewayAddress;
use crate::line::serial::descriptor;
use crate::line::{Endpoint, Timer};

/// Free loopback ports for gateways to dial. Each is held until this is dropped, so that none is given out twice.
#[derive(Default)]
pub struct DialledPorts(Vec<std::net::TcpListener>);

impl DialledPorts {
    pub fn next(&mut self) -> io::Result<SocketAddr> {
        let listener = std::net::TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        let address = listener.local_addr()?;
        self.0.push(listener);
        Ok(address)
    }
}

/// Serves `wire` on a port of the same kind as `like`, for as long as the current `LocalSet` runs. Gateways with a hello
/// dial `common`.
pub async fn open(
    wire: Rc<RefCell<Wire>>,
    like: &Endpoint,
    common: SocketAddr,
    dialled: &mut DialledPorts,
) -> io::Result<Endpoint> {
    match like {
        Endpoint::Serial(_) => open_terminal(wire),
        Endpoint::Tcp(_) => open_socket(wire).await.map(Endpoint::Tcp),
        Endpoint::ModbusTcp(_) => open_socket(wire).await.map(Endpoint::ModbusTcp),
        Endpoint::DialIn(GatewayAddress::Id(id)) => {
            dial(wire, common, id);
            Ok(like.clone())
        }
        Endpoint::DialIn(GatewayAddress::OwnPort(_)) => {
            let own = dialled.next()?;
            dial(wire, own, &[]);
            Ok(Endpoint::DialIn(GatewayAddress::OwnPort(own.port())))
        }
    }
}

fn dial(wire: Rc<RefCell<Wire>>, server: SocketAddr, hello: &[u8]) {
    let habits = wire.borrow().wiring.habits;
    spawn_local(Modem { server, hello: hello.to_vec(), habits }.run(wire));
}

fn open_terminal(wire: Rc<RefCell<Wire>>) -> io::Result<Endpoint> {
    let (ours, theirs) = SerialStream::pair()?;
    let path = theirs.name().ok_or_else(|| io::Error::other("the pseudo-terminal has no name"))?;
    spawn_local(async move {
        // Holding the far end keeps ours readable while no master has it open.
        Wire::serve(&wire, ours, Timer::Precise, || inspect(&theirs).unwrap_or_default()).await;
    });
    Ok(Endpoint::Serial(path.into()))
}

fn inspect(masters_end: &SerialStream) -> io::Result<MasterPort> {
    let port = descriptor(masters_end);
    // A real port's exclusive mode ends with its holder; this one's would outlast a killed master.
    termios::ioctl_tiocnxcl(port)?;
    let mut modes = termios::tcgetattr(port)?;
    let reads_marks = modes.input_modes.contains(InputModes::PARMRK);
    // A pseudo-terminal cannot be told of a parity error. With EXTPROC the kernel leaves the marking to our end.
    if reads_marks && !modes.local_modes.contains(LocalModes::EXTPROC) {
        modes.local_modes.insert(LocalModes::EXTPROC);
        termios::tcsetattr(port, OptionalActions::Now, &modes)?;
    }
    Ok(MasterPort { baud: Some(modes.output_speed()), reads_marks })
}

async fn open_socket(wire: Rc<RefCell<Wire>>) -> io::Result<String> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    let address = listener.local_addr()?.to_string();
    spawn_local(async move {
        // One master at a time, as on a gateway.
        while let Ok((stream, _)) = listener.accept().await {
            if stream.set_nodelay(true).is_ok() {
                Wire::serve(&wire, stream, Timer::Precise, MasterPort::default).await;
            }
        }
    });
    Ok(address)
}
