//! The queue and the writer: a full disk, a full queue, and what a restart finds.

use tokio::sync::watch;

use super::{Concentrator, TestHost, at, reading, rows, run};
use crate::protocol::Fingerprint;
use crate::reading::event_kind::{BACKFILL, GAP};
use crate::reading::{Event, Reading, Source};
use crate::store::db::connection::Sql;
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
