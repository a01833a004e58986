//! Ports that stall without an error, and silence that is not the port's fault.

use std::time::Duration;

use tokio::sync::{oneshot, watch};
use tokio::time::sleep;

use super::{Polled, minutes};
use crate::poll::MeterState;
use crate::poll::arbiter::JobStarter;
use crate::poll::jobs::{self, Job};
use crate::protocol::JobError;
use crate::testing::{logged, paused};

const SERIAL: &str = "/dev/bench";
const GATEWAY: &str = "tcp://bench:4001";

/// A bus that has had its first round, at 08:07. It is now 08:08.
async fn after_a_round(port: &str, meters: usize) -> Polled {
    let (bus, poller, stopped) = Polled::prepare_on(port, &vec![""; meters], Vec::new());
    tokio::task::spawn_local(poller.run(stopped));
    minutes(1).await;
    bus
}

fn reopenings(bus: &Polled) -> usize {
    bus.bench.adapter.times_opened.get() - 1
}

fn requests(bus: &Polled, meter: u8) -> usize {
    bus.asked().into_iter().filter(|&asked| asked == meter).count()
}

#[test]
fn meters_that_a_stalled_port_has_cost_their_turn_are_read_at_once_and_that_is_logged_once() {
    for (port, meters) in [(GATEWAY, 1), (GATEWAY, 3), (GATEWAY, 20), (SERIAL, 1), (SERIAL, 5)] {
        let log = logged(|| {
            paused(async {
                let bus = after_a_round(port, meters).await;
                bus.bench.adapter.stall();
                minutes(25).await;
                for meter in 0..meters {
                    assert_eq!(bus.read_at(meter), ["08:07", "08:15", "08:30"], "{port}, {meter} of {meters}");
                }
                assert_eq!((reopenings(&bus), bus.events()), (1, vec![]));
            });
        });
        assert_eq!(log.matches("fell silent at the poll of \"m0\"").count(), 1, "{log}");
    }
}

#[test]
fn a_connection_that_stalls_anywhere_in_a_round_costs_no_reading() {
    for answered in 1..6 {
        paused(async {
            let bus = after_a_round(GATEWAY, 6).await;
            while bus.read_at(answered - 1).len() < 2 {
                sleep(Duration::from_millis(10)).await;
            }
            bus.bench.adapter.stall();
            minutes(2).await;
            assert!((0..6).all(|meter| bus.read_at(meter) == ["08:07", "08:15"]), "after {answered}");
            assert_eq!(reopenings(&bus), 1);
        });
    }
}

#[test]
fn a_connection_that_stalls_in_every_pause_still_gives_every_round_even_of_offline_meters() {
    paused(async {
        let bus = after_a_round(GATEWAY, 3).await;
        (0..3).for_each(|meter| bus.bench.set_dead(meter, true));
        minutes(60).await;
        assert_eq!(bus.events().len(), 3);
        (0..3).for_each(|meter| bus.bench.set_dead(meter, false));
        for _ in 0..3 {
            bus.bench.adapter.stall();
            minutes(15).await;
        }
        assert!((0..3).all(|meter| bus.read_at(meter) == ["08:07", "09:15", "09:30", "09:45"]));
    });
}

#[test]
fn a_dead_bus_is_asked_again_at_most_once_a_round_and_logged_once() {
    // A meter's first two rounds have four attempts to a poll, and later ones a single attempt.
    for (port, first_two_rounds, later_round) in [(GATEWAY, 16, 2), (SERIAL, 12, 1)] {
        let log = logged(|| {
            paused(async {
                let bus = after_a_round(port, 4).await;
                (0..4).for_each(|meter| bus.bench.set_dead(meter, true));
                minutes(30).await;
                assert!((0..4).all(|meter| requests(&bus, meter) - 1 <= first_two_rounds), "{port}: {:?}", bus.asked());
                minutes(30).await;
                let (asked, reopened) = (bus.asked().len(), reopenings(&bus));
                minutes(150).await;
                assert!((40..=40 * later_round).contains(&(bus.asked().len() - asked)), "{port}");
                assert_eq!(reopenings(&bus) - reopened, 10, "{port}");
                assert_eq!(bus.events(), ["m0 offline", "m1 offline", "m2 offline", "m3 offline"]);
            });
        });
        assert_eq!(log.matches("fell silent").count(), 1, "{log}");
    }
}

#[test]
fn a_meter_that_dies_among_live_ones_does_not_close_the_port() {
    for port in [GATEWAY, SERIAL] {
        paused(async {
            let bus = after_a_round(port, 3).await;
            bus.bench.set_dead(1, true);
            minutes(60).await;
            assert_eq!((reopenings(&bus), requests(&bus, 1)), (0, 1 + 4 + 4 + 1 + 1), "{port}");
        });
    }
}

