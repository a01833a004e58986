//! The daemon on pseudo-terminals and TCP, against `meterd simulate`.

mod support;

use std::io::{Read, Write};
use std::net::TcpListener;
use std::process::Command;
use std::time::Duration;
use std::{fs, thread};

use rustix::process::Signal;
use support::{METERD, Running, Site, finish, get, repository, until};

/// A bus with a meter of each protocol. The long timeout is for a loaded machine.
fn one_of_each(name: &str, port: &str, keys: &str) -> String {
    format!(
        "[[bus]]
        name = '{name}'
        port = '{port}'
        timeout = '10s'
        {keys}
        meter = [
            {{ name = '{name}-cjt188', protocol = 'cjt188', address = '11110012345678', labels = {{ flat = '1' }} }},
            {{ name = '{name}-mbus', protocol = 'mbus', secondary = '24681357' }},
            {{ name = '{name}-modbus', protocol = 'modbus', profile = 'v51', address = 1 }},
        ]\n"
    )
}

fn serial_bus(keys: &str) -> String {
    one_of_each("a", "/dev/ttyUSB0", keys)
}

#[test]
fn three_protocols_share_a_serial_port_and_a_gateway() {
    let inventory = serial_bus("") + &one_of_each("b", "tcp://gateway.example:4001", "");
    let site = Site::simulated(&inventory, &["--echo", "--burst", "7", "--fault", "noise"]);
    let done = site.cli(&["run", "--once", "--trace"]).expect(0);
    assert_eq!(site.count("heat_kwh > 0 AND volume_m3 > 0 AND supply_c > return_c AND flags = ''"), 6);
    assert_eq!(site.sql("SELECT DISTINCT serial FROM readings ORDER BY 1"), ["11110012345678", "24681357", "51000001"]);
    for traced in ["TX FE FE FE FE 68 20 78 56 34 12 00 11 11 01 03 1F 90", "echo 10 7B FD 78 16", "RX 00 FD 68"] {
        assert!(done.err.contains(traced), "{traced} is not in\n{}", done.err);
    }
}

/// From M-Bus address 5, with `heat` as its access number too.
fn telegram(heat: u8) -> Vec<u8> {
    let body = [8, 5, 0x72, 0x78, 0x56, 0x34, 0x12, 0x2D, 0x4D, 1, 4, heat, 0, 0, 0, 1, 6, heat];
    [&[0x68, 18, 18, 0x68], &body[..], &[body.into_iter().fold(0, u8::wrapping_add), 0x16]].concat()
}

fn behind_a_gateway() -> (TcpListener, Site) {
    let gateway = TcpListener::bind("127.0.0.1:0").unwrap();
    let site = Site::new(&format!(
        "[[bus]]\nname = 'a'\nport = 'tcp://{}'\nmeter = [{{ name = 'm', protocol = 'mbus', address = 5 }}]",
        gateway.local_addr().unwrap()
    ));
    (gateway, site)
}

#[test]
fn a_restart_stores_no_frozen_telegram_of_a_meter_that_only_feigns_its_reset() {
    let (gateway, site) = behind_a_gateway();
    thread::spawn(move || {
        let (mut heat, mut last_control, mut request) = (0, 0, [0; 5]);
        for mut stream in gateway.incoming().flatten().take(3) {
            while stream.read_exact(&mut request).is_ok() {
                let is_reset = request[1] == 0x40;
                heat += u8::from(!is_reset && std::mem::replace(&mut last_control, request[1]) != request[1]);
                stream.write_all(&if is_reset { vec![0xE5] } else { telegram(heat) }).unwrap();
            }
        }
    });
    (0..3).for_each(|_| _ = site.cli(&["run", "--once"]).expect(0));
    assert_eq!(site.sql("SELECT count(DISTINCT heat_kwh) FROM readings"), ["3"]);
}

#[test]
fn what_a_gateway_kept_from_before_the_connection_is_no_reply() {
    let (gateway, site) = behind_a_gateway();
    thread::spawn(move || {
        let (mut stream, mut request) = (gateway.accept().unwrap().0, [0; 5]);
        for kept in [vec![0xE5], telegram(1)] {
            thread::sleep(Duration::from_millis(20));
            stream.write_all(&kept).unwrap();
        }
        while stream.read_exact(&mut request).is_ok() {
            stream.write_all(&if request[1] == 0x40 { vec![0xE5] } else { telegram(2) }).unwrap();
        }
    });
    site.cli(&["run", "--once"]).expect(0);
    assert_eq!((site.count("heat_kwh = 1"), site.count("heat_kwh = 2")), (0, 1));
}

