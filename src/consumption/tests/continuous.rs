//! The continuous totals, held to a meter whose true use is known.

use std::sync::Arc;

use jiff::civil::Date;
use jiff::tz::TimeZone;

use crate::consumption::{ContinuousTotals, Sample, model};
use crate::inventory::Limits;
use crate::reading::{Basis, Counter, Decimal, Scale, Source, Total, dec};

const HOUR: i64 = 3_600_000;
/// Of the water meter here, in litres.
const RANGE: i64 = 100_000_000;

/// Feeds the totals as the store does: through their stored form, as after a restart.
#[derive(Default)]
struct Follower {
    totals: ContinuousTotals,
    at_ms: i64,
    device: u32,
    basis: Basis,
}

impl Follower {
    fn sample(&mut self, hours_later: i64, litres: i64) -> Sample {
        self.at_ms += hours_later * HOUR;
        let modulus = Some(Decimal::new(RANGE, -3));
        let scale = Scale { resolution: dec("0.001"), modulus, basis: self.basis.clone() };
        Sample {
            at_ms: self.at_ms,
            day: Date::ZERO,
            serial: Some(self.device.to_string()),
            source: Source::Poll,
            is_suspect: false,
            totals: [None, None, None, Some(Total { amount: Decimal::new(litres, -3), scale })],
        }
    }

    /// Returns the total in litres.
    fn poll(&mut self, hours_later: i64, litres: i64) -> Option<i64> {
        let sample = self.sample(hours_later, litres);
        self.totals.follow(&sample, &Limits::default());
        self.totals = serde_json::from_str(&serde_json::to_string(&self.totals).unwrap()).unwrap();
        self.totals.amount(Counter::Volume).map(|amount| amount.shifted(3).to_i128().unwrap() as i64)
    }

    fn polls(&mut self, hours_apart: i64, litres: &[i64]) -> Vec<i64> {
        litres.iter().map(|&litres| self.poll(hours_apart, litres).unwrap()).collect()
    }
}

fn totals(hours_apart: i64, litres: &[i64]) -> Vec<i64> {
    Follower::default().polls(hours_apart, litres)
}

/// Readings that rise by 50 litres each.
fn rising(from: i64, count: i64) -> Vec<i64> {
    (0..count).map(|step| from + 50 * step).collect()
}

/// The last total, with a reading every four hours.
fn end_of(parts: &[&[i64]]) -> i64 {
    *totals(4, &parts.concat()).last().unwrap()
}

#[test]
fn zeros_never_count_however_long_they_last() {
    assert_eq!(totals(24, &[500, 0, 0, 0, 0, 0, 0, 510]), [500, 500, 500, 500, 500, 500, 500, 510]);
    assert_eq!(totals(1, &[RANGE - 9, 0, RANGE - 5]), [RANGE - 9, RANGE - 9, RANGE - 5]);
    let mut follower = Follower::default();
    assert_eq!([follower.poll(1, 0), follower.poll(1, 500)], [None, Some(500)]);
}

#[test]
fn a_rollover_an_exchange_and_a_new_factor_make_no_step() {
    let mut follower = Follower::default();
    assert_eq!(follower.polls(1, &[RANGE - 10, 0, 5]), [RANGE - 10, RANGE - 10, RANGE + 5]);
    follower.device += 1;
    assert_eq!(follower.polls(1, &[0, 7, 14]), [RANGE + 5, RANGE + 5, RANGE + 12]);
    follower.basis.factor = Some(Arc::new(dec("10")));
    assert_eq!(follower.polls(1, &[140, 150]), [RANGE + 12, RANGE + 22]);
}

#[test]
fn a_stray_zero_as_a_new_meters_first_reading_does_not_book_its_past() {
    let mut follower = Follower::default();
    follower.poll(1, 100);
    follower.device += 1;
    assert_eq!(follower.polls(12, &[0, 50_000, 50_010, 50_020]), [100, 100, 110, 120]);
    follower.device += 1;
    assert_eq!(follower.polls(4, &[0, 900, 910]), [120, 120, 130]);
}

#[test]
fn a_value_that_is_a_little_too_high_is_not_counted_twice() {
    assert_eq!(totals(24, &[9000, 9500, 9100, 9200, 9300, 9400, 9600]), [9000, 9500, 9500, 9500, 9500, 9500, 9600]);
    assert_eq!(totals(1, &[RANGE - 50, 1, RANGE - 40, 5]), [RANGE - 50, RANGE + 1, RANGE + 1, RANGE + 5]);
}

