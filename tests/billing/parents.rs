//! Main meters and their children: the inventory's key, `monthly_balance`, and points that are retired.

use super::*;

/// An M-Bus bus whose meters have these names and further keys.
pub fn meters(entries: &[(&str, &str)]) -> String {
    let meter = |(index, (name, keys)): (usize, &(&str, &str))| {
        format!("[[bus.meter]]\nname = '{name}'\naddress = {}\n{}\n", index + 1, keys.replace("; ", "\n"))
    };
    let meters: String = entries.iter().enumerate().map(meter).collect();
    format!("[[bus]]\nname = 'b'\nport = 'no-such-port'\nprotocol = 'mbus'\n{meters}")
}

/// Imports a January of 2025 in which each point used these amounts, which are written as cells of `columns`.
pub fn january(site: &Site, columns: &str, used: &[(&str, &str)]) {
    let rows = used.iter().map(|(meter, amounts)| {
        let zeros: Vec<&str> = amounts.split(',').map(|amount| if amount.is_empty() { "" } else { "0" }).collect();
        format!("{meter},2025-01-01,{}\n{meter},2025-02-01,{amounts}\n", zeros.join(","))
    });
    import(site, format!("meter,read_at,{columns}\n{}", rows.collect::<String>()), &[]).expect(0);
}

/// The rows of a report, which must be the same from both engines.
#[track_caller]
pub fn from_both(site: &Site, arguments: &str, columns: &str) -> Vec<String> {
    let rows = report(site, arguments, columns);
    assert_eq!(rows, report(site, &format!("{arguments} --local"), columns));
    rows
}

pub fn site_on(server: &Server, entries: &[(&str, &str)]) -> Site {
    Site::new(&(storage(&server.url()) + &meters(entries)))
}

/// Has both databases take over another inventory, by importing a reading of a later year for its first meter.
fn relist(server: &Server, site: &Site, entries: &[(&str, &str)], heat_kwh: u32) {
    site.write(&(storage(&server.url()) + &meters(entries)));
    import(site, format!("meter,read_at,heat_kwh\n{},2025-02-01,{heat_kwh}\n", entries[0].0), &[]).expect(0);
}

const BALANCE: &str = "SELECT meter, counter, amount, children_amount, difference, loss_percent, billable, children, \
                       children_missing FROM monthly_balance WHERE month = '2025-01' ORDER BY meter, counter";
const CHILD: &str = "parent = 'main'; labels.building = '1'";

#[test]
fn a_parent_must_be_another_point_and_form_no_circle() {
    let tariff = "[[bus.meter.channel]]; name = 'night'; tariff = 2";
    for (entries, message) in [
        (&[("main", ""), ("a", "parent = 'mian'")][..], "no meter or channel is named \"mian\"; did you mean \"main\""),
        (&[("a", "parent = 'a'")], "cannot be its own parent"),
        (&[("a", "parent = 'b'"), ("b", "parent = 'c'"), ("c", "parent = 'a'")], "\"a\" → \"b\" → \"c\" → \"a\""),
        (&[("a", &format!("parent = 'night'; {tariff}"))], "\"a\" → \"night\" → \"a\""),
        (&[("main", ""), ("a", &format!("{tariff}; parent = 'main'"))], "a tariff is part of \"a\" already"),
        (&[("a", "parent = ['b']")], "write one value"),
    ] {
        says(Site::new(&meters(entries)).cli(&["check"]), 2, &["meterd.toml:", "parent: ", message]);
    }
    let names: Vec<[String; 2]> = (0..22).map(|n| [format!("m{n}"), format!("parent = 'm{}'", n + 1)]).collect();
    let mut chain: Vec<(&str, &str)> = names.iter().map(|[name, keys]| (name.as_str(), keys.as_str())).collect();
    chain.push(("m22", ""));
    says(Site::new(&meters(&chain)).cli(&["check"]), 2, &["more than 20 points stand above"]);
    Site::new(&meters(&chain[2..])).cli(&["check"]).expect(0);
}

