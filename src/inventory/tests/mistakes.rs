use proptest::prelude::*;

use super::{assert_findings, one_meter};
use crate::inventory::Inventory;
use crate::testing::seeded;

const EXAMPLE: &str = include_str!("../../../config/meterd.example.toml");

fn mistakes(text: &str) -> Vec<String> {
    Inventory::beside(&[], text).err().unwrap_or_default()
}

#[test]
fn the_example_has_no_mistake_and_no_warning() {
    let (inventory, warnings) = Inventory::beside(&[], EXAMPLE).unwrap();
    assert_findings(&warnings, &[]);
    assert_eq!(inventory.meters().count(), EXAMPLE.matches("\n[[bus.meter]]").count());
}

#[test]
fn every_mistake_is_reported_at_once_with_its_line_and_a_suggestion() {
    let text = r#"timezone = "Asia/Shangai"
        [http]
        listen = "10188"
        [[bus]]
        name = "riser"
        port = "COM3"
        partiy = "even"
        interval = 15
        [[bus.meter]]
        name = "a"
        protocol = "m-bus"
        [[bus.meter]]
        name = "b"
        protocol = "cjt188"
        address = "12345678"
        medium = hot-water
        [[bus.meter]]
        name = "c"
        protocol = "modbus"
        address = 1"#;
    let expected = [
        ("meterd.toml:1: error", "did you mean \"Asia/Shanghai\"?"),
        ("meterd.toml:3: error", "127.0.0.1:10188"),
        ("meterd.toml:6: error", "/dev/ttyUSB0"),
        ("meterd.toml:7: error", "did you mean \"parity\"?"),
        ("meterd.toml:8: error", "\"15m\""),
        ("meterd.toml:11: error", "did you mean \"mbus\"?"),
        ("meterd.toml:15: error", "all 14 digits"),
        ("meterd.toml:16: error", "medium = \"hot-water\""),
        ("meterd.toml:17: error", "needs a profile"),
    ];
    assert_findings(&mistakes(text), &expected);
}

#[test]
fn bad_syntax_is_blamed_on_its_own_line_and_hides_no_later_mistake() {
    for (line, advice) in [
        ("baud 2400", "key = value"),
        ("// 三楼", "starts with #"),
        ("labels = { a = '一=二', 面积 = '81.5' }", "in quotes: \"面积\" ="),
        ("labels.楼层 = 3", "in quotes: \"楼层\" ="),
        ("labels = { a = '1'", "left open"),
        ("select_records = ['08', '05'  # both", "left open"),
    ] {
        for (after, before) in [("address = 1", ""), ("", "address = 1")] {
            let text = format!(
                "[[bus]]\nname = 'b'\nport = '/dev/x'\nprotocol = 'mbus'\n[[bus.meter]]\nname = 'm'\n{before}\n{line}\n{after}\n\
                 [[bus.meter]]\nname = 'n'\naddress = 2\nbawd = 300"
            );
            assert_findings(&mistakes(&text), &[("meterd.toml:8: error", advice), ("meterd.toml:13: error", "bawd")]);
        }
    }
}

#[test]
fn a_bad_value_on_a_meter_says_what_to_write() {
    for (keys, advice) in [
        ("protocol = 'mbus'", "secondary = \"12345678\""),
        ("protocol = 'mbus', address = 12345678", "secondary = \"12345678\""),
        ("protocol = 'mbus', secondary = 1234567", "zeros in front"),
        ("protocol = 'mbus', secondary = '1234FFFF'", "whole ID"),
        ("protocol = 'mbus', secondary = '12345678', address = 1", "remove one"),
        ("protocol = 'mbus', address = 1, profile = 'broad'", "is for cjt188"),
        ("protocol = 'mbus', address = 1, di_order = 'auto'", "unknown key \"di_order\""),
        ("protocol = 'mbus', address = 1, tariff = 2", "[[bus.meter.channel]]"),
        ("protocol = 'mbus', address = 1, timeout = '0s'", "500ms"),
        ("protocol = 'mbus', address = 1, interval = '-5m'", "15m"),
        ("protocol = 'mbus', address = 1, retries = -1", "from 0 to"),
        ("protocol = 'mbus', address = 1, baud = 0", "whole number"),
        ("protocol = 'mbus', address = 1, max_power = '5 m3'", "50 kW"),
        ("protocol = 'mbus', address = 1, labels = { a = [1] }", "one value"),
        ("protocol = 'cjt188', address = 2026000417", "all 14 digits"),
        ("protocol = 'cjt188', address = '11110012345678', profile = 'braod'", "did you mean \"broad\"?"),
        ("protocol = 'cjt188', address = '11110012345678', decimals = { volum = 3 }", "did you mean \"volume\"?"),
        ("protocol = 'modbus', profile = 'v51', address = 0", "from 1 to 255"),
        ("protocol = 'modbus', profile = 'v51', address = 1, groups = ['tarifs']", "did you mean \"tariffs\"?"),
    ] {
        assert_findings(&mistakes(&one_meter(keys)), &[("meterd.toml:4: error", advice)]);
    }
}

