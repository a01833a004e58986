//! The rows that an import warns of: falls, leaps, and cells without a number.

use jiff::ToSpan;
use jiff::civil::date;

use super::*;

const HEADER: &str = "meter,serial,read_at,heat_kwh,volume_m3\n";

/// Imports the rows, and returns the warnings, which must be those of the dry run.
#[track_caller]
fn warnings(site: &Site, rows: &str, options: &[&str]) -> Vec<String> {
    let file = format!("{HEADER}{rows}");
    let [dry, real] = [&[options, &["--dry-run"]].concat(), options].map(|options| {
        let told = import(site, &file, options).expect(0).err;
        told.lines().filter(|line| line.starts_with("in.csv")).map(str::to_owned).collect::<Vec<_>>()
    });
    assert_eq!(dry, real);
    real
}

/// There must be one warning for each of these lines, with that text in it.
#[track_caller]
fn warns(site: &Site, rows: &str, expected: &[(u32, &str)]) {
    let told = warnings(site, rows, &[]);
    assert_eq!(told.len(), expected.len(), "{told:#?}");
    for (warning, (line, part)) in told.iter().zip(expected) {
        assert!(warning.starts_with(&format!("in.csv:{line}: warning: ")) && warning.contains(part), "{told:#?}");
    }
}

/// Rows of `p` with these totals, a day apart from a day of January 2025 on.
fn daily(first: i64, totals: impl IntoIterator<Item = i64>) -> String {
    let row = |(day, heat): (i64, i64)| format!("p,A,{},{heat},\n", date(2025, 1, 1) + (day - 1).days());
    (first..).zip(totals).map(row).collect()
}

fn site() -> Site {
    Site::new(&bus(&["p", "q"]))
}

#[test]
fn a_fall_names_both_readings_and_is_imported() {
    let site = site();
    let fall = "heat_kwh of \"p\" falls from 13810 at 2026-02-01 00:00:00 (row 4) to 13500 at 2026-03-01 00:00:00 \
                (row 2); correct the row that is wrong";
    warns(&site, "p,,2026-03-01,13500,3\np,,2026-01-01,13034,1\np,,2026-02-01,13810,2\n", &[(2, fall)]);
    assert_eq!(site.count("true"), 3);
}

#[test]
fn a_row_is_compared_with_the_stored_readings_on_both_sides_that_count() {
    let site = site();
    warns(&site, "p,A,2026-01-01,100,\np,A,2026-02-01,200,\np,A,2026-03-01,300,\n", &[]);
    warns(
        &site,
        "p,A,2026-01-15,210,\n",
        &[(2, "to 200 at 2026-02-01 00:00:00 (stored); correct the row, or `meterd")],
    );
    warns(&site, "p,,2026-04-01,290,\n", &[(2, "falls from 300 at 2026-03-01 00:00:00 (stored)")]);
    site.cli(&["void", "p", "--from", "2026-03-01", "--to", "2026-03-01", "--reason", "misread"]).expect(0);
    warns(&site, "p,A,2026-03-15,280,\n", &[]);
}

#[test]
fn each_counter_has_its_own_neighbours() {
    let site = site();
    warnings(&site, "p,A,2026-01-01,100,50\np,A,2026-02-01,200,\np,A,2026-03-01,300,\n", &[]);
    warns(&site, "p,A,2026-04-01,400,40\n", &[(2, "volume_m3 of \"p\" falls from 50 at 2026-01-01")]);
}

#[test]
fn readings_that_only_postgres_has_are_compared_too() {
    let (server, _site) = on_both_engines();
    let reinstalled = Site::new(&(storage(&server.url()) + &bus(&METERS)));
    warns(&reinstalled, "gap,E,2026-03-01,198,\n", &[(2, "to 197 at 2026-04-01 00:00:00 (stored)")]);
    warns(&reinstalled, "stopped,F,2026-01-06,700,\n", &[(2, "leaps from 7 at")]);
    let office = Site::new(&storage(&server.url()));
    assert_eq!(warnings(&office, "flat-9,,2026-03-01,120,\n", &["--site", "test"]).len(), 2);
}

