//! The built-in electricity meters, on registers that are written out here and not made from their profiles.

use super::{METER, asked, hold, reads, sealed};
use crate::protocol::{PollError, Reason};
use crate::reading::{Column, Readout};
use crate::sim::{Fault, Wiring};
use crate::testing::{Bench, paused};

/// 1000.5, 20.25 and -1500 as floats.
const IMPORT: &str = "447A 2000";
const EXPORT: &str = "41A2 0000";
const WATTS: &str = "C4BB 8000";
const KILOWATTS: &str = "BFC0 0000";

type Runs = &'static [(u16, &'static str)];

/// Each model with the registers of its import, export and power.
const MODELS: [(&str, Runs); 10] = [
    ("sdm120", &[(0x48, IMPORT), (0x4A, EXPORT), (0x0C, WATTS)]),
    ("sdm230", &[(0x48, IMPORT), (0x4A, EXPORT), (0x0C, WATTS)]),
    ("sdm630", &[(0x48, IMPORT), (0x4A, EXPORT), (0x34, WATTS)]),
    ("iem3x55", &[(0xC83, "0000 0000 000F 4434"), (0xC87, "0000 0000 0000 4F1A"), (0xBF3, KILOWATTS)]),
    ("abb-b2x", &[(0x5000, "0000 0000 0001 86D2"), (0x5004, "0000 0000 0000 07E9"), (0x5B14, "FFFD B610")]),
    ("em340", &[(0x34, "2715 0000"), (0x4E, "00CA 0000"), (0x28, "C568 FFFF")]),
    ("ddsu666", &[(0x4000, IMPORT), (0x400A, EXPORT), (0x2004, KILOWATTS)]),
    ("dtsu666", &[(0x101E, IMPORT), (0x1028, EXPORT), (0x2012, "C66A 6000")]),
    ("adl400", &[(0x0A, "0001 86D2"), (0x14, "0000 07E9"), (0x16A, "FFFF FA24")]),
    ("janitza", &[(0x4A7C, "4974 4340"), (0x4A84, "469E 3400"), (0x4A52, WATTS)]),
];

fn bench(profile: &str, retries: u8) -> Bench {
    let channel = "channel = [{ name = 'roof', qualifier = 'export' }]";
    Bench::new(&[&format!("{METER}, profile = '{profile}', retries = {retries}, {channel}")], Wiring::default())
}

/// The meter's reading and its channel's.
async fn poll(bench: &mut Bench) -> Result<[Readout; 2], PollError> {
    let meter = &bench.bus.meters[0];
    let mut session = crate::protocol::Session::new(&mut bench.line, meter.link);
    let readout = bench.drivers[0].poll(&mut session, None).await?;
    Ok(meter.readouts(meter.interpret(readout)).try_into().unwrap())
}

#[test]
fn each_model_gives_its_values_whether_it_refuses_other_registers_or_sends_zeros() {
    for (profile, runs) in MODELS {
        for is_strict in [false, true] {
            paused(async {
                let mut bench = bench(profile, 0);
                hold(&bench, runs, is_strict);
                let [own, roof] = poll(&mut bench).await.unwrap();
                assert_eq!(own.cells("electricity_kwh power_kw serial flags"), "1000.5|-1.5||", "{profile}");
                assert_eq!(roof.cells("electricity_kwh"), if profile == "em340" { "20.2" } else { "20.25" });
                let is_even = |(_, start, count): &(u8, u16, u16)| start % 2 == 0 && count % 2 == 0;
                assert!(!profile.starts_with("sdm") || reads(&bench).iter().all(is_even), "{:?}", reads(&bench));
                assert!(profile != "em340" || reads(&bench).iter().all(|(_, _, count)| *count <= 20));
            });
        }
    }
}

#[test]
fn a_model_without_its_export_gives_its_import_and_no_zero() {
    for (profile, runs) in MODELS {
        paused(async {
            let mut bench = bench(profile, 0);
            hold(&bench, &[runs[0], runs[2]], true);
            let [own, roof] = poll(&mut bench).await.unwrap();
            assert_eq!(own.cells("electricity_kwh power_kw"), "1000.5|-1.5", "{profile}");
            assert_eq!(roof.column(Column::ElectricityKwh), None, "{profile}");
        });
    }
}

