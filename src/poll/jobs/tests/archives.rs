//! `backfill` from each kind of archive.

use std::time::Duration;

use jiff::civil::{Date, date};

use super::*;
use crate::document::hex;
use crate::protocol::ValueSource;
use crate::reading::{Column, Decimal, Meaning, Source, Unit, dec};
use crate::testing::{paused, shanghai};

impl TestJob {
    /// The days at whose start the fetched totals held, each with its heat.
    async fn backfill(&self, since: Option<Date>) -> Result<Vec<(Date, Option<Decimal>)>, JobError> {
        super::super::backfill(&self.job, self.first(), since).await?;
        let total = |reading: crate::reading::Reading| {
            let time = shanghai().to_datetime(reading.read_at);
            assert_eq!((time, reading.source), (time.start_of_day(), Source::Archive));
            (time.date(), reading.readout.column(Column::HeatKwh))
        };
        Ok(std::mem::take(&mut *lock(&self.sink.readings)).into_iter().map(total).collect())
    }
}

fn truth(bench: &Bench, day: Date) -> (Date, Option<Decimal>) {
    (day, bench.buildings[0].measure(&Meaning::of("heat", Unit::KWH), day.into()))
}

#[test]
fn a_v51_gives_its_days_its_months_and_its_power_on_log() {
    paused(async {
        let (bench, test_job) = bench(&[V51]);
        let totals = test_job.backfill(None).await.unwrap();
        // The ring has gone round: 512 days, and the seven month's ends before them.
        assert_eq!((totals.len(), totals[0].0, totals[7].0), (519, date(2024, 2, 1), date(2024, 8, 22)));
        assert_eq!(totals[518].0, date(2026, 1, 15));
        totals.iter().for_each(|total| assert_eq!(*total, truth(&bench, total.0)));
        assert_eq!(test_job.events(), ["power-on | from the meter's own log"]);
        assert_eq!(lock(&test_job.sink.events)[0].at.to_string(), "2023-12-31T16:00:00Z");
    });
}

#[test]
fn a_short_gap_takes_few_reads() {
    paused(async {
        let (bench, test_job) = bench(&[V51]);
        let totals = test_job.backfill(Some(date(2026, 1, 10))).await.unwrap();
        assert_eq!(totals, Vec::from_iter((10..=15).map(|day| truth(&bench, date(2026, 1, day)))));
        assert!(bench.sent().len() < 25 && test_job.events().is_empty(), "{}", bench.sent().len());
    });
}

#[test]
fn an_interrupted_fetch_keeps_what_it_has() {
    paused(async {
        let (_bench, test_job) = bench(&[V51]);
        let interrupt = async {
            tokio::time::sleep(Duration::from_secs(5)).await;
            test_job.interrupt.send_replace(true)
        };
        assert_eq!(tokio::join!(test_job.backfill(None), interrupt).0, Err(JobError::Interrupted));
        assert!((10..100).contains(&lock(&test_job.sink.readings).len()));
    });
}

/// A V51 whose daily ring holds just these blocks of December 2025: their places, day bytes and counts.
fn with_days(bench: &Bench, pointer: u16, blocks: &'static [(u16, u8, u16)]) {
    let mut meter = bench.bus.meters[0].device.clone().simulate(bench.buildings[0].clone());
    bench.play(0, move |heard| {
        let [start, count] = [2, 4].map(|at| u16::from_be_bytes([heard[at], heard[at + 1]]));
        if start < 5376 && start != 161 {
            return meter.answer(heard, &mut || None);
        }
        let word = |address: u16| {
            let Some(offset) = address.checked_sub(5376) else { return pointer };
            match (blocks.iter().find(|block| block.0 == offset / 32), offset % 32) {
                (Some(&(_, day, _)), 2) => u16::from(day) << 8,
                (Some(_), 3) => 0x2512,
                (Some(&(.., total)), 16) => total,
                _ => 0,
            }
        };
        let body: Vec<u8> = [1, 3, 2 * count as u8]
            .into_iter()
            .chain((start..start + count).map(word).flat_map(u16::to_be_bytes))
            .collect();
        Some([&body[..], &crc::Crc::<u16>::new(&crc::CRC_16_MODBUS).checksum(&body).to_le_bytes()].concat())
    });
}

#[test]
fn blocks_go_by_their_own_dates_wherever_the_pointer_is_and_however_days_are_written() {
    const BCD: &[(u16, u8, u16)] = &[(510, 0x14, 100), (511, 0x15, 200), (0, 0x16, 300), (1, 0x17, 400)];
    const BINARY: &[(u16, u8, u16)] = &[(510, 14, 100), (511, 15, 200), (0, 16, 300), (1, 17, 400)];
    for (pointer, blocks, since) in
        [(1, BCD, None), (2, BCD, Some(date(2025, 12, 1))), (9999, BCD, None), (1, BINARY, None)]
    {
        paused(async {
            let (bench, test_job) = bench(&[V51]);
            with_days(&bench, pointer, blocks);
            let expected =
                [(15, "1"), (16, "2"), (17, "3"), (18, "4")].map(|(day, heat)| (date(2025, 12, day), Some(dec(heat))));
            assert_eq!(test_job.backfill(since).await.unwrap(), expected, "{pointer}");
            assert_eq!(test_job.remarks().contains("binary"), blocks == BINARY);
        });
    }
}

