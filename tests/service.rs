//! The daemon left alone: crashes, outages, locks, reloads and backups, on the real binary.

#[path = "support/postgres.rs"]
mod postgres;
mod support;

use std::fs;
use std::io::Write;
use std::process::{Command, Stdio};

use postgres::Server;
use rustix::process::{Resource, Rlimit, Signal};
use support::{Running, Site, finish, get, skip, until};

const BUS: &str = "
[[bus]]
name = 'fast'
port = '/dev/ttyUSB0'
baud = 9600
protocol = 'mbus'
interval = '0s'
meter = [{ name = 'a', address = 1 }]
";

fn delivering_to(server: &Server) -> Site {
    Site::simulated(&format!("storage.url = '{}'\n{BUS}", server.url()), &[])
}

fn more_readings(site: &Site, condition: &str) {
    let before = site.count(condition);
    until("more readings", || site.count(condition) > before + 2);
}

#[test]
fn a_kill_loses_nothing_that_was_reported_stored_and_leaves_a_sound_file() {
    let site = Site::simulated(BUS, &[]);
    let mut reported = 0;
    for _ in 0..3 {
        let daemon = site.start();
        more_readings(&site, "1");
        reported += site.metric("meterd_readings_stored_total") as usize;
        daemon.signal(Signal::KILL);
    }
    assert_eq!(site.sql("PRAGMA integrity_check"), ["ok"]);
    assert!(site.count("1") >= reported);
    assert_eq!(site.sql("SELECT count(*) - count(DISTINCT read_at) FROM readings"), ["0"]);
}

#[test]
fn a_locked_database_holds_up_no_poll_and_says_so() {
    let site = Site::simulated(BUS, &[]);
    let mut daemon = site.start();
    let mut holder = Command::new("sqlite3").arg(site.path("meterd.db")).stdin(Stdio::piped()).spawn().unwrap();
    writeln!(holder.stdin.as_ref().unwrap(), ".timeout 60000\nBEGIN IMMEDIATE;").unwrap();
    until("/healthz to fail", || {
        get(site.http, "/healthz").is_some_and(|(status, text)| status == 503 && text.contains("locked"))
    });
    let waiting = site.metric("meterd_store_queued_readings");
    until("polls to go on", || site.metric("meterd_store_backlog_readings") > waiting + 2.0);
    let polled = site.metric("meterd_polls_total{bus=\"fast\",protocol=\"mbus\",result=\"ok\"");

    drop(holder.stdin.take());
    holder.wait().unwrap();
    until("/healthz to pass", || get(site.http, "/healthz").is_some_and(|(status, _)| status == 200));
    assert_eq!(daemon.stop(), Some(0));
    assert!(site.count("1") >= polled as usize);
    assert_eq!(daemon.log().matches("cannot be written").count(), 1, "{}", daemon.log());
}

#[test]
fn a_file_that_may_not_grow_holds_up_no_poll_and_loses_no_reading() {
    let site = Site::simulated(BUS, &[]);
    let mut daemon = site.start();
    more_readings(&site, "1");
    let limit = |current| {
        let pid = rustix::process::Pid::from_child(&daemon.child);
        rustix::process::prlimit(Some(pid), Resource::Fsize, Rlimit { current, maximum: None }).unwrap();
    };
    limit(Some(4096));
    until("/healthz to fail", || get(site.http, "/healthz").is_some_and(|(status, _)| status == 503));
    until("readings to wait", || site.metric("meterd_store_queued_readings") > 10.0);
    let polled = site.metric("meterd_polls_total{bus=\"fast\",protocol=\"mbus\",result=\"ok\"");
    limit(None);
    assert_eq!(daemon.stop(), Some(0));
    assert!(site.count("1") >= polled as usize);
}

