//! What must outlast a full disk or a process that is cut off, on the real binary.

mod support;

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::{env, fs};

use rustix::process::Signal;
use support::{Running, Site, finish, get, skip, until};

const FLAT_OUT: &str = "
[[bus]]
name = 'fast'
port = '/dev/ttyUSB0'
baud = 115200
interval = '0s'
meter = [{ name = 'a', protocol = 'mbus', address = 1 }]
";
const VALVE: &str = "
[[bus]]
name = 'b'
port = '/dev/ttyUSB0'
baud = 9600
timeout = '30s'
interval = '24h'
retries = 0
meter = [{ name = 'a', protocol = 'cjt188', profile = 'broad', address = '11110012345678' }]
";
const POLLS: &str = "meterd_polls_total{bus=\"fast\",protocol=\"mbus\",result=\"ok\"";

/// Runs the calling test again with a 16 MB file system for its temporary folders. True in that second run.
fn is_on_a_small_disk() -> bool {
    if env::var_os("METERD_SMALL_DISK").is_some() {
        return true;
    }
    let disk = tempfile::TempDir::new().unwrap();
    let on_small_disk = || {
        let mut command = Command::new("unshare");
        command.args([
            "--map-root-user",
            "--mount",
            "sh",
            "-c",
            "mount -t tmpfs -o size=16m none \"$0\" && exec \"$@\"",
        ]);
        command.arg(disk.path()).env("METERD_SMALL_DISK", disk.path());
        command
    };
    if finish(on_small_disk().arg("true")).code != Some(0) {
        skip("this user may not mount a tmpfs in a namespace of its own");
        return false;
    }
    let test = std::thread::current().name().unwrap().to_owned();
    let done = finish(on_small_disk().arg(env::current_exe().unwrap()).args(["--exact", &test])).expect(0);
    assert!(done.out.contains("1 passed"), "{}", done.out);
    false
}

/// A site whose database is on the small disk, with a sqlite3 shell that has a transaction open on it.
struct Blocked {
    site: Site,
    database: String,
    daemon: Running,
    reader: Child,
}

impl Blocked {
    /// Returns once the daemon has warned, and the disk is full.
    fn fill_the_disk() -> Self {
        let disk = env::var("METERD_SMALL_DISK").unwrap();
        let site = Site::simulated(&format!("state_dir = '{disk}'\n{FLAT_OUT}"), &["--unpaced", "--delay", "1ms"]);
        let daemon = site.start();
        let database = format!("{disk}/meterd.db");
        let mut shell = Command::new("sqlite3");
        let mut reader =
            shell.args(["-readonly", &database]).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        writeln!(reader.stdin.as_ref().unwrap(), ".timeout 60000\nBEGIN;\nSELECT count(*) FROM readings;").unwrap();
        BufReader::new(reader.stdout.as_mut().unwrap()).read_line(&mut String::new()).unwrap();

        let culprit = format!("process {} (sqlite3) has a query or transaction open", reader.id());
        // Another program takes most of the room, so that the test need not wait for the log to take it all.
        fs::write(format!("{disk}/ballast"), vec![0; 11 << 20]).unwrap();
        until("a finding", || site.cli(&["status"]).expect(0).out.contains("An unfinished query is filling the disk"));
        assert!(daemon.log().contains(&culprit), "{}", daemon.log());
        assert_eq!(site.metric("meterd_store_wal_blocked"), 1.0);
        until("a full disk", || {
            get(site.http, "/healthz").is_some_and(|(status, text)| status == 503 && text.contains(&culprit))
        });
        until("readings to wait", || site.metric("meterd_store_queued_readings") > 100.0);
        Self { site, database, daemon, reader }
    }

    fn end_reader(&mut self) {
        drop(self.reader.stdin.take());
        self.reader.wait().unwrap();
    }

    fn stored(&self) -> f64 {
        readings_in(&self.database)
    }
}

fn readings_in(database: &str) -> f64 {
    let mut shell = Command::new("sqlite3");
    shell.args(["-readonly", "-cmd", ".timeout 30000", database, "SELECT count(*) FROM readings"]);
    finish(&mut shell).expect(0).out.trim().parse().unwrap()
}

#[test]
fn a_reader_that_fills_the_disk_is_named_and_storing_resumes_when_it_leaves() {
    if !is_on_a_small_disk() {
        return;
    }
    let mut blocked = Blocked::fill_the_disk();
    let polled = blocked.site.metric(POLLS);
    let before = blocked.stored();
    blocked.end_reader();
    until("storing to resume", || blocked.stored() > before);
    fs::remove_file(Path::new(&blocked.database).with_file_name("ballast")).unwrap();
    until("all readings", || blocked.stored() >= polled);
    until("the finding to end", || blocked.site.metric("meterd_store_wal_blocked") == 0.0);
    assert_eq!(blocked.daemon.stop(), Some(0));
    let files = fs::read_dir(Path::new(&blocked.database).parent().unwrap()).unwrap();
    assert_eq!(files.filter(|file| format!("{file:?}").contains("reserve")).count(), 0);
}

#[test]
fn a_stop_on_a_disk_that_a_reader_has_filled_loses_no_reading() {
    if !is_on_a_small_disk() {
        return;
    }
    let mut blocked = Blocked::fill_the_disk();
    let polled = blocked.site.metric(POLLS);
    assert_eq!(blocked.daemon.stop(), Some(0));
    assert!(blocked.daemon.log().contains("for the next start"), "{}", blocked.daemon.log());
    assert!(blocked.stored() < polled);
    blocked.end_reader();
    fs::remove_file(Path::new(&blocked.database).with_file_name("ballast")).unwrap();
    blocked.site.cli(&["run", "--once"]).expect(0);
    assert!(blocked.stored() > polled);
}

