//! What an import does to the databases.

use super::*;

const HEADER: &str = "meter,serial,read_at,heat_kwh\n";

#[test]
fn a_dry_run_shows_what_was_understood_and_stores_nothing() {
    let site = Site::new(&bus(&METERS));
    let shown = ["2025-12-01 00:00:05  heat 90.00 kWh, volume 1.0 m3", "Would import 18 readings of 5 meters"];
    says(import(&site, HISTORY, &["--dry-run"]), 0, &shown);
    assert_eq!((site.count("true"), site.sql("SELECT meter FROM meters").len()), (0, 0));
}

#[test]
fn a_corrected_serial_is_no_repeat() {
    says(import(&with_history(""), HISTORY.replace(",F,", ",G,"), &[]), 2, &["serial is G, but F is stored"]);
}

#[test]
fn repeats_are_skipped_and_another_value_is_reported_even_if_only_postgres_has_the_reading() {
    let (server, site) = on_both_engines();
    says(import(&site, HISTORY, &[]), 0, &["Imported 0 readings", "18 repeats"]);
    let changed = HISTORY.replace("530.50", "531") + "silent,,2026-01-01,1,\n";
    let reinstalled = Site::new(&(storage(&server.url()) + &bus(&METERS)));
    for site in [&site, &reinstalled] {
        says(import(site, &changed, &[]), 2, &["in.csv:11: error: heat_kwh is 531, but 530.5 is stored", "void"]);
    }
    import(&reinstalled, HISTORY, &[]).expect(0);
    assert_eq!(in_both(&server, &reinstalled, "SELECT count(*) FROM readings"), ["18"]);
}

#[test]
fn an_office_imports_for_a_site_straight_into_postgres() {
    let (server, site) = on_both_engines();
    let (office, file) = (Site::new(&storage(&server.url())), format!("{HEADER}stopped,F,2026-02-01 00:00,9"));
    says(import(&office, &file, &[]), 2, &["--site"]);
    says(import(&office, &file, &["--site", "tset"]), 2, &["did you mean \"test\""]);
    says(import(&office, &file, &["--site", "test"]), 0, &["Imported 1 reading"]);
    says(import(&office, &file, &["--site", "test"]), 0, &["skipped 1 repeat"]);
    assert_eq!(report(&site, "--month 2026-01 --meter stopped", "heat_kwh quality"), ["2|gap"]);
    assert!(!office.path("meterd.db").exists());
}

#[test]
fn it_works_beside_a_running_daemon() {
    let server = Server::new();
    let site = Site::new(&(storage(&server.url()) + &bus(&METERS[1..])));
    let mut daemon = site.start();
    site.write(&(storage(&server.url()) + &bus(&METERS)));
    import(&site, HISTORY, &[]).expect(0);
    support::until("delivery", || server.sql("SELECT count(*) FROM readings") == ["18"]);
    assert_eq!(report(&site, "--month 2026-01 --meter flat-9", "heat_kwh"), ["29.9"]);
    assert_eq!(daemon.stop(), Some(0));
}

#[test]
fn a_serial_that_a_spreadsheet_has_respelled_is_no_exchange() {
    let site = Site::new(&bus(&["p"]));
    import(&site, format!("{HEADER}p,0012ab56,2026-01-01,1\np,12AB56,2026-01-02,2"), &[]).expect(0);
    let done = import(&site, format!("{HEADER}P,12 ab 56,2026-01-03,3\np,77,2026-01-04,0"), &[]).expect(0);
    assert_eq!(done.err, "in.csv:3: warning: the serial 77 is new for \"p\", and counts as a meter exchange\n");
    assert_eq!(site.sql("SELECT serial FROM readings ORDER BY read_at"), ["0012AB56", "0012AB56", "0012AB56", "77"]);
}

#[test]
fn typed_digits_set_how_small_a_fall_is_a_fault() {
    let site = Site::new(&bus(&["coarse", "fine"]));
    let rows = "coarse,,2026-01-01,100.6\ncoarse,,2026-02-01,100\nfine,,2026-01-01,100.6\nfine,,2026-02-01,100.0";
    import(&site, HEADER.to_owned() + rows, &[]).expect(0);
    assert_eq!(report(&site, "--month 2026-01", "quality"), ["good", "reset"]);
}

#[test]
fn rows_of_one_time_with_different_counters_make_one_reading() {
    let site = Site::new(&bus(&["p"]));
    import(&site, "meter,read_at,heat_kwh,heat_gj,volume_m3\np,2026-01-01,3427.777778,12.34,\np,2026-01-01,,,7", &[])
        .expect(0);
    assert_eq!(site.sql("SELECT exact, unit FROM reading_values ORDER BY unit"), ["12.34|GJ", "7|m3"]);
    assert_eq!(site.count("true"), 1);
}