#[test]
fn an_http_address_that_the_host_does_not_have_yet_holds_up_no_poll() {
    // A network of its own, which has no address at all.
    let isolated = ["--map-root-user", "--net"];
    if finish(Command::new("unshare").args(isolated).args(["test", "-e", "/proc/net/if_inet6"])).code != Some(0) {
        return skip("this user may not make a network namespace, or the kernel has no IPv6");
    }
    let site = Site::simulated(&format!("http.listen = '[2001:db8::1]:10188'\n{BUS}"), &[]);
    let mut command = Command::new("unshare");
    command.args(isolated).args([support::METERD, "run", "--config"]).arg(site.config());
    let mut daemon = Running::start(&mut command, site.path("daemon.log"));
    daemon.until_logged("does not have the address");
    more_readings(&site, "1");
    assert_eq!(daemon.stop(), Some(0));
}

#[test]
fn a_second_daemon_on_the_same_state_is_refused() {
    let site = Site::simulated(BUS, &[]);
    let _first = site.start();
    assert!(site.cli(&["run", "--once"]).expect(1).err.contains("another meterd is running"));
}

#[test]
fn a_port_that_another_daemon_holds_is_explained() {
    let first = Site::simulated(BUS, &[]);
    let _holder = first.start();
    more_readings(&first, "1");
    let second = Site::new(&BUS.replace("/dev/ttyUSB0", &first.port(0)));
    assert!(second.cli(&["run", "--once"]).expect(1).err.contains("another program holds it"));
}

#[test]
fn kernel_direction_control_on_a_port_without_it_is_explained() {
    let site = Site::simulated(BUS, &[]);
    site.edit(|inventory| _ = inventory["bus"][0].as_table_mut().unwrap().insert("rs485".into(), true.into()));
    assert!(site.cli(&["run", "--once"]).expect(1).err.contains("no RS-485 mode"));
}

#[test]
fn a_damaged_file_is_left_as_it_is() {
    let site = Site::new(BUS);
    let junk = b"not a database, but somebody's only copy of something".repeat(200);
    fs::write(site.path("meterd.db"), &junk).unwrap();
    assert!(site.cli(&["run", "--once"]).expect(1).err.contains("move it aside"));
    assert!(site.cli(&["check"]).expect(0).err.contains("move it aside"));
    assert!(site.cli(&["backup", "copy.db"]).expect(1).err.contains("meterd.db: "));
    assert_eq!(fs::read(site.path("meterd.db")).unwrap(), junk);
}

#[test]
fn a_daemon_whose_database_is_deleted_does_not_write_on_into_nothing() {
    let site = Site::simulated(BUS, &[]);
    let mut daemon = site.start();
    more_readings(&site, "1");
    fs::remove_file(site.path("meterd.db")).unwrap();
    assert_eq!(daemon.wait(), Some(1));
    assert!(daemon.log().contains("deleted while in use"));
}

#[test]
fn a_database_that_is_moved_while_in_use_takes_its_readings_along_and_leaves_no_log() {
    let site = Site::simulated(BUS, &[]);
    let mut daemon = site.start();
    more_readings(&site, "1");
    let stored = site.count("1");
    fs::rename(site.path("meterd.db"), site.path("old.db")).unwrap();
    assert_eq!(daemon.wait(), Some(1));
    assert!(fs::read(site.path("meterd.db-wal")).unwrap_or_default().is_empty());
    let found = finish(Command::new("sqlite3").arg(site.path("old.db")).arg("SELECT count(*) FROM readings"));
    assert!(found.expect(0).out.trim().parse::<usize>().unwrap() >= stored);
}

#[test]
fn check_fails_for_an_inventory_on_which_the_daemon_would_not_start() {
    let site = Site::new("");
    site.cli(&["run", "--once"]).expect(0);
    site.write("timezone = 'UTC'");
    assert!(site.cli(&["check"]).expect(2).err.contains("--accept-timezone-change"));
    site.cli(&["run", "--once", "--accept-timezone-change"]).expect(0);
    site.cli(&["check"]).expect(0);
}

