//! `scan`, `read` and `send` as an installer uses them, with the daemon and without.

mod support;

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::net::UnixStream;
use std::process::{Command, Stdio};

use rustix::process::{Pid, Signal, getegid, kill_process};
use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};
use serde_json::Value;
use support::{Done, METERD, Site, finish, repository, until};

/// Long waits, so that a loaded machine loses no reply.
const RISER: &str = "
[[bus]]
name = 'riser'
port = '/dev/riser'
baud = 9600
timeout = '5s'
meter = [
    { name = 'heat', protocol = 'cjt188', profile = 'broad', address = '11110012345678' },
    { name = 'water', protocol = 'mbus', address = 5, medium = 'water' },
    { name = 'plant', protocol = 'modbus', profile = 'v51', address = 1 },
    { name = 'pump', protocol = 'modbus', profile = 'v51', address = 2 },
]";

fn riser() -> Site {
    Site::simulated(RISER, &["--unpaced", "--delay", "1ms"])
}

fn json(done: Done) -> Value {
    serde_json::from_str(&done.expect(0).out).unwrap()
}

fn words(line: &str) -> Vec<&str> {
    line.split(' ').collect()
}

#[track_caller]
fn assert_has(text: &str, parts: &[&str]) {
    parts.iter().for_each(|part| assert!(text.contains(part), "{part:?} is not in:\n{text}"));
}

#[test]
fn a_scan_with_no_inventory_writes_one_that_runs() {
    let (riser, fresh) = (riser(), Site::new(""));
    // As `meterd scan ... > meterd.toml` leaves it.
    fs::write(fresh.config(), "").unwrap();
    let line = format!("scan --port {} --protocol modbus --addresses 1-2 --timeout 5s", riser.port(0));
    let done = finish(Command::new(METERD).args(words(&line)).current_dir(fresh.folder.path())).expect(0);
    assert_has(&done.err, &["Trying modbus at 9600 8N1", "50%", "new      modbus-51000002", "2 new"]);
    fs::write(fresh.config(), done.out).unwrap();
    fresh.cli(&["run", "--once"]).expect(0);
    assert_eq!(fresh.sql("SELECT serial FROM readings ORDER BY 1"), ["51000001", "51000002"]);
}

#[test]
fn a_scan_beside_the_daemon_tells_new_from_missing() {
    let site = riser();
    site.edit(|inventory| {
        let pump = &mut inventory["bus"][0]["meter"][3];
        pump["address"] = 3.into();
        pump.as_table_mut().unwrap().extend([("retries".into(), 0.into()), ("timeout".into(), "100ms".into())]);
    });
    let _daemon = site.start();
    let done = site.cli(&words("scan riser --protocol modbus --addresses 1-2 --timeout 5s")).expect(0);
    assert_has(&done.err, &["listed   plant", "new      modbus-51000002", "missing  pump"]);
    assert_has(&done.out, &["# MISSING: no reply came\n[[bus.meter]]\nname = \"pump\"", "# NEW\n", "name = \"heat\""]);
    Site::new(&done.out).cli(&["check"]).expect(0);
}

#[test]
fn an_interrupted_scan_prints_its_finds_with_the_daemon_or_without() {
    let site = riser();
    site.edit(|inventory| drop(inventory["bus"][0]["meter"].as_array_mut().unwrap().pop()));
    for with_daemon in [false, true] {
        let _daemon = with_daemon.then(|| site.start());
        let mut command = site.command(&words("scan riser --protocol modbus --addresses 2-247 --timeout 3s"));
        let mut scan = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let mut progress = BufReader::new(scan.stderr.take().unwrap()).lines();
        progress.find(|line| line.as_ref().unwrap().starts_with("new ")).unwrap().unwrap();
        kill_process(Pid::from_child(&scan), Signal::INT).unwrap();
        let output = scan.wait_with_output().unwrap();
        assert_eq!(output.status.code(), Some(1));
        assert_has(&String::from_utf8_lossy(&output.stdout), &["modbus-51000002"]);
    }
}

