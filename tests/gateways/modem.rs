//! A modem that a test steers, in front of a simulated wire.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread;

/// A CJ/T 188 request to read, with its lead-in, is at least this long.
const REQUEST: usize = 16;

#[derive(Default)]
struct Shared {
    requests: AtomicUsize,
    is_dead: AtomicBool,
    is_hung_up_on: AtomicBool,
}

pub struct Modem {
    sockets: [TcpStream; 2],
    shared: Arc<Shared>,
}

impl Modem {
    /// Dials `port`, says `hello`, and then passes bytes to and from `wire`, a `tcp://` port of the simulator's.
    pub fn dial(wire: &str, port: u16, hello: &[u8]) -> Self {
        let serial = TcpStream::connect(wire.trim_start_matches("tcp://")).unwrap();
        let mut uplink = TcpStream::connect(("127.0.0.1", port)).unwrap();
        uplink.write_all(hello).unwrap();
        let shared = Arc::new(Shared::default());
        let [mut from_daemon, mut to_daemon] = [(); 2].map(|()| uplink.try_clone().unwrap());
        let [mut from_wire, mut to_wire] = [(); 2].map(|()| serial.try_clone().unwrap());
        thread::spawn(move || std::io::copy(&mut from_wire, &mut to_daemon));
        let own = shared.clone();
        thread::spawn(move || {
            let mut request = [0; 512];
            while let Ok(count @ 1..) = from_daemon.read(&mut request) {
                own.requests.fetch_add(usize::from(count >= REQUEST), SeqCst);
                if !own.is_dead.load(SeqCst) {
                    let _ = to_wire.write_all(&request[..count]);
                }
            }
            own.is_hung_up_on.store(true, SeqCst);
        });
        Self { sockets: [uplink, serial], shared }
    }

    pub fn say(&self, bytes: &[u8]) {
        (&self.sockets[0]).write_all(bytes).unwrap();
    }

    pub fn requests(&self) -> usize {
        self.shared.requests.load(SeqCst)
    }

    /// From now on it passes no request, but its connection stays open.
    pub fn set_dead(&self, is_dead: bool) {
        self.shared.is_dead.store(is_dead, SeqCst);
    }

    pub fn is_hung_up_on(&self) -> bool {
        self.shared.is_hung_up_on.load(SeqCst)
    }
}

impl Drop for Modem {
    fn drop(&mut self) {
        for socket in &self.sockets {
            let _ = socket.shutdown(Shutdown::Both);
        }
    }
}