#[test]
fn each_parent_is_balanced_against_its_own_children_by_counter() {
    let server = Server::new();
    let entries = [
        ("main", ""),
        ("riser", "parent = 'main'"),
        ("a", "parent = 'riser'"),
        ("b", "parent = 'main'"),
        ("tap", "parent = 'main'; medium = 'water'"),
        ("mains", "medium = 'water'"),
        ("cold", "parent = 'mains'"),
        ("hot", "parent = 'mains'; medium = 'hot-water'"),
    ];
    let site = site_on(&server, &entries);
    let used = ["1100.3,50", "400.1,20", "400.2,20", "600.1,29", ",3", ",0", ",0.1", ",0.2"];
    let used: Vec<(&str, &str)> = entries.iter().map(|(name, _)| *name).zip(used).collect();
    january(&site, "heat_kwh,volume_m3", &used);
    let rows = in_both(&server, &site, &BALANCE.replace(" billable,", ""));
    let expected = [
        "main|heat_kwh|1100.3|1000.2|100.1|9.1|2|0",
        "main|volume_m3|50|49|1|2|2|0",
        "mains|volume_m3|0|0.3|-0.3||2|0",
        "riser|heat_kwh|400.1|400.2|-0.1|-0.02|1|0",
        "riser|volume_m3|20|20|0|0|1|0",
    ];
    assert_eq!(rows, expected);
    assert!(in_both(&server, &site, BALANCE)[0].ends_with("|1|2|0"));
}

#[test]
fn a_child_without_a_sound_amount_never_gives_a_billable_loss() {
    let server = Server::new();
    let entries = [("main", ""), ("a", CHILD), ("b", CHILD)];
    let site = site_on(&server, &entries);
    let balance = || in_both(&server, &site, BALANCE);
    let unknown = ["main|heat_kwh|1100||||0|2|1"];
    january(&site, "heat_kwh", &[("main", "1100"), ("a", "400")]);
    assert_eq!(balance(), unknown, "it has no row");

    import(&site, "meter,read_at,heat_kwh\nb,2024-11-01,0\n", &[]).expect(0);
    assert_eq!(balance(), unknown, "its row has no amount");
    relist(&server, &site, &entries[..2], 1100);
    assert_eq!(balance(), unknown, "it was retired later, and its row has gone");

    relist(&server, &site, &entries, 1100);
    import(&site, "meter,read_at,heat_kwh\nb,2025-01-01,1000\nb,2025-01-20,1300\n", &[]).expect(0);
    assert_eq!(balance(), ["main|heat_kwh|1100|700|400|36.36|0|2|0"], "its month is open");
    import(&site, "meter,read_at,heat_kwh\nb,2025-02-01,1600\n", &[]).expect(0);
    assert_eq!(balance(), ["main|heat_kwh|1100|1000|100|9.09|1|2|0"]);
}

#[test]
fn a_parent_without_an_amount_has_no_difference() {
    let server = Server::new();
    let site = site_on(&server, &[("main", ""), ("a", CHILD)]);
    import(&site, "meter,read_at,heat_kwh\nmain,2024-11-01,0\n", &[]).expect(0);
    january(&site, "heat_kwh", &[("a", "400")]);
    assert_eq!(in_both(&server, &site, BALANCE), ["main|heat_kwh||400|||0|1|0"]);
}

#[test]
fn tariffs_are_balanced_against_their_device_unless_meters_are_behind_it() {
    let server = Server::new();
    let channels = "[[bus.meter.channel]]; name = 'day'; tariff = 1; [[bus.meter.channel]]; name = 'night'; tariff = 2; \
                    [[bus.meter.channel]]; name = 'out'; qualifier = 'export'; parent = 'main'";
    let site = site_on(&server, &[("main", channels), ("a", "")]);
    let used = [("main", "100"), ("day", "70"), ("night", "30"), ("out", "5"), ("a", "90")];
    january(&site, "electricity_kwh", &used);
    assert_eq!(in_both(&server, &site, BALANCE), ["main|electricity_kwh|100|100|0|0|1|2|0"]);
    site.write(&(storage(&server.url()) + &meters(&[("main", channels), ("a", CHILD)])));
    january(&site, "electricity_kwh", &used);
    assert_eq!(in_both(&server, &site, BALANCE), ["main|electricity_kwh|100|90|10|10|1|1|0"]);
}

