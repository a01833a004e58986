//! Totals, channels and factors from the wire to the bill, in both engines.

#[path = "support/postgres.rs"]
mod postgres;
mod support;

use std::fs;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use serde_json::Value;
use support::{Site, get, until};

const HEAT: u8 = 0x04;
const ELECTRICITY: u8 = 0x02;

/// A record's DIF and VIF with their extensions, and its 32-bit number.
type Record = (&'static [u8], u32);

const ENERGY: &[u8] = &[0x04, 0x06];
const TARIFF_1: &[u8] = &[0x84, 0x10, 0x06];
const TARIFF_2: &[u8] = &[0x84, 0x20, 0x06];
const INPUT_1: &[u8] = &[0x84, 0x40, 0x16];

/// An M-Bus meter with address 1 behind a gateway. It sends whatever records the test gives it.
struct Device {
    port: u16,
    /// The serial's last two digits, and the records.
    state: Arc<Mutex<(u8, Vec<Record>)>>,
}

impl Device {
    fn new(medium: u8, records: &[Record]) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        let state = Arc::new(Mutex::new((1, records.to_vec())));
        let served = state.clone();
        std::thread::spawn(move || listener.incoming().for_each(|stream| serve(stream.unwrap(), medium, &served)));
        Self { port, state }
    }

    fn shows(&self, records: &[Record]) {
        self.state.lock().unwrap().1 = records.to_vec();
    }

    /// An inventory with this device as `m`, followed by `lines`.
    fn inventory(&self, top: &str, lines: &str) -> String {
        let bus = format!("name = 'b'\nport = 'tcp://127.0.0.1:{}'\nprotocol = 'mbus'\ntimeout = '5s'", self.port);
        format!("{top}\n[[bus]]\n{bus}\n[[bus.meter]]\nname = 'm'\naddress = 1\n{lines}")
    }
}

fn serve(mut stream: TcpStream, medium: u8, state: &Mutex<(u8, Vec<Record>)>) {
    const SND_NKE: u8 = 0x40;
    let mut request = [0; 5];
    while stream.read_exact(&mut request).is_ok() {
        let (serial, records) = state.lock().unwrap().clone();
        let mut body = vec![0x08, 0x01, 0x72, serial, 0, 0, 0, 0x3A, 0x63, 1, medium, fastrand::u8(..), 0, 0, 0];
        body.extend(records.iter().flat_map(|(head, number)| [head, &number.to_le_bytes()[..]].concat()));
        let length = body.len() as u8;
        let sum = body.iter().fold(0_u8, |sum, byte| sum.wrapping_add(*byte));
        let telegram = [&[0x68, length, length, 0x68][..], &body, &[sum, 0x16]].concat();
        stream.write_all(if request[1] == SND_NKE { &[0xE5] } else { &telegram }).unwrap();
    }
}

/// A zone in which it is now about noon, so that no test sees the day change.
fn at_noon() -> String {
    format!("timezone = 'Etc/GMT{:+}'", jiff::Timestamp::now().as_second().rem_euclid(86_400) / 3600 - 12)
}

fn poll(site: &Site) {
    site.cli(&["run", "--once"]).expect(0);
}

fn whole(column: &str) -> String {
    format!("CAST(round({column}) AS integer)")
}

const HOT_WATER: &str = "[[bus.meter.channel]]\nname = 'hot'\nsubunit = 1\nmedium = 'hot-water'\nlabels.flat = '7'\n";

#[test]
fn a_channel_is_a_point_in_both_engines_and_shares_its_devices_exchange() {
    let server = postgres::Server::new();
    let device = Device::new(HEAT, &[(ENERGY, 100), (INPUT_1, 10)]);
    let site = Site::new(&device.inventory(&format!("{}\nstorage.url = '{}'", at_noon(), server.url()), HOT_WATER));
    poll(&site);
    device.shows(&[(ENERGY, 107), (INPUT_1, 12)]);
    poll(&site);
    *device.state.lock().unwrap() = (2, vec![(ENERGY, 5000), (INPUT_1, 900)]);
    poll(&site);

    for query in [&|text: &str| site.sql(text), &|text: &str| server.sql(text)] as [&dyn Fn(&str) -> Vec<String>; 2] {
        let used =
            format!("SELECT meter, {}, {} FROM daily_consumption ORDER BY 1", whole("heat_kwh"), whole("volume_m3"));
        assert_eq!(query(&used), ["hot||2", "m|7|"]);
        assert_eq!(query("SELECT meter FROM events WHERE kind = 'exchanged' ORDER BY 1"), ["hot", "m"]);
        assert_eq!(query("SELECT meter, medium FROM latest_readings ORDER BY 1"), ["hot|hot-water", "m|heat"]);
        // The new device was read twice.
        assert_eq!(query("SELECT count(*) FROM reading_frames"), ["4"]);
    }
    let today = site.sql("SELECT max(day) FROM daily_consumption").remove(0);
    let report = site.cli(&["report", "--month", &today[..7], "--label", "flat=7", "--format", "json"]).expect(0).out;
    let rows: Vec<Value> = serde_json::from_str(&report).unwrap();
    assert_eq!((rows.len(), &rows[0]["meter"], &rows[0]["volume_m3"]), (1, &"hot".into(), &"2".into()));
    let voided = site.cli(&["void", "hot", "--from", &today, "--to", &today, "--reason", "a test"]).expect(0).out;
    assert!(voided.contains("4 readings"), "{voided}");
}