#[test]
fn read_shows_the_same_with_the_daemon_as_without() {
    let site = riser();
    for with_daemon in [false, true] {
        // The daemon holds the port, so only its socket can give these.
        let _daemon = with_daemon.then(|| site.start());
        let table = site.cli(&words("read heat --frames")).expect(0).out;
        assert_has(&table, &["serial", "11110012345678", "heat_kwh", "TX  FE FE FE FE FE 68 20 78", "RX  FE FE 68"]);
        let water = json(site.cli(&words("read water --json --frames")));
        assert!(water["volume_m3"].is_string() && water["heat_kwh"].is_null(), "{water}");
        assert_eq!((&water["meter"], &water["frames"][0]["hex"]), (&"water".into(), &"10 40 05 45 16".into()));
        assert_has(&site.cli(&words("read plant --data identity")).expect(0).out, &["363348858"]);
        assert_has(&site.cli(&words("read plant --trace")).expect(0).err, &["TX 01 03"]);
    }
    assert_has(&site.cli(&words("read heat --list")).expect(0).out, &["902F  high precision"]);
    assert_has(&site.cli(&words("read heet")).expect(2).err, &["did you mean \"heat\"?"]);
    assert_has(&site.cli(&words("read plant --data tarifs")).expect(2).err, &["did you mean \"tariffs\"?"]);
}

#[test]
fn a_command_is_obeyed_and_recorded_with_the_daemon_or_without() {
    let site = riser();
    for (with_daemon, year) in [(false, 2031), (true, 2032)] {
        let _daemon = with_daemon.then(|| site.start());
        for meter in ["heat", "water", "plant"] {
            let done = site.cli(&words(&format!("send {meter} set-clock {year}-02-03T04:05:00 --yes"))).expect(0);
            assert_has(&done.out, &["done, and read back"]);
            let time = json(site.cli(&["read", meter, "--json"]))["meter_time"].to_string();
            assert_has(&time, &[&format!("{year}-02-03T04:")]);
        }
        let recorded = format!(
            "SELECT meter FROM events WHERE kind = 'set-clock' AND detail LIKE '%{year}%read back%' ORDER BY 1"
        );
        until("the events", || site.sql(&recorded) == ["heat", "plant", "water"]);
    }
}

#[test]
fn a_change_needs_consent_and_a_dry_run_needs_no_port() {
    let site = Site::new(RISER);
    assert_has(
        &site.cli(&words("send heat")).expect(0).out,
        &["set-clock [TIME]", "valve STATE", "one of open, close", "VALVE"],
    );
    assert_has(&site.cli(&words("send heat valve close")).expect(2).err, &["VALVE", "nothing was sent", "--yes"]);
    let dry = site.cli(&words("send plant set-address 9 --dry-run")).expect(0);
    assert_eq!(dry.out, "01 06 00 3D 00 09 D8 00\n");
    assert!(!site.path("meterd.db").exists());
    assert_has(&site.cli(&words("send heat valve close --yes")).expect(1).err, &["no such device"]);
}

#[test]
fn on_a_terminal_it_asks_and_a_grave_command_takes_the_whole_word() {
    let site = riser();
    for (line, answer, code) in
        [("set-clock", "", 2), ("set-clock", "y", 0), ("valve close", "y", 2), ("valve close", "YES", 0)]
    {
        let keyboard = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC).unwrap();
        grantpt(&keyboard).and_then(|()| unlockpt(&keyboard)).unwrap();
        let terminal = File::open(ptsname(&keyboard, Vec::new()).unwrap().to_str().unwrap()).unwrap();
        let mut keyboard = File::from(keyboard);
        writeln!(keyboard, "{answer}").unwrap();
        let done = finish(site.command(&words(&format!("send heat {line}"))).stdin(terminal)).expect(code);
        assert_has(&done.err, &["to heat at address 11110012345678?"]);
    }
    assert_eq!(site.sql("SELECT kind FROM events ORDER BY at"), ["set-clock", "valve"]);
}

