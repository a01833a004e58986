//! A full disk, a full queue, open gaps, and retention.

use tokio::sync::watch;

use super::{Concentrator, Server, TestHost, at, reading, rows, run};
use crate::protocol::Fingerprint;
use crate::reading::event_kind::{BACKFILL, GAP};
use crate::reading::{Event, Reading, Source};
use crate::store::db::connection::Sql;
use crate::store::ingest::retention::{Dropped, prune};
use crate::store::query::last_polls;

fn dropped(details: usize, readings: usize) -> Dropped {
    Dropped { details, readings }
}

#[test]
fn a_gap_is_remembered_until_its_backfill_has_ended() {
    let site = Concentrator::new("north", None);
    run(async {
        let mut writer = site.writer(TestHost::booted("first", "2026-02-01T00:00Z", true)).await;
        for (kind, time, open) in
            [(GAP, "2026-01-05T00:00Z", true), (BACKFILL, "2026-01-20T00:00Z", false), (GAP, "2026-01-19T00:00Z", true)]
        {
            writer.queue.add_event(Event::new("a", at(time), kind, ""));
            writer.poll("1").await;
            let history = last_polls::load(&mut writer.local.db, "north").await.unwrap();
            assert_eq!(history["a"].gap_since, open.then(|| at(time)));
        }
    });
}

#[test]
fn a_repeated_archive_is_not_counted_as_stored() {
    let site = Concentrator::new("north", None);
    run(async {
        let mut writer = site.writer(TestHost::booted("first", "2026-02-01T00:00Z", true)).await;
        for _ in 0..2 {
            writer.queue.add_reading(&Reading { source: Source::Archive, ..reading("a", "2026-01-01T00:00Z", "1") });
            writer.tick().await;
            assert_eq!((writer.health.stored.get(), writer.health.queued.get()), (1, 0));
        }
    });
}

#[test]
fn a_restart_knows_the_last_frame_of_each_meter() {
    let site = Concentrator::new("north", None);
    run(async {
        let mut newest = reading("a", "2026-01-02T00:00Z", "2");
        newest.readout.frames = vec![vec![1, 2, 3], vec![4, 5]];
        site.add([newest, reading("a", "2026-01-01T00:00Z", "1")]).await;
        let history = last_polls::load(&mut site.local().await.db, "north").await.unwrap();
        assert_eq!(history["a"].last_frame, Some(Fingerprint::of(&[4, 5])));
    });
}

#[test]
fn readings_wait_out_a_full_disk() {
    let site = Concentrator::new("north", None);
    run(async {
        let mut writer = site.writer(TestHost::booted("first", "2026-02-01T00:00Z", true)).await;
        // SQLite then fails exactly as it does when the disk has no room.
        writer.local.db.execute("PRAGMA max_page_count = 1", &[]).await.unwrap();
        (0..600).for_each(|heat| {
            writer.queue.add_reading(&reading("a", &format!("2026-01-01T00:00:00.{heat:03}Z"), &heat.to_string()))
        });
        let (status, (stop, stopping)) = (writer.health.clone(), watch::channel(false));
        let mut batch = writer.queue.take(250);
        assert!(writer.commit(&mut batch).await.unwrap_err().to_string().contains("free space"));
        assert_eq!((status.queued.get(), status.backlog.get(), status.stored.get()), (600, 600, 0));

        writer.local.db.execute("PRAGMA max_page_count = 1000000", &[]).await.unwrap();
        writer.commit(&mut batch).await.unwrap();
        writer.queue.release(&batch);
        stop.send_replace(true);
        writer.run(stopping).await.unwrap();
        assert_eq!((status.queued.get(), status.backlog.get(), status.stored.get()), (0, 0, 600));
        assert_eq!(rows(&mut writer.local.db, "count(*), max(heat_kwh)", "FROM readings").await, ["600|599"]);
    });
}

