//! A fitter's slip, with one time for both devices or only the day.

use jiff::ToSpan;
use jiff::civil::date;

use super::*;

const HEADER: &str = "meter,serial,read_at,heat_kwh\n";
/// The old device, up to the morning of the exchange.
const OLD: &str = "p,A,2026-01-01 00:00,500.0\np,A,2026-01-10 00:00,528.0\np,A,2026-01-10 09:45,530.4\n";
const NEW: &str = "p,B,2026-01-10 12:00,1.2\np,B,2026-01-11 00:00,3.0\np,B,2026-02-01 00:00,40.0\n";
const SLIP: &str = "p,A,2026-01-10,531.0\np,B,2026-01-10,0.0\n";

fn load(site: &Site, rows: &str) -> Done {
    import(site, format!("{HEADER}{rows}"), &[])
}

/// A site that has imported these files in turn.
#[track_caller]
fn site_with(files: &[&str]) -> Site {
    let site = Site::new(&bus(&["p"]));
    for rows in files {
        load(&site, rows).expect(0);
    }
    site
}

fn january(site: &Site) -> String {
    report(site, "--month 2026-01 --meter p", "heat_kwh").concat()
}

#[test]
fn a_slip_completes_the_total_however_it_is_timed_and_is_then_a_repeat() {
    assert_eq!(january(&site_with(&[OLD, NEW])), "69.2");
    for (slip, total) in [
        (SLIP, "71"),
        ("p,B,2026-01-10,0.0\np,A,2026-01-10,531.0\n", "71"),
        ("p,B,2026-01-10 10:00,0.0\np,A,2026-01-10 10:00,531.0\n", "71"),
        ("p,A,2026-01-10 00:00,531.0\np,B,2026-01-10 00:00,0.0\n", "71"),
        ("p,A,2026-01-10 09:30,531.0\np,B,2026-01-10 09:40,0.0\n", "71"),
        ("p,A,2026-01-10 13:00,531.0\np,B,2026-01-10 13:00,0.0\n", "71"),
        ("p,,2026-01-10,531.0\np,B,2026-01-10,0.0\n", "71"),
        ("p,A,2026-01-10,530\np,B,2026-01-10,0\n", "70.4"),
        ("p,A,2026-01-10,531.0\n", "69.8"),
        ("p,B,2026-01-10,0.0\n", "70.4"),
    ] {
        let site = site_with(&[OLD, NEW, slip]);
        assert_eq!(january(&site), total, "{slip}");
        says(load(&site, slip), 0, &["Imported 0 readings"]);
        assert_eq!(january(&site_with(&[&format!("{slip}{OLD}{NEW}")])), total, "in one file: {slip}");
    }
}

#[test]
fn a_slip_may_come_before_the_new_device_is_read_and_in_two_parts() {
    let site = site_with(&[OLD, SLIP, NEW]);
    assert_eq!(january(&site), "71");
    says(load(&site, SLIP), 0, &["skipped 2 repeats"]);
    assert_eq!(january(&site_with(&[OLD, "p,B,2026-01-10,0.0", "p,A,2026-01-10,531.0", NEW])), "71");
}

#[test]
fn a_moved_time_is_told_and_one_that_fits_is_kept() {
    let site = site_with(&[OLD, NEW]);
    let told = [
        "in.csv:2: warning: the reading of serial A at \"p\" gets the time 2026-01-10 09:45:00.001 for 2026-01-10, so",
        "in.csv:3: warning: the reading of serial B at \"p\" gets the time 2026-01-10 09:45:00.002",
        "2026-01-10 09:45:00  heat 531.0 kWh, serial A",
    ];
    says(import(&site, format!("{HEADER}{SLIP}"), &["--dry-run"]), 0, &told);
    assert_eq!(load(&site, "p,A,2026-01-10 10:00,531.0\np,B,2026-01-10 10:30,0.0").expect(0).err, "");
}

#[test]
fn the_old_device_is_known_from_the_readings_around_and_else_from_the_files_order() {
    let reversed = "p,B,2026-01-10,0.0\np,A,2026-01-10,531.0\n";
    let serials = |files: &[&str]| {
        site_with(files).sql("SELECT serial FROM readings WHERE heat_kwh IN (0, 531) ORDER BY read_at").concat()
    };
    assert_eq!(serials(&[SLIP]), "AB");
    assert_eq!(serials(&[reversed]), "BA");
    assert_eq!(serials(&["p,B,2026-02-01,40.0", reversed]), "AB");
    assert_eq!(serials(&["p,A,2026-01-10 09:45,530.4", reversed]), "AB");
}

#[test]
fn readings_without_a_serial_are_told_apart_by_their_numbers() {
    let unnamed = format!("{OLD}{NEW}").replace(",A,", ",,").replace(",B,", ",,");
    assert_eq!(january(&site_with(&[&unnamed, SLIP])), "71");
    says(load(&site_with(&[&unnamed]), &SLIP.replace("01-10", "01-09")), 2, &["A was still read"]);
}

