//! What a subtotal adds, and what it keeps apart.

use super::parents::{from_both, january, meters, site_on};
use super::*;

/// The rows of January's sums by a label.
#[track_caller]
fn sums(site: &Site, options: &str, columns: &str) -> Vec<String> {
    let rows = from_both(site, &format!("--month 2025-01 --subtotal {options}"), &format!("row {columns}"));
    rows.into_iter().filter(|row| !row.starts_with("meter|")).collect()
}

#[test]
fn a_point_is_never_added_to_one_above_it() {
    let server = Server::new();
    let entries = [
        ("main", "labels = { stair = '1', kind = 'x' }"),
        ("riser", "parent = 'main'; labels = { stair = '2', kind = 'y' }"),
        ("a", "parent = 'riser'; labels = { stair = '1', kind = 'x' }"),
        ("b", "parent = 'main'; labels = { stair = '2', kind = 'y' }"),
        ("shed", "labels = { stair = '2', kind = 'y' }"),
    ];
    let site = site_on(&server, &entries);
    january(&site, "heat_kwh", &[("main", "1100"), ("riser", "420"), ("a", "400"), ("b", "600"), ("shed", "7")]);
    assert_eq!(sums(&site, "stair", "heat_kwh"), ["subtotal|1100", "subtotal|1027", "total|1107"]);
    assert_eq!(sums(&site, "stair --label kind=y", "heat_kwh"), ["subtotal|1027", "total|1027"]);
    let total = "total|1100|2 meters; 1 meter within a parent's amount, and not added again";
    assert_eq!(sums(&site, "stair --label kind=x", "heat_kwh note")[1], total);
    for format in ["table", "csv"] {
        let text = site.cli(&["report", "--month", "2025-01", "--subtotal", "stair", "--format", format]).expect(0).out;
        assert!(text.contains("1107") && !text.contains("1500") && !text.contains("2527"), "{text}");
    }
}

#[test]
fn children_stand_in_for_a_parent_without_an_amount_and_the_sum_is_held() {
    let server = Server::new();
    let site = site_on(&server, &[("main", "labels.house = '1'"), ("a", "parent = 'main'; labels.house = '1'")]);
    january(&site, "heat_kwh", &[("a", "400")]);
    assert_eq!(sums(&site, "house", "heat_kwh billable"), ["subtotal|400|false", "total|400|false"]);
}

#[test]
fn a_parent_at_one_site_does_not_include_the_children_of_its_namesake() {
    let server = Server::new();
    let entries = [("main", "labels.house = '1'"), ("a", "parent = 'main'; labels.house = '1'")];
    for (name, used) in [("north", ("main", "500")), ("south", ("a", "40"))] {
        let site = Site::new(&format!("site = '{name}'\n{}{}", storage(&server.url()), meters(&entries)));
        january(&site, "heat_kwh", &[used]);
    }
    let office = Site::new(&storage(&server.url()));
    assert_eq!(report(&office, "--month 2025-01 --subtotal house", "row heat_kwh").pop().unwrap(), "total|540");
}

#[test]
fn each_fluid_has_its_own_sum() {
    let server = Server::new();
    let entries = [
        ("heat", "labels.house = '1'"),
        ("cold", "medium = 'water'; labels.house = '1'"),
        ("unnamed", "labels.house = '1'"),
        ("gas", "medium = 'gas'; labels.house = '1'"),
        ("light", "labels.house = '1'"),
        ("other", "labels.house = '2'"),
    ];
    let site = site_on(&server, &entries);
    let used = ["100,50,", ",3,", ",4,", ",20,", ",,9", "10,5,"];
    let used: Vec<(&str, &str)> = entries.iter().map(|(name, _)| *name).zip(used).collect();
    january(&site, "heat_kwh,volume_m3,electricity_kwh", &used);
    let expected = [
        "subtotal|heat,electricity|100|50|9",
        "subtotal|water||7|",
        "subtotal|gas||20|",
        "subtotal|heat|10|5|",
        "total|heat,electricity|110|55|9",
        "total|water||7|",
        "total|gas||20|",
    ];
    assert_eq!(sums(&site, "house", "medium heat_kwh volume_m3 electricity_kwh"), expected);
}

#[test]
fn a_meter_of_which_nothing_is_known_holds_every_sum() {
    let server = Server::new();
    let site = site_on(&server, &["heat", "tap", "silent"].map(|name| (name, "labels.house = '1'")));
    january(&site, "heat_kwh,volume_m3", &[("heat", "100,50"), ("tap", ",3")]);
    assert_eq!(sums(&site, "house", "volume_m3 billable")[..2], ["subtotal|50|false", "subtotal|3|false"]);
}

#[test]
fn tariffs_are_within_their_device_and_export_is_apart() {
    let server = Server::new();
    let channel =
        |name: &str, keys: &str| format!("[[bus.meter.channel]]; name = '{name}'; {keys}; labels.house = '1'; ");
    let channels = [
        channel("day", "tariff = 1"),
        channel("night", "totals.electricity = { tariff = 2 }"),
        channel("out", "qualifier = 'export'"),
        channel("out-day", "qualifier = 'backward'; tariff = 1"),
    ];
    let device = format!("labels.house = '1'; {}", channels.concat());
    let site = site_on(&server, &[("main", &device), ("a", "parent = 'main'; labels.house = '1'")]);
    let used = [("main", "101"), ("day", "70"), ("night", "30"), ("out", "8"), ("out-day", "6"), ("a", "50")];
    january(&site, "electricity_kwh", &used);
    let rows = sums(&site, "house", "medium electricity_kwh");
    assert_eq!(rows[..2], ["subtotal|electricity|101", "subtotal|electricity-export|8"]);
    assert_eq!(sums(&site, "house --meter day --meter night --meter a", "electricity_kwh")[0], "subtotal|100");
}

#[test]
fn a_tariff_that_its_devices_total_leaves_out_is_added() {
    let server = Server::new();
    let device = "totals.electricity = { tariff = 1 }; labels.house = '1'; \
                  [[bus.meter.channel]]; name = 'night'; tariff = 2; labels.house = '1'";
    let site = site_on(&server, &[("day", device)]);
    january(&site, "electricity_kwh", &[("day", "70"), ("night", "30")]);
    assert_eq!(sums(&site, "house", "electricity_kwh"), ["subtotal|100", "total|100"]);
}