#[test]
fn a_reset_counts_on_once_it_has_lasted() {
    assert_eq!(totals(12, &[90_000, 10, 20, 30, 40, 50]), [90_000, 90_000, 90_000, 90_000, 90_030, 90_040]);
}

#[test]
fn a_large_meter_shows_its_pace_within_four_readings() {
    assert_eq!(totals(1, &[10, 9010, 18_010, 27_010, 36_010, 45_010]), [10, 10, 10, 10, 36_010, 45_010]);
}

#[test]
fn a_leap_that_lasts_is_use_unless_the_counter_cannot_rise_so_fast() {
    let last = |from: i64, leap: i64| end_of(&[&[from, from], &rising(from + leap, 8)]);
    assert_eq!(last(300_000, 30_000), 330_350);
    assert_eq!(last(1100, 3000), 4450);
    assert_eq!(last(50_000_000, 20_000_000), 50_000_350);
}

#[test]
fn a_leap_soon_after_an_exchange_is_use() {
    let mut follower = Follower::default();
    follower.poll(4, 500_000);
    follower.device += 1;
    follower.polls(4, &[10, 20]);
    assert_eq!(follower.polls(4, &rising(3020, 8))[7], 503_360);
}

#[test]
fn leaps_close_together_all_count() {
    for between in 1..12 {
        assert_eq!(end_of(&[&rising(500_000, 3), &rising(503_100, between), &rising(506_850, 8)]), 507_200);
    }
    // After a reset too.
    assert_eq!(end_of(&[&[90_000, 90_000, 10, 20], &rising(3020, 8)]), 93_360);
}

#[test]
fn a_stray_value_among_real_leaps_does_not_count() {
    for stray in [7, 300_000, 900_000] {
        for before in 1..10 {
            let litres = [rising(500_000, 3), rising(503_100, before), vec![stray], rising(507_000, 8)].concat();
            assert_eq!(end_of(&[&litres]), 507_350, "{stray} after {before}");
        }
    }
}

#[test]
fn a_second_leap_shows_the_points_pace() {
    assert_eq!(end_of(&[&[1000, 1000], &rising(5000, 8), &rising(9000, 8), &[13_000]]), 13_000);
}

#[test]
fn a_return_from_a_low_value_that_lasted_books_only_the_real_use() {
    let start = rising(500_000, 3);
    assert_eq!(end_of(&[&start, &[300_000; 8], &[500_600]]), 500_600);
    for wrong in [vec![300_000; 60], rising(300_000, 8), [rising(300_000, 8), rising(100_000, 8)].concat()] {
        assert_eq!(end_of(&[&start, &wrong, &rising(501_000, 8)]), 501_350);
        assert_eq!(end_of(&[&start, &wrong, &rising(530_000, 8)]), 530_350);
    }
}

#[test]
fn a_leap_across_the_value_before_a_reset_is_use() {
    assert_eq!(end_of(&[&[9000, 9000], &rising(50, 170), &rising(13_000, 8)]), 9000 + 13_300);
}

#[test]
fn a_high_value_that_stands_still_is_doubted_for_a_week() {
    let start = rising(500_000, 3);
    for high in [503_000, 900_000] {
        assert_eq!(end_of(&[&start, &[high; 43], &[500_600]]), 500_600);
        assert_eq!(end_of(&[&start, &[high; 44]]), high);
    }
}

#[test]
fn after_a_wrong_leap_was_booked_the_total_runs_on_and_does_not_book_it_again() {
    let once = [rising(500_000, 3), rising(900_000, 8), rising(500_600, 8)].concat();
    assert_eq!(end_of(&[&once]), 900_700);
    assert_eq!(end_of(&[&once, &rising(900_850, 8)]), 901_200);
}

#[test]
fn an_unconfirmed_first_value_is_no_base_for_a_leap() {
    for first in [3, 300_000, 900_000] {
        assert_eq!(end_of(&[&[first], &rising(500_000, 8)]), first + 350);
    }
}

#[test]
fn a_stray_value_anywhere_in_the_history_is_not_the_start() {
    for stray in [0, 3, 900_000] {
        for place in 0..4 {
            let mut follower = Follower::default();
            let mut history = rising(500_000, 3);
            history.insert(place, stray);
            let samples: Vec<Sample> = history.iter().map(|&litres| follower.sample(4, litres)).collect();
            follower.totals = ContinuousTotals::starting_from(&samples, &Limits::default());
            assert_eq!(follower.totals.amount(Counter::Volume), Some(&dec("500.1")), "{history:?}");
            assert_eq!(follower.poll(4, 500_150), Some(500_150));
        }
    }
}