#[test]
fn once_stores_what_it_can_and_names_what_gave_no_reading() {
    let inventory = serial_bus("").replace("secondary =", "timeout = '50ms', secondary =");
    let site = Site::simulated(&inventory, &["--fault", "a-mbus=dead"]);
    site.edit(|table| {
        let mut unplugged: toml::Table = one_of_each("b", "unplugged", "").parse().unwrap();
        table["bus"].as_array_mut().unwrap().append(unplugged["bus"].as_array_mut().unwrap());
    });
    let done = site.cli(&["run", "--once"]).expect(1);
    assert!(done.err.contains("a-mbus: no reply came") && done.err.contains("no such device"), "{}", done.err);
    assert_eq!(site.sql("SELECT meter FROM readings ORDER BY 1"), ["a-cjt188", "a-modbus"]);
}

#[test]
fn the_views_work_from_the_sqlite3_shell_while_the_daemon_writes() {
    let site = Site::simulated(&serial_bus("interval = '0s'"), &["--unpaced"]);
    let _daemon = site.start();
    until("two rounds", || site.metric("meterd_readings_stored_total") >= 6.0);
    assert_eq!(site.sql("PRAGMA journal_mode"), ["wal"]);
    assert_eq!(site.sql("SELECT count(*), count(DISTINCT meter) FROM latest_readings WHERE source = 'poll'"), ["3|3"]);
    assert_eq!(site.count("local_time <> datetime(substr(read_at, 1, 19), '+8 hours')"), 0);
    let listed = "SELECT site, bus, protocol, address, json_extract(labels, '$.flat') FROM meters WHERE last_read_at IS NOT NULL";
    assert_eq!(
        site.sql(&format!("{listed} ORDER BY meter")),
        ["test|a|cjt188|11110012345678|1", "test|a|mbus|24681357|", "test|a|modbus|1|"]
    );

    let id = &site.sql("SELECT id FROM latest_readings WHERE meter = 'a-cjt188'")[0];
    let frame = &site.sql(&format!("SELECT hex FROM reading_frames WHERE reading_id = '{id}'"))[0];
    let decoded: serde_json::Value = serde_json::from_str(&meterd::decode(frame, None).unwrap()).unwrap();
    let values = format!("SELECT exact FROM reading_values WHERE reading_id = '{id}'");
    let exact: Vec<_> =
        decoded["values"].as_array().unwrap().iter().map(|value| value["exact"].as_str().unwrap_or("")).collect();
    assert_eq!(site.sql(&values), exact);
    let plan = site.sql(&format!("EXPLAIN QUERY PLAN {values}")).join("\n");
    assert!(plan.contains("SEARCH") && !plan.contains("SCAN"), "{plan}");
}

#[test]
fn sigterm_stores_every_reading_taken_and_exits_0() {
    let site = Site::simulated(&serial_bus("interval = '0s'"), &["--unpaced"]);
    let mut daemon = site.start();
    until("some polls", || site.metric("meterd_attempts_total") >= 10.0);
    let taken = ["cjt188", "mbus", "modbus"]
        .map(|name| site.metric(&format!("meterd_polls_total{{bus=\"a\",protocol=\"{name}\",result=\"ok\"")));
    assert_eq!(daemon.stop(), Some(0));
    assert!(site.count("true") as f64 >= taken.iter().sum::<f64>().max(1.0));
    assert_eq!(site.sql("PRAGMA integrity_check"), ["ok"]);
}

#[test]
fn a_restart_does_not_poll_a_meter_again() {
    let site = Site::simulated(&serial_bus("interval = '366d'"), &["--unpaced"]);
    site.cli(&["run", "--once"]).expect(0);
    // A renamed meter has no history, and its reading shows that the first round is over.
    site.edit(|table| table["bus"][0]["meter"][2]["name"] = "new".into());
    let _daemon = site.start();
    until("the new meter's reading", || site.count("meter = 'new'") == 1);
    assert_eq!(site.count("true"), 4);
}

#[test]
fn a_change_of_state_is_logged_once_and_kept_as_an_event() {
    let inventory = serial_bus("interval = '0s'").replace("secondary =", "timeout = '5ms', secondary =");
    let site = Site::simulated(&inventory, &["--unpaced", "--delay", "0s", "--fault", "a-mbus=dead"]);
    let daemon = site.start();
    until("failed polls", || site.metric("meterd_polls_total{bus=\"a\",protocol=\"mbus\",result=\"failed\"") >= 4.0);
    until("the event", || site.sql("SELECT meter, kind FROM events WHERE meter IS NOT NULL") == ["a-mbus|offline"]);
    assert_eq!(daemon.log().matches("a-mbus").count(), 1, "{}", daemon.log());
    assert_eq!(get(site.http, "/healthz").unwrap().0, 200);
}

