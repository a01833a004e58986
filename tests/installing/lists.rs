//! `scan --list`, and meter numbers without their maker's code.

use std::fs;

use rust_xlsxwriter::Workbook;

use crate::support::Site;

/// Long waits, so that a loaded machine loses no reply.
const RISERS: &str = "
[[bus]]
name = 'east'
port = '/dev/east'
protocol = 'cjt188'
profile = 'broad'
timeout = '1s'
meter = [{ name = 'a', address = '11110021100001' }, { name = 'c', address = '11110001100003' }]

[[bus]]
name = 'west'
port = '/dev/west'
protocol = 'cjt188'
profile = 'broad'
timeout = '1s'
meter = [{ name = 'b', address = '11110021100002' }]";

fn unlisted_risers() -> Site {
    unlisted(RISERS)
}

/// The meters are on the wire, and not in the inventory.
fn unlisted(buses: &str) -> Site {
    let site = Site::simulated(buses, &["--unpaced", "--delay", "1ms"]);
    site.edit(|inventory| {
        for bus in inventory["bus"].as_array_mut().unwrap() {
            bus.as_table_mut().unwrap().remove("meter");
        }
    });
    site
}

#[test]
fn a_list_in_gbk_gives_an_inventory_that_runs_with_the_daemon_or_without() {
    let site = unlisted_risers();
    let list =
        "1号楼表号清单\r\n房号,表号,面积\r\n101室,21100001,81.5\r\n102室,21100002,82\r\n103室,1100003,\r\n104室,9,\r\n";
    fs::write(site.path("flats.csv"), encoding_rs::GBK.encode(list).0).unwrap();
    let before = format!("# Ours\n{}", fs::read_to_string(site.config()).unwrap());
    fs::write(site.config(), &before).unwrap();
    let scan = || site.cli(&["scan", "--list", "flats.csv", "--maker", "1111"]).expect(1);

    let done = scan();
    assert!(done.err.contains("flats.csv:6: warning: \"104室\", number 9, did not answer on any bus"), "{}", done.err);
    assert!(done.out.starts_with("# Ours\n") && done.out.contains("labels = { \"面积\" = \"81.5\" }"), "{}", done.out);
    let mut daemon = site.start();
    assert_eq!(scan().out, done.out);
    daemon.stop();

    fs::write(site.config(), &done.out).unwrap();
    site.cli(&["run", "--once"]).expect(0);
    let read = site.sql("SELECT meter, serial FROM readings ORDER BY 1");
    assert_eq!(read, ["101室|11110021100001", "102室|11110021100002", "103室|11110001100003"]);

    let _polling = site.start();
    let again = scan();
    assert!(
        again.err.contains("did not answer on any bus") && again.err.contains("3 in the inventory already"),
        "{}",
        again.err
    );
    assert_eq!(again.out, done.out);
}

#[test]
fn a_workbook_that_names_the_buses_converts_with_none_attached() {
    let site = Site::new("[[bus]]\nname = 'east'\nport = '/nowhere/east'\nprotocol = 'cjt188'");
    let mut workbook = Workbook::new();
    let sheet = workbook.add_worksheet();
    sheet.write_row(0, 0, ["Riser", "Door", "Meter number", "Owner"]).unwrap();
    sheet.write_row(1, 0, ["east", "101", "", "Li"]).unwrap().write(1, 2, 11_110_021_100_001.0).unwrap();
    workbook.save(site.path("flats.xlsx")).unwrap();
    let done = site.cli(&["scan", "--list", "flats.xlsx", "--column", "Door=name", "--column", "Owner=-"]).expect(0);
    assert!(done.out.ends_with("\n[[bus.meter]]\nname = \"101\"\naddress = \"11110021100001\"\n"), "{}", done.out);
}

#[test]
fn a_scan_for_a_meter_number_needs_a_maker_from_the_option_or_the_bus() {
    let site = unlisted_risers();
    let scan = ["scan", "east", "--addresses", "21100001", "--profile", "broad", "--timeout", "5s"];
    assert!(site.cli(&scan).expect(2).err.contains("--maker 1111"));
    site.edit(|inventory| drop(inventory["bus"][0].as_table_mut().unwrap().insert("maker".into(), 1111.into())));
    assert!(site.cli(&scan).expect(0).out.contains("11110021100001"));
}

const LIST: &str = "flat,serial\n101,21100001\n102,21100002\n";

