//! The forwarder, through restores, reinstalls, clones and rejections.

use std::fs;

use super::{Concentrator, Server, import, reading, rows, run, void};
use crate::reading::{Event, Reading};
use crate::store::central::batch_size::BatchSize;
use crate::store::central::receipts::Process;
use crate::store::central::sender::Sender;
use crate::store::db::connection::Sql;
use crate::store::local::database::LocalDb;
use crate::store::rows::outbox;
use crate::store::{Consent, Delivery, backup};

fn polls(heats: impl IntoIterator<Item = u32>) -> Vec<Reading> {
    let poll = |heat: u32| Reading {
        read_at: super::at("2026-01-01T00:00Z") + jiff::SignedDuration::from_mins(15 * i64::from(heat)),
        ..reading("a", "2026-01-01T00:00Z", &heat.to_string())
    };
    heats.into_iter().map(poll).collect()
}

fn heats(server: &Server) -> Vec<String> {
    server.sql("SELECT heat_kwh FROM readings ORDER BY read_at")
}

/// Puts a backup in the place of a concentrator's database.
fn restore(copy: &std::path::Path, site: &Concentrator) {
    fs::read_dir(site.folder.path()).unwrap().for_each(|file| fs::remove_file(file.unwrap().path()).unwrap());
    fs::copy(copy, &site.inventory.storage.local).unwrap();
}

#[test]
fn readings_wait_out_an_outage_and_arrive_once() {
    let server = Server::stopped();
    let site = Concentrator::new("north", Some(&server));
    run(async {
        site.add(polls(0..2500)).await;
        assert!(matches!(site.editor().await.finish().await.unwrap(), Delivery::Waiting(_)));
        assert_eq!(outbox::backlog(&mut site.local().await.db).await.unwrap().readings, 2500);
        server.start();
        site.expect("count(*), count(DISTINCT heat_kwh)", "FROM readings", &["2500|2500"]).await;
        site.expect("count(*)", "FROM reading_frames", &["2500"]).await;
        assert_eq!(outbox::backlog(&mut site.local().await.db).await.unwrap().readings, 0);
    });
}

#[test]
fn a_batch_that_was_committed_but_never_noted_is_not_doubled() {
    let server = Server::new();
    let site = Concentrator::new("north", Some(&server));
    run(async {
        site.add(polls(1..4)).await;
        let mut db = site.local().await.db;
        let cut = "CREATE TRIGGER cut BEFORE UPDATE ON meterd_run BEGIN SELECT RAISE(ABORT, 'power cut'); END";
        db.execute(cut, &[]).await.unwrap();
        assert!(site.deliver().await.unwrap_err().to_string().contains("power cut"));
        assert_eq!(heats(&server), ["1", "2", "3"]);
        db.execute("DROP TRIGGER cut", &[]).await.unwrap();
        site.expect("heat_kwh", "FROM daily_consumption", &["2"]).await;
        assert_eq!(heats(&server), ["1", "2", "3"]);
    });
}

#[test]
fn a_restored_or_cloned_concentrator_loses_no_new_reading() {
    let (server, shelf) = (Server::new(), tempfile::TempDir::new().unwrap());
    let [original, clone] = ["north"; 2].map(|name| Concentrator::new(name, Some(&server)));
    let copy = shelf.path().join("copy.db");
    run(async {
        original.add(polls([1])).await;
        original.deliver().await.unwrap();
        original.add(polls([2])).await;
        backup(&original.inventory.storage.local, &copy, std::future::pending()).await.unwrap();
        restore(&copy, &clone);
        for (site, heats) in [(&original, [3, 5]), (&clone, [4, 6]), (&original, [7, 8])] {
            site.add(polls(heats)).await;
            site.deliver().await.unwrap();
        }
    });
    assert_eq!(heats(&server), ["1", "2", "3", "4", "5", "6", "7", "8"]);
    assert_eq!(server.sql("SELECT heat_kwh FROM daily_consumption"), ["7"]);
}

