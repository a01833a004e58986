//! Which readings change, and how that is taken back.

use super::*;

const WITH_INPUT: &str =
    "{ name = 'm', protocol = 'mbus', address = 5, channel = [{ name = 'tap', subunit = 1, medium = 'water' }] }";
const TAP: &str = "channel = [{ name = 'tap', subunit = 1, medium = 'water' }]";

fn void(site: &Site, meter: &str, time: &str, options: &[&str]) {
    site.cli(&[&["void", meter, "--from", time, "--to", time, "--reason", "a test"], options].concat()).expect(0);
}

#[test]
fn a_dry_run_shows_the_months_and_changes_nothing() {
    let site = site(HEAT);
    site.cli(&["backfill", "m"]).expect(0);
    set(&site, "factor = 10");
    let everything = || {
        [
            site.sql("SELECT * FROM readings"),
            site.sql("SELECT * FROM monthly_consumption"),
            site.sql("SELECT * FROM events"),
        ]
    };
    let before = everything();
    let shown =
        redecode(&site, &["m", "--dry-run"], &["12 readings would be replaced", "before", "nothing has changed"]);
    assert_eq!(everything(), before);
    assert!(shown.replace("would be ", "").starts_with(&redecode(&site, &["m"], &[])));
    let recorded = site.sql("SELECT detail FROM events WHERE kind = 'redecode'");
    assert!(recorded.len() == 1 && recorded[0].contains("12 changed: a test (by "), "{recorded:?}");
}

#[test]
fn imported_void_and_frameless_readings_stay_and_so_do_those_outside_the_times() {
    let site = site(HEAT);
    poll(&site, 5);
    let times = live(&site, "read_at");
    fs::write(site.path("in.csv"), "meter,read_at,heat_kwh\nm,2020-02-01,1\n").unwrap();
    site.cli(&["import", "in.csv"]).expect(0);
    site.sql("DELETE FROM meterd_detail WHERE seq = 1");
    void(&site, "m", &times[1], &[]);
    set(&site, "factor = 10");
    let said = ["2 readings replaced, 1 reading left void", "(2020-02-01 00:00:00): imported", "frames are not kept"];
    redecode(&site, &["m", "--to", &times[3]], &said);
    assert_eq!(live(&site, "coalesce(factor, 1) = 10"), ["0", "0", "1", "1", "0"]);
    assert_eq!(site.count("flags = 'void'"), 3);
    redecode(&site, &["m", "--from", &times[3]], &["1 reading replaced, 1 reading unchanged"]);
}

#[test]
fn the_mark_of_a_changed_factor_goes_once_the_whole_history_has_it() {
    let site = site(HEAT);
    poll(&site, 2);
    set(&site, "factor = 10");
    poll(&site, 1);
    assert_eq!(live(&site, "flags"), ["", "", "total_changed"]);
    redecode(&site, &["m"], &["3 readings replaced"]);
    set(&site, "factor = 20");
    redecode(&site, &["m"], &["3 readings replaced"]);
    poll(&site, 1);
    assert_eq!(live(&site, "flags"), [""; 4]);
    assert_eq!(site.sql("SELECT count(*) FROM daily_consumption WHERE quality LIKE '%exchange%'"), ["0"]);
}

#[test]
fn an_undo_takes_back_the_last_run_only_and_for_good() {
    let site = site(HEAT);
    poll(&site, 2);
    redecode(&site, &["m", "--undo"], &["no redecode to take back"]);
    set(&site, "factor = 10");
    redecode(&site, &["m"], &[]);
    let first_run = live(&site, "*");
    set(&site, "factor = 20");
    redecode(&site, &["m"], &[]);
    redecode(&site, &["m", "--undo", "--dry-run"], &["2 readings would be brought back"]);
    assert_ne!(live(&site, "*"), first_run);
    redecode(&site, &["m", "--undo"], &["2 readings brought back"]);
    redecode(&site, &["m", "--undo"], &["no redecode to take back"]);
    assert_eq!(live(&site, "*"), first_run);

    let time = &live(&site, "read_at")[0];
    void(&site, "m", time, &[]);
    void(&site, "m", time, &["--undo"]);
    assert_eq!(live(&site, "*"), first_run);

    redecode(&site, &["m"], &["2 readings replaced"]);
    void(&site, "m", time, &[]);
    redecode(&site, &["m", "--undo"], &["1 reading brought back, 1 reading left void"]);
    assert_eq!(live(&site, "*"), first_run[1..]);
}

#[test]
fn a_new_channel_gets_its_history_from_its_devices_frames() {
    let site = site(WITH_INPUT);
    set(&site, "channel = []");
    poll(&site, 3);
    let times = live(&site, "read_at");
    void(&site, "m", &times[0], &[]);
    set(&site, TAP);
    poll(&site, 1);
    redecode(&site, &["m"], &["m: 3 readings unchanged", "tap: 2 readings added, 1 reading unchanged"]);
    assert_eq!(site.count("meter = 'tap' AND volume_m3 > 0 AND serial IS NOT NULL"), 3);

    set(&site, &format!("factor = 2\n{}", TAP.replace("subunit", "factor = 10, subunit")));
    assert!(!redecode(&site, &["tap"], &["tap: 3 readings replaced"]).contains("m: "));
    assert_eq!(site.count("meter = 'm'"), 4);
}

#[test]
fn a_channel_is_not_billed_again_under_a_new_name_and_an_undo_finds_one_that_has_gone() {
    let site = site(WITH_INPUT);
    set(&site, "channel = []");
    poll(&site, 2);
    set(&site, TAP);
    redecode(&site, &["m"], &["tap: 2 readings added"]);
    set(&site, &TAP.replace("tap", "sink"));
    redecode(&site, &["m"], &["Cannot redo 2 readings", "tap has the same device's readings"]);
    redecode(&site, &["m", "--undo"], &["tap: 2 readings taken out"]);
    redecode(&site, &["m"], &["sink: 2 readings added"]);
    assert_eq!(live(&site, "meter"), ["m", "m", "sink", "sink"]);
}

#[test]
fn it_works_beside_the_daemon() {
    let site = site(HEAT);
    let _daemon = site.start();
    support::until("a poll", || site.count("true") > 0);
    set(&site, "factor = 10");
    redecode(&site, &["m"], &["replaced"]);
    assert_eq!(live(&site, "factor = 10")[0], "1");
}

#[test]
fn mistakes_are_explained() {
    let site = site(HEAT);
    poll(&site, 1);
    for (arguments, code, message) in [
        (&["n", "--dry-run"][..], 2, "the inventory has no meter \"n\""),
        (&["m"], 2, "--reason"),
        (&["m", "--reason", " "], 2, "say why"),
        (&["m", "--dry-run", "--from", "soon"], 2, "is not a time"),
        (&["m", "--dry-run", "--from", "2026-02-01", "--to", "2026-01-01"], 2, "swap them"),
        (&["m", "--reason", "x", "--to", "2020-01-01"], 1, "has no reading within these times"),
        (&["m", "--dry-run", "--site", "test"], 2, "no Postgres url"),
        (&["m", "--dry-run", "--site", "south"], 2, "this inventory has the meters of \"test\""),
    ] {
        let said = site.cli(&[&["redecode"], arguments].concat()).expect(code).err;
        assert!(said.contains(message), "{arguments:?}: {said}");
    }
}
