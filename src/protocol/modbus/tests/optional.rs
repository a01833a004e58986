//! Aligned reads, and fields that some meters of a model do not have.

use std::time::Duration;

use super::{METER, asked, hold, reads, sealed};
use crate::inventory::Inventory;
use crate::line::Outcome;
use crate::protocol::{PollError, StoredFrames};
use crate::sim::Wiring;
use crate::testing::{Bench, paused};

/// An optional value between two required ones, and an optional serial number far off.
const PROFILE: &str = "[modbus.fields]
    a = { register = 0, type = 'u16' }
    b = { register = 1, type = 'u16', optional = true }
    c = { register = 2, type = 'u16' }
    serial = { register = 500, type = 'u16', optional = true }";
const ALL: &[(u16, &str)] = &[(0, "0001 0002 0003"), (500, "0007")];
const WITHOUT_B: &[(u16, &str)] = &[(0, "0001"), (2, "0003"), (500, "0007")];

fn bench(profile: &str) -> Bench {
    Bench::of(&Inventory::of_one(profile, &format!("{METER}, retries = 0")).unwrap(), Wiring::default())
}

async fn lines(bench: &mut Bench) -> Vec<String> {
    bench.poll(0).await.0.unwrap().lines()
}

fn times_b_was_asked(bench: &Bench) -> usize {
    reads(bench).iter().filter(|&&(_, start, count)| (start..start + count).contains(&1)).count()
}

/// Makes the meter answer any read of `b` with this exception, and any other with ones.
fn refuse_b(bench: &Bench, code: u8) {
    bench.play(0, move |heard| {
        let (function, start, count) = asked(heard);
        if (start..start + count).contains(&1) {
            return Some(sealed(&[1, function | 0x80, code]));
        }
        Some(sealed(&[vec![1, function, 2 * count as u8], [0, 1].repeat(count.into())].concat()))
    });
}

#[test]
fn a_refused_optional_field_costs_no_attempt_and_is_not_asked_for_at_the_next_poll() {
    for code in [1, 2, 3] {
        paused(async {
            let mut bench = bench(PROFILE);
            refuse_b(&bench, code);
            let (result, attempts) = bench.poll(0).await;
            assert_eq!(result.unwrap().lines(), ["a: 1", "c: 1"]);
            assert_eq!(attempts, [Outcome::Ok]);
            let before = times_b_was_asked(&bench);
            for _ in 0..20 {
                assert_eq!(lines(&mut bench).await, ["a: 1", "c: 1"]);
            }
            assert_eq!(times_b_was_asked(&bench), before, "{code}");
        });
    }
}

#[test]
fn a_busy_or_failing_meter_is_not_taken_to_lack_the_field() {
    for code in [4, 5, 6, 11] {
        paused(async {
            let mut bench = bench(PROFILE);
            refuse_b(&bench, code);
            assert!(bench.poll(0).await.0.is_err());
            hold(&bench, ALL, false);
            assert_eq!(lines(&mut bench).await, ["a: 1", "b: 2", "c: 3"], "{code}");
        });
    }
}

#[test]
fn a_refused_required_field_still_fails_the_poll() {
    paused(async {
        let mut bench = bench(PROFILE);
        hold(&bench, &[(0, "0001")], true);
        assert!(matches!(bench.poll(0).await.0, Err(PollError::Refused { .. })));
    });
}

#[test]
fn the_field_is_asked_for_again_after_ten_polls_and_an_hour() {
    paused(async {
        let mut bench = bench(PROFILE);
        hold(&bench, WITHOUT_B, true);
        lines(&mut bench).await;
        hold(&bench, ALL, true);
        for _ in 1..10 {
            tokio::time::sleep(Duration::from_secs(3600)).await;
            assert_eq!(lines(&mut bench).await, ["a: 1", "c: 3"]);
        }
        assert_eq!(lines(&mut bench).await, ["a: 1", "b: 2", "c: 3"]);
    });
}