#[test]
fn a_postgres_restored_from_an_older_backup_is_refilled_with_its_corrections() {
    let server = Server::new();
    server.sql("CREATE DATABASE heat");
    let url = server.url_of("postgres", "heat");
    let site = Concentrator::with("site = 'north'", &format!("url = '{url}'"), "");
    run(async {
        site.add(polls([1, 2])).await;
        site.deliver().await.unwrap();
        server.sql("CREATE DATABASE older TEMPLATE heat");
        site.editor().await.void(&void("a", "2026-01-01T00:15Z", "2026-01-01T00:15Z", false), "test").await.unwrap();
        site.add(polls([3])).await;
        site.deliver().await.unwrap();
        for template in ["older", "template0"] {
            server.sql("DROP DATABASE heat WITH (FORCE)");
            server.sql(&format!("CREATE DATABASE heat TEMPLATE {template}"));
            site.expect("heat_kwh, flags", "FROM readings ORDER BY read_at", &["1|void", "2|", "3|"]).await;
            site.expect("heat_kwh", "FROM daily_consumption", &["1"]).await;
            site.expect("kind", "FROM events", &["void"]).await;
        }
    });
}

#[test]
fn a_row_that_postgres_rejects_blocks_nothing_and_is_not_dropped() {
    let server = Server::new();
    let site = Concentrator::new("north", Some(&server));
    run(async {
        site.deliver().await.unwrap();
        server.sql("ALTER TABLE meterd_reading ADD CONSTRAINT unlucky CHECK (heat_kwh <> 13)");
        site.add(polls(1..30)).await;
        assert!(site.deliver().await.unwrap_err().to_string().contains("unlucky"));
        assert_eq!(heats(&server).len(), 28);
        let backlog = outbox::backlog(&mut site.local().await.db).await.unwrap();
        assert_eq!((backlog.readings, backlog.rejected), (1, 1));
        server.sql("ALTER TABLE meterd_reading DROP CONSTRAINT unlucky");
        site.expect("count(*)", "FROM readings", &["29"]).await;
    });
}

#[test]
fn a_row_security_policy_holds_back_only_the_rows_that_it_refuses() {
    let server = Server::new();
    server.sql("CREATE ROLE north LOGIN; GRANT ALL ON SCHEMA public TO north");
    let site = Concentrator::with("site = 'north'", &format!("url = '{}'", server.url_of("north", "postgres")), "");
    run(async {
        site.deliver().await.unwrap();
        server.sql("ALTER TABLE meterd_reading ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY");
        server.sql("CREATE POLICY lucky ON meterd_reading USING (true) WITH CHECK (heat_kwh <> 2)");
        site.add(polls(1..4)).await;
        assert!(site.deliver().await.unwrap_err().to_string().contains("held back"));
    });
    assert_eq!(server.sql("SELECT heat_kwh FROM meterd_reading ORDER BY 1"), ["1", "3"]);
}

#[test]
fn a_meter_that_postgres_rejects_leaves_the_others_listed_and_is_offered_again() {
    let server = Server::new();
    let site = Concentrator::new("north", Some(&server));
    run(async {
        let postgres = site.inventory.storage.postgres.as_ref().unwrap();
        let mut local = site.local().await;
        let mut sender = Sender::connect(postgres, &mut local, Process::Daemon).await.unwrap();
        server.sql("ALTER TABLE meterd_point ADD CONSTRAINT unlucky CHECK (meter <> 'a')");
        site.editor().await;
        sender.deliver(&mut local).await.unwrap();
        assert_eq!(server.sql("SELECT meter FROM meters"), ["b"]);
        assert_eq!(outbox::backlog(&mut local.db).await.unwrap().rejected, 1);

        server.sql("ALTER TABLE meterd_point DROP CONSTRAINT unlucky");
        local.db.execute("UPDATE meterd_outbox SET retry_ms = 0", &[]).await.unwrap();
        while sender.deliver(&mut local).await.unwrap() {}
        assert_eq!(server.sql("SELECT meter FROM meters ORDER BY 1"), ["a", "b"]);
        assert_eq!(outbox::backlog(&mut local.db).await.unwrap().rejected, 0);
    });
}

