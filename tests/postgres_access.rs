//! Reaching Postgres: TLS, and where the password comes from and does not go.

#[path = "support/postgres.rs"]
mod postgres;
mod support;

use std::fs;
use std::io::Write;
use std::process::{Command, Stdio};

use postgres::Server;
use support::{Site, finish, get, until};

const PASSWORD: &str = "hunter2/#?x";
const BUS: &str =
    "[[bus]]\nname = 'b'\nport = '/dev/ttyUSB0'\nbaud = 9600\nmeter = [{ name = 'a', protocol = 'mbus', address = 1 }]";

fn with_storage(site: &Site, storage: &str) {
    site.edit(|inventory| _ = inventory.insert("storage".into(), storage.parse::<toml::Table>().unwrap().into()));
}

/// Polls once with all logging on, and returns why the reading could not be delivered, if it could not.
fn refusal(site: &Site, storage: &str, environment: &[(&str, &str)]) -> Option<String> {
    with_storage(site, storage);
    let mut command = site.command(&["run", "--once", "--log", "trace"]);
    let done = finish(command.env_remove("PGPASSWORD").envs(environment.iter().copied())).expect(0);
    assert!(!done.err.contains("hunter2"), "{}", done.err);
    done.err.lines().find(|line| line.contains("has to wait")).map(str::to_owned)
}

#[test]
fn the_password_comes_from_a_file_the_environment_a_credential_or_the_url() {
    let server = Server::stopped();
    server.put("pg_hba.conf", "host all postgres 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 scram-sha-256\n");
    server.start();
    server.sql(&format!("CREATE ROLE meterd LOGIN SUPERUSER PASSWORD '{PASSWORD}'"));
    let (site, url) = (Site::simulated(BUS, &[]), format!("url = '{}'", server.url_of("meterd", "postgres")));
    fs::write(site.path("postgres-password"), format!("{PASSWORD}\r\n")).unwrap();

    assert!(refusal(&site, &url, &[("PGPASSWORD", "hunter2")]).unwrap().contains("password authentication failed"));
    assert!(refusal(&site, &format!("{url}\npassword_file = 'none'"), &[]).unwrap().contains("cannot read"));
    assert!(site.cli(&["check"]).expect(0).err.contains("warning: cannot read"));
    assert_eq!(refusal(&site, &format!("{url}\npassword_file = 'postgres-password'"), &[]), None);
    assert_eq!(refusal(&site, &url, &[("PGPASSWORD", PASSWORD)]), None);
    assert_eq!(refusal(&site, &url, &[("CREDENTIALS_DIRECTORY", site.folder.path().to_str().unwrap())]), None);
    assert_eq!(refusal(&site, &url.replace("meterd@", "meterd:hunter2%2F%23%3Fx@"), &[]), None);
    assert_eq!(server.sql("SELECT count(*) FROM readings"), ["6"]);
}

#[test]
fn a_password_is_in_no_message_log_or_metric() {
    let site = Site::new("");
    let port = support::free_port();
    for url in [
        format!("\"postgres://meterd:{PASSWORD}@127.0.0.1:{port}/heat\""),
        format!("\"postgres://meterd:123/hunter2@127.0.0.1:{port}/heat\""),
        format!("postgres://m:hunter2@127.0.0.1:{port}/h"),
        format!("\"mysql://meterd:hunter2@127.0.0.1:{port}/heat\""),
        format!("\"postgres://meterd:hunter2@127.0.0.1:{port}/heat?sslmode=maybe\""),
        format!("\"postgres://meterd@127.0.0.1:{port}/heat?pasword=hunter2\""),
        format!("\"postgres://meterd@127.0.0.1:{port}/heat&password=hunter2\""),
        format!("\"postgres://127.0.0.1:{port}/heat?user=meterd;password=hunter2\""),
    ] {
        site.write(&format!("storage.url = {url}"));
        let done = site.cli(&["check"]).expect(2);
        assert!(!done.err.contains("hunter2"), "{}", done.err);
    }
    site.write(&format!("storage.url = 'postgres://meterd:hunter2@127.0.0.1:{port}/heat?password=hunter2'"));
    let (checked, daemon) = (site.cli(&["check"]).expect(0), site.start());
    until("a store error", || site.metric("meterd_store_errors_total") > 0.0);
    let all = [
        checked.out,
        checked.err,
        daemon.log(),
        get(site.http, "/metrics").unwrap().1,
        get(site.http, "/healthz").unwrap().1,
    ]
    .concat();
    assert!(all.contains("cannot deliver") && !all.contains("hunter2"), "{all}");
}

