//! The V51 and the TUF-2000M. Addresses here are the wire's, one less than the makers' register numbers.

use proptest::prelude::*;
use proptest::test_runner::TestRunner;

use super::{METER, read, reads};
use crate::inventory::Inventory;
use crate::protocol::{PollError, Reason};
use crate::reading::{Column, Decimal, Keyword, Readout, dec};
use crate::sim::Wiring;
use crate::testing::{Bench, paused, seeded};

const VOLUME: u16 = 8;
const ENERGY: u16 = 16;
const FLOAT_VOLUME: u16 = 114;
const FLOAT_ENERGY: u16 = 120;
/// The volume's unit and exponent, then the energy's exponent and unit.
const SCALING: u16 = 1437;
/// 1000 and a half.
const TOTAL: &str = "03E8 0000 0000 3F00";

fn bench(keys: &str) -> Bench {
    Bench::new(&[&format!("{METER}, {keys}")], Wiring { paced: false, ..Wiring::default() })
}

fn float(number: f32) -> String {
    format!("{:08X}", number.to_bits().rotate_left(16))
}

async fn totals(bench: &mut Bench, scaling: [i16; 4], columns: &str) -> Result<String, Reason> {
    let scaling = scaling.map(|word| format!("{word:04X}")).join(" ");
    match read(bench, &[(VOLUME, TOTAL), (ENERGY, TOTAL), (SCALING, &scaling)]).await {
        Ok(readout) => Ok(readout.cells(columns)),
        Err(PollError::Undecodable { error, .. }) => Err(error.reason),
        Err(error) => panic!("{error}"),
    }
}

#[test]
fn the_v51s_scale_and_units_are_read_with_every_poll() {
    paused(async {
        let mut bench = bench("profile = 'v51'");
        let total = |exponent: i16| Ok(dec("1000.5").shifted(exponent.into()).trimmed().to_string());
        for n in -4..=3 {
            assert_eq!(totals(&mut bench, [0, n, 0, 2], "volume_m3").await, total(-n));
            assert_eq!(totals(&mut bench, [0, 0, n + 1, 2], "heat_kwh").await, total(n + 1 - 4));
        }
        for (scaling, expected) in [
            ([1, 0, 4, 0], Ok("1.0005|1000.5")),
            ([2, 0, 4, 1], Ok("3.787304489892|1.05558338054631")),
            ([3, 0, 4, 2], Ok("28.331005015296|3.6018")),
            ([5, 0, 4, 2], Ok("28.331005015296|3.6018")),
            ([4, 0, 4, 2], Err(Reason::UnknownUnit)),
            ([0, 0, 4, 3], Err(Reason::UnknownUnit)),
            ([0, 4, 4, 2], Err(Reason::BadScale)),
            ([0, 0, -4, 2], Err(Reason::BadScale)),
        ] {
            assert_eq!(
                totals(&mut bench, scaling, "volume_m3 heat_gj").await,
                expected.map(str::to_owned),
                "{scaling:?}"
            );
        }
    });
}

#[test]
fn the_tuf2000_has_its_own_scale_and_codes() {
    paused(async {
        let mut bench = bench("profile = 'tuf2000'");
        for (scaling, expected) in [
            ([0, 1, 4, 0], "10.005|1000.5"),
            ([3, 3, 4, 1], "4.548363045|0.0041888934"),
            ([1, 7, 10, 3], "10005|1055.58338054631"),
        ] {
            assert_eq!(totals(&mut bench, scaling, "volume_m3 heat_gj").await, Ok(expected.into()));
        }
    });
}

#[test]
fn a_float_total_must_agree_in_the_counters_own_unit_or_in_m3_and_gj() {
    paused(async {
        let mut bench = bench("profile = 'v51'");
        for (volume, energy, flags) in [
            (1000.5, 1000.5, ""),
            (1.0005, 3.6018, ""),
            (1000.6, 1001.0, ""),
            (100.05, 1000.5, "scale_mismatch"),
            (1000.5, 10005.0, "scale_mismatch"),
            (1000.5, 0.0, "scale_mismatch"),
            (f32::NAN, 1000.5, "scale_mismatch"),
        ] {
            let (volume, energy) = (float(volume), float(energy));
            let runs = [
                (VOLUME, TOTAL),
                (ENERGY, TOTAL),
                (FLOAT_VOLUME, &volume),
                (FLOAT_ENERGY, &energy),
                (SCALING, "0001 0000 0004 0002"),
            ];
            assert_eq!(read(&mut bench, &runs).await.unwrap().cells("heat_kwh flags"), format!("1000.5|{flags}"));
        }
    });
}

#[test]
fn a_v51_gives_its_clock_serial_and_errors_and_nan_is_null() {
    paused(async {
        let runs = [
            (0, "0000 7FC0 0000 7F80"),
            (32, &float(44.85)),
            (52, "5958 3123 2601"),
            (71, "0100"),
            (1528, "0012 3456"),
        ];
        let readout = read(&mut bench("profile = 'v51'"), &runs).await.unwrap();
        let cells = readout.cells("flow_m3h power_kw supply_c meter_time serial flags");
        assert_eq!(cells, "||44.85|2026-01-31T23:59:58|00123456|meter_error");
    });
}

#[test]
fn a_v51s_reads_keep_each_total_whole_and_differ_in_length() {
    paused(async {
        let mut bench = bench("profile = 'v51'");
        bench.poll(0).await.0.unwrap();
        let first_poll = bench.sent().len();
        bench.poll(0).await.0.unwrap();
        let reads = reads(&bench).split_off(first_poll);
        assert_eq!(first_poll, reads.len() + 3, "the totals, their copies and their scales are read again");
        assert!(reads.len() <= 5 && reads[0].1 == 0 && reads[0].2 >= 20, "{reads:?}");
        assert!(reads.iter().zip(reads.iter().cycle().skip(1)).all(|(one, next)| one.2 != next.2), "{reads:?}");
    });
}

#[test]
fn no_further_group_changes_a_column_whatever_the_registers_hold() {
    let groups =
        "['totals', 'tariffs', 'maxima', 'diagnostics', 'floats', 'saved', 'calibration', 'settings', 'identity']";
    let site = |keys: &str| Inventory::of_one("extends = 'v51'", &format!("{METER}, groups = {keys}")).unwrap();
    let sites = [site("[]"), site(groups)];
    let property = |bytes: Vec<u8>| {
        let runs = [(0, &*hex::encode(bytes)), (SCALING, "0000 0002 0002 0002")];
        let [billing, all] = sites.each_ref().map(|site| {
            paused(async {
                read(&mut Bench::of(site, Wiring { paced: false, ..Wiring::default() }), &runs).await.unwrap()
            })
        });
        let columns = |readout: &Readout| -> Vec<Option<Decimal>> {
            Column::ALL.iter().map(|&column| readout.column(column)).collect()
        };
        prop_assert!(all.values.len() > billing.values.len() + 60);
        prop_assert_eq!(columns(&all), columns(&billing));
        Ok(())
    };
    TestRunner::new(seeded(32)).run(&prop::collection::vec(any::<u8>(), 2 * 366), property).unwrap();
}