#[test]
fn the_list_of_meters_is_put_right_once_another_concentrator_of_that_name_has_gone() {
    let server = Server::new();
    let [site, twin] = ["north"; 2].map(|name| Concentrator::new(name, Some(&server)));
    run(async {
        let mut local = site.local().await;
        let mut sender =
            Sender::connect(site.inventory.storage.postgres.as_ref().unwrap(), &mut local, Process::Daemon)
                .await
                .unwrap();
        let mut editor = site.editor().await;
        let mut deliver = async |heat| {
            editor.add(polls([heat]), Vec::new()).await.unwrap();
            while sender.deliver(&mut local).await.unwrap() {}
        };
        deliver(1).await;
        twin.deliver().await.unwrap();
        deliver(2).await;
        // As if the twin had listed other meters, and had not been heard of for long.
        server.sql("UPDATE meterd_run SET seen_ms = seen_ms - 600000 WHERE is_daemon = 0");
        server.sql("UPDATE meterd_point SET bus = NULL");
        deliver(3).await;
    });
    assert_eq!(server.sql("SELECT meter FROM meters WHERE bus = 'bus' ORDER BY 1"), ["a", "b"]);
}

#[test]
fn a_damaged_local_page_holds_up_only_what_is_on_it() {
    const SECOND: &str = "LIMIT 1 OFFSET 1";
    let last = "DESC LIMIT 1";
    for (table, which, has_lost_readings) in [
        ("meterd_detail", SECOND, false),
        ("meterd_reading", SECOND, true),
        ("meterd_reading", last, true),
        ("meterd_event", SECOND, false),
    ] {
        let server = Server::new();
        let site = Concentrator::new("north", Some(&server));
        run(async {
            let events = (0..300)
                .map(|number| Event::new("a", super::at("2026-01-01T00:00Z"), "offline", number.to_string()))
                .collect();
            let mut editor = site.editor().await;
            editor.add(polls(0..600), events).await.unwrap();
            editor.close().await.unwrap();
            site.spoil_leaf(table, which).await;

            assert!(site.deliver().await.unwrap_err().to_string().contains("the local database is damaged"), "{table}");
            let held = outbox::backlog(&mut site.local().await.db).await.unwrap().rejected as usize;
            let [frames, events] =
                ["reading_frames", "events"].map(|view| server.sql(&format!("SELECT 1 FROM {view}")));
            assert!(held < 300 && frames.len() + events.len() + held == 900, "{table}: {held}");
            assert_eq!(heats(&server).len(), 600 - if has_lost_readings { held } else { 0 }, "{table}");
        });
    }
}

#[test]
fn a_void_of_what_only_postgres_has_outlives_its_restore() {
    let server = Server::new();
    server.sql("CREATE DATABASE heat");
    let url = format!("url = '{}'", server.url_of("postgres", "heat"));
    let [before, after] = [(); 2].map(|()| Concentrator::with("site = 'north'", &url, ""));
    run(async {
        before.add([import("a", "2026-01-01T12:00Z", "9200")]).await;
        before.deliver().await.unwrap();
        server.sql("CREATE DATABASE older TEMPLATE heat");
        after.editor().await.void(&void("a", "2026-01-01T00:00Z", "2026-01-02T00:00Z", false), "typo").await.unwrap();
        after.deliver().await.unwrap();
        server.sql("DROP DATABASE heat WITH (FORCE)");
        server.sql("CREATE DATABASE heat TEMPLATE older");
        after.deliver().await.unwrap();
    });
    assert_eq!(server.try_sql(&server.url_of("postgres", "heat"), "SELECT flags FROM readings").unwrap(), ["void"]);
}

#[test]
fn a_site_is_not_renamed_while_postgres_lacks_its_readings() {
    let server = Server::new();
    let site = Concentrator::new("north", Some(&server));
    let renamed = Concentrator::inventory(&site.folder, "site = 'south'", &format!("url = '{}'", server.url()), "");
    run(async {
        site.deliver().await.unwrap();
        site.add(polls([1])).await;
        let refusal = LocalDb::open(&renamed, Consent { site_change: true, ..Consent::default() }).await.err().unwrap();
        assert!(refusal.is_refusal() && refusal.to_string().contains("a copy for another building"), "{refusal}");
    });
}

