//! Retries, offline meters, lost ports, and the events and metrics that they leave.

use std::time::Duration;

use super::{Polled, minutes};
use crate::poll::MeterState;
use crate::sim::Fault::{Cut, Flipped, Refuse, Silent, Stale, Stranger};
use crate::testing::paused;
use crate::util::lock;

#[test]
fn a_poll_is_one_attempt_and_three_retries() {
    paused(async {
        let bus = Polled::start(&["", "", "retries = 0"]);
        bus.bench.script(0, [Silent, Flipped, Cut].map(Some));
        bus.bench.script(1, [Stranger, Stale, Silent, Silent].map(Some));
        bus.bench.script(2, [Some(Silent)]);
        minutes(1).await;
        assert_eq!(bus.asked(), [0, 0, 0, 0, 1, 1, 1, 1, 2]);
        assert_eq!([0, 1, 2].map(|meter| bus.read_at(meter).len()), [1, 0, 0]);
        let outcomes = ["ok", "timeout", "checksum", "framing", "wrong_address", "wrong_sequence", "refused"];
        assert_eq!(outcomes.map(|outcome| bus.metric("attempts_total", outcome)), [1.0, 4.0, 1.0, 1.0, 1.0, 1.0, 0.0]);
        assert_eq!([bus.metric("retries_total", ""), bus.metric("polls_total", "failed")], [6.0, 2.0]);
        assert_eq!(["m0", "m1"].map(|meter| bus.metric("meter_up", meter)), [1.0, 0.0]);
        assert!(bus.events().is_empty(), "one failed poll is no event");
    });
}

#[test]
fn an_offline_meter_gets_one_attempt_after_the_live_ones_until_it_answers() {
    paused(async {
        let bus = Polled::start(&["", ""]);
        bus.bench.set_dead(0, true);
        minutes(40).await;
        assert_eq!(bus.asked(), [0, 0, 0, 0, 1, 0, 0, 0, 0, 1, 1, 0, 1, 0]);
        assert_eq!(bus.events(), ["m0 offline"]);
        bus.bench.set_dead(0, false);
        minutes(30).await;
        assert_eq!(bus.asked()[14..], [1, 0, 0, 1]);
        assert_eq!(bus.events(), ["m0 offline", "m0 online"]);
    });
}

#[test]
fn a_meter_stays_offline_across_a_restart() {
    paused(async {
        let (bus, poller, stopped) =
            Polled::prepare(&["", ""], vec![MeterState { is_offline: true, ..MeterState::default() }]);
        bus.bench.set_dead(0, true);
        tokio::task::spawn_local(poller.run(stopped));
        minutes(1).await;
        assert_eq!(bus.asked(), [1, 0]);
    });
}

#[test]
fn a_single_round_outlasts_a_port_that_is_lost_for_a_moment() {
    paused(async {
        let (bus, poller, _) = Polled::prepare(&[""; 5], Vec::new());
        let blink = async {
            for is_plugged_in in [false, true] {
                tokio::time::sleep(Duration::from_millis(600)).await;
                bus.bench.adapter.plug_in(is_plugged_in);
            }
        };
        tokio::join!(poller.once(), blink);
        assert_eq!([0, 1, 2, 3, 4].map(|meter| bus.read_at(meter).len()), [1; 5]);
    });
}

#[test]
fn on_a_full_bus_offline_meters_share_a_twentieth_of_the_time() {
    for interval in ["interval = '0s'", "interval = '1s'"] {
        paused(async {
            let bus = Polled::start(&[interval; 8]);
            (4..8).for_each(|meter| bus.bench.set_dead(meter, true));
            minutes(1).await;
            let settled = bus.asked().len();
            minutes(10).await;
            let (asked, sent) = (bus.asked().split_off(settled), bus.bench.sent().split_off(settled));
            let turns = || sent.windows(2).zip(&asked).filter(|(_, meter)| **meter >= 4);
            let share = turns().map(|(pair, _)| (pair[1].at - pair[0].at).as_secs_f64()).sum::<f64>() / 600.0;
            assert!((0.03..=0.051).contains(&share), "{interval}: {share}");
            assert!((4..8).all(|meter| turns().filter(|(_, asked)| **asked == meter).count() >= 5));
        });
    }
}

#[test]
fn a_lost_port_is_retried_and_its_meters_are_read_as_soon_as_it_returns() {
    paused(async {
        let bus = Polled::start(&["", ""]);
        minutes(1).await;
        bus.bench.adapter.plug_in(false);
        minutes(40).await;
        assert_eq!([bus.metric("line_up", ""), bus.metric("attempts_total", "port_error")], [0.0, 6.0]);
        bus.bench.adapter.plug_in(true);
        minutes(15).await;
        assert_eq!([bus.read_at(0), bus.read_at(1)], [["08:07", "08:48", "09:00"]; 2]);
        assert_eq!(bus.metric("line_up", ""), 1.0);
    });
}

#[test]
fn a_missing_port_does_not_make_a_bus_without_an_interval_spin() {
    paused(async {
        let bus = Polled::start(&["interval = '0s'"]);
        bus.bench.adapter.plug_in(false);
        minutes(1).await;
        assert!((1.0..=61.0).contains(&bus.metric("polls_total", "failed")));
    });
}

#[test]
fn a_meter_that_refuses_is_alive_and_its_frame_is_kept() {
    paused(async {
        let bus = Polled::start(&[""]);
        bus.bench.script(0, [Some(Refuse); 3]);
        minutes(25).await;
        assert_eq!((bus.asked().len(), bus.metric("meter_up", "")), (3, 1.0));
        assert_eq!(bus.events(), ["m0 refused"; 3]);
        assert!(lock(&bus.sink.events)[0].detail.contains("68 20 01 00 00 00 00 00 00 C1 03"));
    });
}

#[test]
fn a_sound_frame_that_does_not_decode_is_an_ok_attempt_and_a_failed_poll() {
    paused(async {
        let bus = Polled::start(&[""]);
        bus.bench.tamper(|mut reply| {
            // Two unit codes change places, which keeps the sum.
            reply.swap(25, 30);
            reply
        });
        minutes(1).await;
        let series = [("attempts_total", "ok"), ("polls_total", "failed"), ("decode_failures_total", "unknown_layout")];
        assert_eq!(series.map(|(name, label)| bus.metric(name, label)), [1.0; 3]);
        assert_eq!((bus.events(), bus.read_at(0)), (vec!["m0 undecodable".to_owned()], vec![]));
    });
}

#[test]
fn a_new_serial_number_is_an_exchange() {
    paused(async {
        let bus = Polled::start(&[""]);
        lock(&bus.health.buses()[0].meters)[0].serial = Some("00000000000099".into());
        minutes(10).await;
        assert_eq!(bus.events(), ["m0 exchanged"]);
        assert_eq!(lock(&bus.sink.events)[0].detail, "00000000000099 to 00000000000001");
    });
}
