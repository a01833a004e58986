//! A meter's page in a browser, on a site without Postgres.

use std::fs;

use serde_json::{Value, json};

use crate::browser::Browser;
use crate::support::{Site, get, until};
use crate::tour::look;
use crate::{UNPLUGGED, page};

/// January 2026, with an exchange on the 10th, a wrong reading on the 20th, and many days without any.
const JANUARY: &str = "meter,serial,read_at,heat_kwh,volume_m3,note
flat-1,OLD-7,2026-01-01 00:00,100,10,
flat-1,OLD-7,2026-01-02 00:00,110,11,
flat-1,OLD-7,2026-01-10 09:00,190,19,<b>fitter's slip</b>
flat-1,NEW-8,2026-01-10 10:00,2,0.2,
flat-1,NEW-8,2026-01-20 08:00,111,11,misread
flat-1,NEW-8,2026-02-01 00:00,222.5,22.2,read with the tenant
";

pub fn import(site: &Site, csv: &str, options: &[&str]) {
    fs::write(site.path("readings.csv"), csv).unwrap();
    site.cli(&[&["import", "readings.csv"], options].concat()).expect(0);
}

pub fn import_january(site: &Site) {
    import(site, JANUARY, &[]);
    site.cli(&["void", "flat-1", "--from", "2026-01-20", "--to", "2026-01-20", "--reason", "wrong flat"]).expect(0);
}

/// The text of each element that matches, with single spaces.
pub fn texts(browser: &Browser, selector: &str) -> Vec<String> {
    let each = "each => each.textContent.replace(/\\s+/g, ' ').trim()";
    serde_json::from_value(browser.value(&format!("[...document.querySelectorAll('{selector}')].map({each})"))).unwrap()
}

/// Compares the page's total with the row that `meterd report` gives for January.
#[track_caller]
pub fn assert_as_reported(browser: &Browser, site: &Site) {
    let printed = site.cli(&["report", "--month", "2026-01", "--meter", "flat-1", "--format", "csv"]).expect(0).out;
    let mut table = csv::Reader::from_reader(printed.trim_start_matches('\u{feff}').as_bytes());
    let names = table.headers().unwrap().clone();
    let row = table.records().next().unwrap().unwrap();
    let cell = |name| &row[names.iter().position(|each| each == name).unwrap()];
    let verdict = if cell("billable") == "true" { "billable" } else { "not billable" };
    assert_eq!(texts(browser, "#total dd"), [cell("heat_kwh"), cell("heat_gj"), cell("volume_m3"), verdict]);
    assert_eq!(texts(browser, "#total li").join("; "), cell("note"));
}

fn field(browser: &Browser, name: &str) -> Value {
    browser.value(&format!("document.querySelector('input[name={name}]').value"))
}

#[test]
fn a_clerk_settles_a_dispute_from_the_meters_page() {
    let site = Site::new(UNPLUGGED);
    import_january(&site);
    site.cli(&["assign", "flat-1", "A-17", "--from", "2025-06-01"]).expect(0);
    site.cli(&["close", "--month", "2026-01"]).expect(0);
    let _daemon = site.start();
    let browser = Browser::start(site.folder.path());
    browser.open(&format!("http://127.0.0.1:{}/meter?name=flat-1&month=2026-02", site.http));
    browser.click("//a[@aria-label = 'The month before']");
    browser.until_shown("2026-01-01 to 2026-01-31");

    assert_as_reported(&browser, &site);
    assert_eq!(texts(&browser, "#total dd")[0], "310.5");
    let ends = [
        "Opening 2026-01-01 00:00:00 OLD-7 100 0.36 10 by hand or imported",
        "Old device's last 2026-01-10 09:00:00 OLD-7 190 0.684 19 by hand or imported <b>fitter's slip</b>",
        "New device's first 2026-01-10 10:00:00 NEW-8 2 0.0072 0.2 by hand or imported",
        "Closing 2026-02-01 00:00:00 NEW-8 222.5 0.801 22.2 by hand or imported read with the tenant",
    ];
    assert_eq!(texts(&browser, "#ends tbody tr"), ends);
    assert_eq!(texts(&browser, "#accounts tbody tr"), ["A-17 2026-01-01 to 2026-01-31 310.5 1.1178 31 billable"]);
    assert!(texts(&browser, "#total .facts span").contains(&"Closed yes".into()));
    let days = texts(&browser, "#days tbody");
    assert_eq!((days.len(), days[2].as_str()), (31, "2026-01-03 no reading"));
    assert!(days[19].contains("void · by hand or imported 08:00:00") && days[19].ends_with("misread"), "{days:?}");
    look(&browser, "meter-month");

    // A late correction shows beside what was handed over.
    site.cli(&["void", "flat-1", "--from", "2026-02-01", "--to", "2026-02-01", "--reason", "a typo"]).expect(0);
    import(&site, "meter,serial,read_at,heat_kwh,volume_m3\nflat-1,NEW-8,2026-02-01 00:00,212.5,22.2\n", &[]);
    browser.follow("中文");
    browser.until_shown("结账后用量有变");
    assert_eq!([&texts(&browser, "#total dd")[0], &texts(&browser, "#closed .number")[3]], ["300.5", "310.5"]);
    let events = texts(&browser, "#events tr").join("\n");
    for wording in
        ["2026-01-20 23:59:59 的读数。原因：wrong flat", "账户 A-17，自 2025-06-01 起", "6 条读数，来自", "A-17 from"]
    {
        assert!(events.contains(wording), "{wording} in {events}");
    }
    look(&browser, "meter-month-zh");
    assert_eq!(browser.console(), json!([]));
}

