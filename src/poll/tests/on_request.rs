//! Polls that a command asks for.

use std::ops::Range;
use std::sync::Mutex;

use tokio::sync::oneshot;
use tokio::time::{Instant, sleep};

use super::*;
use crate::poll::jobs::{self, Job, JobUpdate};
use crate::sim::Fault;
use crate::testing::paused;

/// Each meter's last result.
async fn poll_now(polled: &Polled, meters: Range<usize>) -> Vec<Option<String>> {
    let results = Arc::new(Mutex::new(std::collections::BTreeMap::new()));
    let noted = results.clone();
    let (end, ended) = oneshot::channel();
    polled.health.buses()[0].submit(Box::new(move |access| {
        let listener = move |update| {
            if let JobUpdate::Polled { meter, trouble } = update {
                lock(&noted).insert(meter, trouble);
            }
        };
        Box::pin(async move {
            let job = Job::new(access, watch::channel(false).1, listener);
            end.send(jobs::poll(&job, meters).await).unwrap();
        })
    }));
    ended.await.unwrap().unwrap();
    lock(&results).values().cloned().collect()
}

#[test]
fn the_schedule_keeps_its_boundaries() {
    paused(async {
        let polled = Polled::start(&["", ""]);
        minutes(3).await;
        assert_eq!(poll_now(&polled, 1..2).await, [None]);
        minutes(21).await;
        assert_eq!(polled.read_at(0), ["08:07", "08:15", "08:30"]);
        assert_eq!(polled.read_at(1), ["08:07", "08:10", "08:15", "08:30"]);
    });
}

#[test]
fn a_repaired_meter_gets_its_retries_and_is_online_at_once() {
    paused(async {
        let polled = Polled::start(&["", ""]);
        polled.bench.set_dead(1, true);
        minutes(10).await;
        assert_eq!(poll_now(&polled, 0..2).await, [None, Some("no reply came".into())]);
        polled.bench.set_dead(1, false);
        polled.bench.script(1, [Some(Fault::Dead), Some(Fault::Dead)]);
        assert_eq!(poll_now(&polled, 1..2).await, [None]);
        assert_eq!(polled.events(), ["m1 offline", "m1 online"]);
        assert_eq!(polled.metric("meter_up", "m1"), 1.0);
    });
}

#[test]
fn a_gateways_stalled_connection_fails_no_meter_and_reads_none_twice() {
    paused(async {
        let (polled, poller, stopped) = Polled::prepare_on("tcp://gateway:1", &["", "", ""], Vec::new());
        tokio::task::spawn_local(poller.run(stopped));
        minutes(3).await;
        polled.bench.adapter.stall();
        assert_eq!(poll_now(&polled, 0..3).await, [None, None, None]);
        minutes(1).await;
        assert!((0..3).all(|meter| polled.read_at(meter).len() == 2));
    });
}

#[test]
fn silent_meters_do_not_hold_up_a_round() {
    paused(async {
        let mut meters = vec!["timeout = '5s'"; 12];
        meters[0] = "";
        let polled = Polled::start(&meters);
        (1..12).for_each(|meter| polled.bench.set_dead(meter, true));
        sleep(Duration::from_secs(7 * 60 + 50)).await;
        let began = Instant::now();
        poll_now(&polled, 1..12).await;
        assert!(began.elapsed() > Duration::from_secs(180));
        assert_eq!(polled.read_at(0), ["08:07", "08:15"]);
    });
}
