//! The daemon's HTTP server and its socket.

use std::fs;
use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::os::unix::net::UnixStream;

use super::support::{Running, get, until};
use super::*;

fn start(site: &Site, cap: Cap) -> Running {
    let mut daemon = Running::start(&mut cap.command(site, &["run"]), site.path("daemon.log"));
    until("the daemon", || {
        assert_eq!(daemon.child.try_wait().unwrap(), None, "the daemon ended");
        get(site.http, "/healthz").is_some() && site.path("meterd.sock").exists()
    });
    daemon
}

/// Sends `start`, and then more than the daemon has memory for. It must hang up long before the end.
fn flood(mut stream: impl Write, start: &str) {
    let sent = io::copy(&mut start.as_bytes().chain(io::repeat(b'x').take(200 << 20)), &mut stream);
    assert!(sent.is_err(), "all was taken after {start:?}");
}

#[test]
fn requests_without_an_end_are_cut_off() {
    let site = Site::new(&inventory(1));
    let mut daemon = start(&site, SMALL);
    for start in ["GET /", "GET / HTTP/1.1\r\nCookie: ", "GET / HTTP/1.1\r\nContent-Length: 900000000\r\n\r\n"] {
        flood(TcpStream::connect(("127.0.0.1", site.http)).unwrap(), start);
    }
    let socket = || UnixStream::connect(site.path("meterd.sock")).unwrap();
    flood(socket(), "{\"port\": \"");
    let answer = |request: String| {
        let (mut stream, mut answer) = (socket(), String::new());
        writeln!(stream, "{request}").unwrap();
        stream.read_to_string(&mut answer).unwrap();
        answer
    };
    assert!(answer("[".repeat(60_000)).contains("cannot read the request"));
    assert!(answer(format!("{}\"status\"", " ".repeat((64 << 10) - 9))).contains("flat-0"));
    assert_eq!(get(site.http, "/").unwrap().0, 200);
    assert_eq!(daemon.stop(), Some(0));
}

fn peak_mib(daemon: &Running) -> u64 {
    let status = fs::read_to_string(format!("/proc/{}/status", daemon.child.id())).unwrap();
    status.split_once("VmHWM:").unwrap().1.split_whitespace().next().unwrap().parse::<u64>().unwrap() >> 10
}

#[test]
fn a_report_of_many_meters_is_whole_and_takes_little_memory() {
    const METERS: usize = 4000;
    let site = Site::new(&inventory(METERS));
    let rows = |number| format!("flat-{number},2026-01-01,1\nflat-{number},2026-02-01,{}\n", number + 1);
    fs::write(site.path("in"), "meter,read_at,heat_kwh\n".to_owned() + &(0..METERS).map(rows).collect::<String>())
        .unwrap();
    site.cli(&["import", "in"]).expect(0);
    let daemon = start(&site, Cap { mib: 256, cpu_seconds: 120 });
    let page = |path: &str| get(site.http, path).unwrap().1;
    page("/");
    let before = peak_mib(&daemon);

    let last = page("/report?month=2026-01&page=999");
    assert!(last.contains(">flat-3900<") && last.contains(">flat-3999<") && !last.contains(">flat-3899<"), "{last}");
    let csv = page("/report.csv?month=2026-01");
    let amounts = csv.lines().skip(1).map(|line| line.split(',').nth(5).unwrap().parse::<usize>().unwrap());
    assert!(amounts.eq(0..METERS));
    assert!(peak_mib(&daemon) <= before + 12, "from {before} to {} MiB", peak_mib(&daemon));
}