#[test]
fn a_retired_point_keeps_its_labels_and_its_parent() {
    let server = Server::new();
    let entries = [("main", "labels.building = '1'"), ("a", CHILD), ("b", CHILD), ("mistyped", CHILD)];
    let site = site_on(&server, &entries);
    january(&site, "heat_kwh", &[("main", "1100"), ("a", "400"), ("b", "600")]);
    relist(&server, &site, &entries[..2], 1100);
    let rows = from_both(&site, "--month 2025-01 --label building=1 --subtotal building", "meter heat_kwh");
    assert_eq!(rows, ["a|400", "b|600", "main|1100", "|1100", "|1100"]);
    assert_eq!(in_both(&server, &site, BALANCE), ["main|heat_kwh|1100|1000|100|9.09|1|2|0"]);
    assert_eq!(in_both(&server, &site, "SELECT meter FROM meters ORDER BY 1"), ["a", "main"]);
    let points = "SELECT meter, labels ->> 'building', medium, parent, listed FROM metering_points ORDER BY 1";
    assert_eq!(in_both(&server, &site, points), ["a|1|heat|main|1", "b|1|heat|main|0", "main|1|heat||1"]);

    relist(&server, &site, &[entries[0], entries[1], ("b", "")], 1100);
    assert_eq!(in_both(&server, &site, points)[1], "b||heat||1");
}

#[test]
fn a_retired_child_is_not_missed_after_the_month_of_its_retirement() {
    let server = Server::new();
    let entries = [("main", ""), ("a", CHILD), ("b", CHILD)];
    let site = site_on(&server, &entries);
    import(&site, "meter,read_at,heat_kwh\nb,2024-11-01,0\n", &[]).expect(0);
    january(&site, "heat_kwh", &[("main", "500"), ("a", "400")]);
    relist(&server, &site, &entries[..2], 500);
    // As if that had been long ago. Postgres takes the month over with the next list.
    site.sql("UPDATE meterd_relation SET last_month = '2024-12' WHERE last_month IS NOT NULL");
    relist(&server, &site, &entries[..2], 500);
    assert_eq!(in_both(&server, &site, BALANCE), ["main|heat_kwh|500|400|100|20|1|1|0"]);
}

#[test]
fn postgres_gets_the_labels_of_a_point_that_was_retired_before_it_came() {
    let entries = [("main", ""), ("a", CHILD)];
    let site = Site::new(&meters(&entries));
    january(&site, "heat_kwh", &[("main", "500"), ("a", "400")]);
    let server = Server::new();
    relist(&server, &site, &entries[..1], 500);
    assert_eq!(from_both(&site, "--month 2025-01 --label building=1", "meter heat_kwh"), ["a|400"]);
    assert_eq!(in_both(&server, &site, "SELECT difference FROM monthly_balance WHERE month = '2025-01'"), ["100"]);
}

#[test]
fn a_role_without_rights_to_the_parents_goes_on_delivering() {
    let server = Server::new();
    let entries = [("main", ""), ("a", CHILD)];
    january(&site_on(&server, &entries), "heat_kwh", &[("main", "500")]);
    server.sql("CREATE ROLE south LOGIN; GRANT ALL ON ALL TABLES IN SCHEMA public TO south");
    server.sql("REVOKE ALL ON meterd_relation FROM south");
    let south = format!("site = 'south'\n{}{}", storage(&server.url_of("south", "postgres")), meters(&entries));
    let done = import(&Site::new(&south), "meter,read_at,heat_kwh\na,2025-01-01,0\n", &[]);
    says(done, 0, &["GRANT ALL ON meterd_relation"]);
    assert_eq!(server.sql("SELECT meter FROM meters WHERE site = 'south' AND last_read_at IS NOT NULL"), ["a"]);
}

#[test]
fn a_balance_follows_a_child_that_is_renamed() {
    let server = Server::new();
    let inventory = |child| storage(&server.url()) + &meters(&[("main", ""), (child, "parent = 'main'")]);
    let site = Site::new(&inventory("old"));
    january(&site, "heat_kwh", &[("main", "110"), ("old", "100")]);
    site.write(&inventory("new"));
    site.cli(&["rename", "old", "new"]).expect(0);
    let balance = "SELECT children, difference, billable FROM monthly_balance WHERE month = '2025-01'";
    assert_eq!(in_both(&server, &site, balance), ["1|10|1"]);
}
