//! Corrections leave both engines alike, through any outages and restores of Postgres.

use jiff::{SignedDuration, Timestamp};

use super::{Concentrator, Server, TestHost, at, import, reading, rows, run, void};
use crate::reading::{Reading, Source};
use crate::store::central::batch_size::BatchSize;
use crate::store::central::receipts::Process;
use crate::store::central::sender::Sender;
use crate::store::db::connection::Sql;
use crate::store::ingest::host_clock::HostClock;
use crate::store::ingest::retention::prune;
use crate::store::{Editor, Void};

const TYPO_AT: &str = "2026-02-01T07:00Z";

/// A site whose Postgres database can be backed up and restored.
pub struct Restorable<'a> {
    server: &'a Server,
    database: String,
    pub(super) site: Concentrator,
    pub backups: usize,
}

impl<'a> Restorable<'a> {
    pub fn new(server: &'a Server, database: &str, storage: &str) -> Self {
        server.sql(&format!("CREATE DATABASE {database}"));
        let storage = format!("url = '{}'\n{storage}", server.url_of("postgres", database));
        let site = Concentrator::with("site = 'north'\ntimezone = 'Europe/Berlin'", &storage, "");
        Self { server, database: database.into(), site, backups: 0 }
    }

    /// Returns the backup's number.
    pub fn back_up(&mut self) -> usize {
        self.backups += 1;
        self.server.sql(&format!("CREATE DATABASE {0}_{1} TEMPLATE {0}", self.database, self.backups));
        self.backups
    }

    /// Backup 0 is an empty database.
    pub fn restore(&self, backup: usize) {
        let template = if backup == 0 { "template0".into() } else { format!("{}_{backup}", self.database) };
        self.server.sql(&format!("DROP DATABASE {} WITH (FORCE)", self.database));
        self.server.sql(&format!("CREATE DATABASE {} TEMPLATE {template}", self.database));
    }

    pub fn remove(self) {
        for suffix in (1..=self.backups).map(|backup| format!("_{backup}")).chain([String::new()]) {
            self.server.sql(&format!("DROP DATABASE {}{suffix} WITH (FORCE)", self.database));
        }
    }

    pub fn sql(&self, query: &str) -> Vec<String> {
        self.server.try_sql(&self.server.url_of("postgres", &self.database), query).unwrap()
    }

    /// Delivers so many batches of one row each, as before an outage.
    pub async fn deliver_some(&self, batches: usize) {
        let mut local = self.site.local().await;
        let postgres = self.site.inventory.storage.postgres.as_ref().unwrap();
        let mut sender = Sender::connect(postgres, &mut local, Process::Daemon).await.unwrap();
        for _ in 0..batches {
            sender.batch_size = BatchSize(1);
            sender.deliver(&mut local).await.unwrap();
        }
        sender.close().await.unwrap();
    }

    pub async fn assert_alike(&self, context: &str) {
        let [mut local, mut central] = self.site.engines().await;
        for (columns, view) in [
            ("id, meter, serial, local_time, source, heat_kwh, flags", "readings"),
            ("meter, day, heat_kwh, quality", "daily_consumption"),
            ("meter, month, heat_kwh, quality", "meterd_month JOIN meterd_point ON id = point"),
            ("month, heat_kwh, quality", "monthly_consumption WHERE meter = 'a'"),
            ("id", "latest_readings"),
            ("meter, at, kind, detail", "events"),
        ] {
            let mut here = rows(&mut local, columns, &format!("FROM {view}")).await;
            let mut there = rows(&mut central, columns, &format!("FROM {view}")).await;
            here.sort();
            there.sort();
            assert_eq!(here, there, "{view}, {context}");
        }
        central.close().await.unwrap();
    }

    /// January's readings, and a typo at its end, in both engines.
    async fn add_january(&self) {
        let readings = [("2026-01-01T07:00Z", "1000"), ("2026-02-01T11:00Z", "2000"), ("2026-03-01T07:00Z", "3000")];
        self.site.add(readings.map(|(time, heat)| import("a", time, heat))).await;
        self.site.add([import("a", TYPO_AT, "1199")]).await;
        self.site.deliver().await.unwrap();
    }

    /// The undo brings back nothing, since the second import has taken the typo's time.
    async fn correct_back_and_forth(&self) {
        let mut editor = self.site.editor().await;
        editor.void(&void("a", TYPO_AT, TYPO_AT, false), "typo").await.unwrap();
        editor.add([import("a", TYPO_AT, "1990")], Vec::new()).await.unwrap();
        editor.void(&void("a", TYPO_AT, TYPO_AT, true), "or not").await.unwrap();
    }