#[test]
fn an_adapter_may_be_missing_at_start_and_be_replugged() {
    let site = Site::new(&one_of_each("a", "adapter", "interval = '1s'"));
    let _daemon = site.start();
    for _ in 0..2 {
        until("the port to be down", || site.metric("meterd_line_up") == 0.0 && site.metric("meterd_meter_up") == 0.0);
        let (meters, before) = (Site::simulated(&serial_bus(""), &["--unpaced"]), site.count("true"));
        std::os::unix::fs::symlink(meters.port(0), site.path("adapter")).unwrap();
        until("readings", || site.count("true") >= before + 3 && site.metric("meterd_line_up") == 1.0);
        // Before the simulator goes, or the link might come to name another test's terminal.
        fs::remove_file(site.path("adapter")).unwrap();
    }
}

#[test]
fn the_example_inventory_is_valid_and_all_of_it_can_be_simulated() {
    let mut site = Site::new(&fs::read_to_string(repository("config/meterd.example.toml")).unwrap());
    let checked = site.cli(&["check"]).expect(0);
    assert!(checked.err.is_empty() && checked.out.contains("riser-1"), "{checked:?}");
    site.simulate(&["--unpaced"]);
    site.edit(|table| {
        for bus in table["bus"].as_array_mut().unwrap() {
            bus.as_table_mut().unwrap().insert("timeout".into(), "10s".into());
        }
    });
    site.cli(&["run", "--once"]).expect(0);
    assert_eq!(site.count("volume_m3 > 0"), 6);
}

#[test]
fn a_bad_inventory_exits_2_with_every_mistake_and_makes_no_database() {
    let site = Site::new(&serial_bus("bawd = 2400\nparity = 'evn'"));
    for command in ["check", "run", "simulate"] {
        let done = site.cli(&[command]).expect(2);
        assert!(done.err.contains("meterd.toml:8: error") && done.err.contains("meterd.toml:9: error"), "{}", done.err);
        assert!(done.out.is_empty() && !site.path("meterd.db").exists());
    }
}

#[test]
fn an_inventory_in_gbk_is_read_and_said_to_be() {
    let site = Site::new(&one_of_each("三号楼", "/dev/ttyUSB0", ""));
    fs::write(site.config(), encoding_rs::GBK.encode(&fs::read_to_string(site.config()).unwrap()).0).unwrap();
    let done = site.cli(&["check"]).expect(0);
    assert!(done.out.contains("三号楼") && done.err.contains("read as GBK"), "{done:?}");
}

#[test]
fn the_demo_needs_nothing_and_says_that_it_is_simulated() {
    let (site, empty) = (Site::new(""), tempfile::tempdir().unwrap());
    fs::remove_file(site.config()).unwrap();
    let mut command = Command::new(METERD);
    command.args(["demo", "--listen", "127.0.0.1:0", "--dir"]).arg(site.folder.path()).current_dir(empty.path());
    let mut demo = Running::start(&mut command, empty.path().join("log"));
    demo.until_logged(" kWh");
    let log = demo.log();
    assert!(log.contains("SIMULATED") && log.contains(site.path("meterd.db").to_str().unwrap()), "{log}");
    until("all three protocols", || {
        site.sql("SELECT DISTINCT protocol FROM meters JOIN readings USING (meter) WHERE source = 'poll'").len() == 3
    });
    let last_month = "SELECT month FROM monthly_consumption GROUP BY month ORDER BY month DESC LIMIT 1 OFFSET 1";
    let marked = |word| {
        let rows = format!("month = ({last_month}) AND quality LIKE '%{word}%'");
        site.sql(&format!("SELECT meter, billable FROM monthly_consumption WHERE {rows} ORDER BY meter")).join(" ")
    };
    assert_eq!(marked("exchange"), "flat-101|1 flat-103|0 flat-104|0");
    assert_eq!([marked("crossed"), marked("gap"), marked("stuck")], ["flat-103|0 flat-104|0", "flat-103|0", "plant|0"]);
    assert_eq!(site.sql("SELECT count(*) FROM monthly_consumption WHERE meter = 'plant' AND billable"), ["2"]);
    let port = log.split_once("http://127.0.0.1:").unwrap().1.split('/').next().unwrap().parse().unwrap();
    assert!(get(port, "/metrics").unwrap().1.contains("meter=\"flat-104\"} 0"));
    demo.signal(Signal::INT);
    assert_eq!(demo.wait(), Some(0));
}

#[test]
fn simulated_meters_never_get_into_a_real_sites_folder() {
    let site = Site::new(&serial_bus(""));
    let before = fs::read(site.config()).unwrap();
    site.cli(&["simulate", "--dir", "."]).expect(2);
    finish(Command::new(METERD).args(["demo", "--listen", "127.0.0.1:0", "--dir"]).arg(site.folder.path())).expect(2);
    assert_eq!((fs::read(site.config()).unwrap(), site.path("meterd.db").exists()), (before, false));
}
