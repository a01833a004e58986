//! `redecode` through the binary: simulated meters of every protocol, and both engines.

mod engines;
#[path = "../support/postgres.rs"]
mod postgres;
mod protocols;
mod readings;
#[path = "../support/mod.rs"]
mod support;

use std::fs;

use postgres::Server;
use support::Site;

/// A CJ/T 188 meter with twelve archived totals.
const HEAT: &str = "{ name = 'm', protocol = 'cjt188', address = '11110012345678', profile = 'broad' }";
const LIVE: &str = "flags NOT LIKE '%void%'";

/// A site whose meters are simulated, with these lines at the top of its inventory and this profile called `own`.
fn site_with(top: &str, meters: &[&str], profile: Option<&str>) -> Site {
    let bus = |(number, meter)| {
        format!(
            "[[bus]]\nname = 'b{number}'\nport = '/dev/b{number}'\nbaud = 115200\ntimeout = '5s'\nmeter = [{meter}]\n"
        )
    };
    let buses: String = meters.iter().enumerate().map(bus).collect();
    let mut site = Site::new(&format!("{top}\n{buses}"));
    if let Some(profile) = profile {
        describe(&site, profile);
    }
    site.simulate(&["--unpaced", "--delay", "1ms"]);
    site
}

fn site(meter: &str) -> Site {
    site_with("", &[meter], None)
}

fn storage(server: &Server) -> String {
    format!("storage.url = '{}'", server.url())
}

/// Writes the profile `own`. A simulator that runs already keeps the one that it started with.
fn describe(site: &Site, profile: &str) {
    fs::create_dir_all(site.path("profiles")).unwrap();
    fs::write(site.path("profiles/own.toml"), format!("description = 'own'\n{profile}")).unwrap();
}

/// Gives every meter these keys.
fn set(site: &Site, keys: &str) {
    site.edit(|inventory| {
        for bus in inventory["bus"].as_array_mut().unwrap() {
            bus["meter"][0].as_table_mut().unwrap().extend(keys.parse::<toml::Table>().unwrap());
        }
    });
}

fn poll(site: &Site, times: usize) {
    for _ in 0..times {
        site.cli(&["run", "--once"]).expect(0);
    }
}

/// The command must succeed, and say each of `parts`.
#[track_caller]
fn redecode(site: &Site, arguments: &[&str], parts: &[&str]) -> String {
    let done = site.cli(&[&["redecode", "--reason", "a test"], arguments].concat()).expect(0);
    let said = done.out + &done.err;
    for part in parts {
        assert!(said.contains(part), "{part:?} is not in\n{said}");
    }
    said
}

/// A column of the readings that count, in the order of meter and time.
fn live(site: &Site, column: &str) -> Vec<String> {
    site.sql(&format!("SELECT {column} FROM readings WHERE {LIVE} ORDER BY meter, read_at"))
}

#[track_caller]
fn assert_multiplied(before: &[String], after: &[String], factor: f64) {
    assert!(!before.is_empty() && before.len() == after.len(), "{before:?} and {after:?}");
    for (before, after) in before.iter().zip(after) {
        let [before, after] = [before, after].map(|number| number.parse::<f64>().unwrap());
        assert!(before > 0.0 && (after / before / factor - 1.0).abs() < 1e-9, "{before} became {after}");
    }
}

/// Both engines must have the same readings, totals and records of `redecode`.
#[track_caller]
fn assert_alike(site: &Site, server: &Server) {
    for query in [
        "SELECT id, meter, source, local_time, flags, CAST(round(heat_kwh * 1000) AS BIGINT) FROM readings",
        "SELECT id, CAST(round(factor * 1000) AS BIGINT) FROM readings",
        "SELECT meter, month, quality, CAST(round(heat_kwh * 1000) AS BIGINT) FROM monthly_consumption",
        "SELECT meter, kind, detail FROM events WHERE kind LIKE 'redecode%'",
    ] {
        let [mut local, mut central] = [site.sql(query), server.sql(query)];
        local.sort();
        central.sort();
        assert_eq!(local, central, "{query}");
    }
}
