//! postgres-roles.sql on a real server that asks for passwords.

use std::fs;

use crate::postgres::Server;
use crate::support::{Site, repository};
use crate::{GATEWAY, output};

const VIEWS: [&str; 15] = [
    "sites",
    "findings",
    "readings",
    "latest_readings",
    "reading_values",
    "reading_frames",
    "meters",
    "events",
    "daily_consumption",
    "monthly_consumption",
    "missing_readings",
    "decisions",
    "assignments",
    "statements",
    "adjustments",
];

fn make_roles(server: &Server) {
    output(server.psql(&server.url_of("postgres", "heat")).arg("-f").arg(repository("deploy/postgres-roles.sql")));
}

fn server() -> Server {
    let server = Server::stopped();
    server.put("pg_hba.conf", "host all postgres 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 scram-sha-256\n");
    server.start();
    server.sql("CREATE DATABASE heat");
    make_roles(&server);
    server.sql("ALTER ROLE meterd PASSWORD 'writer'; ALTER ROLE meterd_billing PASSWORD 'reader'");
    server.sql("ALTER ROLE meterd_clerk PASSWORD 'decider'");
    server
}

/// Polls once as the site `name`, whose password comes as systemd hands it over.
#[track_caller]
fn deliver(server: &Server, name: &str, role: &str, password: &str) {
    let inventory = format!("site = '{name}'\nstorage.url = '{}'\n{GATEWAY}", server.url_of(role, "heat"));
    let site = Site::simulated(&inventory, &["--unpaced"]);
    fs::write(site.path("postgres-password"), format!("{password}\n")).unwrap();
    output(site.command(&["run", "--once"]).env("CREDENTIALS_DIRECTORY", site.path("")));
}

fn as_billing(server: &Server, query: &str) -> Result<Vec<String>, String> {
    server.try_sql(&server.url_of("meterd_billing:reader", "heat"), query)
}

#[test]
fn the_writer_delivers_and_billing_staff_can_only_read() {
    let server = server();
    deliver(&server, "north", "meterd", "writer");
    assert_eq!(as_billing(&server, "SELECT site, meter FROM readings").unwrap(), ["north|flat-101"]);
    for view in VIEWS {
        as_billing(&server, &format!("SELECT * FROM {view}")).unwrap();
    }
    let month = as_billing(&server, "SELECT max(month) FROM monthly_consumption").unwrap().concat();
    let office = Site::new(&format!("storage.url = '{}'", server.url_of("meterd_billing:reader", "heat")));
    assert!(office.cli(&["report", "--month", &month]).expect(0).out.contains("flat-101"));
    for change in [
        "DELETE FROM meterd_reading",
        "UPDATE meterd_month SET heat_kwh = 0",
        "INSERT INTO meterd_site VALUES ('x', 'UTC', 0)",
        "TRUNCATE meterd_day",
        "DELETE FROM events",
        "DROP VIEW missing_readings",
        "CREATE TABLE own (n INT)",
        "CREATE TEMPORARY TABLE own (n INT)",
        "LOCK TABLE meterd_reading",
        "SET ROLE meterd",
    ] {
        let error = as_billing(&server, &format!("BEGIN; {change}")).unwrap_err();
        assert!(error.contains("permission denied") || error.contains("must be owner"), "{change}: {error}");
    }
    server.sql("CREATE ROLE outsider LOGIN PASSWORD 'other'");
    let error = server.try_sql(&server.url_of("outsider:other", "heat"), "SELECT 1").unwrap_err();
    assert!(error.contains("permission denied"), "{error}");
}

#[test]
fn a_site_with_a_login_of_its_own_shares_the_tables_that_it_makes() {
    let server = server();
    server.sql("CREATE ROLE north LOGIN PASSWORD 'own' IN ROLE meterd; ALTER ROLE north SET role = meterd");
    deliver(&server, "north", "north", "own");
    deliver(&server, "south", "meterd", "writer");
    let sites = || as_billing(&server, "SELECT site FROM readings ORDER BY site").unwrap();
    assert_eq!(sites(), ["north", "south"]);
    make_roles(&server);
    assert_eq!(sites(), ["north", "south"]);
}

#[test]
fn a_clerk_can_decide_and_do_nothing_else() {
    let server = server();
    deliver(&server, "north", "meterd", "writer");
    let office_of = |login| Site::new(&format!("storage.url = '{}'", server.url_of(login, "heat")));
    let readings = "meter,read_at,heat_kwh\nflat-101,2025-01-01,10\nflat-101,2025-02-03,20\nflat-101,2025-03-01,30\n";
    let writer = office_of("meterd:writer");
    fs::write(writer.path("in.csv"), readings).unwrap();
    writer.cli(&["import", "in.csv", "--site", "north"]).expect(0);

    let clerk = office_of("meterd_clerk:decider");
    let decisions = [
        "assign flat-101 A-1 --from 2025-01-01",
        "substitute flat-101 --month 2025-02 --heat-kwh 11 --reason late",
        "accept flat-101 --month 2025-01 --reason late",
        "close --month 2025-01",
    ];
    let run = |office: &Site, command: &str| office.cli(&command.split(' ').collect::<Vec<_>>());
    for command in decisions {
        let refused = run(&office_of("meterd_billing:reader"), command).expect(1);
        assert!(refused.err.contains("meterd_clerk"), "{}", refused.err);
        run(&clerk, command).expect(0);
    }
    assert_eq!(as_billing(&server, "SELECT account, heat_kwh FROM statements").unwrap(), ["A-1|9"]);
    // The script gives the same rights to a database that has its tables already.
    server.try_sql(&server.url_of("postgres", "heat"), "DROP OWNED BY meterd_clerk").unwrap();
    make_roles(&server);
    for command in decisions.iter().rev() {
        run(&clerk, &format!("{command} --undo")).expect(0);
    }
    let left = "SELECT meter FROM statements UNION SELECT meter FROM decisions UNION SELECT meter FROM assignments";
    assert!(as_billing(&server, left).unwrap().is_empty());

    run(&clerk, "void flat-101 --from 2025-01-01 --to 2025-01-01 --reason no --site north").expect(1);
    for change in [
        "DELETE FROM meterd_reading",
        "UPDATE meterd_reading SET flags = 'void'",
        "UPDATE meterd_month SET heat_kwh = 0",
        "UPDATE meterd_point SET meter = 'x'",
        "DELETE FROM meterd_decision",
        "UPDATE meterd_decision SET made_by = 'another'",
        "DELETE FROM meterd_statement",
        "UPDATE meterd_statement SET heat_kwh = 0",
        "DELETE FROM meterd_event",
        "CREATE TABLE own (n INT)",
    ] {
        let error = server.try_sql(&server.url_of("meterd_clerk:decider", "heat"), change).unwrap_err();
        assert!(error.contains("permission denied"), "{change}: {error}");
    }
}
