//! How fast a counter usually rises, and which step is far too large for that. Verdicts, polls and imports share it.

use crate::reading::{Counter, Decimal};

pub const HOUR_MS: i64 = 3_600_000;
pub const DAY_MS: i64 = 24 * HOUR_MS;
const KWH_PER_GJ: f64 = 1000.0 / 3.6;
/// A leap is this many times as fast as the counter on its busiest days.
const LEAP_FACTOR: f64 = 4.0;
/// The share of the days with any use that are slower than the busiest. The rest may be leaps themselves.
const BUSIEST_QUANTILE: f64 = 0.95;

/// A counter's exact amount in kWh or m3, the units in which people and these rules think.
pub fn in_kwh_or_m3(counter: Counter, amount: &Decimal) -> f64 {
    match counter {
        Counter::Volume => amount.to_f64(),
        _ => amount.to_f64() * KWH_PER_GJ,
    }
}

/// A step in kWh or m3 a day. One that took less than a day counts as a whole day's.
pub fn per_day(amount: f64, duration_ms: i64) -> f64 {
    amount * DAY_MS as f64 / duration_ms.max(DAY_MS) as f64
}

/// The pace of the busiest days among these paces; 0 if nothing was used.
pub fn busiest(paces: impl Iterator<Item = f64>) -> f64 {
    let mut paces: Vec<f64> = paces.filter(|&pace| pace > 0.0).collect();
    paces.sort_by(f64::total_cmp);
    let last = paces.len().saturating_sub(1);
    paces.get((last as f64 * BUSIEST_QUANTILE).ceil() as usize).copied().unwrap_or(0.0)
}

/// The pace from which a step is a leap.
pub fn least_leap(counter: Counter, busiest: f64) -> f64 {
    let floor: f64 = match counter {
        Counter::Volume => 2.0,
        _ => 100.0,
    };
    floor.max(LEAP_FACTOR * busiest)
}

/// Whether a step at this pace is a leap. A counter that moves in coarse steps of `resolution` may make one at any time.
pub fn is_leap(counter: Counter, pace: f64, busiest: f64, resolution: f64) -> bool {
    pace >= least_leap(counter, busiest) && pace > 2.0 * resolution
}

/// For a step that has no other to be compared with: whether its end looks like an ordinary one with a digit too many.
pub fn has_extra_digit(counter: Counter, from: f64, to: f64, pace: f64) -> bool {
    pace >= least_leap(counter, 0.0) && (10.0 * from..15.0 * from).contains(&to)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_leap_is_large_in_itself_and_against_the_busiest_days() {
        assert!(is_leap(Counter::Heat, 130.0, 30.0, 1.0));
        assert!(!is_leap(Counter::Heat, 110.0, 30.0, 1.0));
        assert!(!is_leap(Counter::Heat, 99.0, 0.0, 1.0));
        assert!(!is_leap(Counter::Heat, 1000.0, 0.0, 1000.0));
        assert!(is_leap(Counter::Volume, 2.0, 0.3, 0.001));
        assert!(!is_leap(Counter::Volume, 1.9, 0.0, 0.001));
    }

    #[test]
    fn a_few_leaps_and_many_idle_days_do_not_move_the_busiest_pace() {
        let paces = [[0.0; 200].as_slice(), &[20.0; 97], &[9000.0; 3]].concat();
        assert_eq!(busiest(paces.into_iter()), 20.0);
        assert_eq!(busiest([0.0].into_iter()), 0.0);
    }
}
