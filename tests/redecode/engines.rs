//! Both engines end alike, through outages, restores and retention.

use super::*;

/// Two polls and twelve archived totals in both engines, and then a factor in the inventory.
fn with_wrong_history() -> (Server, Site) {
    let server = Server::new();
    let site = site_with(&storage(&server), &[HEAT], None);
    poll(&site, 2);
    site.cli(&["backfill", "m"]).expect(0);
    set(&site, "factor = 10");
    (server, site)
}

/// Any command that changes readings delivers what is waiting. This one finds nothing to change.
fn deliver(site: &Site) {
    redecode(site, &["m", "--undo", "--to", "2001-01-01"], &[]);
}

fn remove_database(site: &Site) {
    for name in ["meterd.db", "meterd.db-wal", "meterd.db-shm"] {
        let _ = fs::remove_file(site.path(name));
    }
}

#[test]
fn runs_and_undos_during_an_outage_reach_postgres() {
    let (server, site) = with_wrong_history();
    server.crash();
    redecode(&site, &["m"], &["14 readings replaced", "Postgres cannot be reached", "has to wait"]);
    redecode(&site, &["m", "--undo"], &["14 readings brought back"]);
    redecode(&site, &["m"], &["14 readings replaced"]);
    set(&site, "factor = 1");
    redecode(&site, &["m"], &["14 readings replaced"]);
    server.start();
    deliver(&site);
    assert_eq!(site.count("true"), 4 * 14);
    assert_alike(&site, &server);
}

#[test]
fn a_restored_postgres_is_told_again() {
    let (server, site) = with_wrong_history();
    let other = server.url_of("postgres", "template1");
    let on_other = |statements: &[&str]| {
        for statement in statements {
            server.try_sql(&other, statement).unwrap();
        }
    };
    for options in [&["m"][..], &["m", "--undo"], &["m", "--site", "test"], &["m", "--undo", "--site", "test"]] {
        on_other(&["CREATE DATABASE backup TEMPLATE postgres"]);
        redecode(&site, options, &["14 readings"]);
        assert_alike(&site, &server);
        on_other(&["DROP DATABASE postgres WITH (FORCE)", "ALTER DATABASE backup RENAME TO postgres"]);
        deliver(&site);
        assert_alike(&site, &server);
    }
}

#[test]
fn a_restored_concentrator_makes_the_same_readings_again() {
    let (server, site) = with_wrong_history();
    site.cli(&["backup", "backup.db"]).expect(0);
    let restore = || {
        remove_database(&site);
        fs::copy(site.path("backup.db"), site.path("meterd.db")).unwrap();
    };
    redecode(&site, &["m"], &[]);
    let ids = live(&site, "id");

    restore();
    assert!(site.cli(&["redecode", "m", "--reason", "again"]).expect(2).err.contains("--site \"test\""));
    redecode(&site, &["m", "--site", "test"], &["14 readings unchanged"]);
    assert_alike(&site, &server);

    let central_ids = || server.sql(&format!("SELECT id FROM readings WHERE {LIVE} ORDER BY read_at"));
    let restore_and_redecode_alone = || {
        restore();
        server.crash();
        set(&site, "factor = 10");
        redecode(&site, &["m"], &["14 readings replaced"]);
        server.start();
        deliver(&site);
    };
    redecode(&site, &["m", "--undo"], &["14 readings brought back"]);
    restore_and_redecode_alone();
    assert_eq!(live(&site, "id"), ids);
    assert_eq!(central_ids(), ids);

    // This time Postgres has gone on to other readings.
    set(&site, "factor = 20");
    redecode(&site, &["m"], &["14 readings replaced"]);
    restore_and_redecode_alone();
    set(&site, "factor = 20");
    assert!(!redecode(&site, &["m", "--site", "test"], &["14 readings unchanged"]).contains("held back"));
    assert_eq!(live(&site, "id"), central_ids());
}

#[test]
fn frames_that_only_postgres_has_need_site_which_changes_both() {
    let (server, site) = with_wrong_history();
    let before = live(&site, "heat_kwh");
    site.sql("DELETE FROM meterd_detail WHERE seq > 2");
    let refused = site.cli(&["redecode", "m", "--reason", "a factor"]).expect(2).err;
    assert!(refused.contains("Postgres has 12 readings of m"), "{refused}");
    redecode(&site, &["m", "--site", "test", "--dry-run"], &["14 readings would be replaced"]);
    assert_eq!(server.sql("SELECT count(*) FROM readings"), ["14"]);

    redecode(&site, &["m", "--site", "test"], &["14 readings replaced"]);
    assert_multiplied(&before, &live(&site, "heat_kwh"), 10.0);
    assert_alike(&site, &server);
    redecode(&site, &["m", "--undo"], &["14 readings brought back"]);
    assert_eq!(live(&site, "heat_kwh"), before);
    assert_alike(&site, &server);
}

#[test]
fn a_new_concentrator_redoes_its_predecessors_readings_in_postgres() {
    let (server, site) = with_wrong_history();
    let central = || server.sql(&format!("SELECT heat_kwh FROM readings WHERE {LIVE} ORDER BY read_at"));
    let before = central();
    remove_database(&site);
    redecode(&site, &["m", "--site", "test"], &["14 readings replaced"]);
    assert!(!site.path("meterd.db").exists());
    assert_multiplied(&before, &central(), 10.0);

    poll(&site, 1);
    site.cli(&["redecode", "m", "--undo"]).expect(2);
    redecode(&site, &["m", "--undo", "--site", "test"], &["14 readings brought back"]);
    assert_eq!(central()[..14], before);
    assert_eq!(site.count("true"), 1);
}

#[test]
fn readings_that_were_swapped_can_be_redone_in_both_engines() {
    let server = Server::new();
    let other = HEAT.replace("'m'", "'n'").replace("5678", "5679");
    let site = site_with(&storage(&server), &[HEAT, &other], None);
    poll(&site, 2);
    site.edit(|inventory| {
        for (bus, name) in inventory["bus"].as_array_mut().unwrap().iter_mut().zip(["n", "m"]) {
            bus["meter"][0]["name"] = name.into();
        }
    });
    let swap = ["move", "m", "n", "--swap", "--from", "2020-01-01", "--to", "2099-01-01", "--reason", "crossed"];
    site.cli(&swap).expect(0);
    let [heat, serials] = ["heat_kwh", "serial"].map(|column| live(&site, column));
    set(&site, "factor = 10");
    for meter in ["m", "n"] {
        redecode(&site, &[meter], &[]);
    }
    assert_multiplied(&heat, &live(&site, "heat_kwh"), 10.0);
    assert_eq!(live(&site, "serial"), serials);
    assert_alike(&site, &server);

    let undo = [&swap[..], &["--undo"]].concat();
    assert!(site.cli(&undo).expect(2).err.contains("`redecode --undo`"));
    for meter in ["m", "n"] {
        redecode(&site, &[meter, "--undo"], &[]);
    }
    site.cli(&undo).expect(0);
    assert_eq!(live(&site, "serial"), serials.into_iter().rev().collect::<Vec<_>>());
    assert_alike(&site, &server);
}
