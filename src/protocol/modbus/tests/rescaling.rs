//! A meter that moves its decimal point between two requests.

use std::cell::Cell;

use super::{METER, asked, hold, reads, sealed};
use crate::inventory::Inventory;
use crate::line::Outcome;
use crate::poll::jobs;
use crate::protocol::{PollError, Reason};
use crate::sim::Wiring;
use crate::testing::{Bench, TestJob, paused};
use crate::util::lock;

/// The wire addresses of a value and of its scale.
type Pair = (u16, u16);

fn bench(pairs: &[Pair], keys: &str) -> Bench {
    let mut profile = String::from("[modbus]\n");
    for (index, (value, scale)) in pairs.iter().enumerate() {
        profile += &format!("scales.s{index} = {{ register = {scale}, formula = '10^-n' }}\n");
        profile += &format!("fields.x{index} = {{ register = {value}, type = 'u16', scale_from = 's{index}' }}\n");
    }
    of_profile(&profile, keys)
}

fn of_profile(profile: &str, keys: &str) -> Bench {
    let site = Inventory::of_one(profile, format!("{METER}, {keys}").trim_end_matches(", ")).unwrap();
    Bench::of(&site, Wiring { paced: false, ..Wiring::default() })
}

/// Plays a meter whose `word` at an address goes by whether it has changed, which it does after so many requests.
fn change_after(bench: &Bench, requests: usize, word: impl Fn(u16, bool) -> u16 + 'static) {
    let mut answered = 0;
    bench.play(0, move |heard| {
        let (function, start, count) = asked(heard);
        let has_changed = answered >= requests;
        answered += 1;
        let words = (start..start + count).flat_map(|address| word(address, has_changed).to_be_bytes());
        Some(sealed(&[1, function, 2 * count as u8].into_iter().chain(words).collect::<Vec<_>>()))
    });
}

/// Every value is 123: at first as 1230 tenths, then in whole counts.
fn rescale_after(bench: &Bench, requests: usize, pairs: &'static [Pair]) {
    change_after(bench, requests, move |address, has_changed| {
        let is_value = pairs.iter().any(|pair| pair.0 == address);
        match (is_value, has_changed) {
            (true, false) => 1230,
            (true, true) => 123,
            (false, false) => 1,
            (false, true) => 0,
        }
    });
}

#[test]
fn a_change_of_scale_between_any_two_requests_gives_no_wrong_number() {
    let layouts: [&[Pair]; 6] = [
        &[(10, 50)],
        &[(10, 500)],
        &[(500, 10)],
        // Reads that overlap at the scale.
        &[(0, 100), (200, 100)],
        &[(0, 100), (900, 100)],
        // Each read holds the other's scale.
        &[(0, 501), (500, 1)],
    ];
    for pairs in layouts {
        for (keys, requests) in ["", "max_registers = 1"].into_iter().flat_map(|keys| (0..16).map(move |n| (keys, n))) {
            paused(async {
                let mut bench = bench(pairs, keys);
                rescale_after(&bench, requests, pairs);
                for _ in 0..4 {
                    for value in bench.poll(0).await.0.unwrap().values {
                        assert_eq!(value.number(), Some(&123.into()), "{pairs:?} {keys} after {requests}");
                    }
                }
            });
        }
    }
}

#[test]
fn a_change_of_unit_between_two_requests_gives_no_wrong_number() {
    let profile = "[modbus]
        units.u = { register = 0, codes = { 0 = 'm3', 1 = 'L' } }
        fields.volume = { register = 500, type = 'u16', unit_from = 'u' }";
    for requests in 0..8 {
        paused(async {
            let mut bench = of_profile(profile, "");
            change_after(&bench, requests, |address, has_changed| match address {
                500 if has_changed => 7,
                500 => 7000,
                _ => u16::from(!has_changed),
            });
            for _ in 0..3 {
                assert_eq!(bench.poll(0).await.0.unwrap().cells("volume_m3"), "7", "after {requests}");
            }
        });
    }
}

#[test]
fn a_value_and_its_scale_share_a_request_or_are_read_twice_only_at_first() {
    for (pair, first, later) in [
        ((10, 50), &[(3, 10, 41)][..], &[(3, 10, 41)][..]),
        ((500, 10), &[(3, 500, 1), (3, 9, 2), (3, 500, 1), (3, 9, 2)], &[(3, 500, 1), (3, 9, 2)]),
    ] {
        paused(async {
            let mut bench = bench(&[pair], "");
            hold(&bench, &[], false);
            for _ in 0..2 {
                assert_eq!(bench.poll(0).await.0.unwrap().frames.len(), later.len());
            }
            assert_eq!(reads(&bench), [first, later].concat());
            assert_eq!(bench.bus.meters[0].device.cost().exchanges as usize, later.len());
        });
    }
}

#[test]
fn a_meter_that_refuses_or_ignores_the_read_from_value_to_scale_is_still_read() {
    for refusal in [Some(sealed(&[1, 0x83, 2])), Some(sealed(&[1, 0x83, 4])), None] {
        paused(async {
            let mut bench = bench(&[(10, 50)], "retries = 0");
            bench.play(0, move |heard| match asked(heard).2 as u8 {
                count @ ..=2 => Some(sealed(&[vec![1, 3, 2 * count], vec![0; 2 * usize::from(count)]].concat())),
                _ => refusal.clone(),
            });
            assert_eq!(bench.poll(0).await.1, [Outcome::Ok]);
            let first_poll = bench.sent().len();
            bench.poll(0).await.0.unwrap();
            assert_eq!((first_poll, bench.sent().len() - first_poll), (5, 2));
        });
    }
}

#[test]
fn a_scale_that_never_holds_still_gives_no_reading() {
    paused(async {
        let mut bench = bench(&[(10, 500)], "");
        let n = Cell::new(0);
        change_after(&bench, 0, move |address, _| if address == 500 { n.replace(n.get() + 1) } else { 0 });
        let result = bench.poll(0).await.0;
        assert!(matches!(result, Err(PollError::Undecodable { error, .. }) if error.reason == Reason::BadScale));
    });
}

#[test]
fn a_change_of_scale_during_a_backfill_gives_no_wrong_total() {
    // The scale's address is also that of a place within a block.
    let profile = "[modbus]
        max_registers = 3
        scales.s = { register = 0, formula = '10^-n' }
        fields.volume = { register = 1, type = 'u16', unit = 'm3', scale_from = 's' }
        [modbus.archives.days]
        period = 'day'
        register = 300
        blocks = 9
        size = 3
        pointer = 2
        date = 'YY MM DD'
        type = 'u16'
        totals = { volume = 2 }";
    for requests in 0..15 {
        paused(async {
            let bench = of_profile(profile, "");
            change_after(&bench, requests, |address, has_changed| match (address, address % 3) {
                (0, _) => u16::from(!has_changed),
                (2, _) => 8,
                (_, 0) => 0x2512,
                (300.., 1) => (1 + (address - 300) / 3) << 8,
                _ if has_changed => 123,
                _ => 1230,
            });
            let test_job = TestJob::to(&bench);
            jobs::backfill(&test_job.job, &bench.bus.meters[0], None).await.unwrap();
            let readings = lock(&test_job.sink.readings);
            let totals: Vec<_> = readings.iter().map(|reading| reading.readout.cells("volume_m3")).collect();
            assert_eq!(totals, ["123"; 9], "after {requests}");
        });
    }
}
