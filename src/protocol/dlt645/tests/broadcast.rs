//! Setting the clocks.

use super::*;
use crate::poll::jobs::{self, Instruction};
use crate::protocol::Risk;
use crate::testing::TestJob;

/// Two meters, whose clocks show 08:07.
fn bench() -> Bench {
    let meters = [
        "protocol = 'dlt645', address = '000000000001', baud = 9600",
        "protocol = 'dlt645', address = '000000000002', baud = 9600, edition = 1997",
    ];
    Bench::new(&meters, Wiring::default())
}

async fn set_clock(bench: &Bench, meter: usize, time: &str) -> Result<(), String> {
    let instruction = Instruction {
        command: "set-clock".into(),
        arguments: vec![time.into()],
        consent: Risk::Setting,
        wildcard: false,
    };
    let test_job = TestJob::to(bench);
    jobs::send(&test_job.job, &bench.bus.meters[meter], &instruction, "a test").await.map_err(|error| error.to_string())
}

#[test]
fn one_broadcast_sets_both_editions_and_is_read_back() {
    paused(async {
        let mut bench = bench();
        set_clock(&bench, 0, "2026-01-15T08:10:30").await.unwrap();
        assert_eq!(bench.sent()[0].bytes[4..], frame("999999999999", 0x08, &low_first("26 01 15 08 10 30")));
        let shown = bench.poll(1).await.0.unwrap().meter_time().unwrap();
        assert_eq!((shown.hour(), shown.minute()), (8, 10));
    });
}

#[test]
fn each_meter_of_a_bus_confirms_though_it_obeys_only_the_first_broadcast() {
    for milliseconds in (0..1000).step_by(50) {
        paused(async {
            let bench = bench();
            tokio::time::sleep(std::time::Duration::from_millis(milliseconds)).await;
            for meter in [0, 1, 0, 1] {
                set_clock(&bench, meter, "now").await.unwrap();
            }
        });
    }
}

#[test]
fn a_clock_that_is_too_far_out_to_obey_is_reported() {
    paused(async {
        let error = set_clock(&bench(), 0, "2026-01-15T09:00:00").await.unwrap_err();
        assert!(error.contains("sent, but the meter's clock shows 2026-01-15T08:07"), "{error}");
    });
}

#[test]
fn nothing_is_sent_near_midnight() {
    paused(async {
        let bench = bench();
        for time in ["2026-01-15T23:56:00", "2026-01-16T00:04:59"] {
            assert!(set_clock(&bench, 0, time).await.unwrap_err().contains("not sent: so near midnight"));
        }
        assert!(bench.sent().is_empty());
    });
}

#[test]
fn a_broadcast_for_a_dead_meter_is_no_success() {
    paused(async {
        let bench = bench();
        bench.set_dead(0, true);
        assert!(set_clock(&bench, 0, "now").await.unwrap_err().contains("clock cannot be read: no reply came"));
    });
}
