use std::time::Duration;

use jiff::SignedDuration;
use tokio::time::timeout;

use super::{Polled, minutes};
use crate::poll::{Clock, WatchedClock};
use crate::testing::{TestClock, paused};

/// When a meter is read, if the clock steps by `step` after `before` minutes and runs on for `after` more.
fn read_at(keys: &str, before: u64, step: &str, after: u64) -> Vec<String> {
    paused(async {
        let bus = Polled::start(&[keys]);
        minutes(before).await;
        bus.bench.clock.step(step.parse().unwrap());
        minutes(after).await;
        bus.read_at(0)
    })
}

#[test]
fn a_step_forward_is_not_made_up_for() {
    assert_eq!(read_at("", 1, "5h 2m", 25), ["08:07", "13:15", "13:30"]);
}

#[test]
fn a_step_back_is_not_waited_out() {
    // The simulated meter's totals go back with the clock, so it is read twice after the step.
    assert_eq!(read_at("", 1, "-5h 2m", 25), ["08:07", "03:15", "03:15", "03:30"]);
}

#[test]
fn a_small_correction_after_start_up_does_not_lose_the_next_beat() {
    assert_eq!(read_at("", 7, "300ms", 20), ["08:07", "08:15", "08:30"]);
    assert_eq!(read_at("interval = '3h'", 1, "-300ms", 60), ["08:07", "09:00"]);
}

#[test]
fn a_small_step_over_a_beat_neither_skips_nor_repeats_it() {
    assert_eq!(read_at("", 22, "2m", 15), ["08:07", "08:15", "08:31", "08:45"]);
    assert_eq!(read_at("", 9, "-2m", 20), ["08:07", "08:15", "08:30"]);
}

#[test]
fn a_meter_that_seemed_read_by_a_stale_clock_is_polled_when_that_is_set() {
    paused(async {
        let bus = Polled::restart(&["interval = '24h'"], &["2026-01-15T00:00:00Z"]);
        minutes(1).await;
        bus.bench.clock.step(SignedDuration::from_hours(72));
        minutes(1).await;
        assert_eq!(bus.read_at(0), ["08:08"]);
    });
}

#[test]
fn a_clock_that_keeps_jumping_neither_stalls_nor_floods_the_bus() {
    for steps in [[-60, -60], [-3600, -3600], [86_400, 86_400], [4000, -4000]] {
        paused(async {
            let bus = Polled::start(&[""]);
            for step in steps.into_iter().cycle().take(180) {
                tokio::time::sleep(Duration::from_secs(30)).await;
                bus.bench.clock.step(SignedDuration::from_secs(step));
            }
            assert!((4..=13).contains(&bus.asked().len()), "{steps:?}: {:?}", bus.read_at(0));
        });
    }
}

#[test]
fn one_watch_wakes_those_who_wait_when_the_clock_steps_and_not_before() {
    paused(async {
        let clock = TestClock::at("2026-01-15T00:07:00Z");
        let watched = WatchedClock::start(clock.clone());
        assert!(timeout(Duration::from_secs(3600), watched.may_have_stepped()).await.is_err());
        clock.step(SignedDuration::from_millis(-60));
        assert!(timeout(Duration::from_secs(2), watched.may_have_stepped()).await.is_ok());
        assert!(timeout(Duration::from_secs(3600), watched.may_have_stepped()).await.is_err());
    });
}
