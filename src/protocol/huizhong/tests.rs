use std::time::Duration;

use proptest::prelude::*;

use super::frame::{Encoding, Expected, Format, Reply};
use crate::document::hex;
use crate::line::Outcome;
use crate::protocol::fault_suite::{assert_found_only_when_whole, found};
use crate::protocol::{PollError, Reason};
use crate::reading::{Column, Counter, Readout, dec};
use crate::sim::{Fault, Wiring};
use crate::testing::{Bench, paused, seeded};

fn bcd() -> Format {
    Format { encoding: Encoding::Bcd, command: vec![0x4A], digits: 26 }
}

fn ascii(digits: usize) -> Format {
    Format { encoding: Encoding::Ascii, command: vec![0x3A, 0x52], digits }
}

/// Zeros, with these texts ending at these columns.
fn row(digits: usize, fields: &[(usize, &str)]) -> Vec<u8> {
    let mut row = "0".repeat(digits);
    for (last, text) in fields {
        row.replace_range(last - text.len()..*last, text);
    }
    ascii(digits).reply(0x41, &row)
}

fn bench(keys: &str) -> Bench {
    Bench::new(&[&format!("protocol = 'huizhong', address = 0x41, {keys}")], Wiring::default())
}

/// Polls a meter that gives these replies in turn, and the last for ever after. Also gives the number of requests.
fn poll(keys: &str, mut replies: Vec<Vec<u8>>) -> (Result<Readout, PollError>, usize) {
    paused(async {
        let mut bench = bench(keys);
        bench.play(0, move |_| Some(if replies.len() > 1 { replies.remove(0) } else { replies[0].clone() }));
        (bench.poll(0).await.0, bench.sent().len())
    })
}

fn reason(profile: &str, reply: Vec<u8>) -> Reason {
    let result = poll(&format!("profile = '{profile}'"), vec![reply]).0;
    let Err(PollError::Undecodable { error, .. }) = result else { panic!("{result:?}") };
    error.reason
}

#[test]
fn the_requests_are_the_makers() {
    for (keys, expected) in [
        ("profile = 'scl61d', groups = 'reverse'", &["2A 41 4A", "2A 41 5A"][..]),
        ("profile = 'scl6'", &["2A 41 3A 52"]),
        ("profile = 'crl-g'", &["2A 41 3A 52"]),
    ] {
        paused(async {
            let mut bench = bench(keys);
            bench.poll(0).await.0.unwrap();
            assert_eq!(bench.sent().iter().map(|sent| hex::spaced(&sent.bytes)).collect::<Vec<_>>(), expected);
        });
    }
}

#[test]
fn the_makers_example_reads_by_the_models_decimals() {
    let example = hex::parse("26 41 4A 00 00 13 63 00 00 07 72 00 00 10 34 00 33").unwrap();
    assert_eq!(bcd().reply(0x41, "00001363000007720000103400"), example);
    for (option, volume, modulus) in [("", "77.2", "1e7"), (", volume_decimals = 3", "0.772", "1e5")] {
        let readout = poll(&format!("profile = 'scl61d'{option}"), vec![example.clone()]).0.unwrap();
        let total = readout.total(Counter::Volume).unwrap();
        assert_eq!((total.amount, total.scale.modulus), (dec(volume), Some(dec(modulus))));
        assert_eq!(readout.column(Column::FlowM3h), Some(dec("1.363")));
    }
}

#[test]
fn diagnostics_become_flags() {
    for (code, flags) in [
        ("00", ""),
        ("01", "battery_low"),
        ("02", "no_signal"),
        ("03", "battery_low,no_signal"),
        ("04", "battery_low"),
        ("05", "hardware_fault"),
        ("06", "hardware_fault"),
        ("07", "meter_error"),
        ("FF", "meter_error"),
    ] {
        let reply = bcd().reply(0x41, &format!("{code:0>26}"));
        assert_eq!(poll("profile = 'scl61d'", vec![reply]).0.unwrap().flags.to_string(), flags, "{code}");
    }
}

#[test]
fn the_unit_column_chooses_the_units() {
    for (code, flow, volume) in
        [("0", "2", "5"), ("1", "7200", "5"), ("2", "7.2", "0.005"), ("3", "0.45424941408", "0.01892705892")]
    {
        let readout = poll("profile = 'scl6'", vec![row(100, &[(34, "200000"), (60, "5000"), (81, code)])]).0.unwrap();
        let columns = (readout.column(Column::FlowM3h), readout.column(Column::VolumeM3));
        assert_eq!(columns, (Some(dec(flow)), Some(dec(volume))), "{code}");
    }
    assert_eq!(reason("scl6", row(100, &[(81, "4")])), Reason::UnknownUnit);
    assert_eq!(reason("crl-g", row(113, &[(55, "2")])), Reason::UnknownUnit);
}

