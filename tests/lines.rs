//! The real binary with parity errors, shared ports, a blocked log, too few descriptors and missing time zones.

mod support;

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::os::unix::net::UnixDatagram;
use std::process::{Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use support::{METERD, Running, Site, finish, get, until};

const TWO_METERS: &str = "
[[bus]]
name = 'b'
port = '/dev/ttyUSB0'
protocol = 'mbus'
interval = '0s'
timeout = '200ms'
meter = [{ name = 'sound', address = 1 }, { name = 'damaged', address = 2 }]
";

fn findings(site: &Site) -> Vec<Value> {
    let status: Value = serde_json::from_str(&site.cli(&["status", "--json"]).expect(0).out).unwrap();
    status["findings"].as_array().unwrap().clone()
}

fn kinds(findings: &[Value]) -> Vec<&str> {
    findings.iter().map(|finding| finding["kind"].as_str().unwrap()).collect()
}

fn until_serving(site: &Site) {
    until("the daemon", || get(site.http, "/healthz").is_some());
}

#[test]
fn a_reply_whose_damage_cancels_in_the_sum_is_spoiled_by_parity_and_counted() {
    let site = Site::simulated(TWO_METERS, &["--unpaced", "--fault=damaged=cancelling"]);
    let refused = site.cli(&["read", "damaged", "--trace"]).expect(1).err;
    assert!(refused.contains("the reply had a byte with a parity or framing error"), "{refused}");
    assert!(refused.contains("parity or framing errors at the offsets ["), "{refused}");

    let _daemon = site.start();
    until("a finding", || kinds(&findings(&site)) == ["address_damage"]);
    until("readings", || site.count("meter = 'sound'") > 2);
    assert_eq!(site.count("meter = 'damaged'"), 0);
    let spoiled = site.metric("meterd_attempts_total{bus=\"b\",outcome=\"parity\"");
    assert!(spoiled >= 3.0 && site.metric("meterd_line_parity_errors_total{bus=\"b\"") >= 2.0 * spoiled);
}

#[test]
fn a_program_that_shares_the_port_is_named_and_the_wiring_is_not_blamed() {
    let site = Site::simulated(TWO_METERS, &["--unpaced", "--fault=dead"]);
    let mut holder = Command::new("sleep").arg("300").stdin(File::open(site.port(0)).unwrap()).spawn().unwrap();
    let named = format!("the port is also in use by process {} (sleep)", holder.id());
    let checked = site.cli(&["check"]).expect(0).err;
    let read = site.cli(&["read", "sound"]).expect(1).err;
    let daemon = site.start();
    until("offline meters", || daemon.log().matches("offline").count() == 2);
    let while_held = findings(&site);
    holder.kill().unwrap();
    holder.wait().unwrap();

    assert!(checked.contains(&named), "{checked}");
    assert!(read.contains(&format!("try:   mend this first: {named}")) && !read.contains("wiring"), "{read}");
    assert_eq!(daemon.log().matches(&named).count(), 1);
    assert_eq!(kinds(&while_held), ["port_shared"]);
    assert!(while_held[0].to_string().contains(&named));
    assert_eq!(kinds(&findings(&site)), ["bus_silent"]);
}

/// Starts the daemon with a standard error that nobody reads, and waits until it has lost lines.
fn with_blocked_log(site: &Site) -> std::process::Child {
    let daemon = site.command(&["run", "--trace"]).stderr(Stdio::piped()).spawn().unwrap();
    until_serving(site);
    until("lost lines", || site.metric("meterd_log_lines_dropped_total") > 0.0);
    daemon
}

fn busy_site() -> Site {
    Site::simulated(&TWO_METERS.replace("timeout = '200ms'", "idle = '0s'"), &["--unpaced", "--delay=0s"])
}

#[test]
fn a_blocked_log_holds_up_neither_polls_nor_a_stop() {
    let site = busy_site();
    let mut daemon = with_blocked_log(&site);
    let stored = site.count("1");
    until("more readings", || site.count("1") > stored + 1000);
    kill_process(Pid::from_child(&daemon), Signal::TERM).unwrap();
    until("the stop", || daemon.try_wait().unwrap().is_some());
    assert_eq!(daemon.wait().unwrap().code(), Some(0));
}

#[test]
fn a_log_that_is_read_again_says_how_many_lines_it_has_lost() {
    let site = busy_site();
    let mut daemon = with_blocked_log(&site);
    let mut lines = BufReader::new(daemon.stderr.take().unwrap()).lines().map(Result::unwrap).take(1_000_000);
    let report = lines.find(|line| line.contains("log lines were lost"));
    let counted = site.metric("meterd_log_lines_dropped_total");
    daemon.kill().unwrap();
    daemon.wait().unwrap();
    assert!(report.as_ref().is_some_and(|line| line.contains(&format!("WARN {counted} log"))), "{counted}: {report:?}");
}

#[test]
fn a_systemd_that_reads_no_message_holds_up_neither_polls_nor_a_stop() {
    let site = busy_site();
    let _unread = UnixDatagram::bind(site.path("notify")).unwrap();
    loop {
        let filler = UnixDatagram::unbound().unwrap();
        filler.set_nonblocking(true).unwrap();
        if filler.send_to(b"STATUS=", site.path("notify")).is_err() {
            break;
        }
    }
    let mut command = site.command(&["run"]);
    let mut daemon = Running::start(command.env("NOTIFY_SOCKET", site.path("notify")), site.path("daemon.log"));
    until_serving(&site);
    until("readings", || site.count("1") > 100);
    assert_eq!(daemon.stop(), Some(0));
}

/// A hundred simulated gateways, polled by a daemon with these soft and hard limits on open files.
fn gateways_under(limits: &str) -> (Running, Site) {
    let bus = |number| {
        let meter = format!("{{ name = 'm{number}', protocol = 'mbus', address = 1 }}");
        format!("[[bus]]\nname = 'b{number}'\nport = 'tcp://127.0.0.1:{number}'\nmeter = [{meter}]\n")
    };
    let site = Site::simulated(&(1..=100).map(bus).collect::<String>(), &["--unpaced"]);
    let mut command = Command::new("prlimit");
    command.arg(format!("--nofile={limits}")).args([METERD, "run", "--config"]).arg(site.config());
    let daemon = Running::start(&mut command, site.path("daemon.log"));
    until_serving(&site);
    (daemon, site)
}

#[test]
fn the_daemon_raises_its_limit_on_open_files() {
    let (_daemon, site) = gateways_under("64:512");
    until("every meter's reading", || site.count("1") >= 100);
    assert_eq!(site.metric("meterd_line_up"), 100.0);
}

#[test]
fn at_the_limit_on_open_files_the_cause_is_named_and_the_rest_works() {
    let (daemon, site) = gateways_under("100:100");
    until("readings", || site.count("1") >= 10);
    assert!((10.0..50.0).contains(&site.metric("meterd_line_up")));
    let cause = "meterd has reached its limit of 100 open files; raise LimitNOFILE=";
    let found = findings(&site);
    assert!(kinds(&found) == ["port_down"] && found[0].to_string().contains(cause), "{found:?}");
    assert!(daemon.log().contains(cause) && !daemon.log().contains("gateway's power"));
}

#[test]
fn a_time_zone_that_the_host_lacks_is_not_called_a_mistake() {
    let site = Site::new(TWO_METERS);
    fs::create_dir(site.path("zones")).unwrap();
    fs::copy("/usr/share/zoneinfo/Etc/UTC", site.path("zones/UTC")).unwrap();
    let said = finish(site.command(&["check"]).env("TZDIR", site.path("zones"))).expect(2).err;
    assert!(said.contains("this host has no data for the time zone \"Asia/Shanghai\"; install the package tzdata"));
}
