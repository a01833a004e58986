//! The queue and the writer: a full disk, a full queue, and what a restart finds.

use std::io::Write;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, timeout};

use super::{Concentrator, Server, TestHost, at, reading, rows, run};
use crate::inventory::Inventory;
use crate::protocol::Fingerprint;
use crate::reading::event_kind::{BACKFILL, GAP};
use crate::reading::{CommandId, CommandStep, Event, Reading, Source};
use crate::store::db::connection::Sql;
use crate::store::ingest::host_clock::HostClock;
use crate::store::ingest::saved_queue;
use crate::store::query::last_polls;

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
            let history = last_polls::load(&mut writer.local.db, "north", &["a"]).await.unwrap();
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
        let history = last_polls::load(&mut site.local().await.db, "north", &["a"]).await.unwrap();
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
        assert!(writer.commit_oldest().await.unwrap_err().to_string().contains("free space"));
        assert_eq!((status.queued.get(), status.backlog.get(), status.stored.get()), (600, 600, 0));

        writer.local.db.execute("PRAGMA max_page_count = 1000000", &[]).await.unwrap();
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
        writer.queue.release(writer.queue.take(1));
        writer.queue.add_reading(&large);
        assert_eq!((writer.health.queued.get(), writer.health.dropped.get()), (31, 9));
    });
}

/// The concentrator's inventory with so many more meters.
fn with_more_meters(site: &Concentrator, count: usize) -> Inventory {
    let bus = |bus: usize| {
        let meters: Vec<_> = (0..200).map(|at| format!("{{ name = 'm{bus}-{at}', address = {} }}", at + 1)).collect();
        format!(
            "[[bus]]\nname = 'b{bus}'\nport = '/dev/none{bus}'\nprotocol = 'mbus'\nmeter = [{}]\n",
            meters.join(",")
        )
    };
    Concentrator::inventory(&site.folder, "site = 'north'", "", &(0..count / 200).map(bus).collect::<String>())
}

#[test]
fn the_queue_has_room_for_two_rounds_of_a_large_site_with_due_dates_and_events() {
    let site = Concentrator::new("north", None);
    run(async {
        let writer = site.writer(TestHost::booted("first", "2026-02-01T00:00Z", true)).await;
        let large = with_more_meters(&site, 6000);
        writer.queue.list(&large);
        // A reload that removes the meters leaves the room for what their buses still read.
        writer.queue.list(&site.inventory);
        let mut long = reading("a", "2026-01-01T00:00Z", "1");
        long.readout.frames = vec![vec![0; 255]; 5];
        for _ in large.points() {
            (0..3).for_each(|_| writer.queue.add_reading(&long));
            writer.queue.add_event(Event::new("a", at("2026-01-01T00:00Z"), "offline", "no reply to three polls"));
        }
        assert_eq!((writer.health.queued.get(), writer.health.dropped.get()), (3 * 6002, 0));
        assert_eq!(writer.queue.take(usize::MAX).len(), 2 + 4 * 6002);
        assert!(saved_queue::bytes_to_reserve(&writer.queue) > 5 << 20);
    });
}

#[test]
fn a_list_that_takes_several_statements_reaches_both_databases_whole() {
    let server = Server::new();
    let site = Concentrator::new("north", Some(&server));
    run(async {
        let mut writer = site.writer(TestHost::booted("first", "2026-02-01T00:00Z", true)).await;
        for (more, expected) in [(1200, "1202"), (600, "602")] {
            writer.queue.list(&with_more_meters(&site, more));
            writer.tick().await;
            site.expect("count(*)", "FROM meterd_point WHERE site = 'north' AND bus IS NOT NULL", &[expected]).await;
        }
    });
}

#[test]
fn judging_waits_for_a_long_queue_unless_that_cannot_be_written() {
    let site = Concentrator::new("north", None);
    run(async {
        let writer = site.writer(TestHost::booted("first", "2026-02-01T00:00Z", true)).await;
        tokio::time::pause();
        let may_judge = async || timeout(Duration::from_secs(60), writer.health.until_writer_keeps_up()).await.is_ok();
        (0..1500).for_each(|_| writer.queue.add_reading(&reading("a", "2026-01-01T00:00Z", "1")));
        assert!(!may_judge().await);
        writer.health.set_local_fault(Some(crate::store::Error::Crashed.bilingual()));
        assert!(may_judge().await);
        writer.health.set_local_fault(None);
        writer.queue.release(writer.queue.take(1000));
        assert!(may_judge().await);
    });
}

#[test]
fn readings_gather_for_the_commit_interval_unless_someone_waits() {
    let site = Concentrator::new("north", None);
    run(async {
        let queue = site.writer(TestHost::booted("first", "2026-02-01T00:00Z", true)).await.queue;
        tokio::time::pause();
        let seconds_until_due = async || {
            let began = Instant::now();
            queue.until_due(Duration::from_secs(60)).await;
            queue.take(usize::MAX);
            began.elapsed().as_secs()
        };
        queue.add_reading(&reading("a", "2026-01-01T00:00Z", "1"));
        tokio::time::sleep(Duration::from_secs(20)).await;
        queue.add_event(Event::new("a", at("2026-01-01T00:00Z"), "undecodable", ""));
        assert_eq!(seconds_until_due().await, 40);

        (0..1000).for_each(|_| queue.add_reading(&reading("a", "2026-01-01T00:00Z", "1")));
        assert_eq!(seconds_until_due().await, 0);

        queue.add_reading(&reading("a", "2026-01-01T00:00Z", "1"));
        assert_eq!(tokio::join!(seconds_until_due(), queue.commit_now()).0, 0);
    });
}