    fn january(&self) -> Vec<String> {
        self.sql("SELECT heat_kwh FROM monthly_consumption WHERE meter = 'a' AND month = '2026-01'")
    }
}

#[test]
fn a_reading_that_was_replaced_stays_void_after_an_outage_and_after_a_restore() {
    let server = Server::new();
    let mut pair = Restorable::new(&server, "heat", "");
    run(async {
        pair.add_january().await;
        let backup = pair.back_up();
        pair.correct_back_and_forth().await;
        pair.site.editor().await.void(&void("a", TYPO_AT, TYPO_AT, false), "typo").await.unwrap();
        pair.assert_alike("after the outage").await;
        assert_eq!(pair.january(), ["1000"]);
        pair.restore(backup);
        pair.assert_alike("after the restore").await;
        assert_eq!(pair.january(), ["1000"]);
    });
}

#[test]
fn it_stays_void_in_a_restored_postgres_after_retention_has_dropped_its_month() {
    let server = Server::new();
    let mut pair = Restorable::new(&server, "heat", "keep_readings = '30d'");
    run(async {
        pair.add_january().await;
        let backup = pair.back_up();
        pair.correct_back_and_forth().await;
        pair.site.deliver().await.unwrap();
        let mut local = pair.site.local().await;
        assert_eq!(
            prune(&mut local, &pair.site.inventory.storage, at("2026-06-01T00:00Z"), true).await.unwrap().readings,
            2
        );
        pair.restore(backup);
        pair.site.deliver().await.unwrap();
    });
    assert_eq!(pair.sql("SELECT heat_kwh FROM readings WHERE flags = 'void'"), ["1199"]);
}

#[test]
fn an_undo_does_not_bring_back_a_reading_whose_time_is_taken_in_postgres_alone() {
    let server = Server::new();
    let pair = Restorable::new(&server, "heat", "");
    run(async {
        pair.add_january().await;
        pair.site.editor().await.void(&void("a", TYPO_AT, TYPO_AT, false), "typo").await.unwrap();
        pair.site.deliver().await.unwrap();
        let mut office = Editor::open_for(&pair.site.inventory, Some("north"), false).await.unwrap();
        office.add([import("a", TYPO_AT, "1990")], Vec::new()).await.unwrap();
        pair.site.editor().await.void(&void("a", TYPO_AT, TYPO_AT, true), "or not").await.unwrap();
        assert!(
            pair.site.deliver().await.unwrap_err().to_string().contains("another has its time; void one of the two")
        );
    });
    assert_eq!(pair.january(), ["990"]);
}

#[test]
fn a_void_that_was_made_in_postgres_alone_outlasts_a_refill() {
    let server = Server::new();
    let pair = Restorable::new(&server, "heat", "");
    run(async {
        pair.add_january().await;
        for undo in [false, true] {
            pair.site.editor().await.void(&void("a", TYPO_AT, TYPO_AT, undo), "test").await.unwrap();
        }
        pair.site.deliver().await.unwrap();
        let mut office = Editor::open_for(&pair.site.inventory, Some("north"), false).await.unwrap();
        office.void(&void("a", TYPO_AT, TYPO_AT, false), "typo").await.unwrap();
        pair.site.local().await.db.execute("UPDATE meterd_run SET parcels = parcels + 1", &[]).await.unwrap();
        pair.site.deliver().await.unwrap();
    });
    assert_eq!(pair.january(), ["1000"]);
}

pub fn quick_server() -> Server {
    let server = Server::new();
    server.sql("ALTER SYSTEM SET fsync = off");
    server.sql("SELECT pg_reload_conf()");
    server
}

pub fn seeds() -> u64 {
    std::env::var("METERD_SEEDS").map_or(25, |count| count.parse().unwrap())
}

/// Few times and few values, so that corrections often meet.
pub fn random_reading(rng: &mut fastrand::Rng) -> Reading {
    let step = rng.i64(0..5);
    let heat = 100 * step + [0, 0, 7, 500][rng.usize(..4)];
    let mut reading = import("a", &time_of(step).to_string(), &heat.to_string());
    if rng.u8(..4) == 0 {
        reading.source = Source::Archive;
        reading.readout.serial = Some(["A", "B"][rng.usize(..2)].into());
    }
    if rng.u8(..8) == 0 {
        reading.readout = reading.readout.with_factor(&2.into());
    }
    reading
}

pub fn time_of(step: i64) -> Timestamp {
    at("2026-01-29T23:00Z") + SignedDuration::from_hours(24 * step)
}