#[test]
fn each_simulated_model_counts_both_ways_in_reads_that_differ_from_their_neighbours() {
    for (profile, _) in MODELS {
        paused(async {
            let mut bench = bench(profile, 0);
            poll(&mut bench).await.unwrap();
            let first_poll = bench.sent().len();
            let totals = poll(&mut bench).await.unwrap().map(|readout| readout.column(Column::ElectricityKwh).unwrap());
            assert!(totals.iter().all(|total| (1e4..1e5).contains(&total.to_f64())), "{profile}: {totals:?}");
            assert_ne!(totals[0], totals[1]);
            let shapes =
                Vec::from_iter(reads(&bench)[first_poll..].iter().map(|&(function, _, count)| (function, count)));
            let mut pairs = shapes.iter().zip(shapes.iter().cycle().skip(1));
            assert!(pairs.all(|(one, next)| one != next), "{profile}: {shapes:?}");
        });
    }
}

#[test]
fn a_simulated_eastron_refuses_an_odd_start_or_count() {
    paused(async {
        let bench = bench("sdm630", 0);
        let mut meter = bench.bus.meters[0].device.clone().simulate(bench.buildings[0].clone());
        for (start, count, function) in [(0x48, 2, 4), (0x47, 2, 0x84), (0x48, 3, 0x84)] {
            assert_eq!(meter.answer(&sealed(&[1, 4, 0, start, 0, count]), &mut || None).unwrap()[1], function);
        }
    });
}

#[test]
fn an_sdm630_that_counts_in_mwh_is_followed_even_through_a_late_reply_or_one_refusal() {
    for late in 0..5 {
        paused(async {
            let mut bench = bench("sdm630", 2);
            let runs = [(0x48, IMPORT), (0x1E, "3F80 0000"), (0xFC00, "0000 0007")];
            hold(&bench, &runs, false);
            bench.script(0, (0..=late).map(|index| (index == late).then_some(Fault::Late)));
            assert_eq!(poll(&mut bench).await.unwrap()[0].cells("electricity_kwh serial"), "1000500|7");
        });
    }
    paused(async {
        let mut bench = bench("sdm630", 0);
        let mut unit_reads = 0;
        bench.play(0, move |heard| {
            let (function, start, count) = asked(heard);
            let has_unit = (start..start + count).contains(&0x1E);
            // It takes no more than the register itself, and refuses that once, in its second poll.
            unit_reads += usize::from(has_unit && count == 2);
            if has_unit && (count > 2 || unit_reads == 4) {
                return Some(sealed(&[1, function | 0x80, 2]));
            }
            let word = |address| if [0x1E, 0x48].contains(&address) { [0x3F, 0x80] } else { [0, 0] };
            Some(sealed(
                &[vec![1, function, 2 * count as u8], (start..start + count).flat_map(word).collect()].concat(),
            ))
        });
        for _ in 0..4 {
            assert_eq!(poll(&mut bench).await.unwrap()[0].cells("electricity_kwh"), "1000");
        }
    });
}

#[test]
fn an_eastron_with_its_words_swapped_gives_no_reading() {
    // The second total is a plausible number in both orders, so only the frequency shows the swap.
    for runs in [&[(0x48, "B287 45EF")][..], &[(0x46, "0000 4248"), (0x48, "4400 45EF")]] {
        paused(async {
            let mut bench = bench("sdm630", 0);
            hold(&bench, runs, false);
            let Err(PollError::Undecodable { error, .. }) = poll(&mut bench).await else { panic!("{runs:?}") };
            assert_eq!(error.reason, Reason::UnknownLayout);
            assert!(error.to_string().contains("word_order"), "{error}");
        });
    }
}

#[test]
fn marks_for_no_value_give_no_total_and_no_serial() {
    const ONES: &str = "FFFF FFFF FFFF FFFF";
    let cases: [(&str, Runs); 3] = [
        ("abb-b2x", &[(0x5000, ONES), (0x5004, ONES), (0x5B14, "7FFF FFFF"), (0x8900, ONES)]),
        ("em340", &[(0x34, "FFFF 7FFF"), (0x4E, "FFFF 7FFF"), (0x28, "FFFF 7FFF"), (0x5000, "0901 FFFF")]),
        ("iem3x55", &[(0xC83, "8000 0000 0000 0000"), (0xC87, ONES), (0xBF3, "FFC0 0000"), (0x81, ONES)]),
    ];
    for (profile, runs) in cases {
        paused(async {
            let mut bench = bench(profile, 0);
            hold(&bench, runs, false);
            for readout in poll(&mut bench).await.unwrap() {
                assert_eq!(readout.cells("electricity_kwh power_kw serial"), "||", "{profile}");
            }
        });
    }
}