#[test]
fn a_wrong_range_keeps_the_page_and_what_was_typed() {
    let site = Site::new(UNPLUGGED);
    import_january(&site);
    let _daemon = site.start();
    let browser = Browser::start(site.folder.path());
    let address = format!("http://127.0.0.1:{}/meter?name=flat-1", site.http);
    let submit = |name: &str, day: &str| {
        browser.value(&format!("document.querySelector('[name={name}]').value = '{day}'"));
        browser.click("//form[@id = 'range']/button");
    };
    browser.open(&format!("{address}&month=2026-01"));
    submit("from", "2026-03-01");
    browser.until_shown("The first day, 2026-03-01, is after the last, 2026-01-31");
    assert_eq!([field(&browser, "from"), field(&browser, "to")], ["2026-03-01", "2026-01-31"]);
    browser.until_shown("Latest reading");
    look(&browser, "meter-wrong-range");
    submit("from", "2026-01-02");
    browser.until_shown("300.5");

    browser.open(&format!("{address}&from=2026-02-30&to=2026-03-01"));
    browser.until_shown("“2026-02-30” is no day");
    assert_eq!(field(&browser, "from"), "2026-02-30");
    browser.open(&format!("{address}&month=2026-13"));
    browser.until_shown("“2026-13” is no month");
    assert_eq!(field(&browser, "month"), "2026-13");
}

#[test]
fn a_day_with_many_imported_readings_counts_them_and_lists_them_by_itself() {
    let site = Site::new(UNPLUGGED);
    let rows: String =
        (0..5).map(|hour| format!("flat-1,2026-01-05 {:02}:00,1{hour},visit {hour}\n", 5 * hour)).collect();
    import(&site, &format!("meter,read_at,heat_kwh,note\n{rows}"), &[]);
    let _daemon = site.start();
    let month = page(&site, "/meter?name=flat-1&month=2026-01");
    assert!(month.contains("?from=2026-01-05&#38;name=flat-1&#38;to=2026-01-05#days\">5 readings<"), "{month}");
    assert_eq!((month.matches(">not listed yet<").count(), month.matches(">no reading<").count()), (4, 26));
    assert_eq!(page(&site, "/meter?name=flat-1&from=2026-01-05&to=2026-01-05").matches("<q>visit ").count(), 5);
}

#[test]
fn a_hand_reading_does_not_hide_a_silent_meter_and_a_retired_one_keeps_its_page() {
    let mut site = Site::simulated(&UNPLUGGED.replace("unplugged", "/dev/ttyUSB0"), &["--unpaced"]);
    site.cli(&["poll"]).expect(0);
    site.simulator.take().unwrap().stop();
    let polled = site.sql("SELECT max(local_time) FROM readings").remove(0);
    until("the next second", || site.sql("SELECT datetime('now', '+8 hours')")[0] > polled);
    let by_hand =
        site.sql("SELECT meter, datetime('now', '+8 hours'), heat_kwh, volume_m3, 'at the door' FROM latest_readings");
    import(&site, &format!("meter,read_at,heat_kwh,volume_m3,note\n{}\n", by_hand[0].replace('|', ",")), &[]);
    let mut daemon = site.start();
    let text = page(&site, "/meter?name=flat-1");
    let latest = text.split_once("id=\"latest\"").unwrap().1.split_once("</section>").unwrap().0;
    for shown in ["by hand or imported", &format!("<b>{polled} ·"), "at the door"] {
        assert!(latest.contains(shown), "{shown} in {latest}");
    }
    daemon.stop();

    site.write(&UNPLUGGED.replace("flat-1", "flat-2"));
    let _daemon = site.start();
    let text = page(&site, "/meter?name=flat-1");
    assert!(text.contains("no longer in the inventory") && text.contains(&format!("<b>{polled} ·")), "{text}");
    assert!(!page(&site, "/meter?name=flat-2").contains("id=\"unlisted\""));
    assert_eq!(get(site.http, "/meter?name=flat-3").unwrap().0, 404);
}
