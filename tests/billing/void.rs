//! Putting wrong readings right.

use super::*;

const JANUARY: &str = "SELECT heat_kwh, quality FROM monthly_consumption WHERE meter = 'flat-9' AND month = '2026-01'";

fn void(site: &Site, time: &str, more: &[&str]) -> Done {
    site.cli(&[&["void", "flat-9", "--from", time, "--to", time], more].concat())
}

#[test]
fn a_void_reading_leaves_consumption_stays_on_record_and_can_come_back() {
    let (server, site) = on_both_engines();
    says(void(&site, "2026-02-01", &["--reason", "the flat's twin"]), 0, &["Voided 1 reading"]);
    assert_eq!(in_both(&server, &site, JANUARY), ["12.34|open"]);
    assert_eq!(in_both(&server, &site, "SELECT heat_kwh FROM readings WHERE flags = 'void'"), ["130"]);
    let events = in_both(&server, &site, "SELECT meter, detail FROM events WHERE kind = 'void'");
    let signed = "flat-9|2026-02-01 00:00:00 to 2026-02-01 23:59:59: the flat's twin (by ";
    assert!(events.len() == 1 && events[0].starts_with(signed), "{events:?}");

    says(void(&site, "2026-01-31T16:00:04Z", &["--undo"]), 0, &["Brought back 1 reading"]);
    assert_eq!(in_both(&server, &site, JANUARY), ["29.9|good"]);
}

#[test]
fn the_reading_that_replaces_a_void_one_is_the_one_that_counts_and_is_reported() {
    let (server, site) = on_both_engines();
    void(&site, "2026-02-01 00:00:04", &["--reason", "mistyped"]).expect(0);
    says(import(&site, HISTORY.replace("130.00", "120.00"), &[]), 0, &["Imported 1 reading"]);
    says(void(&site, "2026-02-01", &["--undo"]), 0, &["Brought back 0", "another reading at their time: 1"]);
    assert_eq!(in_both(&server, &site, JANUARY), ["19.9|good"]);
    assert_eq!(report(&site, "--month 2026-01 --meter flat-9", "closing_heat_kwh"), ["120"]);
}

#[test]
fn what_only_postgres_has_is_voided_from_the_office_or_from_a_reinstalled_concentrator() {
    let (server, _site) = on_both_engines();
    let office = Site::new(&storage(&server.url()));
    void(&office, "2026-02-01", &["--reason", "wrong", "--site", "test"]).expect(0);
    assert_eq!(server.sql(JANUARY), ["12.34|open"]);
    let reinstalled = Site::new(&(storage(&server.url()) + &bus(&METERS)));
    void(&reinstalled, "2026-01-02", &["--reason", "wrong"]).expect(0);
    assert_eq!(server.sql(JANUARY), ["|open"]);
    says(void(&reinstalled, "2025-01-02", &["--reason", "a slip"]), 1, &["no reading from 2025-01-02"]);
}

#[test]
fn a_slip_changes_nothing_and_is_explained() {
    let site = with_history("");
    says(void(&site, "2026-01-20", &["--reason", "x"]), 1, &["no reading from 2026-01-20"]);
    says(void(&site, "01/02/2026", &["--reason", "x"]), 2, &["is not a time such as"]);
    says(void(&site, "2026-01-01", &["--reason", " "]), 2, &["say why"]);
    says(void(&site, "2026-01-01", &[]), 2, &["--reason"]);
    let other = |meter, to| site.cli(&["void", meter, "--from", "2026-01-02", "--to", to, "--reason", "x"]);
    says(other("flat9", "2026-01-02"), 2, &["did you mean \"flat-9\""]);
    says(other("flat-9", "2026-01-01"), 2, &["swap"]);
    assert_eq!((site.count("flags <> ''"), site.sql("SELECT kind FROM events WHERE kind <> 'import'").len()), (0, 0));
}
