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
    /// Returns the total in litres.
    fn poll(&mut self, hours_later: i64, litres: i64) -> Option<i64> {
        self.at_ms += hours_later * HOUR;
        let modulus = Some(Decimal::new(RANGE, -3));
        let scale = Scale { resolution: dec("0.001"), modulus, basis: self.basis.clone() };
        let sample = Sample {
            at_ms: self.at_ms,
            day: Date::ZERO,
            serial: Some(self.device.to_string()),
            source: Source::Poll,
            is_suspect: false,
            totals: [None, None, None, Some(Total { amount: Decimal::new(litres, -3), scale })],
        };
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
    assert_eq!(follower.polls(1, &[0, 7]), [RANGE + 5, RANGE + 12]);
    follower.basis.factor = Some(Arc::new(dec("10")));
    assert_eq!(follower.polls(1, &[70, 80]), [RANGE + 12, RANGE + 22]);
}

#[test]
fn a_stray_zero_as_a_new_meters_first_reading_does_not_book_its_past() {
    let mut follower = Follower::default();
    follower.poll(1, 100);
    follower.device += 1;
    assert_eq!(follower.polls(12, &[0, 50_000, 50_010, 50_020, 50_030, 50_040]), [100, 100, 100, 100, 130, 140]);
}

#[test]
fn a_value_that_is_a_little_too_high_is_not_counted_twice() {
    assert_eq!(totals(24, &[9000, 9500, 9100, 9200, 9300, 9400, 9600]), [9000, 9500, 9500, 9500, 9500, 9500, 9600]);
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
fn a_leap_that_lasts_is_use_unless_the_counter_has_doubled_or_cannot_rise_so_fast() {
    let last = |from: i64, leap: i64| totals(12, &[from, from + leap, from + leap, from + leap, from + leap + 1])[4];
    assert_eq!(last(300_000, 30_000), 330_001);
    assert_eq!(last(3000, 30_000), 3001);
    assert_eq!(last(50_000_000, 20_000_000), 50_000_001);
}

/// A flat's meter, with every mishap that a day of sound readings clears up.
#[test]
fn the_total_never_falls_never_passes_the_true_use_and_catches_up_with_it() {
    for seed in 0..200 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut follower = Follower::default();
        let mut counter = if rng.bool() { RANGE - rng.i64(1..3000) } else { rng.i64(50_000..RANGE / 2) };
        let mut truth = counter;
        let mut published = follower.poll(1, counter).unwrap();
        for _ in 0..12 {
            let mut stray_polls = 0;
            let mut stray_value = 0;
            let mut is_new_count = false;
            match rng.u8(..7) {
                0 => stray_polls = rng.usize(1..60),
                1 => (stray_polls, stray_value) = (rng.usize(1..20), (counter + rng.i64(5000..RANGE / 4)) % RANGE),
                2 if (50_000..RANGE / 2).contains(&counter) => {
                    (stray_polls, stray_value) = (rng.usize(1..20), rng.i64(1..counter / 2));
                }
                3 => {
                    follower.device += 1;
                    counter = rng.i64(0..RANGE / 2);
                    is_new_count = true;
                }
                4 if (50_000..RANGE / 2).contains(&counter) => {
                    counter = rng.i64(1..100);
                    is_new_count = true;
                }
                5 => {
                    let days = rng.i64(1..30);
                    let used = days * rng.i64(0..400);
                    follower.at_ms += days * 24 * HOUR;
                    counter = (counter + used) % RANGE;
                    truth += used;
                }
                _ => {}
            }
            for poll in 0..stray_polls + 28 {
                // Nothing says what was used before a new count's first reading.
                let mut used = if is_new_count && poll == 0 { 0 } else { rng.i64(1..20) };
                // A rollover to just 0 counts only at the next reading.
                if counter + used == RANGE {
                    used += 1;
                }
                counter = (counter + used) % RANGE;
                truth += used;
                let total = follower.poll(1, if poll < stray_polls { stray_value } else { counter }).unwrap();
                assert!(published <= total && total <= truth, "seed {seed}: {published}, then {total} of {truth}");
                published = total;
            }
            assert_eq!(published, truth, "seed {seed}");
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