#[test]
fn a_changed_factor_is_kept_with_each_reading_and_never_booked() {
    let server = postgres::Server::new();
    let top = format!("{}\nstorage.url = '{}'", at_noon(), server.url());
    let device = Device::new(ELECTRICITY, &[]);
    let site = Site::new("");
    for (lines, shown) in [("", 100), ("", 103), ("factor = 40", 103), ("factor = 40", 104), ("factor = 20", 104)] {
        site.write(&device.inventory(&top, lines));
        device.shows(&[(ENERGY, shown)]);
        poll(&site);
    }
    for query in [&|text: &str| site.sql(text), &|text: &str| server.sql(text)] as [&dyn Fn(&str) -> Vec<String>; 2] {
        let stored = format!("SELECT {}, {} FROM readings ORDER BY read_at", whole("electricity_kwh"), whole("factor"));
        assert_eq!(query(&stored), ["100|", "103|", "4120|40", "4160|40", "2080|20"]);
        assert_eq!(query(&format!("SELECT {} FROM daily_consumption", whole("electricity_kwh"))), ["43"]);
        assert_eq!(query("SELECT max(exact) FROM reading_values WHERE unit = 'Wh'"), ["104000"]);
        assert_eq!(query("SELECT count(*) FROM events WHERE kind = 'total-changed'"), ["2"]);
    }
}

#[test]
fn a_tariff_that_goes_missing_leaves_the_total_empty_and_a_new_one_is_announced() {
    let device = Device::new(ELECTRICITY, &[]);
    let site = Site::new(&device.inventory(&at_noon(), ""));
    let third: Record = (&[0x84, 0x30, 0x06], 50);
    for records in [
        &[(TARIFF_1, 100), (TARIFF_2, 30)][..],
        &[(TARIFF_1, 101)],
        &[(TARIFF_1, 101)],
        &[(TARIFF_1, 102), (TARIFF_2, 31)],
        &[(TARIFF_1, 102), (TARIFF_2, 31), third],
    ] {
        device.shows(records);
        poll(&site);
    }
    let stored = site.sql(&format!("SELECT {}, flags FROM readings ORDER BY read_at", whole("electricity_kwh")));
    assert_eq!(site.sql("SELECT count(*) > 0 FROM events WHERE detail LIKE '%only tariff 1 is left%'"), ["1"]);
    assert_eq!(stored, ["130|", "|", "|", "133|", "183|total_changed"]);
    assert_eq!(site.sql(&format!("SELECT {} FROM daily_consumption", whole("electricity_kwh"))), ["3"]);
}

#[test]
fn a_meter_without_a_total_is_reported_everywhere_until_the_line_is_added() {
    let device = Device::new(HEAT, &[(TARIFF_1, 700), (INPUT_1, 10)]);
    let site = Site::new(&device.inventory("", ""));
    let line = "totals = { heat = { tariff = 1 } }";
    poll(&site);
    let frame = site.sql("SELECT hex FROM reading_frames").remove(0);
    for arguments in [&["read", "m"][..], &["scan", "b", "--addresses", "1"], &["decode", &frame]] {
        let done = site.cli(arguments).expect(0);
        let said = done.out + &done.err;
        assert!(["no_total", line, "nobody bills subunit 1"].iter().all(|part| said.contains(part)), "{said}");
    }
    let mut daemon = site.start();
    let status = site.cli(&["status", "--json"]).out;
    assert!(status.contains("no_total") && status.contains(line), "{status}");
    daemon.stop();

    site.write(&device.inventory("", &format!("{line}\n{HOT_WATER}")));
    poll(&site);
    let _daemon = site.start();
    until("no finding", || !site.cli(&["status", "--json"]).out.contains("no_total"));
    let (code, page) = get(site.http, "/meter?name=hot").unwrap();
    assert!(code == 200 && page.contains("hot"), "{page}");
}