/// Each as `bus name`.
fn meters_in(inventory: &str) -> Vec<String> {
    let inventory: toml::Table = inventory.parse().unwrap();
    let name = |table: &toml::Value| table["name"].as_str().unwrap().to_owned();
    let mut found = Vec::new();
    for bus in inventory["bus"].as_array().unwrap() {
        let meters = bus.get("meter").and_then(toml::Value::as_array).into_iter().flatten();
        found.extend(meters.map(|meter| format!("{} {}", name(bus), name(meter))));
    }
    found
}

#[test]
fn a_port_is_searched_alone_with_an_inventory_or_without() {
    let site = unlisted_risers();
    fs::write(site.path("flats.csv"), LIST).unwrap();
    let inventory: toml::Table = fs::read_to_string(site.config()).unwrap().parse().unwrap();
    let port = inventory["bus"][1]["port"].as_str().unwrap();
    let scan =
        ["scan", "--list", "flats.csv", "--port", port, "--maker", "1111", "--profile", "broad", "--timeout", "1s"];
    assert_eq!(meters_in(&site.cli(&scan).expect(1).out), ["west 102"]);

    fs::remove_file(site.config()).unwrap();
    let done = site.cli(&scan).expect(1);
    assert_eq!(meters_in(&done.out), ["bus-1 102"]);
    fs::write(site.config(), &done.out).unwrap();
    site.cli(&["run", "--once"]).expect(0);
    assert_eq!(site.sql("SELECT meter, serial FROM readings"), ["102|11110021100002"]);
}

#[test]
fn gateways_that_dial_in_are_searched_with_the_daemon_or_without() {
    let buses = RISERS.replace("/dev/", "dial-in://gateway-");
    // Spelled without spaces, so that the site adds an address for HTTP.
    let site = unlisted(&format!("dial_in.listen='127.0.0.1:10189'\n{buses}"));
    fs::write(site.path("flats.csv"), LIST).unwrap();
    let scan = || site.cli(&["scan", "--list", "flats.csv", "--maker", "1111"]).expect(0).out;
    assert_eq!(meters_in(&scan()), ["east 101", "west 102"]);
    let _daemon = site.start();
    assert_eq!(meters_in(&scan()), ["east 101", "west 102"]);
}

#[test]
fn a_bus_that_cannot_be_opened_marks_the_output() {
    let site = Site::new("[[bus]]\nname = 'east'\nport = '/nowhere/east'\nmaker = '1111'");
    fs::write(site.path("flats.csv"), LIST).unwrap();
    let done = site.cli(&["scan", "--list", "flats.csv"]).expect(1);
    assert!(done.out.starts_with("# INCOMPLETE: ") && !done.err.contains("did not answer on any bus"), "{}", done.out);
}

#[test]
fn a_row_at_odds_with_the_inventory_is_not_blamed_on_the_wiring() {
    let site = Site::new(RISERS);
    fs::write(site.path("flats.csv"), "flat,serial,bus\n101,11110021100001,east").unwrap();
    let done = site.cli(&["scan", "--list", "flats.csv"]).expect(1);
    assert!(done.err.contains("is in the inventory as \"a\"") && !done.err.contains("wiring"), "{}", done.err);
}

#[test]
fn a_meter_of_another_protocol_than_the_bus_profile_is_read_and_found() {
    let with_water =
        RISERS.replace("{ name = 'b',", "{ name = 'w', protocol = 'mbus', secondary = '70000001' }, { name = 'b',");
    let site = Site::simulated(&with_water, &["--unpaced", "--delay", "1ms"]);
    site.edit(|inventory| drop(inventory["bus"][1]["meter"].as_array_mut().unwrap().remove(0)));
    fs::write(site.path("flats.csv"), "flat,serial\n101,70000001").unwrap();
    let scan = ["scan", "west", "--list", "flats.csv", "--protocol", "mbus"];
    assert!(meters_in(&site.cli(&scan).expect(0).out).contains(&"west 101".to_owned()));
    site.cli(&["read", "--bus", "west", "--protocol", "mbus", "--address", "70000001"]).expect(0);

    site.edit(|inventory| drop(inventory["bus"][1].as_table_mut().unwrap().remove("meter")));
    assert!(site.cli(&scan).expect(2).err.contains("the profile of \"west\" is not for mbus"));
}
