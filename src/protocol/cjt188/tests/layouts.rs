use super::{HEAT, decoded, frame, heat_with, reply};
use crate::inventory::Profiles;
use crate::protocol::Reason;

const ALL: &str = "heat_kwh cooling_kwh power_kw flow_m3h volume_m3 supply_c return_c operating_h meter_time flags";
const ALL_OF_HEAT: &str = "10412.5||3.75|0.215|811.06|55.4|40.35|7301|2026-01-31T23:59:58|";

fn cells(changes: &[(usize, &str)], names: &str) -> String {
    decoded(0x20, &heat_with(changes)).unwrap().cells(names)
}

#[test]
fn both_heat_layouts_give_every_column() {
    assert_eq!(cells(&[], ALL), ALL_OF_HEAT);
    assert_eq!(cells(&[(4, "06 11 08 00 2C 99 99 99 99 05")], ALL), ALL_OF_HEAT);
    let readout = decoded(0x25, &heat_with(&[])).unwrap();
    assert_eq!(readout.lines()[..2], ["heat: 9100.25 kWh (storage 1)", "heat: 10412.50 kWh"]);
    assert_eq!(readout.cells("serial medium"), "11110012345678|heat");
}

#[test]
fn the_type_byte_gives_the_medium() {
    assert_eq!(decoded(0x21, &heat_with(&[])).unwrap().cells("medium heat_kwh cooling_kwh"), "cooling||10412.5");
    for (meter_type, medium) in [(0x10, "water"), (0x11, "hot-water"), (0x19, "water"), (0x30, "gas")] {
        let readout = decoded(meter_type, "42 68 00 00 2C 00 61 00 00 2C 00*7 00 FF").unwrap();
        assert_eq!(readout.cells("medium volume_m3 heat_kwh meter_time flags"), format!("{medium}|68.42|||"));
        assert_eq!(readout.lines()[1], "volume: 61.00 m3 (storage 1)");
    }
}

#[test]
fn the_short_layout_is_believed_only_of_a_water_meter() {
    assert_eq!(decoded(0x10, "00 93 80 00 00 FF").unwrap().cells("volume_m3"), "8093");
    assert_eq!(decoded(0x20, "00 93 80 00 00 FF").unwrap_err().reason, Reason::UnknownLayout);
}

#[test]
fn every_unit_code_has_its_size() {
    // The field, its column, the code, how many codes the unit has, and what the digits 00 36 00 00 are worth.
    for (field, column, first, count, worth) in [
        (1, "heat_kwh", 0x01, 1, "0.00001"),
        (1, "heat_kwh", 0x02, 3, "0.036"),
        (1, "heat_kwh", 0x05, 3, "36"),
        (1, "heat_kwh", 0x08, 3, "36000"),
        (1, "heat_kwh", 0x0B, 3, "0.01"),
        (1, "heat_kwh", 0x0E, 3, "10"),
        (1, "heat_gj", 0x11, 3, "36"),
        (2, "power_kw", 0x14, 3, "0.036"),
        (2, "power_kw", 0x17, 3, "36"),
        (2, "power_kw", 0x1A, 2, "36000"),
        (2, "power_kw", 0x40, 1, "0.00001"),
        (2, "power_kw", 0x43, 3, "0.01"),
        (2, "power_kw", 0x46, 3, "10"),
        (2, "power_kw", 0x49, 2, "10000"),
        (3, "flow_m3h", 0x32, 3, "0.00036"),
        (3, "flow_m3h", 0x35, 3, "0.36"),
        (4, "volume_m3", 0x29, 3, "0.036"),
        (4, "volume_m3", 0x2C, 3, "36"),
    ] {
        for step in 0..count {
            let expected = crate::reading::dec(worth).shifted(step).trimmed().to_string();
            let bytes = format!("00 36 00 00 {:02X}", first + step);
            assert_eq!(cells(&[(field, &bytes)], column), expected, "{bytes}");
        }
    }
    assert_eq!(
        [0x1C, 0x4B].map(|code| cells(&[(2, &format!("36 00 00 00 {code:02X}"))], "power_kw")),
        ["36000", "10000"]
    );
}

#[test]
fn the_units_may_stand_before_their_values() {
    let turned: Vec<String> = HEAT[..5].iter().map(|field| format!("{} {}", &field[12..], &field[..11])).collect();
    let changes: Vec<_> = turned.iter().map(String::as_str).enumerate().collect();
    assert_eq!(cells(&changes, ALL), ALL_OF_HEAT);
    assert_eq!(decoded(0x10, "2C 42 68 00 29 2C 00 61 00 29 00*9").unwrap().cells("volume_m3"), "290068.42");
}

#[test]
fn a_frame_that_reads_both_ways_is_not_guessed_at() {
    let error = decoded(0x10, "29 42 68 00 29 29 00 61 00 29 00*9").unwrap_err();
    assert!(error.message.contains("unit_position"), "{error}");
}