#[test]
fn a_minus_sign_counts_only_in_front_of_the_digits() {
    for flow in ["-000000150000", "000000-150000"] {
        let readout = poll("profile = 'crl-g'", vec![row(113, &[(34, flow), (108, "-0250")])]).0.unwrap();
        assert_eq!(readout.column(Column::FlowM3h), Some(dec("-1.5")));
        assert_eq!(readout.column(Column::SupplyC), Some(dec("-2.5")));
    }
    for flow in ["1-50000", "--150000", "150000-"] {
        assert_eq!(reason("crl-g", row(113, &[(34, flow)])), Reason::Malformed, "{flow}");
    }
    assert_eq!(reason("scl61d", bcd().reply(0x41, "0000136300000A720000103400")), Reason::Malformed);
}

#[test]
fn a_totals_new_sign_is_believed_only_when_it_comes_twice() {
    let (positive, negative) = (row(113, &[(47, "05000")]), row(113, &[(47, "-5000")]));
    let volume = |replies| {
        let (result, requests) = poll("profile = 'crl-g'", replies);
        (result.unwrap().column(Column::VolumeM3).unwrap(), requests)
    };
    assert_eq!(volume(vec![positive.clone()]), (dec("5"), 1));
    assert_eq!(volume(vec![negative.clone()]), (dec("-5"), 2));
    assert_eq!(volume(vec![negative, positive]), (dec("5"), 3));
}

#[test]
fn a_clock_that_was_never_set_is_missing() {
    assert_eq!(poll("profile = 'scl6'", vec![row(100, &[])]).0.unwrap().meter_time(), None);
}

#[test]
fn another_models_reply_is_no_reading() {
    assert_eq!(poll("profile = 'crl-g'", vec![row(100, &[])]).0, Err(PollError::Unanswered(Outcome::Framing)));
    assert_eq!(poll("profile = 'scl6'", vec![row(113, &[])]).0, Err(PollError::Unanswered(Outcome::Checksum)));
}

#[test]
fn over_a_second_passes_between_two_requests() {
    paused(async {
        let mut bench = bench("profile = 'crl-g'");
        bench.script(0, [None, Some(Fault::Flipped), Some(Fault::Silent)]);
        for _ in 0..3 {
            bench.poll(0).await.0.unwrap();
        }
        let sent = bench.sent();
        assert_eq!(sent.len(), 5);
        assert!(sent.windows(2).all(|pair| pair[1].at - pair[0].at > Duration::from_secs(1)));
    });
}

/// A format, an address and a reply's digits.
fn replies() -> impl Strategy<Value = (Format, u8, String)> {
    let with_digits = |(format, address): (Format, u8)| {
        let (start, count) = match format.encoding {
            Encoding::Bcd => (String::new(), format.digits),
            Encoding::Ascii => (format!("{address:03}"), format.digits - 3),
        };
        prop::collection::vec(prop::char::range('0', '9'), count)
            .prop_map(move |digits| (format.clone(), address, start.clone() + &String::from_iter(digits)))
    };
    (prop::sample::select(vec![bcd(), ascii(100), ascii(113)]), any::<u8>()).prop_flat_map(with_digits)
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn no_bytes_cause_a_panic(bytes in prop::collection::vec(any::<u8>(), 0..130)) {
        for (format, start) in [(bcd(), &b"&AJ"[..]), (ascii(100), b"&:"), (ascii(3), b"")] {
            found(&[start, &bytes].concat(), b"*", &Expected { format: &format, address: 0x41 });
        }
    }

    #[test]
    fn a_reply_survives_any_split((format, address, digits) in replies(), noise in "[\\x00&]{0,3}") {
        let reply = format.reply(address, &digits);
        let expected = Expected { format: &format, address };
        assert_found_only_when_whole(&format.request(address), noise.as_bytes(), &reply, &expected);
        prop_assert_eq!(format.parse(&reply), Ok(Reply { address: address.into(), digits }));
    }

    /// But for a zero that becomes a minus sign, which the sum cannot show.
    #[test]
    fn one_changed_byte_is_refused((format, address, digits) in replies(), byte: u8) {
        let whole = format.reply(address, &digits);
        for at in (0..whole.len()).filter(|&at| whole[at] != byte && (whole[at], byte) != (b'0', b'-')) {
            let mut changed = whole.clone();
            changed[at] = byte;
            prop_assert_eq!(found(&changed, b"*", &Expected { format: &format, address }), None);
        }
    }
}
