use super::{METER, frame, heat_with};
use crate::document::hex;
use crate::inventory::Inventory;
use crate::line::Outcome::{self, Checksum, Refused, Timeout, WrongSequence};
use crate::protocol::{Confirmation, PollError};
use crate::reading::Readout;
use crate::sim::{Fault, Wiring};
use crate::testing::{Bench, paused};

/// The DI and SER of a request.
fn asked(request: &[u8]) -> (String, u8) {
    let [.., first, second, ser, _, _] = *request else { panic!("too short") };
    (hex::spaced(&[first, second]), ser)
}

/// Polls a meter that answers with the frame that `answer` makes of the request's DI and SER.
async fn poll(
    bench: &mut Bench,
    answer: impl Fn(&str, u8) -> Option<Vec<u8>> + 'static,
) -> (Result<Readout, PollError>, Vec<Outcome>) {
    bench.play(0, move |heard| answer(&asked(heard).0, asked(heard).1));
    bench.poll(0).await
}

fn data(meter_type: u8, di: &str, ser: u8, fields: &str) -> Option<Vec<u8>> {
    Some(frame(meter_type, 0x81, &format!("{di} {ser:02X} {fields}")))
}

fn bench(keys: &str) -> Bench {
    Bench::new(&[format!("{METER}, {keys}").trim_end_matches(", ")], Wiring::default())
}

#[test]
fn the_vendors_requests_are_reproduced_byte_for_byte() {
    for (profile, address, printed) in [
        ("wake73", "AAAAAAAAAAAAAA", "73*72 FE FE 68 20 AA AA AA AA AA AA AA 01 03 1F 90 00 E1 16"),
        ("broad", "11110012345678", "FE FE FE FE FE 68 20 78 56 34 12 00 11 11 01 03 1F 90 03 74 16"),
        ("zy", "00000012345678", "FE FE 68 20 78 56 34 12 00 00 00 01 03 90 1F 00 4F 16"),
    ] {
        paused(async {
            let keys = format!("protocol = 'cjt188', profile = '{profile}', address = '{address}'");
            let (mut bench, printed) = (Bench::new(&[&keys], Wiring::default()), hex::parse(printed).unwrap());
            while bench.line.next_sequence() as u8 != asked(&printed).1.wrapping_sub(1) {}
            assert_eq!(bench.poll(0).await.1, [Outcome::Ok]);
            assert_eq!(bench.sent()[0].bytes, printed, "{profile}");
        });
    }
}

#[test]
fn the_medium_gives_the_type_byte_unless_an_option_does() {
    for (keys, meter_type) in [
        ("", 0x20),
        ("medium = 'cooling'", 0x21),
        ("medium = 'water'", 0x10),
        ("medium = 'hot-water'", 0x11),
        ("medium = 'gas'", 0x30),
        ("medium = 'water', meter_type = 0x19", 0x19),
    ] {
        paused(async {
            let mut bench = bench(keys);
            bench.poll(0).await.0.unwrap();
            assert_eq!(bench.sent()[0].bytes[..6], [0xFE, 0xFE, 0xFE, 0xFE, 0x68, meter_type]);
        });
    }
}

#[test]
fn ser_rises_by_one_before_every_attempt_and_wraps() {
    paused(async {
        let mut bench = bench("profile = 'zy'");
        while bench.line.next_sequence() as u8 != 0xFD {}
        bench.script(0, [Some(Fault::Silent), Some(Fault::Flipped)]);
        assert_eq!(bench.poll(0).await.1, [Timeout, Checksum, Outcome::Ok]);
        bench.poll(0).await.0.unwrap();
        assert_eq!(bench.sent().iter().map(|sent| asked(&sent.bytes).1).collect::<Vec<_>>(), [0xFE, 0xFF, 0, 1]);
    });
}

#[test]
fn without_a_profile_the_di_order_alternates_until_one_is_answered() {
    for (refuses, first) in [(false, Timeout), (true, Refused)] {
        paused(async {
            let mut bench = bench("");
            let high_first = move |di: &str, ser| match di {
                "90 1F" => data(0x25, di, ser, &heat_with(&[])),
                _ => refuses.then(|| frame(0x25, 0xC1, &format!("{ser:02X} 00 00"))),
            };
            assert_eq!(poll(&mut bench, high_first).await.1, [first, Outcome::Ok]);
            assert_eq!(poll(&mut bench, |_, _| None).await.1, [Timeout; 4]);
            assert!(bench.sent()[1..].iter().all(|sent| asked(&sent.bytes).0 == "90 1F"));
        });
    }
}

#[test]
fn an_abnormal_reply_is_a_refusal_with_or_without_its_status() {
    for status in ["04 00", ""] {
        paused(async {
            let refuse = move |_: &str, ser| Some(frame(0x20, 0xC1, &format!("{ser:02X} {status}")));
            assert_eq!(poll(&mut bench("profile = 'broad'"), refuse).await.1, [Refused]);
        });
    }
}

#[test]
fn a_reply_with_another_di_or_control_code_is_passed_over_and_the_wait_goes_on() {
    paused(async {
        let (result, attempts) = poll(&mut bench(""), |di, ser| {
            let other = heat_with(&[(1, "66 06 00 00 05")]);
            let written = frame(0x20, 0x84, &format!("{di} {ser:02X} {other}"));
            Some([data(0x20, "2F 90", ser, &other)?, written, data(0x20, di, ser, &heat_with(&[]))?].concat())
        })
        .await;
        assert_eq!((result.unwrap().cells("heat_kwh"), attempts), ("10412.5".into(), vec![Outcome::Ok]));
    });
}

