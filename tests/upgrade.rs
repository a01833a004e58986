//! The real binary of release 1 beside the present one: on the same site, and on the same Postgres.

#[path = "support/postgres.rs"]
mod postgres;
mod support;

use std::env;
use std::fs;
use std::path::PathBuf;

use jiff::{SignedDuration, Timestamp};
use postgres::Server;
use serde_json::{Map, Value};
use support::{Done, METERD, Running, Site, finish, repository, skip, until};

/// The views that release 1's manual promises.
const VIEWS: [&str; 9] = [
    "readings",
    "latest_readings",
    "reading_values",
    "reading_frames",
    "meters",
    "events",
    "daily_consumption",
    "monthly_consumption",
    "missing_readings",
];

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

/// One release's binary.
struct Binary(PathBuf);

/// Release 1 and the present binary; none, with the test reported as skipped, if release 1 has not been built.
fn binaries() -> Option<(Binary, Binary)> {
    let named = env::var_os("METERD_RELEASED").filter(|path| !path.is_empty());
    let built = repository("target/release-1/meterd");
    if named.is_none() && !built.exists() {
        skip("release 1 has not been built; tests/run builds it from git history, or METERD_RELEASED names it");
        return None;
    }
    let released = fs::canonicalize(named.map_or(built, PathBuf::from)).expect("METERD_RELEASED names a file");
    assert!(fs::read(&released).unwrap() != fs::read(METERD).unwrap(), "{released:?} is the present binary");
    Some((Binary(released), Binary(METERD.into())))
}

impl Binary {
    fn cli(&self, site: &Site, arguments: &[&str]) -> Done {
        finish(&mut site.command_with(&self.0, arguments))
    }

    fn start(&self, site: &Site) -> Running {
        site.start_with(&self.0)
    }

    #[track_caller]
    fn poll_once(&self, site: &Site) {
        self.cli(site, &["run", "--once"]).expect(0);
    }

    /// `rows` have the meter, the serial, the time and `heat_kwh`.
    #[track_caller]
    fn import(&self, site: &Site, rows: &str, options: &[&str]) {
        fs::write(site.path("in.csv"), format!("meter,serial,read_at,heat_kwh\n{}\n", rows.trim())).unwrap();
        self.cli(site, &[&["import", "in.csv"], options].concat()).expect(0);
    }

    /// Voids a meter's one reading of a day or a time, or with `--undo` brings it back.
    #[track_caller]
    fn void(&self, site: &Site, meter: &str, when: &str, options: &[&str]) {
        let arguments = ["void", meter, "--from", when, "--to", when, "--reason", "mistyped"];
        let said = self.cli(site, &[&arguments, options].concat()).expect(0).out;
        assert!(said.contains(" 1 reading of"), "{said}");
    }

    /// Imports [`HISTORY`], and voids its mistyped reading.
    #[track_caller]
    fn fill_january(&self, site: &Site) {
        self.import(site, HISTORY, &[]);
        self.void(site, "shop", "2025-01-20", &[]);
    }

    #[track_caller]
    fn report(&self, site: &Site, period: &[&str]) -> Vec<Map<String, Value>> {
        serde_json::from_str(&self.cli(site, &[&["report", "--format", "json"], period].concat()).expect(0).out)
            .unwrap()
    }
}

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

/// Runs a query in one of the two databases.
type Query<'a> = &'a dyn Fn(&str) -> Vec<String>;

fn count(query: Query<'_>, rows: &str) -> usize {
    query(&format!("SELECT count(*) FROM {rows}"))[0].parse().unwrap()
}

/// A number as text, without the trailing zeros and the rounding errors in which the engines differ.
fn plain(number: &str) -> String {
    ((number.parse::<f64>().unwrap() * 1e4).round() / 1e4).to_string()
}

