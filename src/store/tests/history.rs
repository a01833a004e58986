//! A long history: what storing costs behind one, and finding readings across its days.

use std::ops::Range;

use jiff::SignedDuration;

use super::{Concentrator, Server, at, reading, rows, run};
use crate::reading::Reading;
use crate::store::db::connection::{Connection, Sql};

const METERS: i64 = 40;
/// The hour at which the rounds that are measured begin.
const TODAY: i64 = 10 * 24;

/// Hourly rounds, counted from the start of 2026.
fn rounds(hours: Range<i64>) -> impl Iterator<Item = Reading> {
    hours.flat_map(|hour| {
        let time = (at("2026-01-01T00:00Z") + SignedDuration::from_hours(hour)).to_string();
        (0..METERS).map(move |meter| reading(&format!("m{meter}"), &time, &hour.to_string()))
    })
}

record! {
    struct Checkpoint {
        log: i64,
    }
}

/// Empties the write-ahead log, and returns how many pages were in it.
async fn logged_pages(db: &mut Connection) -> i64 {
    let Checkpoint { log: pages } = db.fetch_one("PRAGMA wal_checkpoint", &[]).await.unwrap();
    db.execute("PRAGMA wal_checkpoint(TRUNCATE)", &[]).await.unwrap();
    pages
}

#[test]
fn a_round_writes_no_page_for_each_meter_however_long_the_history() {
    let [new, old] = [TODAY, 0].map(|first| {
        let site = Concentrator::new("north", None);
        run(async {
            let mut db = site.local().await.db;
            site.add(rounds(first..TODAY + 1)).await;
            logged_pages(&mut db).await;
            let mut pages = 0;
            for hour in TODAY + 1..TODAY + 11 {
                site.add(rounds(hour..hour + 1)).await;
                pages += logged_pages(&mut db).await;
            }
            pages / 10
        })
    });
    assert!(new > 0 && old < new + METERS / 8, "a round wrote {new} pages when new, and {old} later");
}

#[test]
fn postgres_logs_no_page_for_each_meter_however_long_the_history() {
    let [new, old] = [TODAY, 0].map(|first| {
        let server = Server::stopped();
        let settings = std::fs::read_to_string(server.data("postgresql.auto.conf")).unwrap();
        server.put("postgresql.auto.conf", &format!("{settings}autovacuum = off\n"));
        server.start();
        let site = Concentrator::new("north", Some(&server));
        let logged_pages = |hours| {
            server.sql("CHECKPOINT");
            let before = &server.sql("SELECT pg_current_wal_insert_lsn()")[0];
            run(async {
                site.add(rounds(hours)).await;
                site.deliver().await.unwrap();
            });
            server.sql(&format!("SELECT div(pg_current_wal_insert_lsn() - '{before}', 8192)"))[0]
                .parse::<i64>()
                .unwrap()
        };
        logged_pages(first..TODAY + 1);
        logged_pages(TODAY + 1..TODAY + 2)
    });
    assert!(new > 0 && old < new + METERS / 2, "a round logged {new} pages when new, and {old} later");
}

#[test]
fn a_reading_is_found_on_whichever_day_it_comes_to_lie() {
    let site = Concentrator::new("north", None);
    run(async {
        let times = ["2026-01-01T23:59:59.999Z", "2026-01-02T00:00Z", "2026-01-02T12:00Z", "2026-01-09T00:00Z"];
        site.add(times.iter().zip(["1", "2", "3", "4"]).map(|(time, heat)| reading("a", time, heat))).await;
        let mut db = site.local().await.db;
        for (change, heats, days) in [
            ("SELECT 1", &["1", "2", "3", "4"][..], "3"),
            ("DELETE FROM meterd_reading WHERE heat_kwh = '2'", &["1", "3", "4"], "3"),
            ("DELETE FROM meterd_reading WHERE heat_kwh = '3'", &["1", "4"], "2"),
            ("UPDATE meterd_reading SET read_ms = read_ms + 30 * 86400000 WHERE heat_kwh = '1'", &["4", "1"], "3"),
        ] {
            db.execute(change, &[]).await.unwrap();
            assert_eq!(rows(&mut db, "heat_kwh", "FROM readings WHERE meter = 'a' ORDER BY read_at").await, heats);
            assert_eq!(rows(&mut db, "heat_kwh", "FROM latest_readings").await, heats[heats.len() - 1..]);
            assert_eq!(rows(&mut db, "count(*)", "FROM meterd_point_day").await, [days], "{change}");
        }
    });
}
