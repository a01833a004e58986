//! What a profile can say.

use proptest::prelude::*;
use proptest::test_runner::TestRunner;

use super::{METER, read, reads};
use crate::inventory::Inventory;
use crate::protocol::{PollError, Reason};
use crate::reading::Decimal;
use crate::sim::Wiring;
use crate::testing::{Bench, paused, seeded};

fn site(profile: &str) -> Inventory {
    Inventory::of_one(&format!("[modbus]\n{profile}"), METER).unwrap()
}

fn bench(site: &Inventory) -> Bench {
    Bench::of(site, Wiring { paced: false, ..Wiring::default() })
}

/// The values of a meter with these words from address 0 on, or why it has none.
fn values(site: &Inventory, words: &str) -> Result<String, Reason> {
    match paused(async { read(&mut bench(site), &[(0, words)]).await }) {
        Ok(readout) => Ok(readout.values.iter().map(ToString::to_string).collect::<Vec<_>>().join("; ")),
        Err(PollError::Undecodable { error, .. }) => Err(error.reason),
        Err(error) => panic!("{error}"),
    }
}

#[test]
fn every_type_order_scale_and_mark() {
    for (keys, words, expected) in [
        ("type = 'u16'", "FFFE", "65534"),
        ("type = 'i16'", "FFFE", "-2"),
        ("type = 'u32'", "075B CD15", "123456789"),
        ("type = 'u32', word_order = 'low-first'", "CD15 075B", "123456789"),
        ("type = 'u32', byte_order = 'low-first'", "5B07 15CD", "123456789"),
        ("type = 'u32', word_order = 'low-first', byte_order = 'low-first'", "15CD 5B07", "123456789"),
        ("type = 'i32'", "C521 974F", "-987654321"),
        ("type = 'u64'", "FFFF FFFF FFFF FFFF", "18446744073709551615"),
        ("type = 'i64', word_order = 'low-first'", "FFFE FFFF FFFF FFFF", "-2"),
        ("type = 'f32'", "4233 6666", "44.85"),
        ("type = 'f32'", "7FC0 0000", "no value"),
        ("type = 'f32'", "FF80 0000", "no value"),
        ("type = 'f64'", "3FB9 9999 9999 999A", "0.1"),
        ("type = 'i32+f32'", "FFFF FFFE BE80 0000", "-2.25"),
        ("type = 'i32+f32'", "0000 0002 7FC0 0000", "no value"),
        ("type = 'bcd', registers = 3, scale = 0.01", "1234 5678 9012", "1234567890.12"),
        ("type = 'bcd', registers = 1", "12A4", "no value"),
        ("type = 'digits', registers = 2", "0012 34AB", "001234AB"),
        ("type = 'text', registers = 3", "5635 3120 0041", "V51"),
        ("type = 'text', registers = 2, byte_order = 'low-first'", "3556 0031", "V51"),
        ("type = 'clock', order = 'YY MM DD hh mm ss'", "2601 3123 5958", "2026-01-31T23:59:58"),
        ("type = 'clock', order = 'YY MM DD hh mm ss'", "0000 0000 0000", "no value"),
        ("type = 'u16', scale = 0.1, unit = 'V'", "0901", "230.5 V"),
        ("type = 'i16', scale = 0.1, no_data = 0x8000", "8000", "no value"),
        ("type = 'i16', scale = 0.1, no_data = [-9999]", "D8F1", "no value"),
        ("type = 'f32', no_data = -1", "BF80 0000", "no value"),
        (
            "type = 'u16', statistic = 'maximum', storage = 1, tariff = 2, subunit = 3, qualifier = 'l1'",
            "0007",
            "7 (maximum, storage 1, tariff 2, subunit 3, l1)",
        ),
    ] {
        assert_eq!(
            values(&site(&format!("fields.x = {{ register = 0, {keys} }}")), words),
            Ok(expected.into()),
            "{keys}"
        );
    }
}

#[test]
fn a_mark_for_no_value_matches_however_the_manual_writes_it() {
    for (keys, marked, other) in [
        ("type = 'u16', no_data = -1", "FFFF", "FFFE"),
        ("type = 'u16', no_data = -32768", "8000", "7FFF"),
        ("type = 'u32', no_data = -1", "FFFF FFFF", "0000 FFFF"),
        ("type = 'u32', word_order = 'low-first', no_data = -9999", "D8F1 FFFF", "FFFF D8F1"),
        ("type = 'u64', no_data = -1", "FF*8", "0000 0000 FFFF FFFF"),
        ("type = 'digits', registers = 9, no_data = -1", "FF*18", "FFFF"),
        ("type = 'i16', scale = 0.1, no_data = -999.9", "D8F1", "FC19"),
        ("type = 'f32', no_data = 3.40282347e38", "7F7F FFFF", "7F7F FFFE"),
        ("type = 'f32', no_data = 0x4F000000", "4F00 0000", "4E9E 0000"),
        ("type = 'i32+f32', no_data = 0x80000000", "8000 0000 0000 0000", "8000 0001 0000 0000"),
    ] {
        let site = site(&format!("fields.x = {{ register = 0, {keys} }}"));
        assert_eq!(values(&site, marked), Ok("no value".into()), "{keys}");
        assert_ne!(values(&site, other), Ok("no value".into()), "{keys}");
    }
}

