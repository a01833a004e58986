//! Frames and values, as `decode` shows them.

use proptest::prelude::*;

use super::*;
use crate::document::Findings;
use crate::inventory::Profiles;
use crate::protocol::dlt645::address::Address;
use crate::protocol::dlt645::exchange::Query;
use crate::protocol::dlt645::frame::{Frame, PREAMBLE};
use crate::protocol::dlt645::identifier::{Edition, Identifier};
use crate::protocol::fault_suite::{assert_found_only_when_whole, found};
use crate::reading::Metering;

fn decoded(bytes: &[u8]) -> Result<Option<Readout>, String> {
    thread_local!(static PROFILES: Profiles = Profiles::load(None, &Findings::default()));
    let explained = PROFILES.with(|profiles| profiles.explain(bytes, None)).map_err(|error| error.to_string())?;
    assert_eq!(explained.protocol.name(), "dlt645");
    let device = explained.readout.map_err(|error| error.to_string())?;
    Ok(device.map(|device| device.into_own(None, &Metering::default())))
}

fn shown(identifier: &str, value: &str) -> String {
    let readout = decoded(&reply(identifier, value)).unwrap().unwrap();
    Vec::from_iter(readout.values.iter().map(|value| value.to_string())).join("; ")
}

fn import_query() -> Query {
    Query {
        address: Address::parse(ADDRESS).unwrap(),
        identifier: Identifier { edition: Edition::Of2007, code: 0x0001_0000 },
        takes_any_reached: false,
        waits_for_late_reply: true,
    }
}

#[test]
fn a_request_is_the_standards() {
    let request = Frame::read(Address::parse("000000000161").unwrap(), import_query().identifier).encode(&PREAMBLE);
    assert_eq!(hex::spaced(&request), "FE FE FE FE 68 61 01 00 00 00 00 68 11 04 33 33 34 33 14 16");
}

#[test]
fn each_kind_of_value_is_read_by_its_format() {
    for (identifier, value, expected) in [
        (IMPORT, "00123456", "1234.56 kWh"),
        // Import and export have no sign.
        (IMPORT, "80005050", "800050.50 kWh"),
        (EXPORT, "99999999", "999999.99 kWh (export)"),
        ("00000000", "80005050", "-50.50 kWh (combined)"),
        (POWER, "812345", "-1.2345 kW"),
        (POWER, "800000", "0.0000 kW"),
        ("02020100", "805123", "-5.123 A"),
        ("02020200", "FFFFFF", "no value"),
        (IMPORT, "FFFFFFFF", "no value"),
        (IMPORT, "0012345A", "no value"),
        (DATE, "26013106", "2026-01-31"),
        (DATE, "26023000", "no value"),
        (TIME, "235958", "23:59:58"),
        ("B611", "0229", "229 V"),
        ("B621", "0512", "5.12 A"),
        ("B630", "012345", "1.2345 kW"),
        ("B630", "812345", "no value"),
    ] {
        assert_eq!(shown(identifier, value), expected, "{identifier} {value}");
    }
}

#[test]
fn a_block_gives_its_members_in_order() {
    assert_eq!(shown("0001FF00", "00000100 00000200 00000301"), "3.01 kWh; 2.00 kWh (tariff 1); 1.00 kWh (tariff 2)");
    assert_eq!(shown("0201FF00", "FFFF 2281 2303"), "230.3 V; 228.1 V; no value");
    assert_eq!(shown("901F", "AA 00000200 00000301"), "3.01 kWh; 2.00 kWh (tariff 1)");
}

#[test]
fn status_words_raise_flags_and_all_ones_raise_none() {
    let flags = |identifier, value| decoded(&reply(identifier, value)).unwrap().unwrap().flags.to_string();
    assert_eq!(flags("04000501", "0014"), "battery_low,reverse_power_info");
    assert_eq!(flags("040005FF", "0000 FFFF 0001 0000 0010 0000 0000"), "relay_open_info,voltage_lost");
}

#[test]
fn what_gives_no_reading_says_why() {
    let mut flipped = reply(IMPORT, "00123456");
    flipped[15] ^= 1;
    for (bytes, expected) in [
        (frame(ADDRESS, 0xD1, &[2]), "the meter refused: error 02h, no such data"),
        (reply("03300100", "000001"), "no field with the identifier 03300100"),
        (reply(IMPORT, "0012345678"), "has 5 bytes, not 4"),
        (reply("0001FF00", "00 00000301"), "has 5 bytes, not 4"),
        (flipped, "wrong checksum"),
        (reply(IMPORT, "00123456")[..14].to_vec(), "cut off"),
    ] {
        let error = decoded(&bytes).unwrap_err();
        assert!(error.contains(expected), "{error}");
    }
    assert_eq!(decoded(&frame(ADDRESS, 0x11, &low_first(IMPORT))), Ok(None));
    assert_eq!(decoded(&frame(ADDRESS, 0x93, &low_first(ADDRESS))), Ok(None));
}

#[test]
fn a_reply_is_framed_by_its_length_though_it_holds_start_and_end_bytes() {
    let request = frame(ADDRESS, 0x11, &low_first(IMPORT));
    // 35h travels as 68h, and E3h as 16h.
    let reply = reply(IMPORT, "35E335E3");
    assert_found_only_when_whole(&request, &[0x68, 0x16, 0xFE], &reply, &import_query());
}

#[test]
fn a_reply_about_another_value_or_from_another_meter_is_not_taken() {
    let neighbours = frame("010012345678", 0x91, &low_first("00123456 00010000"));
    for other in [reply(EXPORT, "00123456"), reply("9010", "00123456"), neighbours] {
        assert_eq!(found(&other, &[], &import_query()), None);
    }
}

proptest! {
    #![proptest_config(crate::testing::seeded(512))]

    #[test]
    fn no_data_in_a_sound_frame_makes_the_decoder_panic(
        control: u8,
        identifier in prop::sample::select(vec![IMPORT, DATE, TIME, "0001FF00", "040005FF", "901F", ""]),
        data in prop::collection::vec(any::<u8>(), 0..60),
    ) {
        let bytes = frame(ADDRESS, control, &[low_first(identifier), data].concat());
        if let Ok(Some(readout)) = decoded(&bytes) {
            prop_assert!(!readout.values.is_empty());
        }
    }
}