#[test]
fn an_address_that_is_no_toml_is_shown_in_quotes() {
    for address in ["00002026000417", "1111 0012 3456 78"] {
        let text = format!(
            "[[bus]]\nname='b'\nport='/dev/x'\n[[bus.meter]]\nname='m'\nprotocol='cjt188'\naddress = {address}"
        );
        assert_findings(&mistakes(&text), &[("meterd.toml:7: error", &format!("address = \"{address}\""))]);
    }
}

#[test]
fn nothing_may_be_listed_twice_however_it_is_spelled() {
    let text = "[[bus]]
        name = 'a'
        port = '/dev/ttyUSB0'
        protocol = 'mbus'
        meter = [
            { name = 'one', address = 5 },
            { name = 'two', address = '0x05' },
            { name = ' one ', secondary = '12345678' },
            { name = 'four', secondary = '123456782D4D0104' },
            { name = 'five', protocol = 'modbus', profile = 'v51', address = 5 },
            { name = 'six', protocol = 'cjt188', address = '11110012345678' },
            { name = 'seven', protocol = 'cjt188', address = 'aaaaaaaaaaaaaa' },
        ]
        [[bus]]
        name = 'a'
        port = '/dev//ttyUSB0'
        meter = [{ name = 'eight', protocol = 'mbus', address = 5 }]";
    let expected = [
        ("meterd.toml:7: error", "line 6"),
        ("meterd.toml:8: error", "line 6"),
        ("meterd.toml:9: error", "line 8"),
        ("meterd.toml:12: error", "line 11"),
        ("meterd.toml:15: error", "line 2"),
        ("meterd.toml:16: error", "line 3"),
    ];
    assert_findings(&mistakes(text), &expected);
}

#[test]
fn headings_and_ports_of_the_wrong_kind_are_named() {
    let mbus = one_meter("protocol = 'mbus', address = 1");
    for (text, advice) in [
        ("[bus]\nname = 'b'".to_owned(), "double brackets"),
        (format!("```toml\n{mbus}"), "remove this line"),
        ("site = “north”".to_owned(), "typographic"),
        (mbus.replace("/dev/bench", "modbus-tcp://gateway:502"), "write tcp://"),
        (mbus.replace("/dev/bench", "tcp://gateway"), "a host and a port"),
        (mbus.replace("/dev/bench", "gateway:4001"), "tcp://HOST:PORT"),
    ] {
        assert_findings(&mistakes(&text), &[("meterd.toml:", advice)]);
    }
}

#[test]
fn a_bus_that_cannot_keep_its_interval_gets_a_warning() {
    let text = one_meter("protocol = 'mbus', address = 1, baud = 300, interval = '1s'");
    assert_findings(&Inventory::beside(&[], &text).unwrap().1, &[("meterd.toml:", "less often")]);
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn a_mangled_inventory_is_read_or_has_an_error(at in 0..EXAMPLE.len(), cut in 0_usize..40, typed in "[]\\[=\"'{},.\n0-9a-z号]{0,6}") {
        let text = format!("{}{typed}{}", &EXAMPLE[..at], EXAMPLE.get(at + cut..).unwrap_or_default());
        if let Err(findings) = Inventory::beside(&[], &text) {
            prop_assert!(findings.iter().any(|finding| finding.starts_with("meterd.toml:") && finding.contains("error")));
        }
    }
}

#[test]
fn an_empty_inventory_gets_a_warning() {
    assert_findings(&Inventory::beside(&[], "").unwrap().1, &[("meterd.toml: warning", "no bus")]);
}

#[test]
fn nothing_in_a_storage_url_is_silently_passed_over() {
    for (url, start, part) in [
        ("postgres://m@db/heat?sslmod=verify-full", "meterd.toml:1: error", "did you mean \"sslmode\"?"),
        ("postgres://m@db/heat?sslmode=prefer&sslrootcert=ca.pem", "meterd.toml:1: warning", "the CA has no effect"),
        ("sqlite://meterd.db?mode=rwc", "meterd.toml:1: error", "no options"),
        ("sqlite://:memory:", "meterd.toml:1: error", "no options"),
    ] {
        let found = Inventory::beside(&[], &format!("storage.url = '{url}'")).map_or_else(|all| all, |(_, some)| some);
        assert_findings(&found, &[(start, part)]);
    }
}
