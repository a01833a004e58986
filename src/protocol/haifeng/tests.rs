use proptest::prelude::*;

use super::frame::{self, Expected, Reply, Shape};
use crate::line::Outcome;
use crate::protocol::fault_suite::{assert_found_only_when_whole, found};
use crate::protocol::{PollError, Reason};
use crate::reading::{Column, Counter, Readout, dec};
use crate::sim::Wiring;
use crate::testing::{Bench, paused, seeded};

const USUAL: &[(&str, &str)] = &[
    ("DID", "04321"),
    ("DI+", "+1234567E-3m3 "),
    ("DIE+", "+0012340E-1GJ "),
    ("DQH", "-2.150000E-01m3/h"),
    ("E", "+1.350000E-02GJ/h"),
    ("ESN", "13811234"),
    ("DT", "26-01-31,23:59:58"),
    ("AI1", "+5.540000E+01"),
    ("AI2", "+3.911033E+01"),
];

/// Polls a meter that ends its lines with `end`, and answers as usual but for `unusual`.
fn poll(profile: &str, end: &'static str, unusual: &[(&'static str, &'static str)]) -> Result<Readout, PollError> {
    let answers = [unusual, USUAL].concat();
    paused(async {
        let keys = format!("protocol = 'haifeng', address = 4321, profile = '{profile}'");
        let mut bench = Bench::new(&[&keys], Wiring::default());
        bench.play(0, move |heard| {
            let commands = str::from_utf8(heard).unwrap().strip_prefix("W4321P")?.trim_end().split("&P");
            let text = |command| answers.iter().find(|row| row.0 == command).unwrap().1;
            Some(commands.map(|command| frame::line(text(command)).replace("\r\n", end)).collect::<String>().into())
        });
        bench.poll(0).await.0
    })
}

fn reason(result: Result<Readout, PollError>) -> Reason {
    let Err(PollError::Undecodable { error, .. }) = result else { panic!("{result:?}") };
    error.reason
}

#[test]
fn the_manuals_checksums_are_ours() {
    for line in ["+1234567E+0m3 !F7", "+0.000000E+0GJ!DA", "+3.911033E+01!8E", "+0.000000E+00m/s!88"] {
        assert_eq!(frame::line(line.split('!').next().unwrap()), format!("{line}\r\n"));
    }
}

#[test]
fn every_request_is_addressed_and_asks_for_the_device_id_and_for_checksums() {
    paused(async {
        let keys = "protocol = 'haifeng', address = 4321, groups = ['totals', 'diagnostics']";
        let mut bench = Bench::new(&[keys], Wiring::default());
        assert_eq!(bench.poll(0).await.0.unwrap().values.len(), 13);
        let sent: Vec<_> = bench.sent().into_iter().map(|sent| String::from_utf8(sent.bytes).unwrap()).collect();
        let expected = [
            "W4321PDID&PDI+&PDIE+&PDQH&PE&PESN\r",
            "W4321PDID&PDT&PAI1&PAI2&PDI-&PDIN\r",
            "W4321PDID&PDIE-&PDIE&PDV\r",
        ];
        assert_eq!(sent, expected);
    });
}

#[test]
fn digits_and_units_are_the_replys_own_with_either_line_end() {
    for end in ["\r", "\r\n"] {
        let readout = poll("standard", end, &[]).unwrap();
        let shown: Vec<_> = readout.values.iter().map(ToString::to_string).collect();
        assert_eq!(shown[..4], ["1234.567 m3", "1234.0 GJ", "-0.2150000 m3/h", "0.01350000 GJ/h"]);
        assert_eq!(readout.column(Column::PowerKw), Some(dec("3.75")));
        assert_eq!(readout.column(Column::ReturnC), Some(dec("39.11033")));
        assert_eq!(readout.serial.as_deref(), Some("13811234"));
        assert_eq!(readout.meter_time().unwrap().to_string(), "2026-01-31T23:59:58");
        let scale = readout.total(Counter::Volume).unwrap().scale;
        assert_eq!((scale.resolution, scale.modulus), (dec("0.001"), Some(dec("10000"))));
    }
}

#[test]
fn the_meters_spellings_of_units_are_understood() {
    let unusual = [("DI+", "+0002500E+1l  "), ("DIE+", "+0002000E+0KWH"), ("DQH", "+1.000000E+01l/m")];
    let readout = poll("standard", "\r", &unusual).unwrap();
    let columns = [Column::VolumeM3, Column::HeatKwh, Column::FlowM3h].map(|column| readout.column(column));
    assert_eq!(columns, ["25", "2000", "0.6"].map(|number| Some(dec(number))));
}

#[test]
fn a_total_without_a_known_unit_is_never_guessed() {
    for line in ["+1234567E+0", "+1234567E+0xyz", "+1234567E+0GJ"] {
        assert_eq!(reason(poll("v51", "\r", &[("DI+", line)])), Reason::UnknownUnit, "{line}");
    }
}

