//! What each protocol stores, and what it makes of that later.

use super::*;

const METERS: [(&str, &str); 9] = [
    ("cjt188", "protocol = 'cjt188', address = '11110012345678', profile = 'broad'"),
    ("dlt645", "protocol = 'dlt645', address = '000012345678', groups = ['voltages', 'status']"),
    ("haifeng", "protocol = 'haifeng', address = 2, groups = ['totals']"),
    ("hart-by-code", "protocol = 'hart', address = 1, profile = 'v51'"),
    ("hart-dynamic", "protocol = 'hart', address = 3"),
    ("huizhong-ascii", "protocol = 'huizhong', address = 3, profile = 'crl-g'"),
    ("huizhong-bcd", "protocol = 'huizhong', address = 1, profile = 'scl61d', groups = ['reverse']"),
    ("mbus", "protocol = 'mbus', address = 5, medium = 'water'"),
    ("modbus", "protocol = 'modbus', address = 1, profile = 'v51'"),
];
const MODBUS: &str = "{ name = 'm', protocol = 'modbus', address = 1, profile = 'own' }";

/// A Modbus profile whose heat has these keys, with more lines after it.
fn modbus(heat: &str, more: &str) -> String {
    format!("[modbus]\nfields.heat = {{ type = 'u32', {heat} }}\n{more}")
}

/// Makes the stored readings look like those of release 1.
fn forget_requests(site: &Site) {
    site.sql("UPDATE meterd_layout SET spec = json_remove(spec, '$.requests'), digest = 'old' || id");
}

#[test]
fn polls_and_archives_of_every_protocol_come_out_the_same_and_then_take_a_factor() {
    let server = Server::new();
    let entries = METERS.map(|(name, keys)| format!("{{ name = '{name}', {keys} }}"));
    let site = site_with(&storage(&server), &entries.each_ref().map(String::as_str), None);
    poll(&site, 2);
    for meter in ["cjt188", "mbus", "modbus"] {
        site.cli(&["backfill", meter]).expect(0);
    }
    let stored = site.count("true");
    assert!(site.count("meter = 'modbus'") > 500, "it takes several windows");
    for (meter, _) in METERS {
        let count = site.count(&format!("meter = '{meter}'"));
        assert_eq!(redecode(&site, &[meter], &[]), format!("{meter}: {count} readings unchanged.\n"));
        redecode(&site, &[meter, "--site", "test"], &[&format!("{meter}: {count} readings unchanged.")]);
    }

    let kept = "meter, read_at, source, serial, flags, meter_time, supply_c";
    let total = "coalesce(volume_m3, heat_kwh, electricity_kwh)";
    let before = [live(&site, total), live(&site, kept)];
    set(&site, "factor = 40");
    for (meter, _) in METERS {
        assert!(!redecode(&site, &[meter], &["replaced"]).contains("Cannot"));
        assert!(!redecode(&site, &[meter], &["unchanged"]).contains("replaced"));
    }
    assert_multiplied(&before[0], &live(&site, total), 40.0);
    assert_eq!(live(&site, kept), before[1]);
    assert_eq!(site.count("flags = 'void'"), stored);
    assert_alike(&site, &server);
}

#[test]
fn a_wrong_scale_is_put_right_in_polls_and_archives() {
    let site = site(HEAT);
    poll(&site, 2);
    site.cli(&["backfill", "m"]).expect(0);
    let before = live(&site, "heat_kwh");
    set(&site, "decimals = { energy = 3 }");
    redecode(&site, &["m"], &["14 readings replaced"]);
    assert_multiplied(&before, &live(&site, "heat_kwh"), 0.1);
    assert_eq!(site.sql("SELECT count(*) FROM meterd_layout WHERE spec LIKE '%requests%'"), ["0"]);
}

#[test]
fn a_modbus_archive_takes_a_corrected_formula_with_the_scale_that_was_read_then() {
    let site = site("{ name = 'm', protocol = 'modbus', address = 1, profile = 'v51' }");
    site.cli(&["backfill", "m"]).expect(0);
    let before = live(&site, "heat_kwh");
    describe(&site, "extends = 'v51'\n[modbus.scales.energy]\nformula = '10^(n-3)'");
    set(&site, "profile = 'own'");
    assert!(!redecode(&site, &["m"], &["replaced"]).contains("Cannot"));
    assert_multiplied(&before, &live(&site, "heat_kwh"), 10.0);
}

#[test]
fn registers_that_were_not_read_are_never_made_up() {
    let site = site_with("", &[MODBUS], Some(&modbus("register = 10, unit = 'kWh'", "")));
    poll(&site, 2);
    let before = live(&site, "heat_kwh");
    describe(&site, &modbus("register = 20, unit = 'kWh'", ""));
    redecode(&site, &["m"], &["Cannot redo 2 readings", "needs register 20, which was not read then"]);
    assert_eq!(site.count("true"), 2);

    let flow = "fields.flow = { register = 40, type = 'u16', unit = 'm3/h' }";
    describe(&site, &modbus("register = 10, unit = 'MWh'", flow));
    redecode(&site, &["m"], &["2 readings replaced"]);
    assert_multiplied(&before, &live(&site, "heat_kwh"), 1000.0);
    assert_eq!(live(&site, "flow_m3h"), ["", ""]);
}

#[test]
fn without_their_requests_modbus_readings_stay_and_haifengs_need_the_same_fields() {
    let site = site_with("", &[MODBUS], Some(&modbus("register = 10, unit = 'kWh'", "")));
    poll(&site, 1);
    forget_requests(&site);
    set(&site, "factor = 2");
    redecode(&site, &["m"], &["Cannot redo 1 reading", "stored without the requests"]);
    assert_eq!(site.count("true"), 1);

    let site = super::site("{ name = 'm', protocol = 'haifeng', address = 2 }");
    poll(&site, 1);
    forget_requests(&site);
    set(&site, "factor = 2\ngroups = ['totals']");
    redecode(&site, &["m"], &["stored without the requests"]);
    set(&site, "groups = []");
    redecode(&site, &["m"], &["1 reading replaced"]);
}

#[test]
fn undecodable_replies_become_readings_once_the_profile_knows_their_unit() {
    let with_code = |code: u8| {
        let unit = format!("units.energy = {{ register = 12, codes = {{ {code} = 'kWh' }} }}");
        modbus("register = 10, unit_from = 'energy'", &unit)
    };
    let server = Server::new();
    let site = site_with(&storage(&server), &[MODBUS], Some(&with_code(7)));
    describe(&site, &with_code(1));
    for _ in 0..2 {
        site.cli(&["run", "--once"]);
    }
    redecode(&site, &["m"], &["Cannot redo 2 undecodable replies", "a code that the profile does not list"]);

    describe(&site, &with_code(7));
    redecode(&site, &["m"], &["2 readings recovered"]);
    let times = site.sql("SELECT at FROM events WHERE kind = 'undecodable' ORDER BY 1");
    assert_eq!(live(&site, "read_at"), times);
    assert_eq!(site.count("heat_kwh > 0 AND source = 'poll' AND flags = ''"), 2);
    redecode(&site, &["m"], &["2 readings unchanged"]);

    redecode(&site, &["m", "--undo"], &["2 readings taken out"]);
    redecode(&site, &["m"], &["2 readings recovered"]);
    site.cli(&["void", "m", "--from", &times[0], "--to", &times[0], "--reason", "doubtful"]).expect(0);
    redecode(&site, &["m"], &["1 reading unchanged, 1 reading left void"]);
    assert_eq!(live(&site, "read_at"), times[1..]);
    assert_alike(&site, &server);
}