#[test]
fn an_import_for_a_point_with_a_factor_must_say_what_its_numbers_are() {
    let device = Device::new(ELECTRICITY, &[]);
    let site = Site::new(&device.inventory("", "factor = 40"));
    let import = |row: &str, flags: &[&str]| import(&site, &format!("meter,read_at,electricity_kwh\n{row}\n"), flags);
    let refused = import("m,2025-01-01,100", &[]);
    assert!(refused.code != Some(0) && refused.err.contains("--as-displayed"), "{refused:?}");
    import("m,2025-01-01,100", &["--as-displayed", "--scaled"]).expect(2);
    import("m,2025-01-01,100", &["--as-displayed"]).expect(0);
    import("m,2025-02-01,4400", &["--scaled"]).expect(0);
    let january =
        format!("SELECT {}, quality FROM monthly_consumption WHERE month = '2025-01'", whole("electricity_kwh"));
    assert_eq!(site.sql(&january), ["400|good"]);
}

#[test]
fn a_backfill_applies_the_factor_and_feeds_the_channels() {
    let meter = format!("[[bus.meter]]\nname = 'm'\naddress = 5\nfactor = 40\n{HOT_WATER}");
    let inventory = format!("[[bus]]\nname = 'b'\nport = '/dev/b'\nprotocol = 'mbus'\ntimeout = '5s'\n{meter}");
    let site = Site::simulated(&inventory, &["--unpaced", "--delay", "1ms"]);
    site.cli(&["backfill", "m"]).expect(0);
    let applied = site.sql(
        "SELECT meter, round(r.heat_kwh * 1000 / v.value) FROM readings r
         LEFT JOIN reading_values v ON v.reading_id = r.id AND v.unit = 'Wh' WHERE source = 'archive' ORDER BY 1",
    );
    assert_eq!(applied, ["hot|", "m|40.0"]);
}

fn import(site: &Site, rows: &str, flags: &[&str]) -> support::Done {
    fs::write(site.path("in.csv"), rows).unwrap();
    site.cli(&[&["import", "in.csv"], flags].concat())
}

#[test]
fn rows_among_readings_with_an_earlier_factor_get_that_factor() {
    let device = Device::new(ELECTRICITY, &[]);
    let site = Site::new(&device.inventory("", "factor = 40"));
    let export =
        "meter,read_at,electricity_kwh,factor\nm,2025-01-01,2000,20\nm,2025-03-01,2200,20\nm,2025-04-01,4480,40\n";
    import(&site, export, &["--scaled"]).expect(0);
    let late = "meter,read_at,electricity_kwh\nm,2025-02-01,104\n";
    assert!(import(&site, late, &["--scaled"]).err.contains("had the factor 20 at that time"));
    assert!(import(&site, late, &["--as-displayed"]).expect(0).err.contains("the factor of their time"));
    let months =
        format!("SELECT {} FROM monthly_consumption WHERE month < '2025-04' ORDER BY month", whole("electricity_kwh"));
    assert_eq!(site.sql(&months), ["80", "120", ""]);
}

#[test]
fn a_reading_by_hand_does_not_join_totals_from_different_records() {
    let device = Device::new(ELECTRICITY, &[(TARIFF_1, 1000), (TARIFF_2, 300)]);
    let site = Site::new(&device.inventory(&at_noon(), "totals.electricity = { tariff = 1 }"));
    poll(&site);
    import(&site, &format!("meter,read_at,electricity_kwh\nm,{:.3},1001\n", jiff::Timestamp::now()), &[]).expect(0);
    site.write(&device.inventory(&at_noon(), "totals.electricity = { tariff = [1, 2] }"));
    poll(&site);
    assert_eq!(site.sql(&format!("SELECT {} FROM daily_consumption", whole("electricity_kwh"))), ["1"]);
}

#[test]
fn a_meter_that_announces_more_and_only_repeats_itself_gives_no_sum_of_tariffs() {
    const MORE_FOLLOWS: Record = (&[0x1F], 0);
    let device = Device::new(ELECTRICITY, &[(TARIFF_1, 1000), MORE_FOLLOWS]);
    let site = Site::new(&device.inventory("", ""));
    poll(&site);
    assert_eq!((site.count("1"), site.count("electricity_kwh IS NULL")), (1, 1));
}

#[test]
fn an_archive_at_a_new_factor_is_not_stored_among_readings_at_the_old_one() {
    let mut site = Site::new(
        "[[bus]]\nname = 'b'\nport = '/dev/b'\nmeter = [{ name = 'm', protocol = 'mbus', address = 5, timeout = '5s' }]",
    );
    site.simulate(&["--unpaced", "--delay", "1ms"]);
    import(&site, "meter,read_at,heat_kwh\nm,2020-01-01,0\n", &[]).expect(0);
    import(&site, &format!("meter,read_at,heat_kwh\nm,{},900000000\n", jiff::Timestamp::now()), &[]).expect(0);
    site.edit(|table| drop(table["bus"][0]["meter"][0].as_table_mut().unwrap().insert("factor".into(), 2.into())));
    assert!(site.cli(&["backfill", "m"]).expect(0).err.contains("another factor"));
    assert_eq!(site.count("source = 'archive'"), 0);
}
