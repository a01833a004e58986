//! The routine and each recipe of the manual's billing page, run as they stand there.

use std::path::Path;
use std::process::Command;

use super::books::{Books, daily, steady};
use super::*;

const METER: &str = "flat-101";
/// Each has a test below.
const RECIPES: usize = 12;

fn page() -> String {
    fs::read_to_string(support::repository("docs/billing.md")).unwrap()
}

fn section(title: &str) -> String {
    page().split_once(&format!("# {title}\n")).expect(title).1.split("\n#").next().unwrap().to_owned()
}

fn blocks<'a>(text: &'a str, language: &str) -> Vec<&'a str> {
    text.split(&format!("```{language}\n")).skip(1).map(|rest| rest.split("```").next().unwrap()).collect()
}

/// Saves the section's file, and runs its commands in a shell. Returns what they print.
#[track_caller]
fn follow(site: &Site, title: &str) -> String {
    let section = section(title);
    for file in blocks(&section, "csv") {
        fs::write(site.path("readings.csv"), file).unwrap();
    }
    let binaries = Path::new(env!("CARGO_BIN_EXE_meterd")).parent().unwrap();
    let mut shell = Command::new("/bin/sh");
    shell.args(["-ec", &blocks(&section, "sh").concat()]).current_dir(site.path("")).env("PATH", binaries);
    support::finish(&mut shell).expect(0).out
}

fn with_readings(rows: &str) -> Books {
    let books = Books::local(&[METER, "flat-102"]);
    books.load(rows);
    books
}

/// January must be held before the recipe. Returns the months from December to February after it.
#[track_caller]
fn settle(books: &Books, title: &str) -> [String; 3] {
    assert!(books.month(METER, "2026-01").ends_with("false"), "January is not held");
    follow(&books.site, title);
    ["2025-12", "2026-01", "2026-02"].map(|month| books.month(METER, month))
}

fn winter_until(last: &str) -> String {
    daily(METER, "2025-11-01", last, steady)
}

const SOUND: [&str; 3] = ["744|good|true", "744|good|true", "672|good|true"];

#[test]
fn the_routine_exports_what_was_closed() {
    let books = with_readings(&winter_until("2026-02-02"));
    books.ok("assign flat-101 004711 --from 2025-01-01");
    let printed = follow(&books.site, "The month's routine");
    assert!(printed.contains("flat-102") && printed.contains("Closed 1 row"), "{printed}");
    let exported = fs::read_to_string(books.site.path("january.csv")).unwrap();
    assert_eq!(
        exported.lines().collect::<Vec<_>>(),
        ["meter,account,from,to,heat_kwh", "flat-101,004711,2026-01-01,2026-01-31,744"]
    );
    assert!(books.site.path("january.xlsx").exists());
    assert_eq!(page().matches("\n### ").count(), RECIPES);
}

#[test]
fn a_meter_was_read_by_hand() {
    let books = with_readings(&winter_until("2026-01-31"));
    assert_eq!(settle(&books, "A meter was read by hand")[1], SOUND[1]);
}

#[test]
fn a_reading_was_mistyped() {
    let books = with_readings(&(winter_until("2026-01-31") + "flat-101,2026-02-01,207440\n"));
    assert_eq!(settle(&books, "A reading was mistyped")[1], SOUND[1]);
}

#[test]
fn the_last_reading_came_late() {
    let books = with_readings(&(winter_until("2026-01-29") + &daily(METER, "2026-02-03", "2026-03-01", steady)));
    assert_eq!(settle(&books, "The month's last reading came late")[1..], ["792|gap|true", "624|gap|true"]);
}

#[test]
fn a_meter_was_exchanged() {
    let books = Books::local(&[METER]);
    let old = daily("flat-101,11110012345678", "2025-11-01", "2026-01-09", steady);
    let new = daily("flat-101,11110087654321", "2026-01-15", "2026-03-01", |day| 24 * (day - 11));
    import(&books.site, format!("meter,serial,read_at,heat_kwh\n{old}{new}"), &[]).expect(0);
    assert_eq!(settle(&books, "A meter was exchanged")[1], "744|exchange|true");
}