/// A flat's meter that is polled each hour, and whose true use is known.
struct Flat {
    seed: u64,
    rng: fastrand::Rng,
    follower: Follower,
    counter: i64,
    truth: i64,
    published: i64,
}

impl Flat {
    fn consume(&mut self, litres: i64) {
        // A rollover to just 0 counts only at the next reading.
        let litres = if self.counter + litres == RANGE { litres + 1 } else { litres };
        self.counter = (self.counter + litres) % RANGE;
        self.truth += litres;
    }

    fn show(&mut self, litres: i64) {
        let total = self.follower.poll(1, litres).unwrap();
        let Self { seed, published, truth, .. } = *self;
        assert!(published <= total && total <= truth, "seed {seed}: {published}, then {total} of {truth}");
        self.published = total;
    }

    /// Hours of ordinary use, in which the meter shows what `shown` makes of its counter.
    fn hours(&mut self, count: usize, shown: impl Fn(i64) -> i64) {
        for _ in 0..count {
            let used = self.rng.i64(1..20);
            self.consume(used);
            self.show(shown(self.counter));
        }
    }

    /// Nothing says what was used before a new count's first reading.
    fn count_anew(&mut self, litres: i64) {
        self.counter = litres;
        self.show(litres);
    }

    fn mishap(&mut self) {
        let mut rng = self.rng.fork();
        let is_midway = (50_000..RANGE / 2).contains(&self.counter);
        let high = (self.counter + rng.i64(100_000..RANGE / 4)) % RANGE;
        let low = rng.i64(1..(self.counter / 2).max(2));
        let drop = self.counter - low;
        // Real leaps raise the size from which a step is doubted, so only some meters make them.
        let may_leap = self.seed % 2 == 1;
        let near_high = if may_leap { high } else { (self.counter + rng.i64(5000..20_000)) % RANGE };
        match rng.u8(..12) {
            0 => self.hours(rng.usize(1..60), |_| 0),
            1 => self.hours(rng.usize(1..20), |_| near_high),
            2 => self.hours(rng.usize(1..160), |_| high),
            3 if is_midway => self.hours(rng.usize(1..250), |_| low),
            4 if is_midway => self.hours(rng.usize(1..100), |counter| counter - drop),
            5 if is_midway => self.hours(rng.usize(1..100), |counter| counter + RANGE / 4),
            6 | 7 => {
                self.follower.device += 1;
                for _ in 0..rng.usize(..3) {
                    self.show(0);
                }
                self.count_anew(if rng.bool() { rng.i64(1..2000) } else { rng.i64(1..RANGE / 2) });
            }
            8 if is_midway => self.count_anew(rng.i64(1..100)),
            9 => {
                let days = rng.i64(1..30);
                self.follower.at_ms += days * 24 * HOUR;
                self.consume(days * rng.i64(0..400));
            }
            10 | 11 if may_leap => {
                for _ in 0..rng.usize(1..5) {
                    self.consume(rng.i64(2000..5000));
                    self.hours(rng.usize(1..30), |counter| counter);
                }
            }
            _ => {}
        }
    }
}

/// With every mishap that a day of sound readings clears up.
#[test]
fn the_total_never_falls_never_passes_the_true_use_and_catches_up_with_it() {
    for seed in 0..400 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let counter = [RANGE - rng.i64(1..3000), rng.i64(50_000..RANGE / 2), rng.i64(1..2000)][rng.usize(..3)];
        let mut flat = Flat { seed, rng, follower: Follower::default(), counter, truth: counter, published: counter };
        flat.show(counter);
        flat.hours(1, |counter| counter);
        for _ in 0..12 {
            flat.mishap();
            flat.hours(28, |counter| counter);
            assert_eq!(flat.published, flat.truth, "seed {seed}");
        }
    }
}

#[test]
fn it_never_falls_in_any_history_of_the_daily_totals_model() {
    for seed in 0..300 {
        let mut totals = ContinuousTotals::default();
        for sample in model::history(seed, &TimeZone::UTC) {
            let before = totals.clone();
            totals.follow(&sample, &model::limits());
            for counter in [Counter::Heat, Counter::Volume] {
                assert!(totals.amount(counter) >= before.amount(counter), "seed {seed}");
            }
        }
    }
}