#[test]
fn a_command_is_one_event_whether_or_not_its_outcome_comes() {
    let server = Server::new();
    let site = Concentrator::new("north", Some(&server));
    run(async {
        let mut writer = site.writer(TestHost::booted("first", "2026-02-01T00:00Z", true)).await;
        let event = |detail: &str| Event::new("a", at("2026-01-01T00:00Z"), "valve", detail);
        for id in 1..=3 {
            writer.queue.add_command_step(CommandStep::Intended(CommandId(id), event(&format!("{id} intended"))));
        }
        writer.tick().await;
        let all = "FROM events WHERE site = 'north' ORDER BY detail";
        assert_eq!(rows(&mut writer.local.db, "detail", all).await, ["1 intended", "2 intended", "3 intended"]);
        writer.queue.add_command_step(CommandStep::Ended(CommandId(1), Some(event("1 done"))));
        writer.queue.add_command_step(CommandStep::Ended(CommandId(2), None));
        writer.run(watch::channel(true).1).await.unwrap();
        site.expect("detail", all, &["1 done", "3 intended"]).await;
    });
}

/// Stops a writer whose database takes nothing, with two readings that were polled in 1970, and an event.
async fn stop_with_a_full_disk(site: &Concentrator) {
    let host = TestHost::booted("first", "1970-01-01T00:00Z", false);
    let mut writer = site.writer(host.clone()).await;
    writer.local.db.execute("PRAGMA max_page_count = 1", &[]).await.unwrap();
    for heat in ["1.50", "2"] {
        let mut polled = Reading { read_at: host.read().now, ..reading("a", "2026-01-01T00:00Z", heat) };
        polled.readout.frames.push(vec![0xE5; 5000]);
        writer.queue.add_reading(&polled);
        host.pass_minutes(15);
    }
    writer.queue.add_event(Event::new("b", at("2026-01-01T00:00Z"), "offline", "it's gone"));
    let error = writer.run(watch::channel(true).1).await.unwrap_err().to_string();
    assert!(error.contains("readings could not be written, and wait in"), "{error}");
}

#[test]
fn a_queue_that_cannot_be_written_at_a_stop_is_stored_at_the_next_start() {
    for (boot, expected) in [
        ("first", ["1.50|2026-02-01T00:00|", "2|2026-02-01T00:15|"]),
        ("second", ["1.50|1970-01-01T00:00|clock_unsure", "2|1970-01-01T00:15|clock_unsure"]),
    ] {
        let site = Concentrator::new("north", None);
        run(async {
            stop_with_a_full_disk(&site).await;
            assert_eq!(saved_queue::find(&site.inventory.storage.local).unwrap().len(), 1);
            let host = TestHost::booted(boot, "2026-02-01T00:00Z", true);
            host.pass_minutes(60);
            let mut writer = site.writer(host).await;
            writer.tick().await;
            let db = &mut writer.local.db;
            let joined = "FROM readings JOIN reading_values ON reading_id = id ORDER BY read_at";
            assert_eq!(rows(db, "exact, substr(read_at,1,16), flags", joined).await, expected);
            assert_eq!(
                rows(db, "length(hex)", "FROM reading_frames ORDER BY length(hex)").await,
                ["4", "4", "10000", "10000"]
            );
            assert_eq!(rows(db, "detail", "FROM events WHERE meter = 'b'").await, ["it's gone"]);
            assert_eq!(saved_queue::find(&site.inventory.storage.local).unwrap().len(), 0);
        });
    }
}

#[test]
fn a_second_failed_stop_keeps_what_the_first_has_saved() {
    let site = Concentrator::new("north", None);
    run(async {
        stop_with_a_full_disk(&site).await;
        stop_with_a_full_disk(&site).await;
        assert_eq!(saved_queue::find(&site.inventory.storage.local).unwrap().len(), 1);
        site.writer(TestHost::booted("second", "2026-02-01T00:00Z", true)).await.tick().await;
        assert_eq!(rows(&mut site.local().await.db, "count(*)", "FROM readings").await, ["4"]);
    });
}

#[test]
fn a_queue_that_format_2_has_saved_is_read_as_far_as_it_is_whole() {
    let site = Concentrator::new("north", None);
    let path = site.folder.path().join("meterd.db.unwritten-1");
    let mut file = flate2::write::GzEncoder::new(std::fs::File::create(&path).unwrap(), Default::default());
    write!(file, "{}{{\"reading\":", include_str!("../../../tests/fixtures/saved-queue.jsonl")).unwrap();
    file.finish().unwrap();
    run(async {
        let mut writer = site.writer(TestHost::booted("second", "2026-02-01T00:00Z", true)).await;
        writer.tick().await;
        let db = &mut writer.local.db;
        assert_eq!(
            rows(db, "meter, serial, local_time, heat_kwh, flags", "FROM readings").await,
            ["a|A|2026-01-01 01:00:00|1.5|battery_low"]
        );
        assert_eq!(rows(db, "exact, unit", "FROM reading_values").await, ["1.50|kWh"]);
        assert_eq!(rows(db, "kind", "FROM events ORDER BY kind").await, ["offline", "valve"]);
    });
    assert!(path.exists());
}