/// The meter, heat and quality of each point that used heat in January 2025. The word `unmeasured` is left out,
/// since after a change by release 1 it is missing until the month has been judged.
fn january(query: Query<'_>, site: &str) -> Vec<String> {
    let rows = query(&format!(
        "SELECT meter, heat_kwh, quality FROM monthly_consumption
         WHERE site = '{site}' AND month = '2025-01' AND heat_kwh IS NOT NULL ORDER BY meter"
    ));
    let row = |row: &String| {
        let cells: Vec<&str> = row.split('|').collect();
        format!("{}|{}|{}", cells[0], plain(cells[1]), cells[2].replace(",unmeasured", ""))
    };
    rows.iter().map(row).collect()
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

/// All the heat that `flat` has used.
fn heat_of_flat(query: Query<'_>, site: &str) -> String {
    plain(&query(&format!("SELECT sum(heat_kwh) FROM daily_consumption WHERE site = '{site}' AND meter = 'flat'"))[0])
}

fn sorted(mut rows: Vec<String>) -> Vec<String> {
    rows.sort();
    rows
}

/// For each promised view, a query for the columns that it has now, and its rows. A later release may add columns.
fn view_contents(query: Query<'_>, columns_of: impl Fn(&str) -> String) -> Vec<(String, Vec<String>)> {
    let contents = |view: &str| {
        let columns: Vec<String> = query(&columns_of(view)).iter().map(|column| format!("\"{column}\"")).collect();
        let select = format!("SELECT {} FROM {view}", columns.join(", "));
        let rows = sorted(query(&select));
        assert!(!rows.is_empty(), "{view} is empty, so it would prove nothing");
        (select, rows)
    };
    VIEWS.map(contents).into()
}

/// Both binaries must give the same rows, in all the columns that release 1 has, but for what judging adds.
#[track_caller]
fn assert_same_reports(released: &Binary, present: &Binary, site: &Site, points: usize) {
    let periods = [
        &["--month", "2025-01"][..],
        &["--month", "2025-02", "--estimate"],
        &["--from", "2025-01-05", "--to", "2025-01-25"],
        &["--from", "2025-01-01", "--to", "2999-12-31"],
    ];
    for period in periods {
        let mut expected = released.report(site, period);
        assert_eq!(expected.len(), points, "{period:?}");
        expected.iter_mut().for_each(|row| _ = row.remove("note"));
        let mut rows = present.report(site, period);
        for row in &mut rows {
            row.retain(|column, _| expected[0].contains_key(column));
            row["quality"] = row["quality"].as_str().unwrap().replace(",unmeasured", "").into();
        }
        assert_eq!(rows, expected, "{period:?}");
    }
}

/// A site's origins and layouts, as they are stored but for the requests, which release 1 does not keep.
fn origins_and_layouts(query: Query<'_>, site: &str) -> Vec<String> {
    let origins = query(&format!(
        "SELECT p.meter, o.spec FROM meterd_origin o JOIN meterd_point p ON p.id = o.point WHERE p.site = '{site}'"
    ));
    let layouts = query(&format!("SELECT spec FROM meterd_layout WHERE site = '{site}'"));
    assert!(origins.len() > METERS && layouts.len() > METERS, "{origins:#?}{layouts:#?}");
    let without_requests = |spec: &String| match spec.split_once(",\"requests\":") {
        Some((before, _)) => format!("{before}}}"),
        None => spec.clone(),
    };
    let mut layouts = sorted(layouts.iter().map(without_requests).collect());
    layouts.dedup();
    sorted([origins, layouts].concat())
}

#[test]
fn the_present_binary_takes_over_a_site_that_release_1_has_filled() {
    let Some((released, present)) = binaries() else { return };
    let server = Server::new();
    // With this interval, a daemon that starts today polls nothing more.
    let site = simulated_site("north", &zone_at_noon(), "24h", &server);
    let local: Query<'_> = &|query| site.sql(query);
    let central: Query<'_> = &|query| server.sql(query);
    released.poll_once(&site);
    released.fill_january(&site);
    released.void(&site, "plant", "2025-01-30", &[]);
    released.void(&site, "plant", "2025-01-30", &["--undo"]);
    import_beside_polls(&released, &site, &site, -48, -100.0, &[]);
    released.poll_once(&site);
    let in_sqlite = view_contents(local, |view| format!("SELECT name FROM pragma_table_info('{view}')"));
    let in_postgres = view_contents(central, |view| {
        format!("SELECT column_name FROM information_schema.columns WHERE table_name = '{view}'")
    });
    let origins_before = [local, central].map(|query| origins_and_layouts(query, "north"));

    let mut daemon = present.start(&site);
    until("the daemon to reach Postgres", || count(central, "meterd_run WHERE is_daemon = 1") > 0);
    assert_eq!(daemon.stop(), Some(0));
    for (query, views) in [(local, in_sqlite), (central, in_postgres)] {
        for (select, rows) in views {
            assert_eq!(sorted(query(&select)), rows, "{select}");
        }
        assert_eq!(january(query, "north"), JANUARY);
    }

    // The totals run on: after the newest reading, and among release 1's days.
    present.poll_once(&site);
    import_beside_polls(&present, &site, &site, 2, 5.0, &[]);
    present.import(&site, "plant,C,2025-02-01 00:00,133.0", &[]);
    present.void(&site, "shop", "2025-01-20", &["--undo"]);
    present.void(&site, "shop", "2025-01-20", &[]);
    for (query, origins) in [local, central].into_iter().zip(origins_before) {
        assert_eq!(count(query, "readings WHERE source = 'poll'"), 3 * METERS);
        assert_eq!(heat_of_flat(query, "north"), "105");
        assert_eq!(january(query, "north"), ["plant|33|good", "shop|70.3|exchange"]);
        assert_eq!(origins_and_layouts(query, "north"), origins);
    }
}

#[test]
fn two_releases_share_a_postgres_that_release_1_reached_first() {
    share_a_postgres(true);
}

#[test]
fn two_releases_share_a_postgres_that_the_present_binary_reached_first() {
    share_a_postgres(false);
}

fn share_a_postgres(is_release_1_first: bool) {
    let Some((released, present)) = binaries() else { return };
    let server = Server::new();
    let central: Query<'_> = &|query| server.sql(query);
    let zone = zone_at_noon();
    let old_site = simulated_site("old", &zone, "1s", &server);
    let new_site = simulated_site("new", &zone, "1s", &server);
    let office = Site::new(&format!("storage.url = '{}'", server.url()));
    // Each site with its name, the binary that runs it, and the other binary.
    let mut sites = [(&old_site, "old", &released, &present), (&new_site, "new", &present, &released)];
    if !is_release_1_first {
        sites.reverse();
    }
    let await_deliveries = || {
        for (_, name, ..) in sites {
            let polls = || count(central, &format!("readings WHERE site = '{name}' AND source = 'poll'"));
            let before = polls();
            until("two more rounds in Postgres", || polls() >= before + 2 * METERS);
        }
    };

    for (site, name, own, _) in sites {
        own.poll_once(site);
        own.fill_january(site);
        import_beside_polls(own, site, site, -48, -100.0, &[]);
        assert_eq!(january(central, name), JANUARY);
    }
    let origins = origins_and_layouts(central, "old");
    assert_eq!(origins_and_layouts(central, "new"), origins, "the releases spell the same content alike");
    let daemons = sites.map(|(site, _, own, _)| own.start(site));
    await_deliveries();

    // The other binary changes the site's days, and its newest totals.
    for (site, name, _, other) in sites {
        other.import(&office, "plant,C,2025-02-01 00:00,133.0", &["--site", name]);
        other.void(&office, "shop", "2025-01-10 10:00:00", &["--site", name]);
        import_beside_polls(other, &office, site, -72, -150.0, &["--site", name]);
        assert_eq!(january(central, name), ["plant|33|good", "shop|39.8|exchange"]);
    }
    await_deliveries();
    // The site's own binary builds on what the other one wrote, and then the other one again.
    for (site, name, own, other) in sites {
        own.import(site, "shop,A,2025-01-09 00:00,520.0", &[]);
        let expected = ["plant|33|good", "shop|59.8|exchange"];
        until("the import in Postgres", || january(central, name) == expected);
        import_beside_polls(other, &office, site, 2, 5.0, &["--site", name]);
    }
    await_deliveries();
    for mut daemon in daemons {
        assert_eq!(daemon.stop(), Some(0));
    }

    for (site, name, own, _) in sites {
        own.poll_once(site);
        let polls = format!("SELECT id FROM readings WHERE site = '{name}' AND source = 'poll' ORDER BY id");
        assert_eq!(server.sql(&polls), site.sql(&polls));
        assert_eq!(heat_of_flat(central, name), "155");
    }
    assert_same_reports(&released, &present, &office, 2 * METERS);
    // The old site is upgraded too.
    present.poll_once(&old_site);
    for name in ["old", "new"] {
        assert_eq!(origins_and_layouts(central, name), origins, "{name}");
    }
}

#[test]
fn what_waits_in_the_outbox_of_release_1_is_delivered_once_by_the_present_binary() {
    let Some((released, present)) = binaries() else { return };
    let server = Server::new();
    let site = simulated_site("north", &zone_at_noon(), "1s", &server);
    let local: Query<'_> = &|query| site.sql(query);
    let central: Query<'_> = &|query| server.sql(query);
    released.poll_once(&site);
    released.import(&site, HISTORY, &[]);
    let delivered = count(central, "readings");

    // Polls, an import and the void of a reading that Postgres already has.
    server.crash();
    let mut daemon = released.start(&site);
    until("a backlog", || count(local, "readings") >= delivered + 2 * METERS);
    assert_eq!(daemon.stop(), Some(0));
    released.import(&site, "plant,C,2025-02-01 00:00,133.0", &[]);
    released.void(&site, "shop", "2025-01-20", &[]);
    let waiting = count(local, "readings") - delivered;
    server.start();
    assert_eq!(count(central, "readings"), delivered);

    for rounds in 1..=2 {
        present.poll_once(&site);
        assert_eq!(count(central, "readings"), delivered + waiting + rounds * METERS);
        for select in [
            "SELECT id, flags FROM readings",
            "SELECT reading_id, hex FROM reading_frames",
            "SELECT meter, kind, detail FROM events",
        ] {
            assert_eq!(sorted(central(select)), sorted(local(select)), "{select}");
        }
        assert_eq!(count(central, "events WHERE kind = 'void'"), 1);
        assert_eq!(january(central, "north"), ["plant|33|good", "shop|70.3|exchange"]);
    }
}

#[test]
fn a_void_reading_that_release_1_left_counted_in_postgres_is_void_after_the_upgrade() {
    let Some((released, present)) = binaries() else { return };
    let server = Server::new();
    let site = simulated_site("north", &zone_at_noon(), "24h", &server);
    let central: Query<'_> = &|query| server.sql(query);
    released.import(
        &site,
        "plant,C,2025-01-01 08:00,1000
plant,C,2025-02-01 12:00,2000
plant,C,2025-03-01 08:00,3000",
        &[],
    );
    server.crash();
    let void = ["void", "plant", "--from", "2025-02-01 08:00", "--to", "2025-02-01 08:00", "--reason", "typo"];
    released.import(&site, "plant,C,2025-02-01 08:00,1199", &[]);
    released.cli(&site, &void).expect(0);
    released.import(&site, "plant,C,2025-02-01 08:00,1990", &[]);
    released.cli(&site, &[&void[..], &["--undo"]].concat()).expect(0);
    released.cli(&site, &void).expect(0);
    server.start();
    released.poll_once(&site);
    assert_eq!(january(central, "north"), ["plant|199|good"]);
    present.poll_once(&site);
    assert_eq!(january(central, "north"), ["plant|1000|good"]);
}

#[test]
fn what_release_1_writes_is_unjudged_until_any_upgraded_daemon_has_judged_it() {
    let Some((released, present)) = binaries() else { return };
    let server = Server::new();
    let [old, new] = ["old", "new"].map(|name| simulated_site(name, &zone_at_noon(), "24h", &server));
    let verdicts = || {
        server.sql(
            "SELECT heat_kwh, quality, review, billable FROM monthly_consumption
             WHERE site = 'old' AND meter = 'shop' AND month IN ('2025-01', '2025-02') ORDER BY month",
        )
    };
    let in_report = || {
        let rows = present.report(&new, &["--site", "old", "--meter", "shop", "--month", "2025-01"]);
        format!("{} {}", rows[0]["review"], rows[0]["billable"])
    };
    let list = "shop,A,2024-12-01,400\nshop,A,2025-01-01,1000\nshop,A,2025-02-01,1700\nshop,A,2025-03-01,2300";
    released.import(&old, list, &[]);
    // Nothing has migrated the database yet.
    assert_eq!(in_report(), "\"unjudged\" false");

    let mut daemon = present.start(&new);
    until("the daemon to migrate", || server.try_sql(&server.url(), "SELECT review FROM monthly_consumption").is_ok());
    until("the other site to be judged", || verdicts() == ["700|good||t", "600|good||t"]);
    daemon.stop();
    assert_eq!(in_report(), "\"\" true");

    // A month that is open may grow.
    released.import(&old, "shop,A,2025-03-10,2500", &[]);
    assert_eq!(verdicts(), ["700|good||t", "600|good||t"]);
    // January's total stays as it is, but the reading that closes it is now contradicted.
    released.void(&old, "shop", "2025-03-01", &[]);
    released.import(&old, "shop,A,2025-03-01,1600", &[]);
    assert_eq!(verdicts(), ["700|good|unjudged|f", "800|outlier,gap|unjudged|f"]);
    assert_eq!(in_report(), "\"unjudged\" false");
    let _daemon = present.start(&new);
    until("it to be judged anew", || verdicts() == ["700|conflict||f", "800|outlier,gap,conflict||f"]);
}

#[test]
fn release_1s_readings_are_decoded_again_and_it_can_work_on_the_result() {
    let Some((released, present)) = binaries() else { return };
    let server = Server::new();
    let site = simulated_site("north", &zone_at_noon(), "24h", &server);
    let redecode = |meter| present.cli(&site, &["redecode", meter, "--reason", "a factor"]).expect(0).out;
    released.poll_once(&site);
    released.cli(&site, &["backfill", "shop"]).expect(0);
    present.poll_once(&site);
    assert_eq!(redecode("shop"), "shop: 14 readings unchanged.\n");
    site.edit(|inventory| {
        for meter in inventory["bus"][0]["meter"].as_array_mut().unwrap() {
            meter.as_table_mut().unwrap().insert("factor".into(), 2.into());
        }
    });
    assert!(redecode("shop").starts_with("shop: 14 readings replaced."));
    assert!(redecode("plant").starts_with("plant: 1 reading replaced.\n  Cannot redo 1 reading"));

    // A void and its undo have release 1 compute the totals anew, from the new readings.
    let office = Site::new(&format!("storage.url = '{}'", server.url()));
    // The last two months count as one: on a month's first day, release 1 divides them at today's poll.
    let last_month = "(SELECT DISTINCT month FROM monthly_consumption ORDER BY 1 DESC OFFSET 1 LIMIT 1)";
    let sums = format!(
        "SELECT least(month, {last_month}), trim_scale(sum(heat_kwh)) FROM monthly_consumption
         WHERE meter = 'shop' GROUP BY 1 ORDER BY 1"
    );
    let months = || server.sql(&sums);
    let before = months();
    let time = &server.sql("SELECT local_time FROM readings WHERE source = 'archive' ORDER BY 1 LIMIT 1 OFFSET 5")[0];
    released.void(&office, "shop", time, &["--site", "north"]);
    assert_ne!(months(), before);
    released.void(&office, "shop", time, &["--site", "north", "--undo"]);
    assert_eq!(months(), before);
    assert!(!released.report(&office, &["--month", &time[..7]]).is_empty());
}

#[test]
fn a_site_on_release_1_shows_among_the_sites_by_its_readings() {
    let Some((released, present)) = binaries() else { return };
    let server = Server::new();
    let [old, new] = ["old", "new"].map(|name| simulated_site(name, &zone_at_noon(), "24h", &server));
    let mut daemon = released.start(&old);
    until("its readings", || server.try_sql(&server.url(), "SELECT count(*) FROM readings") == Ok(vec!["3".into()]));
    let office = Site::new(&format!("storage.url = '{}'", server.url()));
    assert!(office.cli(&["status"]).expect(1).err.contains("once one site has been upgraded"));

    present.poll_once(&new);
    let summary =
        "SELECT version, meters, online, last_seen_at > now() - interval '10 min' FROM sites WHERE site = 'old'";
    assert_eq!(server.sql(summary), ["|3|3|t"]);
    assert_eq!(server.sql("SELECT count(*) FROM findings"), ["0"]);
    daemon.stop();
    server.sql("UPDATE meterd_run SET seen_ms = seen_ms - 3600000");
    assert_eq!(server.sql("SELECT site, kind FROM findings"), ["old|site_quiet"]);
    assert!(office.cli(&["status"]).expect(0).out.contains("The site has gone quiet"));
}