#[test]
fn a_batch_that_was_loaded_ahead_misses_no_correction_and_skips_no_reading() {
    let server = Server::new();
    let site = Concentrator::new("north", Some(&server));
    run(async {
        site.add(polls(0..1200)).await;
        let mut local = site.local().await;
        let postgres = site.inventory.storage.postgres.as_ref().unwrap();
        let mut sender = Sender::connect(postgres, &mut local, Process::Command).await.unwrap();
        sender.batch_size = BatchSize(170_000);
        server.sql("ALTER TABLE meterd_reading ADD CONSTRAINT unlucky CHECK (heat_kwh <> 13)");
        assert!(sender.deliver(&mut local).await.unwrap());
        assert!((500..570).contains(&heats(&server).len()));
        // This is reading 576, in the batch that waits.
        site.editor().await.void(&void("a", "2026-01-07T00:00Z", "2026-01-07T00:00Z", false), "test").await.unwrap();
        while sender.deliver(&mut local).await.unwrap() {}
        assert_eq!(heats(&server).len(), 1199);
        assert_eq!(server.sql("SELECT heat_kwh FROM readings WHERE flags = 'void'"), ["576"]);
    });
}

#[test]
fn batches_start_small_whatever_the_size_of_the_readings_and_then_grow() {
    let server = Server::new();
    let site = Concentrator::new("north", Some(&server));
    run(async {
        // Light readings come first, so that they cannot be taken as the measure of the rest.
        let mut readings = polls(0..300);
        readings[20..].iter_mut().for_each(|reading| reading.readout.frames = vec![vec![0x68; 250]; 6]);
        site.add(readings).await;
        let mut local = site.local().await;
        let postgres = site.inventory.storage.postgres.as_ref().unwrap();
        let mut sender = Sender::connect(postgres, &mut local, Process::Command).await.unwrap();
        sender.deliver(&mut local).await.unwrap();
        assert_eq!(heats(&server).len(), 23);
        let mut batches = 1;
        while sender.deliver(&mut local).await.unwrap() {
            batches += 1;
        }
        assert_eq!(heats(&server).len(), 300);
        assert!(batches < 20, "{batches} batches, where those of the first size would be 57");
    });
}

#[test]
fn the_server_gives_up_a_lock_before_we_give_up_the_server() {
    let server = Server::new();
    let site = Concentrator::new("north", Some(&server));
    for (of_server, in_force) in [("0", "4min"), ("1h", "4min"), ("2s", "2s")] {
        server.sql(&format!("ALTER DATABASE postgres SET lock_timeout = '{of_server}'"));
        run(async {
            let [_, mut central] = site.engines().await;
            assert_eq!(rows(&mut central, "current_setting('lock_timeout')", "").await, [in_force]);
        });
    }
}

#[test]
fn after_a_reinstall_a_void_reaches_what_only_postgres_has() {
    let server = Server::new();
    let [before, after] = ["north"; 2].map(|name| Concentrator::new(name, Some(&server)));
    run(async {
        before.add([import("a", "2026-01-01T12:00Z", "1"), import("a", "2026-01-02T12:00Z", "20")]).await;
        before.deliver().await.unwrap();
        after.editor().await.void(&void("a", "2026-01-02T00:00Z", "2026-01-03T00:00Z", false), "typo").await.unwrap();
        after.add([import("a", "2026-01-01T12:00Z", "1.0"), import("a", "2026-01-02T12:00Z", "2")]).await;
        after.deliver().await.unwrap();
    });
    assert_eq!(server.sql("SELECT heat_kwh, flags FROM readings ORDER BY heat_kwh"), ["1|", "2|", "20|void"]);
    assert_eq!(server.sql("SELECT heat_kwh FROM daily_consumption WHERE day = '2026-01-01'"), ["1"]);
}