#[test]
fn a_rate_without_a_unit_takes_the_profiles_or_is_flagged() {
    let bare = [("E", "+3.750000E+00")];
    let (known, unknown) = (poll("v51", "\r", &bare).unwrap(), poll("standard", "\r", &bare).unwrap());
    assert_eq!((known.column(Column::PowerKw), known.flags.to_string()), (Some(dec("3.75")), String::new()));
    assert_eq!((unknown.column(Column::PowerKw), unknown.flags.to_string()), (None, "unknown_unit_info".into()));
}

#[test]
fn what_the_meter_does_not_have_is_missing() {
    let readout = poll("v51", "\r", &[("DIE+", ""), ("E", "  "), ("DT", "00-00-00,00:00:00"), ("ESN", "00000000")]);
    let readout = readout.unwrap();
    assert_eq!((readout.column(Column::HeatKwh), readout.column(Column::PowerKw)), (None, None));
    assert_eq!((readout.meter_time(), readout.serial), (None, None));
}

#[test]
fn a_sound_line_that_is_no_number_is_a_decode_failure() {
    for line in ["ERR", "+12345", "+1.2.3E+0m3", "+1E+999m3"] {
        assert_eq!(reason(poll("v51", "\r", &[("DI+", line)])), Reason::Malformed, "{line}");
    }
}

#[test]
fn another_device_id_or_another_requests_lines_are_not_ours() {
    assert_eq!(poll("v51", "\r", &[("DID", "04322")]), Err(PollError::Unanswered(Outcome::WrongAddress)));
    assert_eq!(poll("v51", "\r", &[("DT", "+1234567E+0m3")]), Err(PollError::Unanswered(Outcome::WrongSequence)));
}

#[test]
fn a_reply_that_stops_between_lines_is_not_completed_by_the_next() {
    let whole = reply(7, &["+1E+0m3".into(), "12345678".into()], "\r");
    let stream = [&reply(7, &["+666E+0m3".into()], "\r")[..], &whole].concat();
    let expected = Expected { address: 7, shapes: vec![Shape::Number, Shape::Digits] };
    assert_eq!(found(&stream, b"W", &expected), Some(&whole[..]));
}

fn reply(address: u16, lines: &[String], end: &str) -> Vec<u8> {
    let all = [&[format!("{address:05}")], lines].concat();
    all.iter().map(|text| frame::line(text).replace("\r\n", end)).collect::<String>().into()
}

fn numbers() -> impl Strategy<Value = Vec<String>> {
    let line = (-9_999_999..=9_999_999, -3..=4, prop::sample::select(&["m3 ", "GJ", "", "m3/h"][..]));
    let line = line.prop_map(|(digits, exponent, unit): (i32, i32, _)| format!("{digits:+08}E{exponent:+}{unit}"));
    prop::collection::vec(line, 1..=5)
}

fn expecting(address: u16, lines: &[String]) -> Expected {
    Expected { address, shapes: vec![Shape::Number; lines.len()] }
}

fn line_end() -> impl Strategy<Value = &'static str> {
    prop::sample::select(&["\r", "\r\n"][..])
}

proptest! {
    #![proptest_config(seeded(512))]

    #[test]
    fn no_bytes_cause_a_panic(bytes in prop::collection::vec(prop::sample::select(&b"0019+-.,:E! \r\n\0\xFFm"[..]), 0..80)) {
        let text = String::from_utf8_lossy(&bytes).replace(char::is_control, "");
        found(&[b"00001!F1\r", &bytes[..]].concat(), b"W", &expecting(1, &[String::new()]));
        found(&reply(1, std::slice::from_ref(&text), "\r"), b"W", &expecting(1, &[String::new()]));
        let _ = (frame::number(&bytes), frame::clock(&bytes), frame::parse_line(&bytes));
    }

    #[test]
    fn a_number_keeps_its_digits(digits in -9_999_999..=9_999_999_i32, exponent in -9..=9_i32) {
        let text = format!("{digits:+08}E{exponent:+}m3 ");
        let number = frame::number(text.as_bytes()).unwrap();
        prop_assert_eq!(number.amount.to_string(), crate::reading::Decimal::new(digits, exponent).to_string());
        prop_assert_eq!(number.unit, b"m3");
    }

    #[test]
    fn a_reply_survives_any_split(address: u16, lines in numbers(), end in line_end(), noise in "[\\x00&a-z+]{0,4}") {
        let (request, reply) = (frame::request(address, ["DI+"]), reply(address, &lines, end));
        assert_found_only_when_whole(&request, noise.as_bytes(), &reply, &expecting(address, &lines));
        let texts: Vec<_> = lines.iter().map(|line| line.trim().as_bytes()).collect();
        prop_assert_eq!(Reply::parse(&reply, lines.len()).ok().unwrap().lines, texts);
    }

    #[test]
    fn one_changed_byte_is_refused_or_reads_the_same(address: u16, lines in numbers(), end in line_end(), byte: u8) {
        let whole = reply(address, &lines, end);
        let read = |frame: &[u8]| Reply::parse(frame, lines.len()).ok().unwrap().lines.concat();
        for at in 0..whole.len() {
            let mut changed = whole.clone();
            changed[at] = byte;
            if let Some(frame) = found(&changed, b"W", &expecting(address, &lines)) {
                prop_assert_eq!(read(frame), read(&whole));
            }
        }
    }
}
