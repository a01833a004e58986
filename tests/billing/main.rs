//! The billing staff's commands, and the manual's queries and recipes.

mod accounts;
mod books;
mod closing;
mod columns;
mod decisions;
mod exchanges;
mod files;
mod import;
mod import_headers;
mod import_records;
mod import_serials;
mod language;
mod manual;
mod once_only;
mod parents;
#[path = "../support/postgres.rs"]
mod postgres;
mod recipes;
mod report;
mod slips;
mod spreadsheets;
mod subtotals;
#[path = "../support/mod.rs"]
mod support;
mod verdicts;
mod void;
mod warnings;

use std::fs;

use postgres::Server;
use serde_json::Value;
use support::{Done, Site};

const METERS: [&str; 6] = ["flat-9", "flat-101", "exchanged", "gap", "stopped", "silent"];
const HISTORY: &str = "meter,serial,read_at,heat_kwh,volume_m3
flat-9,A,2025-12-01 00:00:05,90.00,1.0
flat-9,A,2026-01-01 00:00:05,100.10,2.0
flat-9,A,2026-01-02 00:00:07,112.44,2.5
flat-9,A,2026-02-01 00:00:04,130.00,3.0
flat-101,B,2026-01-01 00:00:00,10,
flat-101,B,2026-01-15 08:00:00,14,
flat-101,B,2026-01-16 00:00:00,15,
flat-101,B,2026-02-01 00:00:00,20,
exchanged,C,2026-01-01 00:00:00,500.00,
exchanged,C,2026-01-10 10:00:00,530.50,
exchanged,D,2026-01-10 11:00:00,0.20,
exchanged,D,2026-02-01 00:00:00,40.00,
gap,E,2026-01-01 00:00:00,100,
gap,E,2026-01-30 00:00:00,130,
gap,E,2026-02-03 00:00:00,140,
gap,E,2026-04-01 00:00:00,197,
stopped,F,2025-12-20 00:00:00,5,
stopped,F,2026-01-05 00:00:00,7,
";

/// One bus with these meters, in buildings 1 and 2 by turns.
fn bus(meters: &[&str]) -> String {
    let meter = |(index, name): (usize, &&str)| {
        format!(
            "[[bus.meter]]\nname = {name:?}\naddress = {}\nlabels = {{ building = '{}' }}\n",
            index + 1,
            index % 2 + 1
        )
    };
    let meters: String = meters.iter().enumerate().map(meter).collect();
    format!("[[bus]]\nname = 'b'\nport = 'no-such-port'\nprotocol = 'mbus'\n{meters}")
}

fn storage(url: &str) -> String {
    format!("storage.url = '{url}'\n")
}

fn import(site: &Site, file: impl AsRef<[u8]>, options: &[&str]) -> Done {
    fs::write(site.path("in.csv"), file).unwrap();
    site.cli(&[&["import", "in.csv"], options].concat())
}

/// A site with [`HISTORY`], and these lines at the top of its inventory.
fn with_history(top: &str) -> Site {
    let site = Site::new(&(top.to_owned() + &bus(&METERS)));
    import(&site, HISTORY, &[]).expect(0);
    site
}

/// A server, and a site that has delivered [`HISTORY`] to it.
fn on_both_engines() -> (Server, Site) {
    let server = Server::new();
    let site = with_history(&storage(&server.url()));
    (server, site)
}

/// The rows of a report, with `|` between these columns.
#[track_caller]
fn report(site: &Site, arguments: &str, columns: &str) -> Vec<String> {
    let arguments: Vec<&str> = ["report", "--format", "json"].into_iter().chain(arguments.split(' ')).collect();
    let rows: Vec<Value> = serde_json::from_str(&site.cli(&arguments).expect(0).out).unwrap();
    let line = |row: &Value| {
        let cell = |column| match row.get(column).expect(column) {
            Value::Bool(is_true) => is_true.to_string(),
            other => other.as_str().unwrap_or_default().to_owned(),
        };
        columns.split(' ').map(cell).collect::<Vec<_>>().join("|")
    };
    rows.iter().map(line).collect()
}

/// A row of either engine without SQLite's `.0`, and with 1 and 0 for truth.
fn plain(row: &str) -> String {
    let cell = |cell: &str| match cell {
        "t" => "1".to_owned(),
        "f" => "0".to_owned(),
        _ => cell.parse::<f64>().map_or(cell.to_owned(), |number| number.to_string()),
    };
    row.split('|').map(cell).collect::<Vec<_>>().join("|")
}

/// A query's rows, which must be the same in both engines.
#[track_caller]
fn in_both(server: &Server, site: &Site, query: &str) -> Vec<String> {
    let [local, central] = [site.sql(&format!(" {query}")), server.sql(query)]
        .map(|rows| rows.iter().map(|row| plain(row)).collect::<Vec<_>>());
    assert_eq!(local, central, "{query}");
    local
}

/// The command must end with this code, and say each of these.
#[track_caller]
fn says(done: Done, code: i32, parts: &[&str]) {
    let done = done.expect(code);
    for part in parts {
        assert!(done.out.contains(part) || done.err.contains(part), "{part:?} is not in {}{}", done.out, done.err);
    }
}