#[test]
fn an_import_that_contradicts_postgres_is_held_until_one_of_the_two_is_void() {
    let server = Server::new();
    let [before, after] = ["north"; 2].map(|name| Concentrator::new(name, Some(&server)));
    run(async {
        before.add([import("a", "2026-01-01T12:00Z", "1")]).await;
        before.deliver().await.unwrap();
        after.add([import("a", "2026-01-01T12:00Z", "2")]).await;
        assert!(after.deliver().await.unwrap_err().to_string().contains("heat_kwh is 2, but 1 is stored"));
        before.editor().await.void(&void("a", "2026-01-01T00:00Z", "2026-01-02T00:00Z", false), "typo").await.unwrap();
        before.deliver().await.unwrap();
        after.deliver().await.unwrap();
    });
    assert_eq!(server.sql("SELECT heat_kwh, flags FROM readings ORDER BY heat_kwh"), ["1|void", "2|"]);
}

#[test]
fn many_sites_start_and_migrate_at_the_same_moment() {
    let server = Server::new();
    let sites: Vec<_> = (0..6).map(|number| Concentrator::new(&format!("s{number}"), Some(&server))).collect();
    let start = std::sync::Barrier::new(sites.len());
    std::thread::scope(|scope| {
        for site in &sites {
            scope.spawn(|| {
                run(site.add(polls(0..10)));
                start.wait();
                run(site.deliver()).unwrap();
            });
        }
    });
    assert_eq!(server.sql("SELECT count(DISTINCT site), count(*) FROM readings"), ["6|60"]);
}

#[test]
fn a_site_on_an_older_release_goes_on_delivering() {
    let server = Server::new();
    let site = Concentrator::new("north", Some(&server));
    run(async {
        site.deliver().await.unwrap();
        server.sql("INSERT INTO meterd_migration VALUES (9999, 'from a later release', now(), true, '', 0)");
        server.sql("ALTER TABLE meterd_reading ADD COLUMN later TEXT");
        site.add(polls([1])).await;
        site.expect("heat_kwh", "FROM readings", &["1"]).await;
    });
}

#[test]
fn a_reinstall_in_another_zone_does_not_cut_the_sites_days_anew_unasked() {
    let server = Server::new();
    let before = Concentrator::new("north", Some(&server));
    let after = Concentrator::with("site = 'north'\ntimezone = 'UTC'", &format!("url = '{}'", server.url()), "");
    run(async {
        before.deliver().await.unwrap();
        after.add(polls([1])).await;
        assert!(after.deliver().await.unwrap_err().to_string().contains("--accept-timezone-change"));
        LocalDb::open(&after.inventory, Consent { timezone_change: true, ..Consent::default() }).await.unwrap();
        after.expect("local_time", "FROM readings", &["2026-01-01 00:15:00"]).await;
    });
}

#[test]
fn a_renamed_site_leaves_what_was_delivered_under_the_old_name() {
    let server = Server::new();
    let mut site = Concentrator::new("north", Some(&server));
    run(async {
        site.add(polls([1])).await;
        site.deliver().await.unwrap();
        site.inventory =
            Concentrator::inventory(&site.folder, "site = 'south'", &format!("url = '{}'", server.url()), "");
        let refusal = LocalDb::open(&site.inventory, Consent::default()).await.err().unwrap();
        assert!(refusal.is_refusal() && refusal.to_string().contains("--accept-site-change"), "{refusal}");
        LocalDb::open(&site.inventory, Consent { site_change: true, ..Consent::default() }).await.unwrap();
        site.add(polls([2])).await;
        let [mut local, mut central] = site.engines().await;
        assert_eq!(rows(&mut local, "site", "FROM readings ORDER BY read_at").await, ["south", "south"]);
        assert_eq!(rows(&mut central, "site", "FROM readings ORDER BY read_at").await, ["north", "south"]);
    });
}

#[test]
fn a_server_that_falls_silent_in_a_statement_is_given_up() {
    let server = Server::new();
    let site = Concentrator::new("north", Some(&server));
    run(async {
        let [_, mut central] = site.engines().await;
        let mut tx = central.begin("north").await.unwrap();
        tokio::time::pause();
        let error = tx.execute("SELECT pg_sleep(20)", &[]).await.unwrap_err();
        assert!(error.to_string().contains("it has stopped answering"), "{error}");
    });
}