#[test]
fn tls_is_checked_against_the_ca_file_as_sslmode_says() {
    let (server, site) = (Server::stopped(), Site::simulated(BUS, &[]));
    let certify = |name: &str, more: &[&str]| {
        let mut command = Command::new("openssl");
        command
            .current_dir(site.folder.path())
            .args("req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2".split(' '));
        finish(
            command
                .args([
                    "-subj",
                    &format!("/CN={name}"),
                    "-keyout",
                    &format!("{name}.key"),
                    "-out",
                    &format!("{name}.crt"),
                ])
                .args(more),
        )
        .expect(0);
    };
    certify("ca", &[]);
    certify("other", &[]);
    certify(
        "server",
        &[
            "-CA",
            "ca.crt",
            "-CAkey",
            "ca.key",
            "-addext",
            "subjectAltName=DNS:localhost",
            "-addext",
            "basicConstraints=CA:FALSE",
        ],
    );
    for file in ["server.crt", "server.key"] {
        server.put(file, &fs::read_to_string(site.path(file)).unwrap());
    }
    server.put("postgresql.conf", "ssl = on\n");
    server.put("pg_hba.conf", "hostssl all all 127.0.0.1/32 trust\n");
    server.start();

    let by_address = format!("url = '{}'", server.url());
    let by_name = by_address.replace("127.0.0.1", "localhost");
    let as_for_libpq = |ca| format!("url = '{}?sslmode=require&sslrootcert={ca}.crt'", server.url());
    for (url, more, objection) in [
        (&as_for_libpq("other"), "", Some("UnknownIssuer")),
        (&as_for_libpq("ca"), "", None),
        (&by_name, "ca_file = 'ca.crt'", None),
        (&by_name, "ca_file = 'other.crt'", Some("UnknownIssuer")),
        (&by_name, "ca_file = 'other.crt'\nsslmode = 'require'", Some("UnknownIssuer")),
        (&by_name, "ca_file = 'ca.key'", Some("holds no certificate")),
        (&by_name, "sslmode = 'verify-full'", Some("UnknownIssuer")),
        (&by_address, "ca_file = 'ca.crt'", Some("not valid for name")),
        (&by_address, "ca_file = 'ca.crt'\nsslmode = 'verify-ca'", None),
        (&by_address, "sslmode = 'disable'", Some("no encryption")),
        (&by_address, "sslmode = 'require'", None),
    ] {
        let found = refusal(&site, &format!("{url}\n{more}"), &[]);
        assert!(
            objection.map_or(found.is_none(), |words| found.as_ref().is_some_and(|found| found.contains(words))),
            "{more}: {found:?}"
        );
    }
    assert_eq!(server.sql("SELECT count(*) FROM readings"), ["11"]);

    // What `openssl req -x509` makes by default, which psql would take.
    for (own, file) in [("ca.crt", "server.crt"), ("ca.key", "server.key")] {
        server.put(file, &fs::read_to_string(site.path(own)).unwrap());
    }
    server.crash();
    server.start();
    assert!(refusal(&site, &format!("{by_name}\nca_file = 'ca.crt'"), &[]).unwrap().contains("not a CA's"));
}

/// A psql that has run `sql`, and stays connected until its input ends.
fn session(server: &Server, sql: &str) -> std::process::Child {
    let psql = server.psql(&server.url()).stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
    writeln!(psql.stdin.as_ref().unwrap(), "{sql}").unwrap();
    psql
}

fn until_a_lock_is(server: &Server, condition: &str) {
    until(condition, || server.sql(&format!("SELECT count(*) FROM pg_locks WHERE {condition}")) != ["0"]);
}

#[test]
fn a_site_that_hangs_in_the_migrations_lock_keeps_no_other_from_delivering() {
    let (server, site) = (Server::new(), Site::simulated(BUS, &[]));
    let url = format!("url = '{}'", server.url());
    assert_eq!(refusal(&site, &url, &[]), None);
    // The key that sqlx derives from the database's name.
    let key = 0x3d32_ad9e * i64::from(crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC).checksum(b"postgres"));
    let mut hanging = session(&server, &format!("SELECT pg_advisory_lock({key});"));
    until_a_lock_is(&server, "locktype = 'advisory'");
    server.sql("ALTER DATABASE postgres SET lock_timeout = '1s'");
    assert_eq!(refusal(&site, &url, &[]), None);
    // Where there is something to migrate, that is the lock which is waited for.
    server.sql("DELETE FROM meterd_migration");
    assert!(refusal(&site, &url, &[]).unwrap().contains("lock timeout"));
    hanging.wait().unwrap();
}

#[test]
fn a_server_that_stalls_is_reported_and_a_signal_ends_the_wait_for_it() {
    let (server, site) = (Server::new(), Site::simulated(BUS, &[]));
    assert_eq!(refusal(&site, &format!("url = '{}'", server.url()), &[]), None);
    let mut holder = session(&server, "BEGIN; LOCK meterd_reading;");
    until_a_lock_is(&server, "mode = 'AccessExclusiveLock'");
    let mut once = support::Running::start(&mut site.command(&["run", "--once"]), site.path("once.log"));
    until_a_lock_is(&server, "NOT granted");
    assert_eq!(once.stop(), Some(0));
    assert!(once.log().contains("interrupted"), "{}", once.log());
    site.start().until_logged("slow to answer");
    holder.wait().unwrap();
}