#[test]
fn a_meter_that_always_sends_one_ser_needs_fixed_ser() {
    for (keys, attempts) in [("", vec![WrongSequence; 4]), ("fixed_ser = true", vec![Outcome::Ok])] {
        paused(async {
            let mut bench = bench(keys);
            while bench.line.next_sequence() as u8 != 0x10 {}
            assert_eq!(poll(&mut bench, |di, _| data(0x20, di, 0, &heat_with(&[]))).await.1, attempts);
        });
    }
}

#[test]
fn start_end_and_lead_in_bytes_may_stand_inside_a_frame() {
    paused(async {
        let mut bench = bench("");
        // Over 256 polls both SER and the checksum take every value.
        for lead_in in (0..14).cycle().take(256) {
            let fields = heat_with(&[(1, "68 16 68 16 05"), (9, "00 FE")]);
            let answer = move |di: &str, ser| Some([vec![0xFE; lead_in], data(0x20, di, ser, &fields)?].concat());
            let (result, attempts) = poll(&mut bench, answer).await;
            assert_eq!((result.unwrap().cells("heat_kwh"), attempts), ("166816.68".into(), vec![Outcome::Ok]));
        }
    });
}

#[test]
fn options_overrule_the_profile() {
    for (keys, fields, expected) in [
        ("profile = 'broad', first_heat_field = 'settlement'", heat_with(&[]), "10412.5||811.06"),
        ("first_heat_field = 'cooling', medium = 'cooling'", heat_with(&[]), "10412.5|9100.25|811.06"),
        ("decimals = { energy = 0, volume = 3 }", heat_with(&[]), "1041250||81.106"),
        ("unit_position = 'before'", "29 42 68 00 29 29 00 61 00 29 00*9".into(), "||290.06842"),
        ("unit_position = 'after'", "29 42 68 00 29 29 00 61 00 29 00*9".into(), "||6.84229"),
    ] {
        paused(async {
            let readout = poll(&mut bench(keys), move |di, ser| data(0x20, di, ser, &fields)).await.0.unwrap();
            assert_eq!(readout.cells("heat_kwh cooling_kwh volume_m3"), expected, "{keys}");
        });
    }
}

#[test]
fn an_open_valve_with_a_fault_contradicts_the_command_that_moved_it() {
    let reply = frame(0x20, 0x84, "17 A0 00 02 00");
    let outcome = super::super::commands::valve(&[0x55], &reply).unwrap();
    assert!(matches!(outcome.confirmation, Confirmation::Contradicted(_)));
}

#[test]
fn a_profile_can_describe_a_private_layout_of_a_standard_length() {
    let profile = "[cjt188]
        preamble = '55*3'
        meter_type = 0x49
        status = { leak = 0x0100, battery_low = false }
        [cjt188.layouts.private]
        di = 0x901F
        length = 0x16
        [cjt188.layouts.private.fields]
        spare = { type = 'unused', bytes = 9 }
        volume = { type = 'unsigned', bytes = 4, decimals = 1, unit = 'L' }
        flow = { bytes = 2, unit = 'L/h', no_data = '99 99' }
        status = { type = 'status', bytes = 2 }
        batch = { type = 'digits', bytes = 2 }";
    paused(async {
        let mut bench = Bench::of(&Inventory::of_one(profile, METER).unwrap(), Wiring::default());
        let readout =
            poll(&mut bench, |di, ser| data(0x49, di, ser, "AB*9 40 E2 01 00 99 99 04 01 34 12")).await.0.unwrap();
        assert_eq!(readout.lines(), ["volume: 12345.6 L", "flow: no value", "status: 0401", "batch: 1234"]);
        assert_eq!(readout.cells("volume_m3 flags"), "12.3456|leak");
        assert_eq!(bench.sent()[0].bytes[..5], [0x55, 0x55, 0x55, 0x68, 0x49]);
    });
}

#[test]
fn a_mark_for_no_value_holds_for_status_and_raw_bytes_too() {
    let profile = "[cjt188.layouts.private]
        di = 0x901F
        length = 0x09
        [cjt188.layouts.private.fields]
        volume = { bytes = 2, unit = 'L' }
        status = { type = 'status', bytes = 2, no_data = 'EE EE' }
        batch = { type = 'bytes', bytes = 2, no_data = 'EE EE' }";
    paused(async {
        let mut bench = Bench::of(&Inventory::of_one(profile, METER).unwrap(), Wiring::default());
        let readout = poll(&mut bench, |di, ser| data(0x10, di, ser, "07 00 EE*4")).await.0.unwrap();
        assert_eq!(readout.lines(), ["volume: 7 L", "status: no value", "batch: no value"]);
        assert_eq!(readout.cells("flags"), "");
    });
}

#[test]
fn a_mark_of_another_length_than_its_field_gets_a_warning() {
    for (mark, is_possible) in [("99 99", true), ("99", false), ("99 99 29", false)] {
        let profile = format!(
            "[cjt188.layouts.private]
            di = 0x901F
            length = 0x06
            fields.volume = {{ bytes = 2, unit = 'coded', no_data = '{mark}' }}"
        );
        let text =
            format!("[[bus]]\nname = 'b'\nport = '/dev/bench'\nmeter = [{{ name = 'm', profile = 'own', {METER} }}]");
        let (_, warnings) = Inventory::beside(&[("own.toml", &profile)], &text).unwrap();
        assert_eq!(warnings.iter().any(|warning| warning.contains("never matches")), !is_possible, "{mark}");
    }
}
