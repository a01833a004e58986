//! What an import keeps beside the numbers, and what its dry run shows of the totals.

use super::*;

const CLOSING: &str = "meter,read_at,heat_kwh,note\nstopped,2026-02-01,19,\"窗户 \"\"open\"\"; 50%\r\n\\ '); --\"\n";
const NOTE: &str = "窗户 \"open\"; 50% \\ ); --";

#[test]
fn a_note_stays_with_its_reading_in_both_engines() {
    let (server, site) = on_both_engines();
    let file = CLOSING.replace('\'', "");
    assert_eq!(import(&site, &file, &[]).expect(0).err, "");
    for view in ["readings", "latest_readings"] {
        let noted = in_both(&server, &site, &format!("SELECT meter, note FROM {view} WHERE note IS NOT NULL"));
        assert_eq!(noted, [format!("stopped|{NOTE}")]);
    }
    assert_eq!(import(&site, &file, &[]).expect(0).err, "");
    let other = "meter,read_at,heat_kwh,note\nstopped,2026-02-01,19,shut";
    for options in [&[][..], &["--site", "test"]] {
        says(import(&site, other, options), 0, &["in.csv:2: warning", "without this note", "skipped 1 repeat"]);
    }
}

#[test]
fn the_notes_of_one_reading_are_joined_and_a_note_alone_is_no_reading() {
    let site = Site::new(&bus(&["p"]));
    let header = "meter,read_at,heat_kwh,volume_m3,note,Bemerkung\n";
    let rows = "p,2026-01-01,1,,a,b\np,2026-01-01,,2,b,\np,2026-01-01,,2,,007\np,2026-01-02,,,absent,";
    says(import(&site, format!("{header}{rows}"), &[]), 0, &["in.csv:5: warning", "has no value"]);
    assert_eq!(site.sql("SELECT note FROM readings"), ["a; b; 007"]);
    let long = format!("{header}p,2026-01-03,3,4,{},", "长".repeat(1001));
    says(import(&site, long, &[]), 0, &["in.csv:2: warning", "1000 characters"]);
    assert_eq!(site.sql("SELECT note FROM latest_readings"), ["长".repeat(1000) + "…"]);
}

#[test]
fn each_meter_that_gains_readings_has_an_event_and_a_repeat_has_none() {
    let (server, site) = on_both_engines();
    let events =
        || in_both(&server, &site, "SELECT meter, detail FROM events WHERE kind = 'import' ORDER BY at, meter");
    let first = events();
    assert_eq!(first.len(), 5);
    let expected = "stopped|2 readings from \"in.csv\", 2025-12-20 00:00:00 to 2026-01-05 00:00:00 (by ";
    assert!(first[4].starts_with(expected) && first[4].contains('@'), "{first:?}");

    import(&site, HISTORY, &["--reason", "again"]).expect(0);
    import(&site, CLOSING, &["--dry-run"]).expect(0);
    assert_eq!(events(), first);
    import(&site, format!("{HISTORY}stopped,F,2026-02-01,19,"), &["--reason", "read by hand"]).expect(0);
    let all = events();
    let expected = "stopped|1 reading from \"in.csv\", at 2026-02-01 00:00:00: read by hand (by ";
    assert!(all.len() == 6 && all[5].starts_with(expected), "{all:?}");
}

#[test]
fn a_dry_run_shows_the_totals_that_the_import_then_gives() {
    let (server, site) = on_both_engines();
    let state = || {
        ["* FROM monthly_consumption ORDER BY meter, month", "count(*) FROM readings", "count(*) FROM events"]
            .map(|query| in_both(&server, &site, &format!("SELECT {query}")))
    };
    let before = state();
    let file = "meter,read_at,heat_kwh\nstopped,2026-01-01,6\nstopped,2026-02-01,19";
    for options in [&["--dry-run"][..], &["--dry-run", "--site", "test"]] {
        let shown = import(&site, file, options).expect(0).out;
        let january = shown.lines().find(|line| line.starts_with("stopped  2026-01 ")).expect(&shown);
        assert!(january.contains("held)") && january.ends_with("heat_kwh 13 (good, billable)"), "{shown}");
        assert_eq!(state(), before);
    }
    import(&site, file, &[]).expect(0);
    assert_eq!(report(&site, "--month 2026-01 --meter stopped", "heat_kwh quality billable"), ["13|good|true"]);
    says(import(&site, file, &["--dry-run"]), 0, &["No month's total would change"]);
}

#[test]
fn a_role_that_only_reads_can_still_check_a_file() {
    let (server, _site) = on_both_engines();
    server.sql("CREATE ROLE reader LOGIN; GRANT SELECT ON ALL TABLES IN SCHEMA public TO reader");
    let database = server.sql("SELECT current_database()").concat();
    let office = Site::new(&storage(&server.url_of("reader", &database)));
    says(
        import(&office, CLOSING, &["--dry-run", "--site", "test"]),
        0,
        &["Would import 1 reading", "the right to write"],
    );
}
