//! What sites report of themselves: the views `sites` and `findings`, the metric, and `status` for all sites.

#[path = "support/postgres.rs"]
mod postgres;
mod support;

use std::fs;
use std::io::Write;
use std::process::{Command, Stdio};

use postgres::Server;
use rustix::process::Signal;
use serde_json::Value;
use support::{Site, until};

const BUS: &str = "
[[bus]]
name = 'b'
port = '/dev/b'
baud = 115200
timeout = '2s'
retries = 0
meter = [{ name = 'sound', protocol = 'mbus', address = 1 }, { name = 'dead', protocol = 'mbus', address = 2 }]";
const FINDINGS: &str = "SELECT site, bus, meter, kind FROM findings ORDER BY site, kind";
const SITES: &str = "SELECT site, version, meters, online, backlog FROM sites ORDER BY site";
const VERSION: &str = env!("CARGO_PKG_VERSION");

fn site(name: &str, server: &Server) -> Site {
    Site::simulated(&format!("site = '{name}'\nstorage.url = '{}'\n{BUS}", server.url()), &["--fault", "dead=dead"])
}

/// An inventory that names only Postgres.
fn office(server: &Server) -> Site {
    let office = Site::new("");
    fs::write(office.config(), format!("storage.url = '{}'", server.url())).unwrap();
    office
}

#[track_caller]
fn until_rows(server: &Server, query: &str, expected: &[&str]) {
    until(&format!("{expected:?}"), || server.try_sql(&server.url(), query).is_ok_and(|rows| rows == expected));
}

/// As if an hour had gone by since all that was delivered.
fn let_an_hour_pass(server: &Server) {
    server
        .sql("UPDATE meterd_status SET seen_ms = seen_ms - 3600000; UPDATE meterd_run SET seen_ms = seen_ms - 3600000");
}

/// The path of a file with a reading of the dead meter, taken now.
fn hand_reading(site: &Site) -> String {
    let site_time = jiff::Timestamp::now() + jiff::SignedDuration::from_hours(8);
    fs::write(site.path("hand.csv"), format!("meter,read_at,heat_kwh\ndead,{},5\n", site_time.strftime("%F %T")))
        .unwrap();
    site.path("hand.csv").display().to_string()
}

#[test]
fn a_finding_reaches_both_databases_and_the_metrics_keeps_its_start_and_goes_when_it_is_mended() {
    let server = Server::new();
    let site = site("north", &server);
    let mut daemon = site.start();
    let silent = ["north|b|dead|meter_silent"];
    until_rows(&server, FINDINGS, &silent);
    until_rows(&server, SITES, &[&format!("north|{VERSION}|2|1|0")]);
    until("the local view", || site.sql(FINDINGS) == silent);
    assert_eq!(site.sql("SELECT site, version, meters, online FROM sites"), [format!("north|{VERSION}|2|1")]);
    assert_eq!(site.metric("meterd_findings{kind=\"meter_silent\""), 1.0);
    assert_eq!(site.metric("meterd_findings"), 1.0);

    let since = server.sql("SELECT since FROM findings");
    daemon.stop();
    // As after a restore of Postgres.
    server.sql("UPDATE meterd_finding SET kind = 'battery_low' WHERE kind <> 'state'");
    let daemon = site.start();
    until("the finding again", || site.metric("meterd_findings") == 1.0);
    until_rows(&server, FINDINGS, &silent);
    assert_eq!(server.sql("SELECT since FROM findings"), since);

    site.edit(|inventory| _ = inventory["bus"][0]["meter"].as_array_mut().unwrap().pop());
    daemon.signal(Signal::HUP);
    until_rows(&server, FINDINGS, &[]);
    until("the local view", || site.sql(FINDINGS).is_empty());
    assert_eq!(site.metric("meterd_findings"), 0.0);
}

#[test]
fn a_dead_box_is_told_from_a_dead_meter_until_its_site_is_retired() {
    let server = Server::new();
    let site = site("north", &server);
    let mut daemon = site.start();
    until_rows(&server, FINDINGS, &["north|b|dead|meter_silent"]);
    until("the local view", || !site.sql(FINDINGS).is_empty());
    daemon.stop();
    let_an_hour_pass(&server);
    site.sql(
        "UPDATE meterd_status SET seen_ms = seen_ms - 3600000; UPDATE meterd_state SET newest_ms = newest_ms - 3600000",
    );
    let quiet = ["north|b|dead|meter_silent", "north|||site_quiet"];
    assert_eq!(server.sql(FINDINGS), quiet);
    assert_eq!(site.sql(FINDINGS), quiet);
    let unknown = [format!("north|{VERSION}|2||")];
    assert_eq!(server.sql(SITES), unknown);
    assert_eq!(site.sql(SITES), unknown);

    let office = office(&server);
    office.cli(&["import", "--site", "north", &hand_reading(&site)]).expect(0);
    assert_eq!(server.sql(FINDINGS), quiet, "a reading by hand is no sign of life");

    office.write(&format!("site = 'north'\nstorage.url = '{}'", server.url()));
    office.cli(&["run", "--once"]).expect(0);
    assert_eq!(server.sql(FINDINGS), [""; 0]);
}

