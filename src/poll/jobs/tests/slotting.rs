//! Jobs between the polls of the real poll task, and those that it starts by itself.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use jiff::SignedDuration;
use tokio::sync::{oneshot, watch};
use tokio::time::sleep;

use super::*;
use crate::poll::jobs::Job;
use crate::poll::{BusAccess, BusHealth, Clock, Health, MeterState, Poller, Shared};
use crate::reading::{Reading, Source};
use crate::testing::{Collected, paused, shanghai};

const MINUTE: Duration = Duration::from_secs(60);

struct Running {
    bench: Bench,
    health: Health,
    bus: Arc<BusHealth>,
    sink: Arc<Collected>,
    is_sure: Arc<AtomicBool>,
    stop: watch::Sender<bool>,
}

impl Running {
    /// `state` is what is known of the first meter.
    fn start(meters: &[&str], state: MeterState) -> Self {
        let (bench, health) = (Bench::new(meters, Wiring { burst: 300, ..Wiring::default() }), Health::default());
        let (sink, is_sure) = (Arc::new(Collected::default()), Arc::new(AtomicBool::new(true)));
        let (bus, (stop, stopped)) =
            (health.add(bench.bus.clone(), &[("m0".to_owned(), state)].into()), watch::channel(false));
        let shared = Shared {
            zone: shanghai(),
            clock: bench.clock.clone(),
            sink: sink.clone(),
            host_clock_is_sure: is_sure.clone(),
        };
        tokio::task::spawn_local(Poller::new(bus.clone(), Box::new(bench.adapter.clone()), shared).run(stopped));
        Self { bench, health, bus, sink, is_sure, stop }
    }

    /// Sends a command to the first meter, or without one fetches its whole archive.
    async fn job(&self, command: Option<&'static str>) -> Result<(), JobError> {
        tokio::task::yield_now().await;
        let (done, result) = oneshot::channel();
        self.bus.submit(Box::new(move |access: BusAccess| {
            Box::pin(async move {
                let job = Job::new(access, watch::channel(false).1, drop);
                let meter = &job.access.bus.meters[0];
                drop(done.send(
                    match command.map(|line| Instruction { consent: Risk::Setting, ..instruction(line) }) {
                        Some(instruction) => super::super::send(&job, meter, &instruction, "a test").await,
                        None => super::super::backfill(&job, meter, None).await,
                    },
                ));
            })
        }));
        result.await.unwrap()
    }

    fn readings(&self, source: Source) -> Vec<Reading> {
        lock(&self.sink.readings).iter().filter(|reading| reading.source == source).cloned().collect()
    }

    fn corrections(&self) -> usize {
        lock(&self.sink.events)
            .iter()
            .filter(|event| event.kind == "set-clock" && event.detail.contains("by the daemon"))
            .count()
    }

