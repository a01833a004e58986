//! DL/T 645 with the real binary: against the `dlt645` package, which we did not write, and beside other meters.

mod support;

use std::fs;
use std::process::Command;

use support::{Running, Site, free_port, repository};

/// The package's meter, with its TCP port and its terminal.
fn peer(site: &Site) -> (Running, Vec<String>) {
    let mut command = Command::new(repository("target/venv/bin/python"));
    command.arg(repository("tests/peers/dlt645_meter.py")).arg(free_port().to_string()).current_dir(site.folder.path());
    let mut server = Running::start(&mut command, site.path("peer.log"));
    server.until_logged("ready");
    let ports = server.log().lines().filter_map(|line| line.strip_prefix("port ")).map(str::to_owned).collect();
    (server, ports)
}

#[test]
fn meterd_reads_the_packages_meter_over_tcp_and_a_terminal() {
    let site = Site::new("");
    let (_server, ports) = peer(&site);
    let bus = |(bus, port): (usize, &String)| {
        format!(
            "[[bus]]\nname = 'b{bus}'\nport = '{port}'\n[[bus.meter]]\nname = 'm{bus}'\nprotocol = 'dlt645'\n\
             address = '202401000161'\ntimeout = '10s'\ngroups = ['totals', 'voltages', 'currents', 'status']\n\
             channel = [{{ name = 'roof{bus}', qualifier = 'export' }}, {{ name = 'night{bus}', tariff = 4 }}]\n"
        )
    };
    site.write(&ports.iter().enumerate().map(bus).collect::<String>());
    site.cli(&["run", "--once"]).expect(0);

    for bus in 0..2 {
        let of = |columns: &str, name: &str| {
            site.sql(&format!("SELECT {columns} FROM readings WHERE meter = '{name}{bus}'"))
        };
        let expected = "202401000161|electricity|712345.67|-1.2345|2026-01-31T23:59:58|battery_low";
        assert_eq!(of("serial, medium, electricity_kwh, power_kw, meter_time, flags", "m"), [expected]);
        assert_eq!([of("electricity_kwh", "roof"), of("electricity_kwh", "night")].concat(), ["7.89", "400.5"]);
    }
    let shown = site.cli(&["read", "m0"]).expect(0).out;
    for value in ["-50.50 kWh (combined)", "229.8 V", "-5.123 A", "49.98 Hz"] {
        assert!(shown.contains(value), "{value}: {shown}");
    }
}

#[test]
fn a_scan_finds_the_packages_meter_and_no_other_though_it_answers_any_address() {
    let site = Site::new("");
    let (_server, ports) = peer(&site);
    let scan = ["scan", "--port", &ports[0], "--protocol", "dlt645", "--timeout", "2s"];
    for numbers in [&[][..], &["--addresses", "202401000160-202401000162"]] {
        let found = site.cli(&[&scan, numbers].concat()).out;
        let addresses = Vec::from_iter(found.lines().filter(|line| line.starts_with("address")));
        assert_eq!(addresses, ["address = \"202401000161\""], "{found}");
    }
}

const RISER: &str = "[[bus]]\nname = 'riser'\nport = '/dev/ttyUSB0'\nbaud = 9600\nmeter = [\n\
    { name = 'new', protocol = 'dlt645', address = '000024010161' },\n\
    { name = 'old', protocol = 'dlt645', address = '000024010162', edition = 1997 },\n\
    { name = 'heat', protocol = 'cjt188', address = '11110012345678' }]";

#[test]
fn a_list_that_has_lost_its_zeros_becomes_an_inventory_of_both_editions() {
    let site = Site::simulated(RISER, &[]);
    site.write(&format!("[[bus]]\nname = 'riser'\nport = '{}'\nbaud = 9600\nprotocol = 'dlt645'\n", site.port(0)));
    fs::write(site.path("list.csv"), "房号,表号\n101,24010161\n102,24010162\n").unwrap();
    let list = site.path("list.csv");
    let inventory = site.cli(&["scan", "--list", list.to_str().unwrap()]).expect(0).out;
    fs::write(site.path("meterd.toml"), inventory).unwrap();
    site.cli(&["run", "--once"]).expect(0);
    let rows = site.sql("SELECT meter, serial FROM readings WHERE electricity_kwh > 0 ORDER BY 1");
    assert_eq!(rows, ["101|000024010161", "102|000024010162"]);
}

#[test]
fn the_only_command_is_the_broadcast_time() {
    let site = Site::simulated(RISER, &[]);
    let commands = site.cli(&["send", "new"]).expect(0).out;
    assert_eq!(Vec::from_iter(commands.lines().filter(|line| !line.starts_with(' '))), ["set-clock [TIME]"]);
    let shown = site.cli(&["send", "old", "set-clock", "2026-01-15T08:10:30", "--dry-run"]).expect(0);
    assert!(shown.err.contains("EVERY DL/T 645 meter on the bus"), "{}", shown.err);
    assert_eq!(shown.out, "FE FE FE FE 68 99 99 99 99 99 99 68 08 06 63 43 3B 48 34 59 2A 16\n");
}

#[test]
fn setting_a_clock_warns_if_the_inventory_has_no_time_zone() {
    let site = Site::new("");
    for (top, warns) in [("", true), ("timezone = 'Asia/Shanghai'\n", false)] {
        fs::write(site.path("meterd.toml"), format!("{top}{RISER}")).unwrap();
        for target in [&["new"][..], &["--bus", "riser"]] {
            let words = [&["send"], target, &["set-clock", "2026-01-15T08:10:30", "--dry-run"]].concat();
            assert_eq!(site.cli(&words).expect(0).err.contains("The inventory has no timezone"), warns, "{words:?}");
        }
    }
}
