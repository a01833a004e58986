//! What retention drops, and the totals that outlive their readings.

use jiff::SignedDuration;

use super::{Concentrator, Server, TestHost, at, import, reading, rows, run, void};
use crate::reading::{Datum, Event, Meaning, Reading, Unit, Value, quantity};
use crate::store::Consent;
use crate::store::db::connection::Sql;
use crate::store::ingest::retention::{Dropped, prune};
use crate::store::local::database::LocalDb;

fn dropped(details: usize, readings: usize) -> Dropped {
    Dropped { details, readings, failed_replies: 0 }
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
        assert_eq!(prune(&mut local, &site.inventory.storage, now, false).await.unwrap(), dropped(0, 0));
        site.deliver().await.unwrap();
        assert_eq!(prune(&mut local, &site.inventory.storage, now, false).await.unwrap(), dropped(4, 2));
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
        assert_eq!(
            prune(&mut local, &site.inventory.storage, at("2026-05-05T00:00Z"), false).await.unwrap(),
            dropped(1, 0)
        );
        assert_eq!(rows(&mut local.db, "count(*)", "FROM readings").await, ["2"]);
    });
}

#[test]
fn a_note_is_kept_for_as_long_as_its_reading() {
    let site = Concentrator::with("", "keep_details = '10d'", "");
    run(async {
        let mut noted = import("a", "2026-01-01T00:00Z", "1");
        noted.readout.frames.clear();
        noted.readout.values.push(Value::new(Meaning::of(quantity::NOTE, Unit::NONE), Datum::text("by hand")));
        site.add([noted, import("a", "2026-01-02T00:00Z", "2"), reading("a", "2026-02-01T00:00Z", "3")]).await;
        let mut local = site.local().await;
        let pruned = prune(&mut local, &site.inventory.storage, at("2026-05-05T00:00Z"), false).await;
        assert_eq!(pruned.unwrap(), dropped(1, 0));
        assert_eq!(rows(&mut local.db, "note", "FROM readings WHERE note IS NOT NULL").await, ["by hand"]);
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
        assert_eq!(prune(&mut writer.local, storage, later, false).await.unwrap(), dropped(0, 0));
        // Days of polling count, even by a clock that nobody vouches for.
        for (heat, details) in [(3, 0), (4, 1), (5, 1)] {
            writer.poll(&heat.to_string()).await;
            host.pass_minutes(24 * 60);
            assert_eq!(prune(&mut writer.local, storage, later, false).await.unwrap(), dropped(details, 0), "{heat}");
        }
    });
}

/// Readings of `a` every six hours from 1 January 2026, which use 10 kWh a day, on a site that keeps 40 days.
struct Pruned {
    site: Concentrator,
    server: Server,
}

impl Pruned {
    /// `change` may alter a reading by its number.
    async fn new(count: i64, change: impl Fn(i64, &mut Reading)) -> Self {
        let server = Server::new();
        let mut pruned = Self { site: Concentrator::new("north", None), server };
        pruned.configure("Asia/Shanghai", "");
        let readings = (0..count).map(|number| {
            let time = at("2025-12-31T16:00Z") + SignedDuration::from_hours(6 * number);
            let mut reading = reading("a", &time.to_string(), &format!("{:.1}", 1000.0 + 2.5 * number as f64));
            change(number, &mut reading);
            reading
        });
        pruned.site.add(readings).await;
        pruned.site.deliver().await.unwrap();
        pruned
    }

    fn configure(&mut self, zone: &str, bus: &str) {
        let storage = format!("url = '{}'\nkeep_readings = '40d'", self.server.url());
        let top = format!("site = 'north'\ntimezone = '{zone}'");
        self.site.inventory = Concentrator::inventory(&self.site.folder, &top, &storage, bus);
    }

    /// Drops what is from before March.
    async fn prune(&self) -> usize {
        let mut local = self.site.local().await;
        prune(&mut local, &self.site.inventory.storage, at("2026-04-20T00:00Z"), false).await.unwrap().readings
    }

    /// Leaves the database as release 1 did: without horizons, and with only the newest of the old readings.
    async fn prune_as_format_1(&self) {
        let mut db = self.site.local().await.db;
        let march = at("2026-02-28T16:00Z").as_millisecond();
        let sql =
            "DELETE FROM meterd_reading WHERE read_ms < $1 AND read_ms < (SELECT max(read_ms) FROM meterd_reading)";
        db.execute(sql, &[&march]).await.unwrap();
        db.execute("UPDATE meterd_state SET has_horizons = 0", &[]).await.unwrap();
    }

