//! Rows that name no point, and are placed by their serial.

use super::*;

const BY_SERIAL: &str = "serial,read_at,heat_kwh\n";

/// A site whose points have had these serials, on 1 January.
fn site_with(top: &str, serials: &[(&str, &str)]) -> Site {
    let site = Site::new(&(top.to_owned() + &bus(&["a", "b", "c", "101"])));
    let rows: String = serials.iter().map(|(meter, serial)| format!("{meter},{serial},2026-01-01,1\n")).collect();
    import(&site, format!("meter,serial,read_at,heat_kwh\n{rows}"), &[]).expect(0);
    site
}

fn later(site: &Site) -> Vec<String> {
    site.sql("SELECT meter, serial FROM readings WHERE local_time >= '2026-02' ORDER BY local_time")
}

#[test]
fn a_serial_finds_its_point_however_it_is_spelled() {
    let site = site_with("", &[("a", "00123456"), ("b", "AB-77")]);
    import(&site, format!("{BY_SERIAL}123456,2026-02-01,2\n'00123456,2026-02-02,3\nab77,2026-02-03,2"), &[]).expect(0);
    import(&site, "meter,serial,read_at,heat_kwh\n,X9,2026-02-05,3\nc,X9,2026-02-04,2", &[]).expect(0);
    import(&site, "Zähler,Datum,Wärme kWh\n00123456,2026-02-06,4", &[]).expect(0);
    import(&site, "表号,日期,热量(kWh)\n101,2026-02-07,4", &[]).expect(0);
    assert_eq!(later(&site), ["a|00123456", "a|00123456", "b|AB-77", "c|X9", "c|X9", "a|00123456", "101|"]);
}

#[test]
fn a_meter_that_was_never_read_is_found_by_its_address() {
    let inventory = bus(&["a", "b"]).replace("address = 1", "secondary = '00123456'");
    let site = Site::new(&inventory.replace("address = 2", "secondary = '007654322D2C0104'"));
    import(&site, format!("{BY_SERIAL}123456,2026-02-01,2\n765432,2026-02-02,2"), &[]).expect(0);
    assert_eq!(later(&site), ["a|00123456", "b|00765432"]);
}

#[test]
fn a_serial_that_fits_no_point_or_several_imports_nothing() {
    let site = site_with("", &[("a", "0042"), ("b", "42"), ("c", "00000101")]);
    for (serial, message) in [
        ("42", "may have lost its leading zeros, and fits several points: "),
        ("042", "fits several points"),
        ("43", "no point has had the serial \"43\""),
        ("1.111E+13", "lost digits"),
        ("101", "one point's name and another's serial"),
        ("", "names no meter"),
    ] {
        says(import(&site, format!("{BY_SERIAL}{serial},2026-02-01,2"), &[]), 2, &["in.csv:2: error", message]);
    }
    import(&site, format!("{BY_SERIAL}0042,2026-02-01,2"), &[]).expect(0);
    assert_eq!(later(&site), ["a|0042"]);
}

#[test]
fn a_serial_that_has_moved_is_refused_even_if_only_postgres_knows_and_until_one_place_is_void() {
    let server = Server::new();
    let top = storage(&server.url());
    let first = site_with(&top, &[("a", "S1"), ("b", "S1")]);
    let reinstalled = Site::new(&(top + &bus(&["a", "b"])));
    let file = format!("{BY_SERIAL}S1,2026-02-01,2");
    for site in [&first, &reinstalled] {
        says(import(site, &file, &[]), 2, &["has been at several points: ", "\"a\"", "\"b\""]);
    }
    first.cli(&["void", "a", "--from", "2026-01-01", "--to", "2026-01-01", "--reason", "wrong flat"]).expect(0);
    import(&first, &file, &[]).expect(0);
    assert_eq!(in_both(&server, &first, "SELECT meter FROM readings WHERE heat_kwh = 2"), ["b"]);
}

#[test]
fn a_flats_number_gives_way_to_the_serial_but_may_not_contradict_it() {
    let site = site_with("", &[("a", "S1"), ("101", "S2")]);
    let header = "房号,表号,日期,热量(kWh)\n";
    says(import(&site, format!("{header}101,S1,2026-02-01,2"), &[]), 2, &["never been at \"101\"", "'房号=meter'"]);
    let rows = format!("{header}3-502,S1,2026-02-01,2\n101,S2,2026-02-02,2");
    says(import(&site, &rows, &["--column", "房号=meter"]), 2, &["there is no meter \"3-502\""]);
    import(&site, rows, &[]).expect(0);
    assert_eq!(later(&site), ["a|S1", "101|S2"]);
}

#[test]
fn the_number_on_a_cjt_188_label_is_its_points_device_and_no_exchange() {
    let site = site_with("", &[("a", "11110021100001")]);
    let done = import(&site, "meter,serial,read_at,heat_kwh\na,21100001,2026-02-01,2", &[]).expect(0);
    assert!(!done.err.contains("exchange"), "{}", done.err);
    import(&site, "meter,serial,read_at,heat_kwh\na,21100002,2026-02-02,0", &[]).expect(0);
    assert_eq!(later(&site), ["a|11110021100001", "a|21100002"]);
}