pub fn random_void(rng: &mut fastrand::Rng) -> Void {
    let first = rng.i64(0..5);
    let last = if rng.bool() { first } else { rng.i64(first..8) };
    void("a", &time_of(first).to_string(), &time_of(last).to_string(), rng.u8(..5) < 2)
}

/// Polls under a clock that is behind, which then becomes sure.
pub(super) async fn poll_and_redate(site: &Concentrator, rng: &mut fastrand::Rng, is_sure: bool) {
    let host = TestHost::booted("boot", "1970-01-01T00:00Z", false);
    host.pass_minutes(rng.i64(0..4000));
    let mut writer = site.writer(host.clone()).await;
    if is_sure {
        host.step_to("2026-02-05T12:00:00.001Z", true);
    }
    let read_at = host.read().now;
    writer.queue.add_reading(&Reading { read_at, ..reading("a", TYPO_AT, &rng.u32(400..600).to_string()) });
    writer.tick().await;
}

#[test]
fn any_sequence_of_corrections_outages_and_restores_leaves_both_engines_alike() {
    let server = quick_server();
    for seed in 0..seeds() {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut pair = Restorable::new(&server, &format!("heat{seed}"), "");
        run(async {
            let mut editor = pair.site.editor().await;
            for step in 0..60 {
                match rng.u8(..40) {
                    0..14 => {
                        let added = editor.add([random_reading(&mut rng)], Vec::new()).await;
                        assert!(added.is_ok() || added.is_err_and(|error| error.is_refusal()));
                    }
                    14..30 => {
                        let mut order = random_void(&mut rng);
                        if rng.u8(..8) == 0 {
                            // The clock is wrong.
                            order.ordered_at += SignedDuration::from_hours(rng.i64(-500..500));
                        }
                        editor.void(&order, &format!("step {step}")).await.unwrap();
                    }
                    30..32 => poll_and_redate(&pair.site, &mut rng, step > 30).await,
                    32..36 => pair.deliver_some(rng.usize(1..12)).await,
                    36 => pair.assert_alike(&format!("seed {seed}, step {step}")).await,
                    37 | 38 => _ = pair.back_up(),
                    _ => pair.restore(rng.usize(..=pair.backups)),
                }
            }
            pair.assert_alike(&format!("seed {seed}, at the end")).await;
            pair.restore(rng.usize(..=pair.backups));
            pair.deliver_some(rng.usize(..40)).await;
            pair.assert_alike(&format!("seed {seed}, after the last restore")).await;
        });
        pair.remove();
    }
}

/// Retention makes the engines differ, so here Postgres is held to a twin that has no Postgres and drops nothing.
#[test]
fn postgres_has_the_right_readings_whenever_retention_drops_them_at_the_concentrator() {
    let server = quick_server();
    for seed in 0..seeds() {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut pair = Restorable::new(&server, &format!("heat{seed}"), "keep_readings = '30d'");
        let twin = Concentrator::new("north", None);
        run(async {
            let mut editors = [twin.editor().await, pair.site.editor().await];
            let mut backup = None;
            for editor in &mut editors {
                editor.add([import("a", "2026-05-01T00:00Z", "9000")], Vec::new()).await.unwrap();
            }
            for step in 0..40 {
                match rng.u8(..20) {
                    0..7 => {
                        let offered = Reading { source: Source::Import, ..random_reading(&mut rng) };
                        if editors[0].add([offered.clone()], Vec::new()).await.is_ok_and(|new| new == 1) {
                            editors[1].add([offered], Vec::new()).await.unwrap();
                        }
                    }
                    7..15 => {
                        let order = random_void(&mut rng);
                        for editor in &mut editors {
                            editor.void(&order, &format!("step {step}")).await.unwrap();
                        }
                    }
                    15 => pair.deliver_some(rng.usize(1..12)).await,
                    16..19 => {
                        pair.site.deliver().await.unwrap();
                        let mut local = pair.site.local().await;
                        prune(&mut local, &pair.site.inventory.storage, at("2026-06-01T00:00Z"), true).await.unwrap();
                        // An older backup would lack readings that can no longer be delivered.
                        backup = Some(pair.back_up());
                    }
                    _ => pair.restore(backup.unwrap_or(0)),
                }
            }
            let [_, mut central] = pair.site.engines().await;
            let mut expected = twin.local().await.db;
            for (columns, rest) in [
                ("local_time, heat_kwh, flags", "FROM readings ORDER BY local_time, id"),
                ("day, heat_kwh, quality", "FROM daily_consumption ORDER BY day"),
            ] {
                assert_eq!(
                    rows(&mut central, columns, rest).await,
                    rows(&mut expected, columns, rest).await,
                    "seed {seed}"
                );
            }
        });
        pair.remove();
    }
}