    async fn months(&self) -> Vec<String> {
        let rest = "FROM monthly_consumption WHERE meter = 'a' AND heat_kwh IS NOT NULL ORDER BY month";
        rows(&mut self.site.local().await.db, "month, heat_kwh, quality", rest).await
    }
}

const FOUR_MONTHS: [&str; 4] = ["2026-01|310|good", "2026-02|280|good", "2026-03|310|good", "2026-04|100|open"];
const READINGS_TO_11_APRIL: i64 = 401;

#[test]
fn a_new_limit_judges_only_the_months_whose_readings_are_kept() {
    for is_format_1 in [false, true] {
        run(async {
            let mut pruned = Pruned::new(READINGS_TO_11_APRIL, |_, _| {}).await;
            if is_format_1 {
                pruned.prune_as_format_1().await;
            } else {
                assert_eq!(pruned.prune().await, 236);
            }
            assert_eq!(pruned.months().await, FOUR_MONTHS);
            pruned.configure("Asia/Shanghai", "max_power = '0.1 kW'");
            pruned.site.add([]).await;
            assert_eq!(
                pruned.months().await,
                [FOUR_MONTHS[0], FOUR_MONTHS[1], "2026-03|310|jump", "2026-04|100|jump,open"]
            );
        });
    }
}

#[test]
fn a_new_time_zone_keeps_the_old_months_and_loses_no_step_at_their_edge() {
    for (zone, march, april) in [
        ("UTC", "2026-03|315|good", "2026-04|95|open"),
        ("Pacific/Kiritimati", "2026-03|307.5|good", "2026-04|102.5|open"),
    ] {
        run(async {
            let mut pruned = Pruned::new(READINGS_TO_11_APRIL, |_, _| {}).await;
            pruned.prune().await;
            pruned.configure(zone, "");
            LocalDb::open(&pruned.site.inventory, Consent { timezone_change: true, ..Consent::default() })
                .await
                .unwrap();
            assert_eq!(pruned.months().await, [FOUR_MONTHS[0], FOUR_MONTHS[1], march, april], "{zone}");
        });
    }
}

#[test]
fn a_correction_among_the_dropped_months_changes_only_postgres() {
    run(async {
        let pruned = Pruned::new(READINGS_TO_11_APRIL, |_, _| {}).await;
        pruned.prune().await;
        let mut editor = pruned.site.editor().await;
        editor.void(&void("a", "2026-01-31T16:00Z", "2026-01-31T16:00Z", false), "a test").await.unwrap();
        editor.add([import("a", "2026-01-31T16:00Z", "1311.0")], Vec::new()).await.unwrap();
        pruned.site.deliver().await.unwrap();
        assert_eq!(pruned.months().await, FOUR_MONTHS);
        let in_postgres =
            pruned.server.sql("SELECT heat_kwh FROM monthly_consumption WHERE month < '2026-03' ORDER BY month");
        assert_eq!(in_postgres, ["311", "279"]);
    });
}

#[test]
fn a_correction_at_the_start_of_what_is_kept_neither_doubles_nor_loses_a_step() {
    run(async {
        // Nothing is read from 20 February to 10 March.
        let gap = |number, each: &mut Reading| {
            if (201..272).contains(&number) {
                each.meter = "b".into();
            }
        };
        let pruned = Pruned::new(READINGS_TO_11_APRIL, gap).await;
        pruned.prune().await;
        let before = pruned.months().await;
        assert_eq!(before[1..3], ["2026-02|370|gap", "2026-03|220|gap"]);
        let mut editor = pruned.site.editor().await;
        editor.add([import("a", "2026-03-01T00:00Z", "1593.0")], Vec::new()).await.unwrap();
        assert_eq!(pruned.months().await, before);
        editor.void(&void("a", "2026-03-09T16:00Z", "2026-03-11T00:00Z", false), "a test").await.unwrap();
        assert_eq!(pruned.months().await, before);
    });
}

#[test]
fn an_exchange_is_still_noticed_though_the_old_serial_is_only_in_what_was_dropped() {
    run(async {
        let serials = |number, each: &mut Reading| {
            each.readout.serial =
                [(0, "A"), (300, "B")].iter().find(|(at, _)| *at == number).map(|(_, serial)| serial.to_string());
        };
        let mut pruned = Pruned::new(READINGS_TO_11_APRIL, serials).await;
        let before = pruned.months().await;
        assert_eq!(before[2], "2026-03|307.5|exchange");
        pruned.prune().await;
        pruned.configure("Asia/Shanghai", "max_power = '5000 kW'");
        pruned.site.add([]).await;
        assert_eq!(pruned.months().await, before);
    });
}