#[test]
fn a_site_without_a_daemon_shows_by_its_readings() {
    let server = Server::new();
    let site = site("north", &server);
    site.cli(&["run", "--once"]).expect(1);
    site.cli(&["import", &hand_reading(&site)]).expect(0);
    let_an_hour_pass(&server);
    for rows in [server.sql(SITES), site.sql(SITES)] {
        assert_eq!(rows, ["north||2|1|"]);
    }
    for rows in [server.sql(FINDINGS), site.sql(FINDINGS)] {
        assert_eq!(rows, ["north|b|dead|meter_silent"]);
    }
    assert!(office(&server).cli(&["status", "--json"]).expect(0).out.contains("\"online\": 1,"));
    server.sql("UPDATE meterd_run SET seen_ms = seen_ms - 25 * 3600000");
    assert_eq!(server.sql(FINDINGS), ["north|b|dead|meter_silent", "north|||site_quiet"]);
}

#[test]
fn postgres_hears_of_a_local_database_that_cannot_be_written() {
    let server = Server::new();
    let site = site("north", &server);
    site.edit(|inventory| _ = inventory["bus"][0].as_table_mut().unwrap().insert("interval".into(), "1s".into()));
    let _daemon = site.start();
    let faults = "SELECT site, kind FROM findings WHERE meter IS NULL AND kind = 'database_fault'";
    until_rows(&server, "SELECT count(*) > 0 FROM readings", &["t"]);
    let mut shell = Command::new("sqlite3").arg(site.path("meterd.db")).stdin(Stdio::piped()).spawn().unwrap();
    writeln!(shell.stdin.as_mut().unwrap(), ".timeout 60000\nBEGIN IMMEDIATE;").unwrap();
    until_rows(&server, faults, &["north|database_fault"]);
    shell.wait().unwrap();
    until_rows(&server, faults, &[]);
}

#[test]
fn status_covers_all_sites_with_the_worst_first() {
    let server = Server::new();
    let sites = ["east", "north", "west"].map(|name| site(name, &server));
    sites[0].edit(|inventory| _ = inventory["bus"][0]["meter"].as_array_mut().unwrap().pop());
    let daemons = sites.each_ref().map(Site::start);
    until_rows(&server, "SELECT count(*) FROM sites WHERE online = 1 AND version <> ''", &["3"]);
    until_rows(&server, "SELECT count(*) FROM findings", &["2"]);
    drop(daemons);
    let_an_hour_pass(&server);
    server.sql("UPDATE meterd_status SET seen_ms = seen_ms + 3600000 WHERE site <> 'west'");
    server.sql("INSERT INTO meterd_finding VALUES ('north', 'b', 'sound', 'newly_invented', 0, 'why', NULL, NULL)");

    let office = office(&server);
    let all: Value = serde_json::from_str(&office.cli(&["status", "--json"]).expect(0).out).unwrap();
    let kinds = |site: &Value| {
        site["findings"].as_array().unwrap().iter().map(|each| each["kind"].to_string()).collect::<String>()
    };
    let shown: Vec<_> =
        all["sites"].as_array().unwrap().iter().map(|site| format!("{}:{}", site["site"], kinds(site))).collect();
    assert_eq!(shown, [r#""west":"site_quiet""meter_silent""#, r#""north":"meter_silent""other""#, r#""east":"#]);
    let text = office.cli(&["status"]).expect(0).out;
    assert!(text.starts_with("3 sites, 2 with a fault.") && text.contains("newly_invented: why"), "{text}");

    let states = |site: &str| {
        let one: Value =
            serde_json::from_str(&office.cli(&["status", "--json", "--site", site]).expect(0).out).unwrap();
        one["meters"]
            .as_array()
            .unwrap()
            .iter()
            .map(|each| each["state"].as_str().unwrap().to_owned())
            .collect::<Vec<_>>()
    };
    assert_eq!(states("north"), ["failing", "online"]);
    assert_eq!(states("west"), ["failing", "unreachable"]);
    assert!(office.cli(&["status", "--site", "nroth"]).expect(2).err.contains("did you mean \"north\""));
    assert_eq!(fs::read_dir(office.folder.path()).unwrap().count(), 1, "it has left a file behind");
}
