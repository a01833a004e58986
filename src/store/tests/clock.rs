//! Readings taken while the host's clock is wrong.

use std::sync::atomic::Ordering;

use super::{Concentrator, Server, TestHost, reading, rows, run};
use crate::reading::Reading;
use crate::store::ingest::host_clock::HostClock;
use crate::store::ingest::writer::Writer;

async fn stored(writer: &mut Writer) -> Vec<String> {
    rows(&mut writer.local.db, "heat_kwh, substr(read_at,1,16), flags", "FROM readings ORDER BY heat_kwh").await
}

#[test]
fn a_boot_in_1970_is_flagged_and_then_dated_anew_in_both_engines() {
    let server = Server::new();
    let site = Concentrator::new("north", Some(&server));
    run(async {
        site.writer(TestHost::booted("first", "2026-01-10T10:00Z", true)).await.poll("1").await;
        let host = TestHost::booted("second", "1970-01-01T00:00Z", false);
        let mut writer = site.writer(host.clone()).await;
        writer.poll("2").await;
        host.pass_minutes(15);
        // The daemon restarts within the same boot.
        let mut writer = site.writer(host.clone()).await;
        writer.poll("3").await;
        assert_eq!(writer.health.clock_unsure.get(), 1);
        site.expect("heat_kwh, flags", "FROM readings ORDER BY heat_kwh", &["1|", "2|clock_unsure", "3|clock_unsure"])
            .await;
        site.expect("day, heat_kwh", "FROM daily_consumption", &["2026-01-10|"]).await;

        host.pass_minutes(5);
        host.step_to("2026-01-11T10:20Z", true);
        writer.tick().await;
        assert!(writer.health.clock_is_sure.load(Ordering::Relaxed) && writer.health.clock_unsure.get() == 0);
        let dated = ["2026-01-10 11:00:00|", "2026-01-11 11:00:00|", "2026-01-11 11:15:00|"];
        site.expect("local_time, flags", "FROM readings ORDER BY heat_kwh", &dated).await;
        site.expect("day, heat_kwh", "FROM daily_consumption ORDER BY day", &["2026-01-10|1", "2026-01-11|1"]).await;
        site.expect("kind", "FROM events", &["clock-sure"]).await;
    });
}

#[test]
fn a_first_boot_in_1970_is_flagged_with_nothing_to_be_behind() {
    let site = Concentrator::new("north", None);
    run(async {
        // Not even the kernel's word makes 1970 right.
        let mut writer = site.writer(TestHost::booted("first", "1970-01-01T00:00Z", true)).await;
        writer.poll("1").await;
        assert_eq!(stored(&mut writer).await, ["1|1970-01-01T00:00|clock_unsure"]);
    });
}

#[test]
fn unflagged_readings_are_dated_anew_only_if_out_by_over_an_hour() {
    for (true_time, expected) in
        [("2026-01-10T10:59Z", "1|2026-01-10T10:00|"), ("2026-01-13T10:00Z", "1|2026-01-13T10:00|")]
    {
        let (site, host) = (Concentrator::new("north", None), TestHost::booted("first", "2026-01-10T10:00Z", false));
        run(async {
            let mut writer = site.writer(host.clone()).await;
            writer.poll("1").await;
            host.step_to(true_time, true);
            writer.tick().await;
            assert_eq!(stored(&mut writer).await, [expected]);
        });
    }
}

#[test]
fn after_a_step_back_this_boots_readings_move_and_an_earlier_boots_are_flagged() {
    let site = Concentrator::new("north", None);
    run(async {
        site.writer(TestHost::booted("first", "2036-01-01T00:00Z", false)).await.poll("1").await;
        let host = TestHost::booted("second", "2036-01-01T01:00Z", false);
        let mut writer = site.writer(host.clone()).await;
        writer.poll("2").await;
        host.pass_minutes(15);
        host.step_to("2026-01-10T10:15Z", false);
        writer.poll("3").await;
        assert_eq!(stored(&mut writer).await[2], "3|2026-01-10T10:15|clock_unsure");

        let redated = site.editor().await.confirm_clock(&*host).await.unwrap();
        assert_eq!((redated.moved, redated.flagged), (2, 1));
        host.pass_minutes(15);
        writer.poll("4").await;
        let expected =
            ["1|2036-01-01T00:00|clock_unsure", "2|2026-01-10T10:00|", "3|2026-01-10T10:15|", "4|2026-01-10T10:30|"];
        assert_eq!(stored(&mut writer).await, expected);
        assert_eq!(rows(&mut writer.local.db, "heat_kwh", "FROM latest_readings").await, ["4"]);
        assert_eq!(rows(&mut writer.local.db, "day, heat_kwh", "FROM daily_consumption").await, ["2026-01-10|2"]);

        // The operator vouched for the clock as it was.
        host.step_to("2026-01-01T00:00Z", false);
        writer.poll("5").await;
        assert_eq!(stored(&mut writer).await[4], "5|2026-01-01T00:00|clock_unsure");
    });
}

#[test]
fn readings_taken_under_a_sure_clock_keep_their_time() {
    let (site, host) = (Concentrator::new("north", None), TestHost::booted("first", "2026-01-10T10:00Z", true));
    run(async {
        let mut writer = site.writer(host.clone()).await;
        writer.poll("1").await;
        // A virtual machine that was paused finds its clock stepped, though it had been right.
        host.step_to("2026-01-12T10:00Z", true);
        writer.poll("2").await;
        assert_eq!(stored(&mut writer).await, ["1|2026-01-10T10:00|", "2|2026-01-12T10:00|"]);
    });
}

#[test]
fn a_meter_listed_under_a_wrong_clock_misses_no_days_before_it_was_installed() {
    let (server, host) = (Server::new(), TestHost::booted("first", "2023-02-01T10:00Z", false));
    let site = Concentrator::new("north", Some(&server));
    run(async {
        let mut writer = site.writer(host.clone()).await;
        writer.queue.list(&site.inventory);
        writer.poll("1").await;
        let by_meter = "FROM missing_readings GROUP BY meter ORDER BY meter";
        site.expect("min(day)", by_meter, &["2023-02-02", "2023-02-01"]).await;
        host.step_to("2026-01-10T10:00Z", true);
        writer.tick().await;
        site.expect("min(day)", by_meter, &["2026-01-11", "2026-01-10"]).await;
    });
}

#[test]
fn one_batch_may_hold_many_meters_on_both_sides_of_a_step() {
    let (site, host) = (Concentrator::new("north", None), TestHost::booted("first", "1970-01-01T00:00Z", false));
    run(async {
        let mut writer = site.writer(host.clone()).await;
        for round in 0..80 {
            if round == 40 {
                host.step_to("2026-01-10T10:40Z", true);
            }
            for meter in ["b", "a"] {
                let polled = reading(meter, "2026-01-01T00:00Z", &round.to_string());
                writer.queue.add_reading(&Reading { read_at: host.read().now, ..polled });
            }
            host.pass_minutes(1);
        }
        writer.tick().await;
        let expected: Vec<String> =
            (0..160).map(|at| format!("{}|2026-01-10T{}:{:02}|", at / 2, 10 + at / 120, at / 2 % 60)).collect();
        assert_eq!(stored(&mut writer).await, expected);
        let days = rows(&mut writer.local.db, "meter, day, heat_kwh", "FROM daily_consumption ORDER BY meter").await;
        assert_eq!(days, ["a|2026-01-10|79", "b|2026-01-10|79"]);
    });
}
