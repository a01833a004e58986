//! A row is its view's row, exactly, in either engine.

use serde_json::{Value, json};

use crate::estate::{Estate, north};
use crate::support::{Site, until};
use crate::{LISTS, cells, items};

/// By [`LISTS`].
const VIEWS: [&str; 8] = [
    "sites",
    "meters",
    "readings",
    "latest_readings",
    "monthly_consumption",
    "daily_consumption",
    "statements",
    "findings",
];
const MONTH_KEYS: &str = "meter month heat_kwh heat_gj volume_m3 quality review billable";

/// Without what depends on when and where the rows were made.
fn timeless(mut rows: Vec<Value>) -> Vec<Value> {
    for row in &mut rows {
        for key in ["id", "closed_at", "last_seen_at", "since", "backlog", "detail"] {
            row.as_object_mut().unwrap().shift_remove(key);
        }
    }
    rows
}

#[test]
fn both_engines_give_the_same_json_with_the_views_keys() {
    let local = north("");
    let estate = Estate::new();
    for list in LISTS {
        let own = timeless(items(&local.site, list));
        assert!(!own.is_empty(), "{list}");
        let as_text = |rows| Value::Array(timeless(rows)).to_string();
        assert_eq!(as_text(items(&estate.north.site, list)), as_text(own.clone()), "{list}");
        assert_eq!(as_text(items(&estate.serve.site, &format!("{list}site=north"))), as_text(own), "{list}");
    }
    assert_eq!(items(&estate.north.site, "readings?local=true"), items(&estate.serve.site, "readings?site=north"));

    for (list, view) in LISTS.into_iter().zip(VIEWS) {
        let rows = items(&local.site, list);
        let keys: Vec<String> = rows[0].as_object().unwrap().keys().cloned().collect();
        assert_eq!(keys, local.site.sql(&format!("SELECT name FROM pragma_table_info('{view}')")));
        assert_eq!([rows.len().to_string()], *local.site.sql(&format!("SELECT count(*) FROM {view}")), "{view}");
    }
}

#[test]
fn months_are_those_of_the_view_whether_judged_or_not() {
    let mut estate = Estate::new();
    estate.north.process.stop();
    assert_eq!(estate.sql("SELECT DISTINCT moved FROM meterd_verdict ORDER BY 1"), ["0", "1", "2"]);
    let columns = MONTH_KEYS.replace(' ', ", ").replace("billable", "CAST(billable AS TEXT)");
    let view =
        format!("SELECT {columns} FROM monthly_consumption ORDER BY site COLLATE \"C\", meter COLLATE \"C\", month");
    for change in [
        "SELECT 1",
        "UPDATE meterd_month SET volume_m3 = 7 WHERE month = '2026-02'",
        "UPDATE meterd_point SET bus = NULL WHERE meter IN ('gap', 'ends')",
        "DELETE FROM meterd_verdict",
        "DELETE FROM meterd_judgement",
    ] {
        estate.sql(change);
        assert_eq!(cells(&estate.serve.site, "consumption", MONTH_KEYS), estate.sql(&view), "after {change}");
    }
}

#[test]
fn values_keep_their_digits_and_have_their_json_types() {
    let north = north("");
    let site = &north.site;
    assert_eq!(cells(site, "readings?meter=Zone", "volume_m3"), ["12345678.123456789012", "12345679.123456789013"]);
    assert_eq!(cells(site, "readings?meter=scaled", "heat_kwh factor"), ["10|2.5"]);
    assert_eq!(cells(site, "consumption?meter=Zone&to=2026-01", "volume_m3 billable"), ["1.000000000001|true"]);
    // In floats, this month's own 3.2 and the 3.1 that is carried into it are not 6.3.
    assert_eq!(cells(site, "consumption?meter=ends&from=2026-02&to=2026-02", "heat_kwh"), ["6.3"]);

    let reading = &items(site, "readings?meter=flat-1&from=2026-01")[0];
    let statement = &items(site, "statements?meter=flat-1")[0];
    let summary = &items(site, "sites")[0];
    for (row, key, expected) in [
        (reading, "heat_kwh", json!("100.1")),
        (reading, "power_kw", json!(null)),
        (reading, "read_at", json!("2025-12-31T16:00:05.000Z")),
        (reading, "local_time", json!("2026-01-01T00:00:05+08:00")),
        (reading, "flags", json!("")),
        (reading, "note", json!("read by the <tenant>")),
        (statement, "labels", json!({ "building": "1", "use": "flat" })),
        (statement, "billable", json!(true)),
        (statement, "closing_at", json!("2026-02-01T00:00:04+08:00")),
        (summary, "meters", json!("7")),
    ] {
        assert_eq!(row[key], expected, "{key}");
    }
}

#[test]
fn a_polled_reading_has_the_meters_clock_and_a_void_one_its_flag() {
    let meter = "{ name = 'm', protocol = 'modbus', profile = 'v51', address = 1, timeout = '10s' }";
    let site = Site::simulated(&format!("[[bus]]\nname = 'b'\nport = '/dev/ttyUSB0'\nmeter = [{meter}]"), &[]);
    let _daemon = site.start();
    until("a reading", || !items(&site, "readings").is_empty());
    let shown = cells(&site, "readings", "id read_at meter_time source");
    assert_eq!(shown[0], site.sql("SELECT id, read_at, meter_time, source FROM readings ORDER BY read_at")[0]);

    site.cli(&["void", "m", "--from", "2020-01-01", "--to", "2099-01-01", "--reason", "a test"]).expect(0);
    assert!(cells(&site, "readings", "flags")[0].contains("void"));
}