#[test]
fn a_meter_stood_still() {
    let books = with_readings(&daily(METER, "2025-11-01", "2026-03-01", |day| steady(day - day.clamp(0, 31))));
    assert_eq!(settle(&books, "A meter stood still"), [SOUND[0], "744|substituted|true", SOUND[2]]);
}

#[test]
fn a_meter_was_not_read_for_a_month() {
    let books = with_readings(&(winter_until("2025-12-28") + &daily(METER, "2026-02-03", "2026-03-01", steady)));
    let months = settle(&books, "A meter counted, but was not read for a month");
    assert_eq!(months, ["792|gap|true", "744|gap,substituted|true", "624|gap|true"]);
}

#[test]
fn a_flat_is_empty() {
    let books = with_readings(&daily(METER, "2025-11-01", "2026-03-01", |day| steady(day.min(0))));
    assert_eq!(settle(&books, "A flat is empty"), [SOUND[0], "0|good|true", "0|good|true"]);
}

#[test]
fn two_meters_were_crossed() {
    let books = Books::local(&[METER, "flat-102"]);
    let mut rows = String::from("meter,serial,read_at,heat_kwh\n");
    for (first, last, one, other) in [
        ("2025-11-01", "2025-12-19", "flat-101,A", "flat-102,B"),
        ("2025-12-20", "2026-02-04", "flat-102,A", "flat-101,B"),
        ("2026-02-05", "2026-03-01", "flat-101,A", "flat-102,B"),
    ] {
        rows += &(daily(one, first, last, steady) + &daily(other, first, last, |day| 9000 + 72 * day));
    }
    import(&books.site, rows, &[]).expect(0);
    assert_eq!(settle(&books, "Two meters were crossed"), SOUND);
}

#[test]
fn a_meter_was_read_with_a_wrong_scale() {
    let inventory = "[[bus]]\nname = 'b'\nport = '/dev/ttyUSB0'\nprotocol = 'cjt188'\n\
                     [[bus.meter]]\nname = 'flat-101'\naddress = '11110012345678'\n";
    let site = Site::simulated(inventory, &["--unpaced"]);
    site.cli(&["run", "--once"]).expect(0);
    let heat = || site.sql("SELECT heat_kwh FROM latest_readings").concat().parse::<f64>().unwrap();
    let wrong = heat();
    let decimals: toml::Table = "energy = 3".parse().unwrap();
    site.edit(|inventory| {
        _ = inventory["bus"][0]["meter"][0].as_table_mut().unwrap().insert("decimals".into(), decimals.into())
    });
    follow(&site, "A meter was read with a wrong scale");
    assert!(wrong > 0.0 && (10.0 * heat() - wrong).abs() < 1e-6, "{wrong} became {}", heat());
}

#[test]
fn a_point_has_a_new_name() {
    let books = Books::local(&["shop"]);
    books.load(&daily("shop", "2025-11-01", "2026-01-15", steady));
    books.ok("assign shop A-1 --from 2025-01-01");
    books.ok("close --month 2025-12");
    books.site.write(&bus(&[METER]));
    books.load(&daily(METER, "2026-01-16", "2026-03-01", steady));
    assert_eq!(settle(&books, "A point has a new name"), SOUND);
    books.ok("close --month 2025-12");
    assert_eq!(books.sql("SELECT meter, account, heat_kwh FROM statements"), ["flat-101|A-1|744"]);
}

#[test]
fn a_tenant_moves() {
    let books = with_readings(&winter_until("2026-02-01"));
    books.ok("assign flat-101 A-1 --from 2025-01-01");
    follow(&books.site, "A tenant moves");
    assert_eq!(books.sql("SELECT account, heat_kwh FROM statements ORDER BY first_day"), ["A-1|360", "A-2041|384"]);
}

#[test]
fn a_closed_month_was_wrong() {
    let books = with_readings(&winter_until("2026-02-01"));
    books.ok("close --month 2026-01");
    follow(&books.site, "A closed month was wrong");
    assert_eq!(books.sql("SELECT heat_kwh FROM statements"), ["744"]);
    assert_eq!(books.sql(blocks(&section("The month's routine"), "sql")[0]), ["flat-101|2026-01||6|1"]);
}
