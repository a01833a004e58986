//! The status pages of the real binary, and the Grafana dashboard.

#[path = "../support/postgres.rs"]
mod postgres;
#[path = "../support/mod.rs"]
mod support;

mod browser;
mod buses;
mod content;
mod estate;
mod fleet;
mod grafana;
mod guards;
mod meter;
mod meter_books;
mod report;
mod report_edges;
mod report_in_browser;
mod silence;
mod status;
mod staying_open;
mod tour;

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;
use std::time::Duration;

use support::{METERD, Running, Site, get, until};

/// A meter whose port does not exist, for tests that need no reading.
const UNPLUGGED: &str =
    "[[bus]]\nname = 'b'\nport = 'unplugged'\nmeter = [{ name = 'flat-1', protocol = 'mbus', address = 1 }]";

/// `meterd demo`, once it serves HTTP and has found its dead meter.
fn demo() -> (Site, Running) {
    let mut site = Site { simulator: None, folder: tempfile::TempDir::new().unwrap(), http: 0 };
    let mut command = Command::new(METERD);
    command.args(["demo", "--listen", "127.0.0.1:0", "--dir"]).arg(site.path("demo"));
    let mut demo = Running::start(&mut command, site.path("demo.log"));
    demo.until_logged("/metrics");
    let log = demo.log();
    site.http = log.split_once("http://127.0.0.1:").unwrap().1.split('/').next().unwrap().parse().unwrap();
    until("the dead meter", || {
        get(site.http, "/meter?name=flat-104").is_some_and(|(_, page)| page.contains("is silent"))
    });
    (site, demo)
}

fn connect(port: u16) -> TcpStream {
    let stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
    stream.set_read_timeout(Some(Duration::from_secs(120))).unwrap();
    stream
}

/// The whole answer to a request, which is sent as it is.
fn exchange(port: u16, request: &str) -> String {
    let (mut stream, mut answer) = (connect(port), Vec::new());
    stream.write_all(request.as_bytes()).unwrap();
    stream.read_to_end(&mut answer).unwrap();
    String::from_utf8_lossy(&answer).into()
}

#[track_caller]
fn page(site: &Site, path: &str) -> String {
    let (status, page) = get(site.http, path).unwrap();
    assert_eq!(status, 200, "{path}: {page}");
    page
}

fn encoded(text: &str) -> String {
    text.bytes().map(|byte| format!("%{byte:02X}")).collect()
}
