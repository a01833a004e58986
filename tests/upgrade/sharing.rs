//! Sites of both releases on one Postgres.

use crate::binary::{Binary, binaries};
use crate::contents::{Query, count, heat_of_flat, january, origins_and_layouts};
use crate::postgres::Server;
use crate::support::{Site, until};
use crate::{JANUARY, METERS, import_beside_polls, simulated_site, zone_at_noon};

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