#[test]
fn a_private_layout_is_a_failure_even_with_four_units_of_five_right() {
    for (field, wrong) in [
        (0, "25 00 91 00 2C"),
        (1, "50 12 04 01 00"),
        (2, "75 03 00 00 05"),
        (3, "50 21 00 00 2C"),
        (4, "06 11 08 00 35"),
    ] {
        let error = decoded(0x20, &heat_with(&[(field, wrong)])).unwrap_err();
        assert_eq!((error.reason, error.offset), (Reason::UnknownLayout, Some(14 + 5 * field)));
    }
    for nothing in ["00*43", "FF*43", "00*42"] {
        assert_eq!(decoded(0x20, nothing).unwrap_err().reason, Reason::UnknownLayout);
    }
}

#[test]
fn one_unsupported_or_nonsensical_field_is_null_and_spoils_no_other() {
    for (field, bytes, column) in [
        (1, "5A 12 04 01 05", "heat_kwh"),
        (2, "FF FF FF FF FF", "power_kw"),
        (2, "FF FF FF FF 17", "power_kw"),
        (2, "00 00 00 00 00", "power_kw"),
        (2, "00 00 00 80 17", "power_kw"),
        (3, "00 05 00 80 35", "flow_m3h"),
        (3, "50 21 00 F0 35", "flow_m3h"),
        (5, "FF FF FF", "supply_c"),
        (6, "99 99 99", "return_c"),
        (8, "00*7", "meter_time"),
        (8, "FF*7", "meter_time"),
        (8, "58 59 23 31 02 26 20", "meter_time"),
    ] {
        let expected =
            ALL.split(' ').zip(ALL_OF_HEAT.split('|')).map(|(name, cell)| if name == column { "" } else { cell });
        assert_eq!(cells(&[(field, bytes)], ALL), expected.collect::<Vec<_>>().join("|"), "{bytes}");
    }
}

#[test]
fn a_clock_may_come_year_first() {
    assert_eq!(cells(&[(8, "20 26 01 31 23 59 58")], "meter_time"), "2026-01-31T23:59:58");
}

#[test]
fn status_bits_become_flags_and_the_word_is_kept() {
    for (profile, status, flags) in [
        ("standard", "01 00", "valve_closed"),
        ("standard", "02 00", "valve_fault"),
        ("standard", "07 FF", "battery_low,valve_fault"),
        ("standard", "F8 06", ""),
        ("standard", "FF FF", ""),
        ("broad", "00 06", "return_sensor_fault,supply_sensor_fault"),
    ] {
        let readout = Profiles::built_in().reading(&reply(0x20, &heat_with(&[(9, status)])), profile).unwrap();
        assert_eq!(readout.cells("flags"), flags, "{status}");
        assert_eq!(readout.lines()[9], format!("status: {}", status.replace(' ', "")));
    }
}

#[test]
fn the_profile_says_what_the_first_heat_field_is() {
    for (profile, first, energies) in [
        ("zy", "heat: 9100.25 kWh (storage 1, last_reading)", "10412.5|"),
        ("v51", "heat: 9100.25 kWh (storage 1)", "10412.5|"),
        ("wake73", "cooling: 9100.25 kWh", "10412.5|9100.25"),
        ("broad", "cooling: 9100.25 kWh", "10412.5|9100.25"),
    ] {
        let readout = Profiles::built_in().reading(&reply(0x20, &heat_with(&[])), profile).unwrap();
        assert_eq!((&*readout.lines()[0], &*readout.cells("heat_kwh cooling_kwh")), (first, energies));
    }
}

#[test]
fn a_makers_own_reply_is_explained_without_its_profile_and_bills_nothing() {
    let data = "2F 90 01 34 12 40 23 12 02 78 56 00 25 41 02 25 50 37 00 14 25 01 15 02 32 21 43 60 10 81 00 29";
    let explained = Profiles::built_in().explain(&frame(0x20, 0x81, data), None).unwrap();
    let readout = explained.readout.unwrap().unwrap().into_own(None, &Default::default());
    assert_eq!((&*explained.profile, &*readout.cells("heat_kwh cooling_kwh volume_m3")), ("broad", "||"));
    assert_eq!(readout.lines()[0], "cooling: 122340.1234 Wh (high_precision)");
}

#[test]
fn an_encrypted_reply_is_reported_as_such() {
    let frame = frame(0x20, 0x89, &format!("1F 90 07 {}", heat_with(&[])));
    assert_eq!(Profiles::built_in().reading(&frame, "standard").unwrap_err().reason, Reason::Encrypted);
}

#[test]
fn a_pasted_request_does_not_hide_what_is_wrong_with_the_reply() {
    let explain =
        |reply: &[u8]| Profiles::built_in().reading(&[&frame(0x20, 0x01, "1F 90 68"), reply].concat(), "standard");
    let mut reply = reply(0x20, &heat_with(&[]));
    assert_eq!(explain(&reply).unwrap().cells(ALL), ALL_OF_HEAT);
    assert!(explain(&reply[..40]).unwrap_err().message.contains("cut off"));
    reply[20] ^= 1;
    let error = explain(&reply).unwrap_err();
    assert_eq!((error.message.contains("checksum"), error.offset), (true, Some(16 + 57)));
}