#[test]
fn a_list_of_days_may_have_the_slip_too() {
    let list = "p,A,2026-01-01,500.0\np,A,2026-01-10,528.0\np,B,2026-02-01,40.0\n";
    let site = site_with(&[&format!("{SLIP}{list}")]);
    assert_eq!(january(&site), "71");
    says(load(&site, &format!("{list}{SLIP}")), 0, &["skipped 5 repeats"]);
}

#[test]
fn a_slip_of_the_wrong_day_is_refused() {
    let site = site_with(&[OLD, NEW, "p,A,2026-01-08 12:00,520.0"]);
    let early = ["in.csv:3: error: no time on 2026-01-09 fits", "A was still read at 2026-01-10 00:00:00"];
    says(load(&site, &SLIP.replace("01-10", "01-09")), 2, &early);
    says(load(&site, "p,B,2026-01-09,0.0"), 2, &["A was still read"]);
    for day in ["2026-01-12", "2026-02-02"] {
        says(load(&site, &SLIP.replace("2026-01-10", day)), 2, &["B was already read"]);
    }
    says(load(&site, "p,A,2026-02-02 10:00,531.0\np,B,2026-02-02 10:05,0.0"), 2, &["B was already read"]);
    says(load(&site, "p,A,2026-01-11,531.0"), 2, &["is stored for that time"]);
    says(load(&site, &format!("{SLIP}p,C,2026-01-10,7")), 2, &["another serial that fits no exchange"]);
    assert_eq!(january(&site), "69.2");
}

#[test]
fn a_lone_reading_in_a_long_gap_of_another_device_is_warned_of() {
    let site = site_with(&["p,A,2026-01-01,500\np,A,2026-03-01,600"]);
    says(
        load(&site, "p,B,2026-02-01,7"),
        0,
        &["lies between two readings of A, at 2026-01-01 00:00:00 and 2026-03-01"],
    );
}

#[test]
fn crossed_meters_import_in_any_order_of_files() {
    let part = |serial: &str, days: std::ops::Range<i64>| {
        days.map(|day| format!("p,{serial},{},{day}\n", date(2026, 1, 1) + day.days())).collect::<String>()
    };
    let parts = [part("A", 0..10), part("B", 10..40), part("A", 40..50)];
    for order in [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]] {
        let site = site_with(&order.map(|index| parts[index].as_str()));
        assert_eq!(site.count("read_at LIKE '%:00:00.000Z'"), 50, "{order:?}");
    }
}

#[test]
fn a_slip_is_corrected_by_voiding_its_day_and_both_engines_end_alike() {
    let server = Server::new();
    let site = Site::new(&(storage(&server.url()) + &bus(&["p"])));
    load(&site, &format!("{OLD}{NEW}")).expect(0);
    load(&site, SLIP).expect(0);
    let total = "SELECT heat_kwh FROM monthly_consumption WHERE month = '2026-01'";
    assert_eq!(in_both(&server, &site, total), ["71"]);

    let corrected = SLIP.replace("531.0", "532.0");
    says(load(&site, &corrected), 2, &["heat_kwh is 532, but 531 is stored", "void"]);
    site.cli(&["void", "p", "--from", "2026-01-10", "--to", "2026-01-10", "--reason", "misread"]).expect(0);
    says(load(&site, &corrected), 0, &["Imported 2 readings"]);
    assert_eq!(in_both(&server, &site, total), ["72"]);
}

#[test]
fn a_slip_fits_among_readings_that_only_postgres_has() {
    let server = Server::new();
    let [site, reinstalled] = [0; 2].map(|_| Site::new(&(storage(&server.url()) + &bus(&["p"]))));
    load(&site, &format!("{OLD}{NEW}")).expect(0);
    load(&reinstalled, SLIP).expect(0);
    assert_eq!(january(&reinstalled), "71");
    let office = Site::new(&storage(&server.url()));
    says(import(&office, format!("{HEADER}{SLIP}"), &["--site", "test"]), 0, &["skipped 2 repeats"]);
}

#[test]
fn a_slip_is_placed_wherever_a_batch_of_rows_ends() {
    for count in 997..=1000 {
        let start = date(2026, 1, 10).at(0, 0, 0, 0);
        let row = |hours: i64| format!("p,A,{},{}\n", start - hours.hours(), 5000 - hours);
        let site = site_with(&[&((0..count).map(row).collect::<String>() + &SLIP.replace("531.0", "5001"))]);
        let last = site.sql("SELECT serial, CAST(heat_kwh AS INTEGER) FROM readings ORDER BY read_at DESC LIMIT 3");
        assert_eq!(last, ["B|0", "A|5001", "A|5000"]);
    }
}
