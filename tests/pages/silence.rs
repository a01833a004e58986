//! Meters that cannot be read, in `status` and on the overview.

use std::fs;

use serde_json::{Value, json};

use crate::browser::Browser;
use crate::page;
use crate::support::{Site, until};
use crate::tour::look;

fn inventory(interval: &str) -> String {
    format!(
        "[[bus]]\nname = 'b'\nport = '/dev/ttyUSB0'\nprotocol = 'mbus'\ninterval = '{interval}'\ntimeout = '200ms'\n\
         meter = [{{ name = 'one', address = 1 }}, {{ name = 'two', address = 2 }}]"
    )
}

/// Null until the daemon answers.
fn status(site: &Site) -> Value {
    serde_json::from_str(&site.cli(&["status", "--json"]).out).unwrap_or_default()
}

fn meter(site: &Site, name: &str) -> Value {
    let meters = status(site)["meters"].as_array().cloned().unwrap_or_default();
    meters.into_iter().find(|meter| meter["meter"] == name).unwrap_or_default()
}

#[test]
fn with_the_port_down_no_meter_is_online_and_one_that_was_never_read_is_still_named() {
    let mut site = Site::simulated(&inventory("366d"), &["--fault=two=dead", "--unpaced"]);
    let _daemon = site.start();
    until("a round", || meter(&site, "one")["state"] == "online" && meter(&site, "two")["state"] == "failing");
    site.simulator = None;
    until("the port to be down", || status(&site)["findings"][0]["kind"] == "port_down");
    let found = status(&site);
    assert_eq!(found["buses"][0]["online"], 0);
    assert_eq!(meter(&site, "one")["state"], "unreachable");
    let silent = &found["findings"][1];
    assert_eq!(
        json!([silent["kind"], silent["count"], silent["subjects"][0]["meter"]]),
        json!(["meter_silent", 1, "two"])
    );
    assert!(site.cli(&["status"]).out.contains("0 of 2 meters online"));
    for path in ["/", "/meter?name=one"] {
        assert!(!page(&site, path).contains("badge good"), "{path}");
    }
}

#[test]
fn a_reading_by_hand_does_not_end_a_silence_even_after_a_restart() {
    let site = Site::simulated(&inventory("1s"), &["--unpaced"]);
    let mut daemon = site.start();
    until("a reading", || site.count("meter = 'two'") > 0);
    daemon.stop();
    site.edit(|inventory| inventory["bus"][0]["meter"][1]["address"] = 9.into());
    daemon = site.start();
    until("it to be offline", || meter(&site, "two")["state"] == "offline");
    let before = meter(&site, "two");
    let since: jiff::Timestamp = before["silent_since"].as_str().unwrap().parse().unwrap();
    assert_eq!(before["silent_since"], before["read_at"]);

    let heat = before["values"]["heat_kwh"].as_str().unwrap();
    let now = jiff::Timestamp::now();
    fs::write(site.path("hand.csv"), format!("meter,read_at,heat_kwh\ntwo,{now:.0},{heat}\n")).unwrap();
    site.cli(&["import", "hand.csv"]).expect(0);
    daemon.stop();
    daemon = site.start();
    until("the daemon", || meter(&site, "two")["state"] == "offline");
    let after = meter(&site, "two");
    assert_ne!(after["read_at"], before["read_at"]);
    for same in [&after["silent_since"], &after["polled_at"], &after["findings"][0]["since"]] {
        assert_eq!(*same, before["read_at"]);
    }
    let silence = format!("silent since {}", since.in_tz("Asia/Shanghai").unwrap().strftime("%Y-%m-%d %H:%M"));
    assert_eq!(after["findings"][0]["evidence"], silence);
    let text = site.cli(&["status"]).expect(0).out;
    assert!(text.lines().any(|line| line.starts_with("two") && line.contains(&silence)), "{text}");

    let browser = Browser::start(site.folder.path());
    browser.open(&format!("http://127.0.0.1:{}/", site.http));
    let cell = browser.value("document.querySelector('.last-read').innerText").to_string();
    assert!(cell.contains(&silence) && cell.contains("imported reading"), "{cell}");
    look(&browser, "silent");
    browser.follow("中文");
    browser.until_shown("起无应答");
    look(&browser, "silent-zh");

    // As retention does in the end.
    daemon.stop();
    let polled = "SELECT r.seq FROM meterd_reading r JOIN meterd_origin o ON o.id = r.origin WHERE o.source = 'poll'";
    site.sql(&format!(
        "DELETE FROM meterd_detail WHERE seq IN ({polled}); DELETE FROM meterd_reading WHERE seq IN ({polled})"
    ));
    let _daemon = site.start();
    until("the daemon", || meter(&site, "two")["state"] == "offline");
    let went_offline: jiff::Timestamp = meter(&site, "two")["silent_since"].as_str().unwrap().parse().unwrap();
    assert!((since..now).contains(&went_offline));
}