#[test]
fn another_device_and_rounding_make_no_fall() {
    let rows =
        "p,A,2026-01-01,100.6,\np,A,2026-02-01,100,\np,B,2026-02-02,1,\np,,2026-03-01,2,\np,C,2026-03-02,9000,\n";
    warns(&site(), rows, &[]);
}

#[test]
fn a_digit_too_many_is_a_leap_against_the_file_or_the_store() {
    let history = "p,,2025-11-01,10600,\np,,2025-12-01,11250,\np,,2026-01-01,12034.5,\n";
    let typed = "p,,2026-02-01,128100,\n";
    warns(&site(), &format!("{history}{typed}"), &[(5, "3744.0 kWh a day against 25.3 on its busiest")]);
    let site = site();
    warns(&site, history, &[]);
    warns(&site, typed, &[(2, "leaps from 12034.5 at 2026-01-01 00:00:00 (stored) to 128100")]);
}

#[test]
fn a_lone_step_leaps_only_past_the_inventorys_limit() {
    let site = Site::new(&(bus(&["p", "q"]) + "max_power = '10 kW'\n"));
    let rows = "p,,2026-01-01,0,\np,,2026-01-02,9000,\nq,,2026-01-01,0,\nq,,2026-01-02,241,\nq,,2026-01-03,481,\n";
    warns(&site, rows, &[(5, "more than its max_power allows")]);
}

#[test]
fn the_start_of_the_heating_season_is_no_leap() {
    let summer = daily(1, (0..200).map(|day| 3 * day));
    warns(&site(), &(summer.clone() + &daily(201, [750, 910])), &[]);
    let site = site();
    warns(&site, &summer, &[]);
    warns(&site, &daily(201, [750]), &[(2, "leaps")]);
    warns(&site, &daily(202, [910]), &[]);
}

#[test]
fn numbers_are_compared_with_their_factor() {
    let site = Site::new(&(bus(&["p"]) + "factor = 10\n"));
    assert!(warnings(&site, "p,,2026-01-01,1000,\n", &["--scaled"]).is_empty());
    assert!(warnings(&site, "p,,2026-02-01,110,\n", &["--as-displayed"]).is_empty());
    let told = warnings(&site, "p,,2026-03-01,105,\n", &["--as-displayed"]);
    assert!(told[0].contains("with the factor 10, falls from 1100 at") && told[0].contains("to 1050"), "{told:?}");
}

#[test]
fn a_cell_without_a_number_is_named_unless_the_meter_never_has_one() {
    let site = site();
    warns(
        &site,
        "p,,2026-01-01,n/a,1\nq,,2026-01-01,,1\nq,,2026-02-01,NULL,2\n",
        &[(2, "heat_kwh of \"p\" has no number")],
    );
    warns(&site, "p,,2026-02-01,,2\np,,2026-07-01,500,3\np,,2026-08-01,-,-\n", &[(2, "is empty"), (4, "has no value")]);
    warns(&site, "p,,2025-12-01,,0\n", &[(2, "heat_kwh of \"p\" is empty at 2025-12-01 00:00:00")]);
    warns(&site, "p,,2026-09-01,510,\np,,2026-09-01,,4\n", &[]);
}

#[test]
fn every_row_of_a_long_list_is_shown_whatever_else_is_wrong() {
    let names: Vec<String> = (0..250).map(|number| format!("flat-{number}")).collect();
    let site = Site::new(&bus(&names.iter().map(String::as_str).collect::<Vec<_>>()));
    let list = |row: &str| names.iter().map(|name| format!("{name},{row}\n")).collect::<String>();
    let rows = list(",2026-01-01,,").repeat(21) + &list(",2026-01-01,100,1") + &list(",2026-02-01,90,2");
    let told = warnings(&site, &rows, &[]);
    assert_eq!(told.iter().filter(|warning| warning.contains(" falls from ")).count(), 250);
    assert_eq!(told.last().unwrap(), "in.csv: warning: 250 more warnings of cells without a number not shown");
}