#[test]
fn a_single_round_outlasts_a_connection_that_stalls() {
    paused(async {
        let known = MeterState { last_read_at: Some("2026-01-14T00:00:00Z".parse().unwrap()), ..MeterState::default() };
        let (bus, poller, _) = Polled::prepare_on(GATEWAY, &[""; 5], vec![known; 5]);
        let stall = async {
            sleep(Duration::from_secs(1)).await;
            bus.bench.adapter.stall();
        };
        tokio::join!(poller.once(), stall);
        assert_eq!(([0, 1, 2, 3, 4].map(|meter| bus.read_at(meter).len()), reopenings(&bus)), ([1; 5], 1));
    });
}

/// Runs `read` of the first meter through the poller.
async fn read_now(bus: &Polled) -> Result<(), JobError> {
    let (done, result) = oneshot::channel();
    let starter: JobStarter = Box::new(|access| {
        Box::pin(async move {
            let job = Job::new(access, watch::channel(false).1, drop);
            drop(done.send(jobs::read(&job, &job.access.bus.meters[0], None).await));
        })
    });
    bus.health.buses()[0].submit(starter);
    result.await.unwrap()
}

#[test]
fn what_a_job_has_heard_does_not_vouch_for_the_next_poll() {
    paused(async {
        let bus = after_a_round(GATEWAY, 1).await;
        read_now(&bus).await.unwrap();
        bus.bench.adapter.stall();
        minutes(10).await;
        assert_eq!(bus.read_at(0), ["08:07", "08:15"]);
    });
}

#[test]
fn a_read_outlasts_a_connection_that_has_stalled_in_the_pause() {
    paused(async {
        let bus = after_a_round(GATEWAY, 2).await;
        bus.bench.adapter.stall();
        read_now(&bus).await.unwrap();
        read_now(&bus).await.unwrap();
        assert_eq!(reopenings(&bus), 1);
    });
}

#[test]
fn a_connection_that_stalls_within_a_poll_costs_no_reading() {
    for interrupted in 0..3 {
        paused(async {
            let meters = [1, 2, 3].map(|unit| format!("protocol = 'modbus', profile = 'v51', address = {unit}"));
            let (bus, poller, stopped) =
                Polled::prepare_on(GATEWAY, &meters.each_ref().map(String::as_str), Vec::new());
            tokio::task::spawn_local(poller.run(stopped));
            minutes(1).await;
            let sent = || bus.bench.adapter.sent.borrow().len();
            // A first poll has more requests than later ones.
            let in_first_round = sent();
            minutes(15).await;
            let in_two_rounds = sent();
            let per_poll = (in_two_rounds - in_first_round) / 3;
            assert!(per_poll > 1);
            while sent() <= in_two_rounds + interrupted * per_poll {
                sleep(Duration::from_millis(5)).await;
            }
            bus.bench.adapter.stall();
            minutes(2).await;
            assert!((0..3).all(|meter| bus.read_at(meter) == ["08:07", "08:15", "08:30"]), "in poll {interrupted}");
        });
    }
}

#[test]
fn a_connection_that_stalls_in_the_very_first_round_costs_no_reading() {
    paused(async {
        let (bus, poller, stopped) = Polled::prepare_on(GATEWAY, &[""; 5], Vec::new());
        tokio::task::spawn_local(poller.run(stopped));
        while bus.read_at(0).is_empty() {
            sleep(Duration::from_millis(10)).await;
        }
        bus.bench.adapter.stall();
        minutes(2).await;
        assert!((0..5).all(|meter| bus.read_at(meter).len() == 1));
    });
}

#[test]
fn a_stall_is_cured_without_waiting_for_meters_with_long_intervals() {
    for (port, missed_turns, lost_to_stall) in [(GATEWAY, 1, 0), (GATEWAY, 4, 1), (SERIAL, 0, 1)] {
        paused(async {
            let mut meters = vec!["interval = '1d'"; 8];
            meters[0] = "";
            let (bus, poller, stopped) = Polled::prepare_on(port, &meters, Vec::new());
            tokio::task::spawn_local(poller.run(stopped));
            minutes(1).await;
            bus.bench.set_dead(0, true);
            minutes(15 * missed_turns).await;
            bus.bench.set_dead(0, false);
            bus.bench.adapter.stall();
            minutes(60).await;
            assert!(bus.read_at(0).len() >= 5 - lost_to_stall, "{port}: {:?}", bus.read_at(0));
        });
    }
}
