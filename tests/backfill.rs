//! `backfill` into a real database, with the daemon and without.

#[path = "support/postgres.rs"]
mod postgres;
mod support;

use jiff::ToSpan;
use jiff::civil::Date;
use support::{Site, until};

const RISER: &str = "
[[bus]]
name = 'riser'
port = '/dev/riser'
baud = 115200
timeout = '5s'
meter = [
    { name = 'heat', protocol = 'cjt188', address = '11110012345678', profile = 'broad' },
    { name = 'water', protocol = 'mbus', address = 5, medium = 'water' },
    { name = 'plant', protocol = 'modbus', profile = 'v51', address = 1 },
]";

fn riser() -> Site {
    Site::simulated(RISER, &["--unpaced", "--delay", "1ms"])
}

fn days_ago(days: i32) -> Date {
    jiff::Timestamp::now().in_tz("Asia/Shanghai").unwrap().date() - days.days()
}

#[test]
fn each_kind_of_archive_reaches_consumption_once_however_often_it_is_fetched() {
    let site = riser();
    let since = days_ago(10).to_string();
    let fetch = || {
        for arguments in [&["backfill", "heat"][..], &["backfill", "water"], &["backfill", "plant", "--since", &since]]
        {
            assert!(site.cli(arguments).expect(0).out.contains("totals fetched"));
        }
        site.sql(
            "SELECT meter, count(*) FROM readings WHERE source = 'archive' AND local_time LIKE '% 00:00:00' GROUP BY 1",
        )
    };
    let fetched = fetch();
    // One more of the plant's if midnight passes meanwhile.
    assert!(
        fetched[0] == "heat|12" && ["plant|11", "plant|12"].contains(&&*fetched[1]) && fetched[2] == "water|1",
        "{fetched:?}"
    );
    let _daemon = site.start();
    fetch();
    assert_eq!(
        site.sql("SELECT meter FROM readings WHERE source = 'archive' GROUP BY meter, read_at HAVING count(*) > 1"),
        [""; 0]
    );

    let day = days_ago(5);
    let used = site.sql(&format!(
        "SELECT heat_kwh > 0, volume_m3 > 0, quality FROM daily_consumption WHERE meter = 'plant' AND day = '{day}'"
    ));
    assert_eq!(used, ["1|1|good"]);
}

#[test]
fn through_the_daemon_the_totals_are_stored_by_the_time_it_ends() {
    let site = riser();
    let _daemon = site.start();
    until("a round", || site.count("meter = 'plant'") > 0);
    let done = site.cli(&["backfill", "plant"]).expect(0);
    assert!(done.err.contains("50%"), "{}", done.err);
    assert!(site.count("source = 'archive' AND serial = '51000001'") > 512);
    until("the log", || site.sql("SELECT at FROM events WHERE kind = 'power-on'") == ["2023-12-31T16:00:00.000Z"]);
    site.cli(&["backfill", "plant", "--since", "2024-01-01"]).expect(0);
    site.cli(&["send", "plant", "set-menu", "1", "--yes"]).expect(0);
    until("a later event", || !site.sql("SELECT 1 FROM events WHERE kind = 'set-menu'").is_empty());
    assert_eq!(site.sql("SELECT count(*) FROM events WHERE kind = 'power-on'"), ["1"]);
    assert_eq!(site.sql("SELECT source FROM latest_readings WHERE meter = 'plant'"), ["poll"]);
}

#[test]
fn through_the_daemon_the_totals_are_in_postgres_by_the_time_it_ends_or_it_says_so() {
    let server = postgres::Server::stopped();
    let site = Site::simulated(&format!("storage.url = '{}'\n{RISER}", server.url()), &["--unpaced", "--delay", "1ms"]);
    let _daemon = site.start();
    assert!(site.cli(&["backfill", "water"]).expect(0).err.contains("has to wait"));
    server.start();
    until("delivery", || site.metric("meterd_store_backlog_readings") == 0.0);
    // A very busy machine may say that it has to wait although Postgres is up.
    until("a backfill that need not wait", || !site.cli(&["backfill", "heat"]).expect(0).err.contains("has to wait"));
    assert_eq!(server.sql("SELECT count(*) FROM readings WHERE source = 'archive'"), ["13"]);
}
