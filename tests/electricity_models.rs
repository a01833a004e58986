//! The built-in Modbus electricity meters and `meterd profiles`, on the real binary.

mod support;

use std::fs;
use std::process::Command;

use support::{Running, Site, repository};

fn meter(name: &str, profile: &str, address: u8) -> String {
    format!(
        "[[bus.meter]]\nname = '{name}'\nprotocol = 'modbus'\nprofile = '{profile}'\naddress = {address}\n\
         timeout = '10s'\nchannel = [{{ name = '{name}-out', qualifier = 'export' }}]\n"
    )
}

fn bus(port: &str, meters: &[String]) -> String {
    format!("[[bus]]\nname = 'b'\nport = '{port}'\n{}", meters.concat())
}

/// A site with the four meters that pymodbus plays.
fn with_pymodbus() -> (Site, Running) {
    let site = Site::new("");
    let mut python = Command::new(repository("target/venv/bin/python"));
    let mut server =
        Running::start(python.arg(repository("tests/peers/pymodbus_electricity.py")), site.path("peer.log"));
    server.until_logged("ready");
    let log = server.log();
    let port = log.lines().find_map(|line| line.strip_prefix("port ")).unwrap();
    let meters = [meter("a", "sdm630", 1), meter("b", "sdm630", 2), meter("c", "em340", 3), meter("d", "em340", 4)];
    site.write(&bus(port, &meters));
    (site, server)
}

#[test]
fn meterd_reads_the_models_that_pymodbus_plays_and_decodes_them_again() {
    let (site, _server) = with_pymodbus();
    site.cli(&["run", "--once"]);
    let query =
        "SELECT meter, serial, electricity_kwh, power_kw FROM readings WHERE electricity_kwh IS NOT NULL ORDER BY 1";
    let expected = [
        "a|21034567|7670.25|-0.5885",
        "a-out|21034567|5197.5|",
        "b||7625.0|-0.5885",
        "b-out||500.0|",
        "c|KY0000000003W|123456.7|1.5005",
        "c-out|KY0000000003W|7000.1|",
        "d|KY0000000004W|123456.7|1.5005",
    ];
    assert_eq!(site.sql(query), expected);

    site.edit(|table| {
        for meter in table["bus"][0]["meter"].as_array_mut().unwrap() {
            meter.as_table_mut().unwrap().insert("factor".into(), 10.into());
        }
    });
    for (name, total) in [("a", "76702.5"), ("b", "76250.0"), ("d", "1234567.0")] {
        site.cli(&["redecode", name, "--reason", "transformers"]).expect(0);
        assert_eq!(site.sql(&format!("SELECT electricity_kwh FROM latest_readings WHERE meter = '{name}'")), [total]);
    }
}

#[test]
fn a_scan_names_the_models_that_pymodbus_plays() {
    let (site, _server) = with_pymodbus();
    let port = site.port(0);
    site.write("");
    let out = site.cli(&["scan", "--port", &port, "--protocol", "modbus", "--addresses", "1-4"]).expect(0).out;
    let named: Vec<_> = out.lines().filter_map(|line| line.strip_prefix("profile = ")).collect();
    assert_eq!(named, ["\"sdm630\"", "\"sdm630\"", "\"em340\"", "\"em340\""], "{out}");
}

#[test]
fn raw_registers_are_widened_for_a_meter_that_aligns_its_reads() {
    let site = Site::simulated(&bus("/dev/ttyUSB0", &[meter("a", "sdm630", 1)]), &[]);
    let out = site.cli(&["read", "a", "--registers", "73"]).expect(0).out;
    assert!(out.contains("registers = { 72 = "), "{out}");
    assert!(site.cli(&["read", "a", "--registers", "0-124"]).expect(2).err.contains("split the range"));
}

#[test]
fn every_listed_profile_can_be_saved_as_the_users_own() {
    let site = Site::new(&bus("/dev/ttyUSB0", &[meter("a", "own-sdm630", 1)]));
    let table = site.cli(&["profiles"]).expect(0).out;
    let listed: Vec<serde_json::Value> =
        serde_json::from_str(&site.cli(&["profiles", "--json"]).expect(0).out).unwrap();
    assert_eq!(listed.len(), fs::read_dir(repository("config/profiles")).unwrap().count());
    fs::create_dir(site.path("profiles")).unwrap();
    for (profile, row) in listed.iter().zip(table.lines().skip(1)) {
        let name = profile["name"].as_str().unwrap();
        let description = profile["description"].as_str().unwrap();
        assert!(!description.is_empty() && row.starts_with(name) && row.ends_with(description), "{row}");
        let printed = site.cli(&["profiles", name]).expect(0);
        assert!(printed.err.contains("profiles/NAME.toml"), "{}", printed.err);
        fs::write(site.path(&format!("profiles/own-{name}.toml")), printed.out).unwrap();
    }
    let warnings = site.cli(&["check"]).expect(0).err;
    assert!(!warnings.contains("profiles/"), "{warnings}");
}

#[test]
fn profiles_needs_no_inventory_and_helps_with_a_misspelt_name() {
    let site = Site::new("this is no inventory");
    assert!(site.cli(&["profiles", "SDM630"]).expect(0).out.contains("align = 2"));
    assert!(site.cli(&["profiles", "sdm63"]).expect(2).err.contains("did you mean \"sdm630\"?"));
}

#[test]
fn a_users_profile_with_a_built_in_name_takes_its_place() {
    let mut site = Site::new(&bus("/dev/ttyUSB0", &[meter("a", "sdm630", 1)]));
    fs::create_dir(site.path("profiles")).unwrap();
    let own = "[modbus]\nmedium = 'electricity'\nfields.electricity = { register = 7, type = 'u32', unit = 'kWh' }";
    fs::write(site.path("profiles/sdm630.toml"), own).unwrap();
    site.simulate(&[]);
    let out = site.cli(&["read", "a", "--frames"]).expect(0).out;
    assert!(out.contains("01 03 00 07 00 02") && !out.contains("01 04 00"), "{out}");
}

#[test]
fn the_manuals_example_gives_import_and_export_and_its_table_has_every_model() {
    let page = fs::read_to_string(repository("docs/electricity.md")).unwrap();
    let example = page.split_once("```toml\n# meterd.toml\n").unwrap().1.split_once("```").unwrap().0;
    let site = Site::simulated(example, &[]);
    site.cli(&["run", "--once"]).expect(0);
    let counting = site.sql("SELECT meter FROM readings WHERE electricity_kwh > 0");
    assert!(["house", "house-export"].iter().all(|name| counting.iter().any(|row| row == name)), "{counting:?}");

    let table = site.cli(&["profiles"]).expect(0).out;
    let models = table.lines().filter(|row| row.contains("modbus") && row.contains("electricity"));
    let names: Vec<_> = models.filter_map(|row| row.split(' ').next()).collect();
    assert!(names.len() >= 10 && names.iter().all(|name| page.contains(&format!("| `{name}` |"))), "{names:?}");
}