#[test]
fn a_stop_on_a_disk_that_another_program_has_filled_loses_no_reading() {
    if !is_on_a_small_disk() {
        return;
    }
    let disk = env::var("METERD_SMALL_DISK").unwrap();
    let site = Site::simulated(&format!("state_dir = '{disk}'\n{FLAT_OUT}"), &["--unpaced", "--delay", "1ms"]);
    let mut daemon = site.start();
    until("a reading", || site.metric("meterd_readings_stored_total") > 0.0);
    fs::write(format!("{disk}/ballast"), vec![0; 16 << 20]).unwrap_err();
    until("a full disk", || get(site.http, "/healthz").is_some_and(|(status, _)| status == 503));
    let polled = site.metric(POLLS);
    assert_eq!(daemon.stop(), Some(0));
    fs::remove_file(format!("{disk}/ballast")).unwrap();
    site.cli(&["run", "--once"]).expect(0);
    assert!(readings_in(&format!("{disk}/meterd.db")) > polled);
}

#[test]
fn a_command_is_on_record_whoever_is_cut_off_after_it_has_left() {
    for (has_daemon, signal) in [(true, Signal::TERM), (true, Signal::KILL), (false, Signal::KILL)] {
        // The meter takes so long that its answer never comes in this test.
        let site = Site::simulated(&format!("storage.commit_interval = '5m'\n{VALVE}"), &["--delay", "25s"]);
        let mut daemon = None;
        if has_daemon {
            // With a poll of today's in the database, the daemon leaves the line free.
            let quick = Site::simulated(VALVE, &[]);
            quick.cli(&["run", "--once"]).expect(0);
            quick.cli(&["backup", site.path("meterd.db").to_str().unwrap()]).expect(0);
            let mut started = Running::start(&mut site.command(&["run", "--trace"]), site.path("daemon.log"));
            started.until_logged("port is open");
            daemon = Some(started);
        }
        let mut send = site.command(&["send", "a", "valve", "close", "--yes", "--trace"]);
        let mut client = Running::start(&mut send, site.path("send.log"));
        let sender = daemon.as_mut().unwrap_or(&mut client);
        sender.until_logged("68 20 78 56 34 12 00 11 11 04");
        sender.signal(signal);
        sender.wait();
        for _ in 0..2 {
            let events = site.sql("SELECT kind, detail FROM events WHERE kind = 'valve'");
            assert!(
                matches!(&events[..], [one] if one.starts_with("valve|valve close: no outcome is known")),
                "{events:?}"
            );
            assert_eq!(site.start().stop(), Some(0));
        }
        assert_eq!(site.sql("SELECT count(*) FROM meterd_intent"), ["0"]);
    }
}

#[test]
fn with_a_commit_interval_readings_wait_in_memory_until_they_are_needed() {
    let site = Site::simulated(&format!("storage.commit_interval = '5m'\n{}", FLAT_OUT.replace("115200", "2400")), &[]);
    assert!(site.cli(&["check"]).expect(0).out.contains("GB, with a commit_interval of 5m"));
    let mut daemon = site.start();
    until("readings to gather", || site.metric("meterd_store_queued_readings") >= 8.0);
    assert!(site.count("1") <= 1);

    // A command that works on the readings gets all of them.
    let polled = site.metric(POLLS);
    site.cli(&["void", "a", "--from", "2020-01-01", "--to", "2999-01-01", "--reason", "test"]).expect(0);
    assert!(site.count("flags = 'void'") >= polled as usize);
    until("more to gather", || site.metric("meterd_store_queued_readings") >= 3.0);
    let polled = site.metric(POLLS);
    site.cli(&["backup", "copy.db"]).expect(0);
    assert!(readings_in(site.path("copy.db").to_str().unwrap()) >= polled);

    until("more to gather", || site.metric("meterd_store_queued_readings") >= 3.0);
    let polled = site.metric(POLLS);
    assert_eq!(daemon.stop(), Some(0));
    assert!(site.count("1") >= polled as usize);
    for (interval, advice) in
        [("'500ms'", "the least is \"1s\""), ("'1h'", "the most is 5m"), ("60", "a number and a unit")]
    {
        site.write(&format!("storage.commit_interval = {interval}"));
        assert!(site.cli(&["check"]).expect(2).err.contains(advice), "{interval}");
    }
}

#[test]
fn a_backup_that_is_cut_off_leaves_no_draft() {
    let site = Site::new("");
    site.cli(&["run", "--once"]).expect(0);
    site.sql(
        "CREATE TABLE ballast AS WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n LIMIT 1500000)
         SELECT i, zeroblob(100) FROM n",
    );
    let shelf = site.path("shelf");
    fs::create_dir(&shelf).unwrap();
    let files = || fs::read_dir(&shelf).unwrap().map(|file| file.unwrap()).collect::<Vec<_>>();
    for signal in [Signal::TERM, Signal::INT, Signal::KILL] {
        let mut backup = Running::start(&mut site.command(&["backup", "shelf/copy.db"]), site.path("backup.log"));
        until("the draft", || files().iter().any(|file| file.metadata().is_ok_and(|file| file.len() > 1 << 20)));
        backup.signal(signal);
        if signal == Signal::KILL {
            backup.wait();
        } else {
            assert_eq!((backup.wait(), files().len()), (Some(1), 0), "{signal:?}");
        }
    }
    assert!(!files().is_empty());
    site.cli(&["backup", "shelf/copy.db"]).expect(0);
    assert_eq!(files().iter().map(|file| file.file_name()).collect::<Vec<_>>(), ["copy.db"]);
}
