//! Listening on a TCP port.

use std::io;
use std::net::{SocketAddr, TcpListener};

use socket2::{Domain, Socket, Type};

/// A listener that does not block. The host need not have the address yet: a VPN's, or one from DHCP, may come long
/// after the boot or not at all, and polling must not wait for it.
pub fn bind(address: SocketAddr, backlog: i32) -> io::Result<TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    socket.set_nonblocking(true)?;
    match socket.bind(&address.into()) {
        Err(error) if error.kind() == io::ErrorKind::AddrNotAvailable => {
            // Linux takes this option on IPv6 sockets too.
            socket.set_freebind_v4(true)?;
            socket.bind(&address.into())?;
            tracing::warn!(
                "this host does not have the address {} now; meterd answers there once it does",
                address.ip()
            );
        }
        bound => bound?,
    }
    socket.listen(backlog)?;
    Ok(socket.into())
}
