//! The JSON API of the real binary, from `run` with either engine and from `serve`.

#[path = "../support/postgres.rs"]
mod postgres;
#[path = "../support/mod.rs"]
mod support;

mod errors;
mod estate;
mod filters;
mod paging;
mod rows;
mod schema;
mod sources;

use std::fs;

use serde_json::Value;
use support::{Site, get};

const LISTS: [&str; 8] = [
    "sites?",
    "meters?",
    "readings?",
    "readings?latest=true&",
    "consumption?",
    "consumption?period=day&",
    "statements?",
    "findings?",
];

/// One bus without a port, with these meters in buildings 1 and 2 by turns.
fn bus(meters: &[&str]) -> String {
    let meter = |(index, name): (usize, &&str)| {
        let labels = format!("{{ building = '{}', use = 'flat' }}", index % 2 + 1);
        format!("[[bus.meter]]\nname = {name:?}\naddress = {}\nlabels = {labels}\n", index + 1)
    };
    let meters: String = meters.iter().enumerate().map(meter).collect();
    format!("[[bus]]\nname = 'b'\nport = 'unplugged'\nprotocol = 'mbus'\n{meters}")
}

#[track_caller]
fn import(site: &Site, csv: &str) {
    fs::write(site.path("in.csv"), csv).unwrap();
    site.cli(&["import", "in.csv", "--as-displayed"]).expect(0);
}

/// The status and JSON of a path under `/api/v1/`, or of a whole path.
#[track_caller]
fn answer(site: &Site, path: &str) -> (u16, Value) {
    let path = if path.starts_with('/') { path.to_owned() } else { format!("/api/v1/{path}") };
    let (status, body) = get(site.http, &path).unwrap();
    (status, serde_json::from_str(&body).unwrap_or_else(|_| panic!("{path}: {body}")))
}

#[track_caller]
fn page(site: &Site, path: &str) -> Value {
    let (status, page) = answer(site, path);
    assert_eq!(status, 200, "{path}: {page}");
    page
}

/// The rows of all pages.
#[track_caller]
fn items(site: &Site, path: &str) -> Vec<Value> {
    let mut items = Vec::new();
    let mut next = Some(path.to_owned());
    while let Some(path) = next {
        let page = page(site, &path);
        items.extend(page["items"].as_array().unwrap().iter().cloned());
        next = page["next"].as_str().map(str::to_owned);
        assert!(items.len() < 10_000, "the pages of {path} never end");
    }
    items
}

/// The rows of all pages, with `|` between these keys.
#[track_caller]
fn cells(site: &Site, path: &str, keys: &str) -> Vec<String> {
    let line = |row: &Value| {
        let cell = |key| match row.get(key).expect(key) {
            Value::String(text) => text.clone(),
            Value::Null => String::new(),
            other => other.to_string(),
        };
        keys.split(' ').map(cell).collect::<Vec<_>>().join("|")
    };
    items(site, path).iter().map(line).collect()
}
