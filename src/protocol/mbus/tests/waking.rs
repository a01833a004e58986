//! Meters that sleep between requests, and optical heads that do not.

use tokio::time::Instant;

use super::rig::{CHAIN, Reset, Rig, bench};
use crate::line::Outcome;
use crate::poll::jobs::{self, Instruction};
use crate::protocol::Risk;
use crate::sim::{Fault, Wiring};
use crate::testing::{Bench, TestJob, paused};

/// A simulated meter that hears one request after each run.
fn sleeper(keys: &str) -> Bench {
    let bench = Bench::new(&[&format!("protocol = 'mbus', {keys}")], Wiring::default());
    let mut meter = bench.bus.meters[0].device.clone().simulate(bench.buildings[0].clone());
    let mut is_awake = false;
    bench.play(0, move |heard| {
        let is_run = heard.ends_with(&[0; 100]) || heard.ends_with(&[0x55; 100]);
        let was_awake = std::mem::replace(&mut is_awake, is_run);
        if was_awake && !is_run { meter.answer(heard, &mut || None) } else { None }
    });
    bench
}

/// What was sent: `~` for a run, and `r` for a request.
fn pattern(bench: &Bench) -> String {
    bench.sent().iter().map(|sent| if sent.bytes.len() > 300 { '~' } else { 'r' }).collect()
}

#[test]
fn a_meter_that_needs_waking_before_each_request_is_read_without_a_retry() {
    for kind in ["zeros", "optical"] {
        for keys in
            ["address = 5", "secondary = '12345678'", "address = 5, application_reset = 0, select_records = '08 14'"]
        {
            paused(async {
                let mut bench = sleeper(&format!("{keys}, wake_up = '{kind}'"));
                for _ in 0..3 {
                    assert_eq!(bench.poll(0).await.1, [Outcome::Ok], "{kind}, {keys}");
                }
            });
        }
    }
}

#[test]
fn zeros_go_before_every_request_and_an_optical_run_only_where_the_head_may_sleep() {
    for (kind, expected) in [("zeros", "~r~r~r~r~r"), ("optical", "~rrr~rr")] {
        paused(async {
            let mut rig = Rig::new(&format!("wake_up = '{kind}'"), CHAIN, Reset::Acknowledged);
            rig.bench.script(0, [None, None, Some(Fault::Flipped)]);
            assert_eq!(rig.read(1).await, "1|1|1");
            assert_eq!(pattern(&rig.bench), expected);
        });
    }
}

#[test]
fn an_optical_head_that_keeps_falling_asleep_is_no_longer_tried_without_a_run() {
    paused(async {
        let mut bench = sleeper("address = 5, wake_up = 'optical'");
        for _ in 0..3 {
            bench.poll(0).await.0.unwrap();
        }
        assert_eq!(pattern(&bench), ["~rr~r", "~rr~r", "~r~r"].concat());
    });
}

#[test]
fn a_meter_that_needs_waking_before_each_request_obeys_commands() {
    for (keys, command, argument) in [
        ("address = 5, wake_up = 'zeros'", "set-address", "9"),
        ("address = 5, wake_up = 'optical'", "set-clock", "2027-03-04T05:06:00"),
        ("secondary = '12345678', wake_up = 'zeros'", "set-secondary", "87654321"),
    ] {
        paused(async {
            let bench = sleeper(keys);
            let test_job = TestJob::to(&bench);
            let arguments = vec![argument.into()];
            let instruction =
                Instruction { command: command.into(), arguments, consent: Risk::Setting, wildcard: false };
            jobs::send(&test_job.job, &bench.bus.meters[0], &instruction, "a test").await.unwrap();
            assert!(format!("{:?}", test_job.reports()).contains("done, and read back"), "{command}");
        });
    }
}

#[test]
fn the_estimate_of_a_poll_counts_its_wake_up_runs() {
    for keys in ["wake_up = 'zeros'", "wake_up = 'zeros', application_reset = true", "wake_up = 'optical'"] {
        paused(async {
            let mut bench = bench(keys);
            let began = Instant::now();
            bench.poll(0).await.0.unwrap();
            let ratio = bench.bus.meters[0].poll_time().div_duration_f64(began.elapsed());
            assert!((0.95..1.1).contains(&ratio), "{keys}: {ratio}");
        });
    }
}
