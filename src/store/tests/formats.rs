//! A database of each format version opens whole. `tests/fixtures/README.md` says how to add one.

use std::fs;
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::{Concentrator, Server, reading, rows, run};
use crate::store::db::connection::{Connection, Sql};

/// The rows of a view, and its columns.
type View = (&'static str, &'static str);

/// What each format has added to the promised views, but for what depends on today's date.
const VIEWS: [&[View]; 2] = [VIEWS_OF_1, VIEWS_OF_2];

const VIEWS_OF_1: &[View] = &[
    (
        "readings",
        "id, site, meter, serial, medium, read_at, local_time, source, meter_time, heat_kwh, heat_gj, cooling_kwh, \
         electricity_kwh, volume_m3, power_kw, flow_m3h, supply_c, return_c, operating_h, flags",
    ),
    ("latest_readings", "id, meter"),
    ("reading_values", "reading_id, quantity, value, exact, text, unit, function, storage, tariff, subunit, qualifier"),
    ("reading_frames", "reading_id, hex"),
    ("meters", "site, meter, bus, protocol, address, labels ->> 'flat', serial, last_read_at"),
    ("events", "site, meter, at, kind, detail"),
    ("daily_consumption", "site, meter, day, heat_kwh, heat_gj, cooling_kwh, electricity_kwh, volume_m3, quality"),
    (
        "monthly_consumption WHERE month < '2026-04'",
        "site, meter, month, heat_kwh, heat_gj, cooling_kwh, electricity_kwh, volume_m3, quality",
    ),
    ("missing_readings WHERE day < '2026-02-05'", "site, meter, day"),
];

const VIEWS_OF_2: &[View] = &[
    ("readings WHERE factor IS NOT NULL OR note IS NOT NULL", "id, factor, note"),
    ("metering_points", "site, meter, labels ->> 'flat', medium, parent, CAST(listed AS INTEGER)"),
    ("monthly_consumption WHERE month < '2026-03'", "site, meter, month, review, CAST(billable AS INTEGER)"),
    (
        "monthly_balance WHERE month < '2026-03'",
        "site, meter, month, counter, amount, children_amount, difference, CAST(billable AS INTEGER)",
    ),
    ("decisions", "site, meter, kind, first_day, last_day, counter, amount, reason, decided_at, decided_by"),
    ("assignments", "site, meter, account, first_day, last_day, assigned_at, assigned_by"),
    (
        "statements",
        "id, site, meter, month, heat_kwh, heat_gj, cooling_kwh, electricity_kwh, volume_m3, quality, review, \
         first_day, last_day, account, serial, opening_at, opening_heat_kwh, closing_at, closing_heat_kwh, note, \
         closed_at, closed_by",
    ),
    (
        "adjustments",
        "statement, site, meter, month, heat_kwh, heat_gj, quality, review, CAST(billable AS INTEGER), first_day, \
         last_day, account",
    ),
];

fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

fn versions() -> Vec<usize> {
    let files = ["sqlite", "postgres"]
        .into_iter()
        .flat_map(|engine| fs::read_dir(repository("migrations").join(engine)).unwrap());
    let newest = files.map(|file| file.unwrap().file_name().to_str().unwrap()[..4].parse().unwrap()).max();
    (1..=newest.unwrap()).collect()
}

async fn all_rows(db: &mut Connection, version: usize) -> String {
    let mut text = String::new();
    for (view, columns) in VIEWS[..version].concat() {
        let mut found = rows(db, columns, &format!("FROM {view}")).await;
        found.sort();
        text += &format!("-- {view}\n{}\n", found.join("\n"));
    }
    text
}

