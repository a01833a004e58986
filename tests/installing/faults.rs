//! What `scan`, `read`, `check` and `send` say when a bus is not as its inventory has it.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use rustix::process::{Pid, Signal, kill_process};

use crate::support::Site;

/// A simulated bus of these meters, named m0, m1 and so on.
fn site(meters: &[&str]) -> Site {
    let entries: String =
        meters.iter().enumerate().map(|(index, keys)| format!("{{ name = 'm{index}', {keys} }},")).collect();
    let inventory = format!("[[bus]]\nname = 'riser'\nport = '/dev/riser'\ntimeout = '5s'\nmeter = [{entries}]");
    Site::simulated(&inventory, &["--unpaced", "--delay", "1ms"])
}

fn words(line: &str) -> Vec<&str> {
    line.split(' ').collect()
}

fn set(site: &Site, meter: usize, key: &str, value: impl Into<toml::Value>) {
    site.edit(|inventory| {
        drop(inventory["bus"][0]["meter"][meter].as_table_mut().unwrap().insert(key.into(), value.into()))
    });
}

#[track_caller]
fn assert_has(text: &str, parts: &[&str]) {
    parts.iter().for_each(|part| assert!(text.contains(part), "{part:?} is not in:\n{text}"));
}

#[test]
fn a_bus_of_mixed_rates_becomes_one_inventory_that_runs() {
    let site = site(&["protocol = 'mbus', address = 1", "protocol = 'mbus', address = 2, baud = 9600"]);
    set(&site, 1, "baud", 2400);
    let done = site.cli(&words("scan riser --addresses 1-2 --try-settings --parity even --timeout 1s")).expect(0);
    assert_has(&done.err, &["(8 of 8)", "listed   m0", "changed  m1: it answers at 9600 8E1"]);
    assert_has(&done.out, &["# CHANGED: it answers at 9600 8E1"]);
    let fresh = Site::new(&done.out);
    fresh.cli(&["check"]).expect(0);
    fresh.cli(&["run", "--once"]).expect(0);
    assert_eq!(fresh.sql("SELECT meter FROM readings ORDER BY 1"), ["m0", "m1"]);
}

#[test]
fn an_interrupted_scan_says_that_it_is_incomplete() {
    let site = site(&["protocol = 'mbus', address = 1"]);
    let mut command = site.command(&words("scan riser --addresses 1-250 --try-settings --timeout 3s"));
    let mut scan = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut progress = BufReader::new(scan.stderr.take().unwrap()).lines().map(Result::unwrap);
    progress.find(|line| line.starts_with("listed ")).unwrap();
    kill_process(Pid::from_child(&scan), Signal::INT).unwrap();
    let output = scan.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    let gap = "INCOMPLETE: the scan ended early while trying mbus at 2400 8E1 (1 of 10)";
    assert_has(&String::from_utf8_lossy(&output.stdout), &[gap]);
    assert_has(&progress.collect::<String>(), &[gap]);
}

#[test]
fn a_scan_that_saw_collisions_does_not_blame_the_wiring() {
    let site = site(&[
        "protocol = 'cjt188', address = '11110000000101', partial_wildcards = false",
        "protocol = 'cjt188', address = '11110000000102', partial_wildcards = false",
    ]);
    let fresh = Site::new("");
    std::fs::create_dir(fresh.path("profiles")).unwrap();
    std::fs::write(fresh.path("profiles/old.toml"), "[cjt188]\npartial_wildcards = false").unwrap();
    let done = fresh.cli(&words(&format!("scan --port {} --protocol cjt188 --profile old", site.port(0)))).expect(1);
    assert_has(done.err.lines().last().unwrap(), &["several meters answered at once", "scan --list", "--addresses"]);
    assert!(!done.err.contains("wiring"), "{}", done.err);
}

#[test]
fn a_partial_wildcard_is_read_but_never_stored() {
    let site = site(&["protocol = 'cjt188', address = '11110012345678'"]);
    set(&site, 0, "address", "111100123456AA");
    let done = site.cli(&["check"]).expect(0);
    assert_has(&(done.out + &done.err), &["warning", "AA in 111100123456AA is a wildcard"]);
    let done = site.cli(&words("read m0")).expect(0);
    assert_has(&done.out, &["11110012345678"]);
    assert_has(&done.err, &["list the meter's full address"]);
    set(&site, 0, "timeout", "300ms");
    site.cli(&["run", "--once"]);
    assert_eq!(site.sql("SELECT count(*) FROM readings"), ["0"]);
}

#[test]
fn a_silent_meter_may_need_waking_where_its_protocol_has_that() {
    let site = site(&[
        "protocol = 'cjt188', address = '11110012345678'",
        "protocol = 'mbus', address = 1",
        "protocol = 'modbus', profile = 'v51', address = 1",
    ]);
    set(&site, 0, "address", "11110012345679");
    set(&site, 1, "address", 2);
    set(&site, 2, "address", 2);
    for (meter, advice) in [Some("profile = \"wake73\""), Some("wake_up = \"zeros\""), None].into_iter().enumerate() {
        set(&site, meter, "timeout", "50ms");
        let said = site.cli(&["read", &format!("m{meter}")]).expect(1).err;
        assert_eq!(said.contains("wake-up bytes"), advice.is_some(), "{said}");
        assert_has(&said, advice.as_slice());
    }
}

#[test]
fn select_takes_a_meter_as_scan_prints_it() {
    let site = site(&["protocol = 'mbus', secondary = '123456782D2C1B04'"]);
    let fresh = Site::new("");
    let line = format!("scan --port {} --protocol mbus --secondary --timeout 300ms", site.port(0));
    let said = fresh.cli(&words(&line)).expect(0).err;
    assert_has(&said, &["at 2400 8E1 with the profile standard", "ID 12345678, maker KAM, version 0x1B, medium 0x04"]);
    for maker in ["KAM", "kam", "2C2D"] {
        let frames = site.cli(&words(&format!("send m0 select 12345678 {maker} 0x1B 0x04 --dry-run"))).expect(0).out;
        assert_has(&frames, &["52 78 56 34 12 2D 2C 1B 04"]);
    }
    site.cli(&words("send m0 select 12345678 KAM 0x1B 0x04")).expect(0);
    assert_has(&site.cli(&words("send m0 select 12345678 K4M")).expect(2).err, &["three letters"]);
}
