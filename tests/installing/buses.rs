//! `poll`, `send --bus`, `backfill --bus`, `lend`, and `read` of what is not listed, with the daemon and without.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::{Done, METERD, Running, Site, finish, free_port, until};

/// Long waits, so that a loaded machine loses no reply.
const SITE: &str = "
[[bus]]
name = 'riser'
port = '/dev/riser'
baud = 9600
timeout = '3s'
interval = '24h'
meter = [
    { name = 'heat', protocol = 'cjt188', profile = 'broad', address = '11110012345678' },
    { name = 'plant', protocol = 'modbus', profile = 'v51', address = 1 },
    { name = 'pump', protocol = 'modbus', profile = 'v51', address = 2 },
    { name = 'loop', protocol = 'hart', address = 1, parity = 'none' },
]
[[bus]]
name = 'cellar'
port = '/dev/cellar'
timeout = '3s'
interval = '24h'
meter = [{ name = 'cellar', protocol = 'mbus', address = 5, medium = 'water' }]";

/// Reads the two registers of the V51's test float, 361.
const REQUEST: [u8; 8] = [1, 3, 0x01, 0x68, 0, 2, 0x44, 0x2B];

fn site() -> Site {
    Site::simulated(SITE, &["--unpaced", "--delay", "1ms"])
}

/// Starts the daemon, and waits for its first round.
fn start(site: &Site) -> Running {
    let daemon = site.start();
    until("a round", || site.count("source = 'poll'") >= 5);
    daemon
}

fn cli(site: &Site, line: &str) -> Done {
    site.cli(&line.split(' ').collect::<Vec<_>>())
}

fn json(done: Done) -> Value {
    serde_json::from_str(&done.expect(0).out).unwrap()
}

#[track_caller]
fn assert_has(text: &str, parts: &[&str]) {
    parts.iter().for_each(|part| assert!(text.contains(part), "{part:?} is not in:\n{text}"));
}

/// Lists `plant` at an address where nothing answers.
fn mistype_plant(site: &Site) {
    site.edit(|inventory| {
        let keys = [("address", 9.into()), ("retries", 0.into()), ("timeout", "100ms".into())];
        inventory["bus"][0]["meter"][1].as_table_mut().unwrap().extend(keys.map(|(key, value)| (key.into(), value)));
    });
}

#[test]
fn poll_has_stored_when_it_ends() {
    let site = site();
    for with_daemon in [false, true] {
        let _daemon = with_daemon.then(|| start(&site));
        for (line, meters) in [("poll", 5), ("poll riser", 4), ("poll pump", 1), ("poll --bus cellar", 1)] {
            let before = if line == "poll" && !with_daemon { 0 } else { site.count("true") };
            let done = cli(&site, line).expect(0);
            assert_has(&done.out, &[&format!("{meters} of {meters} meter")]);
            assert_has(&done.err, &[&format!("polled {meters} of {meters}")]);
            assert_eq!(site.count("true") - before, meters, "{line}");
        }
    }
    assert_has(&cli(&site, "poll cellar").expect(2).err, &["both a bus and a meter", "--meter"]);
    assert_has(&cli(&site, "poll risr").expect(2).err, &["did you mean \"riser\"?"]);
}

#[test]
fn poll_and_run_once_name_a_silent_meter() {
    let site = site();
    mistype_plant(&site);
    let once = cli(&site, "run --once").expect(1);
    assert_has(&once.err, &["polled 1 of 5", "polled 5 of 5: 4 read, 1 failed", "plant: no reply came"]);
    assert_eq!(once.out, "");
    for with_daemon in [false, true] {
        let _daemon = with_daemon.then(|| site.start());
        assert_has(&cli(&site, "poll riser").expect(1).out, &["plant  riser  FAILED: no reply came", "3 of 4"]);
    }
}

#[test]
fn poll_needs_a_reload_after_an_edit_and_may_follow_it_at_once() {
    let site = site();
    let daemon = start(&site);
    mistype_plant(&site);
    assert_has(&cli(&site, "poll plant").expect(1).err, &["nothing was polled", "reload"]);
    cli(&site, "poll --meter cellar").expect(0);
    daemon.signal(Signal::HUP);
    assert_has(&cli(&site, "poll plant").expect(1).out, &["FAILED: no reply came"]);
}

