//! What the pages say of a month whose readings at an edge are missing or incomplete, or that has not begun or ended.

use std::fs;

use crate::estate::{listed, paste, table, texts, unescaped};
use crate::meter::import;
use crate::postgres::Server;
use crate::report::commands;
use crate::support::{Site, until};
use crate::{UNPLUGGED, page};

const JANUARY: &str = "/report?month=2026-01";
const HEADER: &str = "meter,read_at,serial,heat_kwh,volume_m3";
const HEAT_ALONE: &str = "meter,read_at,heat_kwh\nflat-1,2026-02-01,20768\n";

/// Its meter was read daily until 26 January, and then as in `later`.
fn site_with(head: &str, later: &str) -> Site {
    let site = Site::new(&format!("{head}\n{UNPLUGGED}"));
    let day = |day| format!("flat-1,2026-01-{day:02},70000001,{},{}\n", 20_000 + 24 * day, 900 + day);
    import(&site, &format!("{HEADER}\n{}{later}", (1..=26).map(day).collect::<String>()), &[]);
    site
}

fn template(site: &Site) -> String {
    texts(&page(site, JANUARY), "<pre class=\"command\"").remove(0)
}

/// Fills in the page's file, and runs the commands that go with it.
fn follow_the_import(site: &Site) {
    fs::write(site.path("readings.csv"), template(site).replace("HEAT", "20768").replace("VOLUME", "932")).unwrap();
    for command in commands(&page(site, JANUARY)) {
        if command.starts_with("meterd void") || command.starts_with("meterd import") {
            paste(site, &command).expect(0);
        }
    }
    until("a billable row", || table(&page(site, JANUARY), "list").contains("flat-1|billable|744|2.6784|31|"));
}

#[test]
fn the_file_to_import_has_every_counter_and_the_serial() {
    let site = site_with("", "flat-1,2026-02-05,70000001,20864,936\n");
    let _daemon = site.start();
    assert_eq!(template(&site), format!("{HEADER}\nflat-1,2026-02-01,70000001,HEAT,VOLUME"));
    follow_the_import(&site);
}

#[test]
fn the_file_has_no_serial_where_the_device_changed() {
    let site = site_with("", "flat-1,2026-02-05,70000002,5,1\n");
    let _daemon = site.start();
    let files = texts(&page(&site, JANUARY), "<pre class=\"command\"");
    assert!(files.contains(&"meter,read_at,heat_kwh,volume_m3\nflat-1,2026-02-01,HEAT,VOLUME".into()), "{files:?}");
}

#[test]
fn a_reading_that_lacks_a_counter_is_named_and_can_be_completed() {
    for later in ["", "flat-1,2026-02-05,70000001,20864,936\n"] {
        let site = site_with("", later);
        import(&site, HEAT_ALONE, &[]);
        let _daemon = site.start();
        for path in [JANUARY, "/meter?name=flat-1&month=2026-01"] {
            let shown = page(&site, path);
            assert!(shown.contains("the reading for 2026-02-01 has no usable volume: <kbd>void</kbd>"), "{shown}");
            assert!(!shown.contains("no usable reading") && !shown.contains("has not come"), "{shown}");
        }
        let report = site.cli(&["report", "--month", "2026-01"]).expect(0).out;
        assert!(report.contains("the reading for 2026-02-01 has no usable volume"), "{report}");
        assert!(page(&site, JANUARY).contains("(heat_kwh 20768, heat_gj 74.7648) has no volume."));
        follow_the_import(&site);
    }
}

#[test]
fn a_row_with_a_gap_that_is_also_open_asks_for_its_reading_once() {
    let site = site_with("", "flat-1,2026-02-05,,20864,\n");
    let _daemon = site.start();
    assert!(table(&page(&site, JANUARY), "list").contains("gap, open"));
    assert_eq!(template(&site).lines().count(), 2);
    follow_the_import(&site);
}

#[test]
fn a_hand_reading_gives_no_old_total_a_new_time_and_does_not_hide_the_serial() {
    let postgres = Server::new();
    for head in [String::new(), format!("storage.url = '{}'", postgres.url_of("postgres", "postgres"))] {
        let site = site_with(&head, "");
        import(&site, HEAT_ALONE, &[]);
        let _daemon = site.start();
        let shown = page(&site, "/meter?name=flat-1&month=2026-01");
        let ends = table(&shown, "ends");
        assert!(ends.contains("|2026-01-26 00:00:00|70000001|926|by hand"), "{ends}");
        assert!(ends.contains("|2026-02-01 00:00:00|20768|74.7648|by hand"), "{ends}");
        assert!(shown.contains("Serial number <b>70000001</b>"), "{shown}");
    }
}

#[test]
fn a_month_that_has_not_begun_or_ended_has_nothing_to_check() {
    let other = "[[bus]]\nname = 'c'\nport = 'other'\nmeter = [{ name = 'flat-2', protocol = 'mbus', address = 2 }]";
    let site = site_with(other, "flat-2,2026-03-01,70000002,5,1\n");
    let _daemon = site.start();
    let before = page(&site, "/report?month=2025-12");
    assert!(unescaped(&before).contains("This month lies before the site's first readings"), "{before}");
    assert!(before.contains("href=\"report?month=2026-01\"") && commands(&before).is_empty(), "{before}");
    for shown in [before, page(&site, "/report?month=2999-01")] {
        assert!(shown.contains("Held (0)") && !table(&shown, "sums").contains("to check"), "{shown}");
    }
    assert_eq!(listed(&page(&site, &format!("{JANUARY}&show=held"))), ["flat-1"]);
    assert!(commands(&page(&site, JANUARY)).iter().all(|command| !command.contains("flat-2")));
}