    fn drift(&self) -> f64 {
        let text = self.health.render().unwrap();
        let value =
            text.lines().find_map(|line| line.strip_prefix(r#"meterd_meter_clock_drift_seconds{bus="b",meter="m0"} "#));
        value.unwrap().parse().unwrap()
    }
}

fn last_read(time: &str) -> MeterState {
    MeterState { last_read_at: Some(time.parse().unwrap()), ..MeterState::default() }
}

#[test]
fn a_long_job_neither_costs_a_poll_nor_talks_over_one() {
    paused(async {
        let site = Running::start(
            &[&format!("{V51}, interval = '5s'"), &format!("{MBUS}, interval = '5s'")],
            MeterState::default(),
        );
        site.job(None).await.unwrap();
        assert_eq!(site.readings(Source::Archive).len(), 519);
        let polls = site.readings(Source::Poll);
        let starts =
            Vec::from_iter(polls.iter().filter(|poll| poll.meter == "m1").map(|poll| poll.read_at.as_millisecond()));
        assert!(
            starts.len() > 10
                && starts.windows(2).all(|pair| pair[1] / 5000 == pair[0] / 5000 + 1 && pair[1] % 5000 < 1500),
            "{starts:?}"
        );
        assert_has(site.health.render().unwrap(), "meterd_retries_total{bus=\"b\"} 0\n");
    });
}

#[test]
fn on_a_full_bus_a_job_gets_a_quarter_of_the_line() {
    paused(async {
        let site = Running::start(&[&format!("{V51}, interval = '0s'")], MeterState::default());
        sleep(MINUTE).await;
        let undisturbed = site.readings(Source::Poll).len();
        assert!(tokio::time::timeout(MINUTE, site.job(None)).await.is_err());
        let share = (site.readings(Source::Poll).len() - undisturbed) as f64 / undisturbed as f64;
        assert!((0.73..0.9).contains(&share), "{share}");
    });
}

#[test]
fn a_job_ends_with_its_bus() {
    paused(async {
        let site = Running::start(&[V51], MeterState::default());
        let stop = async {
            sleep(Duration::from_secs(5)).await;
            site.stop.send_replace(true)
        };
        assert_has(tokio::join!(site.job(None), stop).0.unwrap_err(), "stopped or reloaded");
    });
}

#[test]
fn a_poll_after_a_job_is_never_a_frozen_telegram() {
    paused(async {
        let site = Running::start(&[&format!("{MBUS}, interval = '10m'")], MeterState::default());
        // It never hears SND_NKE, so only the frame count bit moves it on.
        let mut meter = site.bench.bus.meters[0].device.clone().simulate(site.bench.buildings[0].clone());
        site.bench.play(0, move |heard| {
            if heard.ends_with(&[0x10, 0x40, 5, 0x45, 0x16]) { None } else { meter.answer(heard, &mut || None) }
        });
        sleep(MINUTE).await;
        // This reads the meter back at its rate with one request, which leaves the bit set.
        site.job(Some("set-baud 9600")).await.unwrap();
        sleep(3 * MINUTE).await;
        assert_eq!(site.readings(Source::Poll)[1].readout.meter_time().unwrap().to_string(), "2026-01-15T08:10:00");
    });
}

#[test]
fn drift_is_exported_and_by_default_left_alone() {
    paused(async {
        let site = Running::start(&[CJT188], MeterState::default());
        site.job(Some("set-clock 2026-01-15T07:57:00")).await.unwrap();
        sleep(60 * MINUTE).await;
        assert!((-603.0..=-600.0).contains(&site.drift()), "{}", site.drift());
        assert_eq!(site.corrections(), 0);
    });
}

#[test]
fn a_clock_is_corrected_beyond_its_limit_once_a_day_and_only_from_a_sure_one() {
    for meter in [CJT188, MBUS, V51] {
        paused(async {
            let site =
                Running::start(&[&format!("{meter}, correct_clock = '5m', interval = '1m'")], MeterState::default());
            site.job(Some("set-clock 2026-01-15T08:10:00")).await.unwrap();
            sleep(3 * MINUTE).await;
            assert_eq!(site.corrections(), 0);

            site.is_sure.store(false, Ordering::Relaxed);
            site.job(Some("set-clock 2026-01-15T12:00:00")).await.unwrap();
            sleep(3 * MINUTE).await;
            assert_eq!(site.corrections(), 0);
            site.is_sure.store(true, Ordering::Relaxed);
            sleep(3 * MINUTE).await;
            assert!(site.corrections() == 1 && site.drift().abs() <= 61.0, "{meter}: {}", site.drift());

            site.job(Some("set-clock 2026-01-01T00:00:00")).await.unwrap();
            site.bench.clock.step(SignedDuration::from_mins(24 * 60 - 10));
            sleep(3 * MINUTE).await;
            assert_eq!(site.corrections(), 1);
            sleep(8 * MINUTE).await;
            assert_eq!(site.corrections(), 2);
        });
    }
}

#[test]
fn a_clock_without_seconds_is_not_corrected_for_lacking_them() {
    paused(async {
        let site =
            Running::start(&[&format!("{MBUS}, correct_clock = '10s', interval = '25s'")], MeterState::default());
        sleep(5 * MINUTE).await;
        assert!(site.readings(Source::Poll).len() > 10 && site.corrections() == 0);
    });
}

#[test]
fn the_daemon_closes_a_gap_once_and_only_if_told_to() {
    for (keys, last, days) in [
        (", backfill = true", "2026-01-11T12:00:00+08", &[12, 13, 14, 15][..]),
        (", backfill = true", "2026-01-14T00:10:00+08", &[]),
        ("", "2026-01-11T12:00:00+08", &[]),
        // A full bus has no time to spare.
        (", backfill = true, interval = '1s'", "2026-01-11T12:00:00+08", &[]),
    ] {
        paused(async {
            let site = Running::start(&[&format!("{V51}{keys}")], last_read(last));
            sleep(if keys.contains("interval") { MINUTE } else { 60 * MINUTE }).await;
            let fetched =
                site.readings(Source::Archive).into_iter().map(|total| shanghai().to_datetime(total.read_at).day());
            assert_eq!(Vec::from_iter(fetched), days, "{keys}");
        });
    }
}

#[test]
fn a_gap_that_was_open_at_a_stop_is_closed_after_the_start() {
    paused(async {
        let kinds = |site: &Running| Vec::from_iter(lock(&site.sink.events).iter().map(|event| event.kind.clone()));
        let busy =
            Running::start(&[&format!("{V51}, backfill = true, interval = '1s'")], last_read("2026-01-11T12:00:00+08"));
        sleep(MINUTE).await;
        busy.stop.send_replace(true);
        sleep(MINUTE).await;
        assert_eq!(kinds(&busy), ["gap"]);
        let state = lock(&busy.bus.meters)[0].clone();
        assert_eq!(state.gap_since, Some(lock(&busy.sink.events)[0].at));

        let site = Running::start(&[&format!("{V51}, backfill = true")], state);
        sleep(60 * MINUTE).await;
        assert_eq!(site.readings(Source::Archive).len(), 4);
        assert_eq!(kinds(&site).iter().filter(|kind| *kind == "backfill").count(), 1);
        assert_eq!(lock(&site.bus.meters)[0].gap_since, None);
    });
}

#[test]
fn the_daemon_fetches_no_archive_while_the_meters_clock_is_wrong() {
    paused(async {
        let site = Running::start(&[&format!("{V51}, backfill = true")], MeterState::default());
        site.job(Some("set-clock 2026-01-10T08:00:00")).await.unwrap();
        site.bench.clock.step(SignedDuration::from_hours(72));
        sleep(30 * MINUTE).await;
        assert!(site.readings(Source::Archive).is_empty());
        // The gap is kept for the next poll.
        site.job(Some("set-clock")).await.unwrap();
        sleep(15 * MINUTE).await;
        assert_eq!(site.readings(Source::Archive).len(), 3, "{}", site.bench.clock.now());
    });
}