#[test]
fn a_whole_bus_is_set_and_filled_despite_a_silent_meter() {
    let site = site();
    mistype_plant(&site);
    assert_has(&cli(&site, "send --bus riser set-clock").expect(2).err, &["changes 3 meters", "--yes"]);
    for (with_daemon, year) in [(false, 2031), (true, 2032)] {
        let _daemon = with_daemon.then(|| site.start());
        let set = cli(&site, &format!("send --bus riser set-clock {year}-02-03T04:05:00 --yes")).expect(1).out;
        assert_has(&set, &["heat: set-clock", "plant: FAILED", "loop: skipped", "2 done, 1 failed, 1 skipped"]);
        assert_has(&json(cli(&site, "read pump --json"))["meter_time"].to_string(), &[&format!("{year}-02-03T04:")]);
        cli(&site, "send --bus riser set-clock --yes").expect(1);

        let filled = cli(&site, "backfill --bus riser").expect(1).out;
        assert_has(&filled, &["heat: totals fetched", "plant: FAILED", "pump: totals fetched", "loop: skipped"]);
        assert!(site.count("meter = 'pump' AND source = 'archive'") > 0);
    }
    assert_eq!(site.sql("SELECT count(*) FROM events WHERE kind = 'set-clock'"), ["12"]);
}

#[test]
fn what_makes_no_sense_for_a_whole_bus_is_refused() {
    let site = Site::new(SITE);
    for line in ["riser valve close", "riser set-address 5", "riser set-long-tag x", "cellar set-baud 9600"] {
        assert_has(&cli(&site, &format!("send --yes --bus {line}")).expect(2).err, &["is not sent to a whole bus"]);
    }
    assert_has(&cli(&site, "send --bus riser set-clok").expect(2).err, &["did you mean \"set-clock\"?"]);
    assert_has(&cli(&site, "send --bus riser set-clock soon --yes").expect(2).err, &["heat: set-clock: TIME"]);
    assert_has(&cli(&site, "send --bus riser set-clock --dry-run").expect(0).out, &["pump   02 10", "loop   skipped"]);
    let listed = cli(&site, "send --bus riser").expect(0).out;
    assert!(listed.contains("set-clock") && !listed.contains("valve"), "{listed}");
}

fn lend(site: &Site, more: &[&str]) -> (Running, u16) {
    let port = free_port();
    let mut command = site.command(&["lend", "riser", "--listen", &format!("127.0.0.1:{port}")]);
    let mut lender = Running::start(command.args(more), site.path(&format!("lend-{port}.log")));
    lender.until_logged("is lent on");
    (lender, port)
}

/// Connects, and has one register read answered.
fn tool(port: u16) -> TcpStream {
    let mut tool = TcpStream::connect(("127.0.0.1", port)).unwrap();
    tool.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    tool.write_all(&REQUEST).unwrap();
    let mut reply = [0; 9];
    tool.read_exact(&mut reply).unwrap();
    assert_eq!(reply[..7], [1, 3, 4, 0x80, 0, 0x43, 0xB4]);
    tool
}

fn loan_events(site: &Site) -> String {
    site.sql("SELECT detail FROM events WHERE kind = 'lend' AND meter IS NULL ORDER BY at").join("\n")
}

#[test]
fn one_tool_has_the_bus_until_it_hangs_up() {
    let site = site();
    for with_daemon in [false, true] {
        let _daemon = with_daemon.then(|| site.start());
        let (mut lender, port) = lend(&site, &[]);
        let tool = tool(port);
        assert!(TcpStream::connect(("127.0.0.1", port)).is_err());
        if with_daemon {
            for line in ["read heat", "poll riser", "lend riser --listen 0"] {
                assert_has(&cli(&site, line).expect(1).err, &["is lent to another program until"]);
            }
            cli(&site, "poll --bus cellar").expect(0);
        }
        let peer = tool.local_addr().unwrap();
        drop(tool);
        assert_eq!(lender.wait(), Some(0));
        let offer = format!("bus \"riser\" is lent on 127.0.0.1:{port} for 10m (by user ");
        assert_has(&loan_events(&site), &[&offer, &format!("tool at {peer}")]);
        assert_has(loan_events(&site).lines().last().unwrap(), &["hung up; 8 bytes were sent and 9 received"]);
        cli(&site, "poll riser").expect(0);
    }
}

#[test]
fn a_loan_ends_with_its_time_its_command_a_reload_and_the_daemon() {
    let site = site();
    let mut daemon = start(&site);
    assert_eq!(lend(&site, &["--for", "1s"]).0.wait(), Some(0));
    assert_has(&loan_events(&site), &["its time was up"]);

    let (lender, port) = lend(&site, &[]);
    let mut connection = tool(port);
    lender.signal(Signal::KILL);
    assert_eq!(connection.read(&mut [0]).unwrap(), 0);
    until("the record", || loan_events(&site).contains("the command was ended"));

    let (mut lender, port) = lend(&site, &[]);
    let _connection = tool(port);
    site.edit(|inventory| inventory["bus"][0]["timeout"] = "4s".into());
    daemon.signal(Signal::HUP);
    assert_eq!(lender.wait(), Some(1));
    cli(&site, "poll riser").expect(0);

    let (mut lender, port) = lend(&site, &[]);
    let _connection = tool(port);
    assert_eq!(daemon.stop(), Some(0));
    assert_eq!(lender.wait(), Some(1));
    assert_eq!(loan_events(&site).matches("has stopped or reloaded").count(), 2);
    assert_eq!(site.sql("SELECT count(*) FROM events WHERE kind = 'offline'"), ["0"]);
}