#[test]
fn the_daemon_does_not_act_on_an_inventory_that_it_has_not_loaded() {
    let site = riser();
    let mut daemon = site.start();
    site.edit(|inventory| {
        [(2, 2), (3, 1)]
            .into_iter()
            .for_each(|(meter, address)| inventory["bus"][0]["meter"][meter]["address"] = address.into())
    });
    assert_has(&site.cli(&words("send plant set-clock --yes")).expect(1).err, &["reload"]);
    daemon.signal(Signal::HUP);
    daemon.until_logged("reloaded");
    assert_eq!(json(site.cli(&words("read plant --json")))["serial"], "51000002");
    site.edit(|inventory| inventory["bus"][0]["meter"][2]["profile"] = "tuf2000".into());
    assert_has(&site.cli(&words("send plant set-clock --yes")).expect(1).err, &["reload"]);
    site.cli(&words("read heat")).expect(0);
}

#[test]
fn a_new_address_that_the_inventory_gives_to_another_meter_brings_a_warning() {
    let site = riser();
    for (new, is_listed) in [("2", true), ("9", false)] {
        let said = site.cli(&["send", "plant", "set-address", new, "--dry-run"]).expect(0).err;
        assert_eq!(said.contains("will be BILLED to"), is_listed, "{said}");
    }
}

#[test]
fn the_socket_is_private_limits_its_requests_and_goes_with_the_daemon() {
    let site = riser();
    let (mut daemon, path) = (site.start(), site.path("meterd.sock"));
    until("the socket", || fs::metadata(&path).is_ok_and(|socket| socket.permissions().mode() & 0o777 == 0o660));
    assert_eq!(fs::metadata(&path).unwrap().gid(), getegid().as_raw());
    let answer = |request: &[u8]| {
        let (mut stream, mut answer) = (UnixStream::connect(&path).unwrap(), String::new());
        stream.write_all(request).unwrap();
        stream.read_to_string(&mut answer).unwrap();
        answer
    };
    assert_has(&answer(&[b' '; (64 << 10) + 1]), &["limit of 64 KiB"]);
    assert_has(&answer(b"hello\n"), &["cannot read the request"]);
    // A client that says nothing holds up nobody.
    let _silent = UnixStream::connect(&path).unwrap();
    site.cli(&words("read heat")).expect(0);
    assert_eq!(daemon.stop(), Some(0));
    assert!(!path.exists());
}

#[test]
fn a_socket_in_a_deep_folder_works_and_one_left_by_a_crash_is_passed_over() {
    let site = riser();
    site.edit(|inventory| drop(inventory.insert("state_dir".into(), "deep/".repeat(30).into())));
    for _ in 0..2 {
        let mut daemon = site.start();
        site.cli(&words("read water")).expect(0);
        daemon.signal(Signal::KILL);
        daemon.wait();
        assert!(site.path(&"deep/".repeat(30)).join("meterd.sock").exists());
        site.cli(&words("read water")).expect(0);
    }
}

#[test]
fn the_manuals_own_command_is_sent_as_it_shows() {
    let page = fs::read_to_string(repository("docs/commands.md")).unwrap();
    let profile = page.split_once("```toml\n# profiles/own.toml\n").unwrap().1.split_once("```").unwrap().0;
    let site = Site::new(&RISER.replace("'broad'", "'own'"));
    fs::create_dir(site.path("profiles")).unwrap();
    fs::write(site.path("profiles/own.toml"), profile).unwrap();
    let frame = site.cli(&words("send heat set-pulse litres 250 --dry-run")).expect(0).out;
    assert_has(&page, &[&frame]);
}

#[test]
fn the_daemon_exports_drift() {
    let site = riser();
    site.cli(&words("send plant set-clock 2020-01-01T00:00:00 --yes")).expect(0);
    let _daemon = site.start();
    until("a round", || site.count("meter = 'pump'") > 0);
    assert!(site.metric(r#"meterd_meter_clock_drift_seconds{bus="riser",meter="plant""#) < -365.0 * 86400.0);
}

#[test]
fn a_restart_does_not_bring_a_second_clock_correction_in_one_day() {
    let site =
        Site::simulated(&RISER.replace("baud =", "correct_clock = '5m'\ninterval = '1s'\nbaud ="), &["--unpaced"]);
    site.cli(&words("send plant set-clock 2020-01-01T00:00:00 --yes")).expect(0);
    site.cli(&["confirm-clock"]).expect(0);
    let _daemon = site.start();
    until("some rounds", || site.count("meter = 'plant'") > 4);
    assert_eq!(site.count("meter = 'plant' AND meter_time > '2021'"), 0);
}