#[test]
fn days_that_make_sense_both_ways_go_by_the_meters_date() {
    for (days_back, first_day) in [(27, 17), (33, 11)] {
        paused(async {
            let (bench, test_job) = bench(&[V51]);
            bench.clock.step(jiff::SignedDuration::from_hours(-24 * days_back));
            with_days(&bench, 2, &[(0, 0x10, 100), (1, 0x11, 200), (2, 0x12, 300)]);
            assert_eq!(test_job.backfill(None).await.unwrap()[0], (date(2025, 12, first_day), Some(dec("1"))));
        });
    }
}

#[test]
fn cjt188_totals_are_dated_by_the_settlement_day() {
    for (day, newest, next, oldest) in [
        (1, date(2026, 1, 1), date(2025, 12, 1), date(2025, 2, 1)),
        (10, date(2026, 1, 11), date(2025, 12, 11), date(2025, 2, 11)),
        (25, date(2025, 12, 26), date(2025, 11, 26), date(2025, 1, 26)),
        (31, date(2026, 1, 1), date(2025, 12, 1), date(2025, 2, 1)),
    ] {
        paused(async {
            let (bench, test_job) = bench(&[&format!("{CJT188}, profile = 'zy'")]);
            test_job.send(&format!("set-settlement-day {day}")).await.unwrap();
            let totals = test_job.backfill(None).await.unwrap();
            assert_eq!(
                [&totals[11], &totals[10], &totals[0]],
                [newest, next, oldest].map(|day| truth(&bench, day)).each_ref()
            );
        });
    }
}

#[test]
fn cjt188_totals_that_cannot_be_dated_are_not_stored() {
    paused(async {
        let (bench, test_job) = bench(&[&format!("{CJT188}, profile = 'broad'")]);
        test_job.send("set-settlement-day 15").await.unwrap();
        assert_has(test_job.backfill(None).await.unwrap_err(), "it settles today");
        let mut meter = test_job.first().device.clone().simulate(bench.buildings[0].clone());
        bench.play(0, move |heard| meter.answer(heard, &mut || None).filter(|reply| reply[13..15] != [0x03, 0x81]));
        assert_has(test_job.backfill(None).await.unwrap_err(), "cannot be dated");
        assert!(lock(&test_job.sink.readings).is_empty());
    });
}

#[test]
fn mbus_storage_values_count_where_their_date_is_a_midnight() {
    paused(async {
        let (bench, test_job) = bench(&[MBUS]);
        assert_eq!(test_job.backfill(None).await.unwrap(), [truth(&bench, date(2026, 1, 1))]);

        let records = [
            "04 06 09000000",
            // Storage 1 at 2025-11-30, with a tariff's total beside it.
            "44 06 01000000 42 6C 3E3B C4 10 06 63000000",
            // Storage 2 at 2025-10-31 23:59, and 3 at 2025-10-01 00:00.
            "84 01 06 02000000 84 01 6D 3B373F3A  C4 01 06 03000000 C4 01 6D 0020213A",
            // Storage 4 at noon, 5 with no date, and 6 in the future.
            "84 02 06 04000000 84 02 6D 002C2139  C4 02 06 05000000  84 03 06 06000000 82 03 6C 5F3C",
        ];
        let body = hex::parse(&format!("08 05 72 78563412 8811 01 04 00 00 0000 {}", records.join(" "))).unwrap();
        let (length, sum) = (body.len() as u8, body.iter().fold(0_u8, |sum, byte| sum.wrapping_add(*byte)));
        let telegram = [&[0x68, length, length, 0x68], &body[..], &[sum, 0x16]].concat();
        bench.play(0, move |heard| Some(if heard[1] == 0x40 { vec![0xE5] } else { telegram.clone() }));
        let expected = [(10, "3"), (11, "2"), (12, "1")].map(|(month, heat)| (date(2025, month, 1), Some(dec(heat))));
        assert_eq!(test_job.backfill(None).await.unwrap(), expected);
        assert_has(test_job.remarks(), "left out: 2");
    });
}

#[test]
fn a_wrong_clock_gets_a_warning_and_no_total_lies_in_the_future() {
    paused(async {
        let (_bench, test_job) = bench(&[V51]);
        test_job.send("set-clock 2026-01-20T08:00").await.unwrap();
        let totals = test_job.backfill(Some(date(2026, 1, 14))).await.unwrap();
        assert_eq!(Vec::from_iter(totals.iter().map(|total| total.0.day())), [14, 15]);
        assert_has(test_job.remarks(), "the dates in its archive may be wrong");
    });
}

#[test]
fn a_meter_without_an_archive_says_so() {
    paused(async {
        let (_bench, test_job) = bench(&["protocol = 'modbus', profile = 'tuf2000', address = 1"]);
        assert!(matches!(test_job.backfill(None).await, Err(JobError::Usage(_))));
    });
}