#[test]
fn what_overflows_the_queue_is_counted() {
    let site = Concentrator::new("north", None);
    run(async {
        let writer = site.writer(TestHost::booted("first", "2026-02-01T00:00Z", true)).await;
        let mut large = reading("a", "2026-01-01T00:00Z", "1");
        large.readout.frames = vec![vec![0; 1 << 20]];
        (0..40).for_each(|_| writer.queue.add_reading(&large));
        assert_eq!((writer.health.queued.get(), writer.health.dropped.get()), (31, 9));
        writer.queue.release(&writer.queue.take(1));
        writer.queue.add_reading(&large);
        assert_eq!((writer.health.queued.get(), writer.health.dropped.get()), (31, 9));
    });
}

#[test]
fn retention_drops_only_what_is_old_and_delivered_and_totals_run_on() {
    let server = Server::new();
    let storage = format!("url = '{}'\nkeep_details = '10d'\nkeep_readings = '40d'", server.url());
    let site = Concentrator::with("site = 'north'\ntimezone = 'UTC'", &storage, "");
    let monthly = |month: usize| reading("a", &format!("2026-{month:02}-01T00:00Z"), &(month * month).to_string());
    run(async {
        site.add((1..=5).map(monthly).chain([reading("b", "2026-01-01T00:00Z", "7")])).await;
        let (mut local, now) = (site.local().await, at("2026-05-05T00:00Z"));
        assert_eq!(prune(&mut local, &site.inventory.storage, now).await.unwrap(), dropped(0, 0));
        site.deliver().await.unwrap();
        assert_eq!(prune(&mut local, &site.inventory.storage, now).await.unwrap(), dropped(4, 2));
        // A point's newest reading stays, however old.
        assert_eq!(rows(&mut local.db, "heat_kwh", "FROM readings ORDER BY heat_kwh").await, ["7", "9", "16", "25"]);
        assert_eq!(rows(&mut local.db, "exact", "FROM reading_values ORDER BY value").await, ["7", "25"]);

        site.add([reading("a", "2026-03-15T00:00Z", "12"), monthly(6)]).await;
        let months = ["3|good", "5|good", "7|good", "9|good", "11|good"];
        site.expect(
            "heat_kwh, quality",
            "FROM monthly_consumption WHERE meter = 'a' AND month < '2026-06' ORDER BY month",
            &months,
        )
        .await;
    });
    assert_eq!(server.sql("SELECT count(*) FROM reading_frames"), ["8"]);
}

#[test]
fn without_postgres_retention_keeps_every_reading() {
    let site = Concentrator::with("", "keep_details = '10d'", "");
    run(async {
        site.add([reading("a", "2026-01-01T00:00Z", "1"), reading("a", "2026-02-01T00:00Z", "2")]).await;
        let mut local = site.local().await;
        assert_eq!(prune(&mut local, &site.inventory.storage, at("2026-05-05T00:00Z")).await.unwrap(), dropped(1, 0));
        assert_eq!(rows(&mut local.db, "count(*)", "FROM readings").await, ["2"]);
    });
}

#[test]
fn a_clock_that_leaps_ahead_makes_no_reading_old() {
    let site = Concentrator::with("", "keep_details = '3d'", "");
    run(async {
        let host = TestHost::booted("first", "2026-02-01T12:00Z", true);
        let mut writer = site.writer(host.clone()).await;
        for heat in 0..3 {
            writer.poll(&heat.to_string()).await;
            host.pass_minutes(24 * 60);
        }
        let (storage, later) = (&site.inventory.storage, at("2036-02-09T00:00Z"));
        host.step_to("2036-02-01T12:00Z", false);
        assert_eq!(prune(&mut writer.local, storage, later).await.unwrap(), dropped(0, 0));
        // Days of polling count, even by a clock that nobody vouches for.
        for (heat, details) in [(3, 0), (4, 1), (5, 1)] {
            writer.poll(&heat.to_string()).await;
            host.pass_minutes(24 * 60);
            assert_eq!(prune(&mut writer.local, storage, later).await.unwrap(), dropped(details, 0), "{heat}");
        }
    });
}
