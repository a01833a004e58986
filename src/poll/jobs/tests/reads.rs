//! `read`, with its variants and its advice.

use super::*;
use crate::sim::Fault;
use crate::testing::paused;

#[test]
fn each_variant_of_each_model_can_be_read() {
    let broad = format!("{CJT188}, profile = 'broad'");
    for (meter, count, name, part) in [
        (broad.as_str(), 1, "902f", "high_precision"),
        (WAKE73, 1, "903F", "flow_correction_low"),
        (V51, 9, "diagnostics", "battery_voltage"),
        (MBUS, 7, "user-data", "volume"),
    ] {
        paused(async {
            let (_bench, test_job) = bench(&[meter]);
            assert_eq!(test_job.first().device.variants().len(), count, "{meter}");
            for variant in test_job.first().device.variants() {
                test_job.read(Some(&variant.name)).await.unwrap();
            }
            assert_has(test_job.read(Some(name)).await.unwrap(), part);
            assert!(matches!(test_job.read(Some("nonsense")).await, Err(JobError::Usage(_))));
            assert!(lock(&test_job.sink.readings).is_empty());
        });
    }
}

#[test]
fn a_readout_mode_does_not_outlast_the_read() {
    paused(async {
        let (_bench, test_job) = bench(&[MBUS]);
        assert!(test_job.read(Some("user-data")).await.unwrap()["power_kw"].is_null());
        assert!(test_job.read(None).await.unwrap()["power_kw"].is_string());
        test_job.send("readout user-data").await.unwrap();
        assert!(test_job.read(None).await.unwrap()["power_kw"].is_null());
    });
}

#[test]
fn a_failed_read_says_what_was_heard_and_what_to_try() {
    for (fault, echo, heard, advice) in [
        (Fault::Silent, false, "heard: nothing", "check the wiring"),
        (Fault::Silent, true, "only the request's own echo", "--try-settings"),
        (Fault::Flipped, false, "heard: FE FE 68 20 78", "a second meter with this address"),
        (Fault::Cut, false, "heard: FE FE 68 20 78", "check baud and parity"),
        (Fault::Stranger, false, "another address", "the meter's label"),
    ] {
        paused(async {
            let bench =
                Bench::new(&[&format!("{CJT188}, profile = 'broad'")], Wiring { echo, burst: 64, ..Wiring::default() });
            bench.script(0, [Some(fault); 4]);
            let message = TestJob::to(&bench).read(None).await.unwrap_err();
            [heard, advice, "cjt188 address 11110012345678 at 2400 8E1"]
                .iter()
                .for_each(|part| assert_has(&message, part));
        });
    }
    paused(async {
        let (bench, test_job) = bench(&[CJT188]);
        bench.adapter.plug_in(false);
        assert_has(test_job.read(None).await.unwrap_err(), "/dev/bench: cannot open it");
    });
}