#[test]
fn the_field_is_asked_for_again_at_once_after_another_serial_or_a_failed_poll() {
    for (serial, was_silent) in [("0008", false), ("0007", true)] {
        paused(async {
            let mut bench = bench(PROFILE);
            hold(&bench, WITHOUT_B, true);
            lines(&mut bench).await;
            if was_silent {
                bench.play(0, |_| None);
                assert!(bench.poll(0).await.0.is_err());
            }
            hold(&bench, &[ALL[0], (500, serial)], true);
            assert_eq!(lines(&mut bench).await, ["a: 1", "b: 2", "c: 3"]);
        });
    }
}

#[test]
fn a_reading_without_the_field_is_decoded_again_as_it_was() {
    paused(async {
        let mut bench = bench(PROFILE);
        hold(&bench, WITHOUT_B, true);
        let polled = bench.poll(0).await.0.unwrap();
        let stored =
            StoredFrames { frames: polled.frames.clone(), requests: polled.requests.clone(), meanings: Vec::new() };
        let again = bench.bus.meters[0].device.redecode(&stored, None).unwrap().readout;
        assert_eq!((again.values, again.serial), (polled.values, Some("7".into())));
    });
}

#[test]
fn a_meter_that_aligns_and_refuses_gaps_sees_only_even_reads() {
    paused(async {
        let mut bench = bench(&format!("{PROFILE}\nd = {{ register = 9, type = 'u16' }}\n[modbus]\nalign = 2"));
        hold(&bench, &[(0, "0001 0002 0003 0000"), (8, "0000 0004")], true);
        assert_eq!(lines(&mut bench).await, ["a: 1", "b: 2", "c: 3", "d: 4"]);
        assert!(reads(&bench).iter().all(|(_, start, count)| start % 2 == 0 && count % 2 == 0));
    });
}

#[test]
fn mistakes_in_the_keys_for_alignment_and_optional_fields_say_what_to_write() {
    let archive = "archives.log = { period = 'event', blocks = 4, pointer = 9, date = 'YY MM DD'";
    for (keys, field, advice) in [
        ("align = 3", "", "is not 1, 2 or 4"),
        ("align = true", "", "write 2 if"),
        ("align = 2\nnever_read = [0]", "", "align widens its read into never_read"),
        ("align = 2\nmax_registers = 1", "", "max_registers"),
        (&format!("align = 2\n{archive}, register = 11, size = 4 }}"), "", "must be a multiple of 2"),
        (&format!("align = 2\n{archive}, register = 10, size = 3 }}"), "", "size: with align"),
        ("", ", optional = 'maybe'", "neither true nor false"),
        ("", ", optional = true", "every field of a poll is optional"),
        ("", ", typical = [0, 5]", "it includes 0"),
        ("", ", typical = 50", "the lowest and then the highest"),
        ("", ", plausible = [9, 1]", "the lowest and then the highest"),
    ] {
        let profile = format!("[modbus]\n{keys}\nfields.a = {{ register = 1, type = 'u16'{field} }}");
        let findings = Inventory::of_one(&profile, METER).err().unwrap_or_default();
        assert!(findings.iter().any(|finding| finding.contains(advice)), "{profile}: {findings:?}");
    }
}

#[test]
fn an_optional_field_that_the_meter_ignores_is_left_out_but_a_dead_meter_lacks_nothing() {
    paused(async {
        let mut bench = bench(PROFILE);
        bench.play(0, |heard| {
            let (function, start, count) = asked(heard);
            let words = [vec![1, function, 2 * count as u8], [0, 1].repeat(count.into())];
            (start < 400).then(|| sealed(&words.concat()))
        });
        for _ in 0..2 {
            assert_eq!(bench.poll(0).await.0.unwrap().values.len(), 3);
        }
        assert_eq!(reads(&bench).iter().filter(|(_, start, _)| *start > 400).count(), 1);

        bench.play(0, |_| None);
        assert!(bench.poll(0).await.0.is_err());
        hold(&bench, ALL, true);
        assert_eq!(bench.poll(0).await.0.unwrap().serial.as_deref(), Some("7"));
    });
}