#[test]
fn a_database_from_a_newer_release_is_refused() {
    let site = Site::simulated(BUS, &[]);
    site.cli(&["run", "--once"]).expect(0);
    site.sql("INSERT INTO meterd_migration VALUES (9999, 'later', '2030-01-01', 1, x'00', 0)");
    assert!(site.cli(&["run", "--once"]).expect(1).err.contains("a newer release"));
    assert!(site.cli(&["report", "--month", "2026-01"]).expect(1).err.contains("a newer release"));
    assert!(site.cli(&["check"]).expect(0).err.contains("a newer release"));
    site.cli(&["backup", "copy.db"]).expect(0);
    assert_eq!(site.count("1"), 1);
}

#[test]
fn a_backup_is_made_while_the_daemon_runs_and_overwrites_nothing() {
    let site = Site::simulated(BUS, &[]);
    let _daemon = site.start();
    more_readings(&site, "1");
    let before = site.count("1");
    site.cli(&["backup", "copy.db"]).expect(0);
    let query = "PRAGMA integrity_check; SELECT count(*) FROM readings JOIN reading_frames ON reading_id = id";
    let found = finish(Command::new("sqlite3").arg(site.path("copy.db")).arg(query)).expect(0).out;
    assert!(found.strip_prefix("ok\n").unwrap().trim().parse::<usize>().unwrap() >= before);
    assert!(site.cli(&["backup", "copy.db"]).expect(2).err.contains("exists already"));
}

#[test]
fn a_reload_restarts_only_what_changed_and_a_bad_file_changes_nothing() {
    let slow = "[[bus]]\nname = 'slow'\nport = '/dev/ttyUSB1'\nprotocol = 'mbus'\ninterval = '366d'\n\
                meter = [{ name = 'b', address = 1 }, { name = 'c', address = 2 }]";
    let site = Site::simulated(&format!("{BUS}{slow}"), &[]);
    let whole = fs::read_to_string(site.config()).unwrap();
    site.edit(|inventory| _ = inventory["bus"][1]["meter"].as_array_mut().unwrap().pop());
    let daemon = site.start();
    until("the slow bus", || site.count("meter = 'b'") == 1);

    fs::write(site.config(), whole.replace("interval", "intervall")).unwrap();
    daemon.signal(Signal::HUP);
    until("the refusal", || daemon.log().contains("the old one stays"));
    assert!(daemon.log().contains("unknown key \"intervall\""));
    more_readings(&site, "meter = 'a'");

    fs::write(site.config(), &whole).unwrap();
    daemon.signal(Signal::HUP);
    until("the new meter", || site.count("meter = 'c'") == 1);
    assert!(daemon.log().contains("1 of 2 buses were new or changed"));
    assert_eq!(
        daemon.log().lines().filter(|line| line.contains("fast") && line.contains("port is open")).count(),
        1,
        "{}",
        daemon.log()
    );
    assert_eq!(site.count("meter = 'b'"), 1, "a meter read in this interval is spared");

    site.edit(|inventory| _ = inventory["bus"].as_array_mut().unwrap().pop());
    daemon.signal(Signal::HUP);
    until("the bus to go", || {
        site.sql("SELECT meter FROM meters") == ["a"] && !get(site.http, "/metrics").unwrap().1.contains("slow")
    });
}

#[test]
fn a_restart_spares_a_meter_that_was_read_in_this_interval() {
    let site = Site::simulated(
        &BUS.replace("'0s'", "'366d'").replace("}]", "}, { name = 'b', address = 2, interval = '0s' }]"),
        &[],
    );
    for _ in 0..2 {
        let mut daemon = site.start();
        more_readings(&site, "meter = 'b'");
        assert_eq!(site.metric("meterd_meter_up{bus=\"fast\",meter=\"a\""), 1.0);
        assert_eq!(daemon.stop(), Some(0));
    }
    assert_eq!(site.count("meter = 'a'"), 1);
}

