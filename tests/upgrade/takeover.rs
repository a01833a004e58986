//! The present binary on a site that release 1 has run.

use crate::binary::binaries;
use crate::contents::{Query, count, heat_of_flat, january, origins_and_layouts, sorted};
use crate::postgres::Server;
use crate::support::{Site, until};
use crate::{HISTORY, JANUARY, METERS, import_beside_polls, simulated_site, zone_at_noon};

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
