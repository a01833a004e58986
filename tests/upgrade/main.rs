//! The real binary of release 1 beside the present one: on the same site, and on the same Postgres.

#[path = "../support/postgres.rs"]
mod postgres;
#[path = "../support/mod.rs"]
mod support;

mod binary;
mod contents;
mod sharing;
mod takeover;

use binary::Binary;
use jiff::{SignedDuration, Timestamp};
use postgres::Server;
use support::Site;

const BUS: &str = "
[[bus]]
name = 'riser'
port = '/dev/riser'
baud = 115200
timeout = '5s'
meter = [
    { name = 'flat', protocol = 'mbus', address = 5, labels = { building = '1' } },
    { name = 'shop', protocol = 'cjt188', address = '11110012345678', profile = 'broad' },
    { name = 'plant', protocol = 'modbus', profile = 'v51', address = 1 },
]";
const METERS: usize = 3;

/// A January with an exchange, a gap at its end, and a mistyped reading on the 20th.
const HISTORY: &str = "
shop,A,2025-01-01 00:00,500.0
shop,A,2025-01-10 10:00,530.5
shop,B,2025-01-10 11:00,0.2
shop,B,2025-01-20 00:00,2000.0
shop,B,2025-02-01 00:00,40.0
plant,C,2025-01-01 00:00,100.0
plant,C,2025-01-30 00:00,130.0
plant,C,2025-02-03 00:00,140.0";
const JANUARY: [&str; 2] = ["plant|40|gap", "shop|70.3|exchange"];

/// A zone in which it is now about noon, so that no test sees the day change.
fn zone_at_noon() -> String {
    let utc_hour = Timestamp::now().as_second().rem_euclid(86_400) / 3600;
    // These zones' signs are the reverse of their offsets'.
    format!("Etc/GMT{:+}", utc_hour - 12)
}

fn simulated_site(name: &str, zone: &str, interval: &str, server: &Server) -> Site {
    let top = format!("site = '{name}'\ntimezone = '{zone}'\nstorage.url = '{}'", server.url());
    Site::simulated(&format!("{top}\n{BUS}\ninterval = '{interval}'"), &["--unpaced", "--delay", "1ms"])
}

/// Imports a reading of the polled device of `flat`, `hours` from now and `kwh` away from its first poll.
#[track_caller]
fn import_beside_polls(binary: &Binary, from: &Site, polled: &Site, hours: i64, kwh: f64, options: &[&str]) {
    let first =
        polled.sql("SELECT serial, heat_kwh FROM readings WHERE meter = 'flat' AND source = 'poll' ORDER BY read_at");
    let (serial, heat) = first[0].split_once('|').unwrap();
    let at = (Timestamp::now() + SignedDuration::from_hours(hours)).strftime("%Y-%m-%dT%H:%M:%SZ");
    binary.import(from, &format!("flat,{serial},{at},{:.2}", heat.parse::<f64>().unwrap() + kwh), options);
}