#[test]
fn a_writer_sees_what_was_committed_while_it_waited_whatever_the_servers_isolation_level() {
    let (server, site) = (Server::new(), Site::simulated(BUS, &[]));
    assert_eq!(refusal(&site, &format!("url = '{}'", server.url()), &[]), None);
    server.sql("ALTER DATABASE postgres SET default_transaction_isolation = 'repeatable read'");
    let lock = "BEGIN; SELECT pg_advisory_xact_lock(hashtextextended('meterd test', 0));";
    let mut other = session(&server, &format!("{lock} UPDATE meterd_reading SET flags = 'battery_low';"));
    until_a_lock_is(&server, "locktype = 'advisory'");
    let void = ["void", "a", "--site", "test", "--from", "2000-01-01", "--to", "2200-01-01", "--reason", "test"];
    std::thread::scope(|scope| {
        scope.spawn(|| site.cli(&void).expect(0));
        until_a_lock_is(&server, "NOT granted");
        writeln!(other.stdin.as_ref().unwrap(), "COMMIT;").unwrap();
        other.wait().unwrap();
    });
    assert_eq!(server.sql("SELECT flags FROM readings"), ["battery_low,void"]);
}

#[test]
fn a_client_that_gives_up_on_a_lock_leaves_no_session_behind() {
    let (server, site) = (Server::new(), Site::simulated(BUS, &[]));
    assert_eq!(refusal(&site, &format!("url = '{}'", server.url()), &[]), None);
    let mut holder = session(&server, "BEGIN; LOCK meterd_reading;");
    until_a_lock_is(&server, "mode = 'AccessExclusiveLock'");
    let once = support::Running::start(&mut site.command(&["run", "--once"]), site.path("once.log"));
    until_a_lock_is(&server, "NOT granted");
    drop(once);
    let sessions = "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'meterd'";
    until("its session to end", || server.sql(sessions) == ["0"]);
    holder.wait().unwrap();
}

/// A pgbouncer with its stock settings but for `pool_mode`, and its URL.
fn pgbouncer(server: &Server, pool_mode: &str) -> (support::Running, String) {
    let port = support::free_port();
    let folder = server.folder.path();
    fs::write(
        folder.join("users"),
        "\"postgres\" \"\"
",
    )
    .unwrap();
    let settings = format!(
        "[databases]
postgres = host=127.0.0.1 port={}
[pgbouncer]
pool_mode = {pool_mode}
listen_addr = 127.0.0.1
\
         listen_port = {port}
unix_socket_dir =
auth_type = trust
auth_file = users
",
        server.port
    );
    fs::write(folder.join("pool.ini"), settings).unwrap();
    let mut command = Command::new("/usr/sbin/pgbouncer");
    // It refuses to run as root.
    if rustix::process::geteuid().is_root() {
        command.args(["--user", "postgres"]);
    }
    let running = support::Running::start(command.arg("pool.ini").current_dir(folder), folder.join("pool.log"));
    let url = format!("postgres://postgres@127.0.0.1:{port}/postgres");
    until("pgbouncer", || server.try_sql(&url, "SELECT 1").is_ok());
    (running, url)
}

#[test]
fn a_stock_pgbouncer_in_session_mode_is_used_like_the_server() {
    let (server, site) = (Server::new(), Site::simulated(BUS, &[]));
    let (_pooler, url) = pgbouncer(&server, "session");
    // The second run gets the session that the first has used.
    for delivered in ["1", "2"] {
        assert_eq!(refusal(&site, &format!("url = '{url}'"), &[]), None);
        assert_eq!(server.sql("SELECT count(*) FROM readings"), [delivered]);
    }
    site.cli(&["report", "--month", "2026-01"]).expect(0);
}

#[test]
fn a_pgbouncer_in_transaction_mode_is_named_as_the_cause() {
    let (server, site) = (Server::new(), Site::simulated(BUS, &[]));
    let (_pooler, url) = pgbouncer(&server, "transaction");
    // A lone site gets by for as long as the pool has fresh sessions for it. Another's statement spoils the next one.
    let as_another_site = || server.try_sql(&url, "DEALLOCATE ALL; PREPARE sqlx_s_1 AS SELECT 1").unwrap();
    as_another_site();
    let refused = refusal(&site, &format!("url = '{url}'"), &[]).unwrap();
    assert!(refused.contains("pgbouncer, give it pool_mode = session"), "{refused}");
    as_another_site();
    assert!(site.cli(&["report", "--month", "2026-01"]).expect(1).err.contains("pool_mode = session"));
}