#[test]
fn every_version_opens_row_for_row_in_both_engines_and_takes_new_readings() {
    for version in versions() {
        let (fixture, server) = (repository(&format!("tests/fixtures/format-{version}")), Server::new());
        let site = Concentrator::new("north", Some(&server));
        // Unmarked, the dump would pass for a salvaged one, and what a migration lost might be made good.
        let sqlite = Command::new("sqlite3")
            .args(["-cmd", &format!("PRAGMA application_id = {}", crate::store::local::salvage::WHOLE)])
            .arg(&site.inventory.storage.local)
            .stdin(fs::File::open(fixture.join("sqlite.sql")).unwrap())
            .output();
        for loaded in
            [sqlite.unwrap(), server.psql(&server.url()).arg("-f").arg(fixture.join("postgres.sql")).output().unwrap()]
        {
            assert!(loaded.status.success(), "{}", String::from_utf8_lossy(&loaded.stderr));
        }
        let expected = fs::read_to_string(fixture.join("rows.txt")).unwrap();
        run(async {
            // Each on its own, before a delivery could make up for anything.
            let central =
                crate::store::db::postgres::connect_to_write(site.inventory.storage.postgres.as_ref().unwrap())
                    .await
                    .unwrap();
            for mut db in [site.local().await.db, central] {
                assert_eq!(all_rows(&mut db, version).await, expected, "format {version}");
            }
            site.add([reading("a", "2026-03-01T00:00Z", "200")]).await;
            site.expect(
                "heat_kwh, quality",
                "FROM monthly_consumption WHERE meter = 'a' AND month = '2026-02'",
                &["79.5|good"],
            )
            .await;
        });
    }
}

#[test]
fn a_database_names_the_oldest_release_that_may_write_to_it() {
    let server = Server::new();
    let site = Concentrator::new("north", Some(&server));
    run(async {
        // These connections were made before the newer release came.
        for mut db in site.engines().await {
            for (oldest, may_write) in
                [(env!("CARGO_PKG_VERSION"), true), ("0.1.10", true), ("0.100.0", false), ("next", false)]
            {
                db.execute("UPDATE meterd_compatibility SET oldest_writer = $1", &[&oldest]).await.unwrap();
                let refusal = db.begin("north").await.err().map(|error| error.to_string());
                assert_eq!(refusal.is_none(), may_write, "{oldest}");
                assert!(refusal.is_none_or(|text| text.contains(&format!("only meterd {oldest} or later"))));
            }
            assert_eq!(rows(&mut db, "count(*)", "FROM readings").await, ["0"]);
        }
    });
}

#[test]
#[ignore = "it writes the fixture of a new format version"]
fn write_the_newest_fixture() {
    let binary = std::env::var("METERD").expect("METERD names the release that is to write the fixture");
    let version = versions().len();
    let fixture = repository(&format!("tests/fixtures/format-{version}"));
    fs::create_dir(&fixture).expect("a version's fixture is written once");
    let server = Server::new();
    let site = Concentrator::new("north", Some(&server));
    let free_port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let mut fill = Command::new(repository("tests/fixtures/fill"));
    fill.arg(fs::canonicalize(binary).unwrap()).arg(site.folder.path()).arg(server.url()).arg(free_port.to_string());
    assert!(fill.status().unwrap().success());
    run(async {
        let rows = all_rows(&mut site.local().await.db, version).await;
        fs::write(fixture.join("rows.txt"), rows).unwrap();
    });
    let sqlite = Command::new("sqlite3").arg(&site.inventory.storage.local).args([".timeout 60000", ".dump"]).output();
    let postgres = Command::new("pg_dump").args(["--no-owner", "--inserts", &server.url()]).output();
    for (file, dump) in [("sqlite.sql", sqlite), ("postgres.sql", postgres)] {
        let dump = String::from_utf8(dump.unwrap().stdout).unwrap();
        let kept = dump.lines().filter(|line| !line.is_empty() && !line.starts_with("--") && !line.starts_with('\\'));
        fs::write(fixture.join(file), kept.map(|line| format!("{line}\n")).collect::<String>()).unwrap();
    }
}