#[test]
fn a_mark_that_can_never_match_gets_a_warning() {
    for (keys, is_possible) in [
        ("type = 'u16', no_data = [0, -1, -32768, 65535]", true),
        ("type = 'u16', scale = 0.1, no_data = 6553.5", true),
        ("type = 'f32', no_data = -0.5", true),
        ("type = 'u16', no_data = 0xFFFFFFFF", false),
        ("type = 'i16', no_data = -32769", false),
        ("type = 'u16', no_data = 0.5", false),
        ("type = 'i16', scale = 0.1, no_data = -9999.9", false),
    ] {
        let profile = format!("[modbus]\nfields.x = {{ register = 0, {keys} }}");
        let text =
            format!("[[bus]]\nname = 'b'\nport = '/dev/bench'\nmeter = [{{ name = 'm', profile = 'own', {METER} }}]");
        let (_, warnings) = Inventory::beside(&[("own.toml", &profile)], &text).unwrap();
        assert_eq!(warnings.iter().any(|warning| warning.contains("can never hold")), !is_possible, "{keys}");
    }
}

#[test]
fn a_scale_can_be_read_from_a_register() {
    for (scale, n, expected) in [
        ("formula = '10^n'", "FFFE", Ok("12.34")),
        ("formula = '10^-n'", "FFFE", Ok("123400")),
        ("formula = '10^(n - 3)'", "0001", Ok("12.34")),
        ("formula = '10^(2-n)'", "0003", Ok("123.4")),
        ("formula = 'n'", "0028", Ok("49360")),
        ("formula = 'n', type = 'f32'", "3F00 0000", Ok("617.0")),
        ("formula = 'n'", "0000", Err(Reason::BadScale)),
        ("formula = '10^n'", "7FFF", Err(Reason::BadScale)),
        ("formula = '10^n', range = [0, 3]", "0004", Err(Reason::BadScale)),
        ("formula = '10^n', type = 'f32'", "3F00 0000", Err(Reason::BadScale)),
    ] {
        let site = site(&format!(
            "scales.s = {{ register = 1, {scale} }}\nfields.x = {{ register = 0, type = 'u16', scale_from = 's' }}"
        ));
        assert_eq!(values(&site, &format!("04D2 {n}")), expected.map(str::to_owned), "{scale}");
    }
}

#[test]
fn a_unit_can_be_read_from_a_register() {
    let site = site(
        "units.u = { register = 1, type = 'f32', codes = { 0 = 'm3', 0x10 = 'L' } }
        fields.volume = { register = 0, type = 'u16', unit_from = 'u' }",
    );
    assert_eq!(values(&site, "0007 4180 0000"), Ok("7 L".into()));
    assert_eq!(
        ["0007 3F80 0000", "0007 3F00 0000"].map(|words| values(&site, words).err()),
        [Some(Reason::UnknownUnit); 2]
    );
}

#[test]
fn status_bits_are_flags_and_a_serial_is_the_readings_identity() {
    let site = site(
        "fields.status = { register = 0, type = 'u16', no_data = 0xFFFF, flags = { leak = 1, burst = 2, valve_closed = { mask = 0x30, is = 0x10 } } }
        fields.serial = { register = 1, type = 'u32', no_data = 0 }",
    );
    for (words, expected) in
        [("0011 00BC 614E", "leak,valve_closed|12345678"), ("0032 0000 0000", "burst|"), ("FFFF", "|")]
    {
        assert_eq!(
            paused(async { read(&mut bench(&site), &[(0, words)]).await }).unwrap().cells("flags serial"),
            expected
        );
    }
}

#[test]
fn the_profile_decides_what_is_asked_for() {
    let fields = "fields = { a = { register = 1, type = 'u32' }, b = { register = 5, type = 'u16' }, c = { register = 9, type = 'u16', group = 'more' } }";
    for (keys, expected) in [
        ("", &[(3, 1, 5)][..]),
        ("function = 4\nfirst_register = 1", &[(4, 0, 5)]),
        ("groups = ['more']", &[(3, 1, 9)]),
        ("max_registers = 4", &[(3, 1, 2), (3, 5, 1)]),
        ("first_register = 1\nnever_read = [[3, 4]]", &[(3, 0, 2), (3, 4, 1)]),
    ] {
        paused(async {
            let mut bench = bench(&site(&format!("{keys}\n{fields}")));
            read(&mut bench, &[]).await.unwrap();
            assert_eq!(reads(&bench), expected, "{keys}");
        });
    }
}

#[test]
fn an_extension_can_move_and_remove_fields() {
    let profile =
        "extends = 'v51'\n[modbus.fields]\nserial = false\npower = { register = 7, function = 4, unit = 'W' }";
    paused(async {
        let mut bench = bench(&Inventory::of_one(profile, METER).unwrap());
        let readout = read(&mut bench, &[(6, "0000 447A"), (1528, "1234 5678")]).await.unwrap();
        assert_eq!(readout.cells("power_kw serial"), "1|");
        assert!(reads(&bench).contains(&(4, 6, 2)));
    });
}

#[test]
fn what_is_encoded_decodes_to_the_same() {
    let site = site(
        "word_order = 'low-first'
        fields.a = { register = 0, type = 'i64', byte_order = 'low-first', scale = 0.001 }
        fields.b = { register = 4, type = 'f32', word_order = 'high-first' }",
    );
    let property = |(count, real): (i64, f32)| {
        let words = format!("{} {:08X}", hex::encode(count.to_le_bytes()), real.to_bits());
        let readout = paused(async { read(&mut bench(&site), &[(0, &words)]).await }).unwrap();
        prop_assert_eq!(readout.values[0].number(), Some(&Decimal::new(count, -3)));
        prop_assert_eq!(readout.values[1].number().unwrap().to_string().parse(), Ok(real));
        Ok(())
    };
    TestRunner::new(seeded(256)).run(&any::<(i64, f32)>(), property).unwrap();
}