#[test]
fn the_daemon_polls_with_postgres_down_and_delivers_through_crashes_of_both() {
    let server = Server::stopped();
    let site = delivering_to(&server);
    let delivered = || server.try_sql(&server.url(), "SELECT id FROM readings ORDER BY id").unwrap_or_default();
    let daemon = site.start();
    until("a backlog", || {
        site.metric("meterd_store_backlog_readings") > 5.0 && site.metric("meterd_store_errors_total") > 0.0
    });
    assert_eq!(get(site.http, "/healthz").unwrap().0, 200, "the readings are safe");
    server.start();
    until("a delivery", || !delivered().is_empty());
    server.crash();
    more_readings(&site, "1");
    drop(daemon);
    server.start();
    site.cli(&["run", "--once"]).expect(0);
    assert_eq!(delivered(), site.sql("SELECT id FROM readings ORDER BY id"));
}

#[test]
fn two_live_concentrators_with_one_site_raise_an_alert() {
    let server = Server::new();
    let sites = [delivering_to(&server), delivering_to(&server)];
    let mut first = sites[0].start();
    until("a delivery", || server.try_sql(&server.url(), "SELECT 1 FROM readings").is_ok_and(|rows| !rows.is_empty()));
    // Its own earlier run is no twin.
    assert_eq!(first.stop(), Some(0));
    let stopped_at = server.sql("SELECT count(*) FROM readings");
    let _first = sites[0].start();
    until("another delivery", || server.sql("SELECT count(*) FROM readings") != stopped_at);
    assert_eq!(sites[0].metric("meterd_site_conflict"), 0.0);

    let _second = sites[1].start();
    until("both alerts", || sites.iter().all(|site| site.metric("meterd_site_conflict") == 1.0));
    until("both events", || server.sql("SELECT count(*) FROM events WHERE kind = 'site-conflict'") == ["2"]);
}

#[test]
fn logs_come_as_json_or_for_the_journal() {
    let site = Site::simulated(BUS, &[]);
    assert!(site.cli(&["run", "--once"]).expect(0).err.contains("made a new database"));
    let json = site.cli(&["run", "--once", "--log-format", "json"]).expect(0).err;
    let line: serde_json::Value = serde_json::from_str(json.lines().next().unwrap()).unwrap();
    assert_eq!(line["message"], "port is open", "{json}");
    assert_eq!(line["spans"], serde_json::json!([{ "name": "bus", "id": "fast" }]), "{json}");

    let stream = fs::File::create(site.path("journal")).unwrap();
    let stat = rustix::fs::fstat(&stream).unwrap();
    let mut command = site.command(&["run", "--once"]);
    let mut logged =
        Running::start(command.env("JOURNAL_STREAM", format!("{}:{}", stat.st_dev, stat.st_ino)), site.path("journal"));
    assert_eq!(logged.wait(), Some(0));
    assert!(logged.log().starts_with("<6>bus"), "{}", logged.log());
}

#[test]
fn check_prints_the_yearly_growth() {
    let out = Site::new(&BUS.replace("'0s'", "'15m'")).cli(&["check"]).expect(0).out;
    assert!(out.contains("Yearly growth: about 35064 readings"), "{out}");
}

#[test]
fn check_estimates_the_yearly_writes_within_what_the_benchmark_measures() {
    let meters: String = (1..=250).map(|n| format!("{{ name = 'm{n}', address = '{n:014}' }},")).collect();
    let bus = format!("[[bus]]\nname = 'b'\nport = '/dev/ttyUSB0'\nprotocol = 'cjt188'\nmeter = [{meters}]");
    // A year of 15-minute rounds, at the early and the late figures of docs/performance.md.
    for (interval, measured) in [("1s", 164.0..184.0), ("60s", 31.0..53.0)] {
        let out = Site::new(&format!("storage.commit_interval = '{interval}'\n{bus}")).cli(&["check"]).expect(0).out;
        let (_, rest) = out.split_once("Yearly writes to the disk: about ").unwrap();
        let gigabytes: f64 = rest.split_once(" GB").unwrap().0.parse().unwrap();
        assert!(measured.contains(&gigabytes), "{out}");
    }
}
