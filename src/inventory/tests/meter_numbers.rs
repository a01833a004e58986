//! `maker`, and one meter number in two places.

use super::{Inventory, assert_findings};

/// Each bus takes five lines and one for each meter, so the first meter is on line 6.
fn site(buses: &[(&str, &[&str])]) -> Result<(Inventory, Vec<String>), Vec<String>> {
    let mut text = String::new();
    for (bus, (keys, meters)) in buses.iter().enumerate() {
        text += &format!("[[bus]]\nname = 'b{bus}'\nport = '/dev/x{bus}'\nprotocol = 'cjt188'\n{keys}");
        let entries = meters.iter().enumerate().map(|(at, keys)| format!("\n{{ name = 'm{bus}-{at}', {keys} }},"));
        text += &format!("\nmeter = [{}]\n", entries.collect::<String>().replacen('\n', "", 1));
    }
    Inventory::beside(&[], &text)
}

#[test]
fn a_maker_completes_a_meter_number_and_leaves_a_whole_address_alone() {
    let meters = ["address = 21100001", "address = '0000 0002', maker = '0022'", "address = '33330000000003'"];
    let (inventory, warnings) = site(&[("maker = 1111", &meters)]).unwrap();
    let addresses: Vec<String> = inventory.meters().map(|(_, meter)| meter.device.address()).collect();
    assert_eq!(addresses, ["11110021100001", "00220000000002", "33330000000003"]);
    assert_findings(&warnings, &[]);
}

#[test]
fn a_missing_or_bad_maker_is_one_error_however_many_meters_need_it() {
    let meters: &[&str] = &["address = '21100001'", "address = '21100002'"];
    assert_findings(
        &site(&[("", meters), ("", meters)]).err().unwrap(),
        &[("meterd.toml:6: error", "maker = \"1111\"")],
    );
    assert_findings(&site(&[("maker = 11", meters)]).err().unwrap(), &[("meterd.toml:5: error", "\"0011\"")]);
    let short = site(&[("maker = 1111", &["address = 2110001"])]).err().unwrap();
    assert_findings(&short, &[("meterd.toml:6: error", "zeros in front")]);
}

#[test]
fn one_number_twice_is_an_error_on_one_bus_and_a_warning_on_two() {
    let (short, whole) = ("address = '21100001'", "address = '11110021100001'");
    assert_findings(&site(&[("maker = 1111", &[short, whole])]).err().unwrap(), &[("meterd.toml:7: error", "line 6")]);
    let mbus = ["protocol = 'mbus', secondary = '12345678'", "protocol = 'mbus', secondary = '123456782D2C1E07'"];
    for [first, second] in [[short, whole], mbus, [mbus[1], mbus[0]]] {
        let maker = if first == short { "maker = 1111" } else { "" };
        let (_, warnings) = site(&[(maker, &[first]), ("", &[second])]).unwrap();
        assert_findings(&warnings, &[("meterd.toml:12: warning", "line 6, on another bus")]);
    }
    for everywhere in ["protocol = 'mbus', address = 1", "address = 'AAAAAAAAAAAAAA'"] {
        assert_findings(&site(&[("", &[everywhere]), ("", &[everywhere])]).unwrap().1, &[]);
    }
}