#[test]
fn the_command_and_the_daemon_both_refuse_an_address_that_is_not_loopback() {
    let site = site();
    assert_has(&cli(&site, "lend riser --listen 0.0.0.0:0").expect(2).err, &["not a loopback address", "ssh -L"]);
    assert_has(&cli(&site, "lend riser --listen 0 --for 9h").expect(2).err, &["at most 8h"]);
    let _daemon = start(&site);
    let terms = json!({
        "listen": "0.0.0.0:0",
        "duration": { "secs": 1, "nanos": 0 },
        "settings": { "baud": 9600, "parity": "none", "stop_bits": 1, "rts": false },
    });
    let port = std::fs::canonicalize(site.path("").join(site.port(0))).unwrap();
    let mut socket = UnixStream::connect(site.path("meterd.sock")).unwrap();
    writeln!(socket, "{}", json!({ "port": port, "work": { "Lend": terms } })).unwrap();
    let mut answer = String::new();
    socket.read_to_string(&mut answer).unwrap();
    assert_has(&answer, &["not a loopback address"]);
    assert_eq!(loan_events(&site), "");
}

#[test]
fn read_tries_what_is_not_listed_and_stores_nothing() {
    let site = site();
    let id = json(cli(&site, "read cellar --json"))["serial"].as_str().unwrap().to_owned();
    let mut pump = None;
    site.edit(|inventory| pump = Some(inventory["bus"][0]["meter"].as_array_mut().unwrap().remove(2)));
    let mut daemon = None;
    for with_daemon in [false, true] {
        daemon = with_daemon.then(|| site.start());
        for line in ["plant", "--bus riser --protocol modbus", "--bus riser --protocol modbus --profile v51"] {
            assert_eq!(json(cli(&site, &format!("read {line} --address 2 --json")))["serial"], "51000002");
        }
        assert_eq!(json(cli(&site, &format!("read --bus cellar --address {id} --json")))["serial"], *id);
    }
    site.edit(|inventory| inventory["bus"][0]["meter"].as_array_mut().unwrap().extend(pump));
    let done = cli(&site, "read pump").expect(0);
    assert_has(&done.out, &["51000002"]);
    assert_has(&done.err, &["reload"]);
    assert_has(&cli(&site, "read --bus riser --address 2").expect(2).err, &["--protocol"]);
    let silent = cli(&site, "read --bus riser --protocol modbus --profile v51 --address 9 --timeout 100ms");
    assert_has(&silent.expect(1).err, &["meterd: address 9: no reply came"]);
    assert_has(&cli(&site, "read plant --address 999").expect(2).err, &["meterd: address:", "1 to 255"]);
    daemon.unwrap().stop();
    assert_eq!(site.count("serial = '51000002'"), 0);
}

#[test]
fn read_shows_raw_registers() {
    let site = site();
    let mut bare = std::process::Command::new(METERD);
    bare.args(["read", "--port", &site.port(0), "--address", "1", "--timeout", "3s", "--registers", "360-361"]);
    let empty = tempfile::tempdir().unwrap();
    assert_has(&finish(bare.current_dir(empty.path())).expect(0).out, &["registers = { 360 = \"8000 43B4\" }"]);
    for with_daemon in [false, true] {
        let _daemon = with_daemon.then(|| site.start());
        let table = cli(&site, "read plant --registers 361-366").expect(0).out;
        assert_has(&table, &["first_register = 1", "363348858", "-987654321", "CDAB   low-first   high-first", "f64"]);
        let shown = json(cli(&site, "read --bus riser --address 2 --registers 360-361 --first-register 0 --json"));
        let float = shown["values"].as_array().unwrap().iter().find(|value| value["f32"] == "361").unwrap();
        assert_eq!((&float["register"], &float["word_order"]), (&json!(360), &json!("low-first")));
        let input = cli(&site, "read plant --registers 1 --function 4 --frames");
        assert_has(&(input.out + &input.err), &["01 04 00 00 00 01"]);
    }
    assert_has(&cli(&site, "read heat --registers 1").expect(2).err, &["is for Modbus"]);
    assert_has(&cli(&site, "read plant --registers 0-3").expect(2).err, &["register numbers go from 1 to 65536"]);
}