#[test]
fn outliers_at_the_start_of_what_is_kept_stay_outliers() {
    run(async {
        let zeros = |number, each: &mut Reading| {
            if (235..238).contains(&number) {
                each.readout = reading("a", "2026-01-01T00:00Z", "0.0").readout;
            }
        };
        let mut pruned = Pruned::new(READINGS_TO_11_APRIL, zeros).await;
        let before = pruned.months().await;
        assert_eq!(before[1..3], ["2026-02|285|outlier", "2026-03|305|outlier"]);
        pruned.prune().await;
        pruned.configure("Asia/Shanghai", "max_power = '5000 kW'");
        pruned.site.add([]).await;
        assert_eq!(pruned.months().await, before);
    });
}

#[test]
fn the_totals_of_a_long_silent_meter_run_on_when_it_answers_again() {
    for is_format_1 in [false, true] {
        run(async {
            // The last reading is of 10 February, 18:00.
            let mut pruned = Pruned::new(164, |_, _| {}).await;
            if is_format_1 {
                pruned.prune_as_format_1().await;
            } else {
                assert_eq!(pruned.prune().await, 124);
            }
            pruned.configure("Asia/Shanghai", "max_power = '5000 kW'");
            pruned.site.add([]).await;
            assert_eq!(pruned.months().await, [FOUR_MONTHS[0], "2026-02|97.5|open"]);
            pruned.site.add([reading("a", "2026-04-20T00:00Z", "2000.0")]).await;
            assert_eq!(pruned.months().await, [FOUR_MONTHS[0], "2026-02|690|gap"]);
        });
    }
}

#[test]
fn a_day_whose_readings_are_gone_keeps_its_amount_though_its_state_cannot_be_read() {
    run(async {
        let pruned = Pruned::new(READINGS_TO_11_APRIL, |_, _| {}).await;
        pruned.prune().await;
        let mut db = pruned.site.local().await.db;
        db.execute("UPDATE meterd_day SET state = 'x' WHERE day IN ('2026-02-10', '2026-03-10')", &[]).await.unwrap();
        let months = ["2026-02", "2026-03"].map(|month| pruned.site.reported(month));
        let [february, march] = months;
        assert_eq!([february.await, march.await], ["280|suspect", "310|good"]);
    });
}

#[test]
fn old_failed_replies_and_their_layouts_go_and_other_events_stay() {
    let server = Server::stopped();
    let site = Concentrator::with("site = 'north'", &format!("url = '{}'\nkeep_details = '10d'", server.url()), "");
    let kinds = ["undecodable", "refused", "damaged", "void", "valve", "exchanged", "offline"];
    run(async {
        let old = kinds.map(|kind| Event::new("a", at("2026-01-01T00:00Z"), kind, "old"));
        let young =
            ["2026-04-30T00:00Z", "1970-01-01T00:00Z"].map(|time| Event::new("a", at(time), "refused", "young"));
        let mut longer = reading("a", "2026-01-01T00:00Z", "1");
        longer.readout.frames = vec![vec![1, 2, 3]];
        let readings = [longer, reading("a", "2026-01-02T00:00Z", "2")];
        site.editor().await.add(readings, old.into_iter().chain(young).collect()).await.unwrap();
        let mut local = site.local().await;
        let now = at("2026-05-05T00:00Z");
        assert_eq!(prune(&mut local, &site.inventory.storage, now, true).await.unwrap(), Dropped::default());

        server.start();
        site.deliver().await.unwrap();
        let expected = Dropped { details: 1, readings: 0, failed_replies: 3 };
        assert_eq!(prune(&mut local, &site.inventory.storage, now, true).await.unwrap(), expected);
        let left = ["exchanged|old", "offline|old", "refused|young", "refused|young", "valve|old", "void|old"];
        assert_eq!(rows(&mut local.db, "kind, detail", "FROM events ORDER BY kind").await, left);
        for table in ["meterd_layout", "meterd_layout_value", "meterd_layout_frame"] {
            assert_eq!(rows(&mut local.db, "count(*)", &format!("FROM {table}")).await, ["1"], "{table}");
        }
        assert_eq!(rows(&mut local.db, "hex", "FROM reading_frames").await, ["6816"]);
    });
    assert_eq!(server.sql("SELECT count(*) FROM events"), ["9"]);
}
