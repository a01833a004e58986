//! A visit to the demo in a real browser. It leaves screenshots in target/tmp/screenshots.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::json;

use crate::browser::{Browser, ENTER, TAB};
use crate::demo;
use crate::support::{METERD, finish, until};

/// At no width may the page scroll sideways. The narrowest stands for a phone with a large text size.
pub fn look(browser: &Browser, name: &str) {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("screenshots");
    fs::create_dir_all(&folder).unwrap();
    for (device, width) in [("large-text", 200), ("phone", 360), ("desktop", 1200)] {
        browser.resize(width, 600);
        browser.resize(width, browser.value("document.documentElement.scrollHeight").as_u64().unwrap());
        fs::write(folder.join(format!("{name}-{device}.png")), browser.screenshot()).unwrap();
        assert_eq!(browser.value("document.documentElement.scrollWidth"), width, "{name} on a {device}");
    }
}

#[test]
fn a_visitor_finds_the_dead_meter_reads_the_charts_and_takes_a_report_home() {
    let (site, mut demo) = demo();
    let browser = Browser::start(site.folder.path());
    let names = || browser.value("[...document.querySelectorAll('#list th a')].map(link => link.textContent)");
    browser.open(&format!("http://127.0.0.1:{}/", site.http));
    browser.until_shown("A meter is silent");
    look(&browser, "overview");

    until("the search box, by keyboard", || {
        browser.press(&TAB.to_string());
        browser.value("document.activeElement.name") == "q"
    });
    browser.press(&format!("BUILDING=2 104{ENTER}"));
    until("the search", || names() == json!(["flat-104"]));

    browser.follow("Overview");
    browser.follow("flat-103");
    browser.follow("3 months");
    browser.until_shown("Heat per day (kWh)");
    assert_eq!(browser.value("document.querySelectorAll('figure').length"), 5);
    let pieces = browser.value("document.querySelector('.chart .line').getAttribute('d').split('M').length - 1");
    assert!(pieces.as_u64().unwrap() >= 2, "the meter's gap is bridged");
    look(&browser, "meter");

    browser.follow("riser-1");
    browser.until_shown("Attempts by outcome");
    look(&browser, "bus");

    browser.follow("Reports");
    browser.until_shown("exchange");
    look(&browser, "report");
    let month = browser.value("document.querySelector('[name=month]').value").as_str().unwrap().to_owned();
    let download = |link, extension| {
        browser.follow(link);
        let file = site.path(&format!("consumption-{month}.{extension}"));
        until(link, || file.metadata().is_ok_and(|file| file.len() > 0));
        file
    };
    let mut report = Command::new(METERD);
    report.args(["report", "--month", &month, "--format", "csv"]).current_dir(site.path("demo"));
    let printed = finish(&mut report).expect(0).out;
    assert_eq!(fs::read_to_string(download("Download CSV", "csv")).unwrap(), printed);
    let mut workbook = calamine::open_workbook_auto(download("Download XLSX", "xlsx")).unwrap();
    let sheet = calamine::Reader::worksheet_range_at(&mut workbook, 0).unwrap().unwrap();
    assert!(sheet.used_cells().any(|(.., cell)| *cell == "flat-102"));

    browser.follow("中文");
    browser.until_shown(&format!("用量报表 {month}"));
    browser.follow("总览");
    browser.until_shown("仪表无应答");
    look(&browser, "overview-zh");

    // It refreshes in place, and the keyboard's place with it.
    browser.value("(window.old = document.querySelector('#list [href$=plant]')).focus()");
    until("a refresh", || browser.value("old.isConnected") == false);
    assert_eq!(browser.value("document.activeElement.textContent"), "plant");
    assert_eq!(browser.console(), json!([]));

    demo.stop();
    browser.until_shown("本页内容已过时");
    assert_ne!(browser.console(), json!([]), "the console is being heard");
}
