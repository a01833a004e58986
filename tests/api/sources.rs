//! Which database answers, and what happens when it cannot.

use std::io::Write;
use std::net::{TcpListener, TcpStream};

use crate::estate::{Estate, serve};
use crate::postgres::Server;
use crate::support::{Site, finish, get, repository, until};
use crate::{LISTS, answer, bus, cells, items};

#[test]
fn a_daemon_serves_its_own_site_and_the_books_only_from_postgres() {
    let estate = Estate::new();
    let north = &estate.north.site;
    for list in LISTS {
        assert!(cells(north, list, "site").iter().all(|site| site == "north"), "{list}");
        assert!(items(north, &format!("{list}site=West")).is_empty(), "{list}");
    }
    assert_eq!(cells(&estate.serve.site, "sites", "site"), ["West", "north"]);
    assert_eq!(answer(&estate.serve.site, "readings?local=true").1["parameter"], "local");

    north.sql("DELETE FROM meterd_reading WHERE heat_kwh = '90'");
    assert_eq!(
        ["readings?meter=flat-1", "readings?meter=flat-1&local=true"].map(|path| items(north, path).len()),
        [4, 3]
    );

    estate.server.crash();
    for path in ["readings", "consumption", "consumption?period=day", "statements"] {
        let (status, error) = answer(north, path);
        assert_eq!(status, 503, "{path}");
        assert!(error["error"].as_str().unwrap().contains(&estate.server.port.to_string()), "{error}");
    }
    for path in ["sites", "meters", "findings", "readings?local=true"] {
        assert!(!items(north, path).is_empty(), "{path}");
    }
    assert_eq!(answer(&estate.serve.site, "sites").0, 503);
}

#[test]
fn a_postgres_that_hangs_holds_up_nothing_else() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let site =
        Site::new(&format!("storage.url = 'postgres://m@{}/heat'\n{}", silent.local_addr().unwrap(), bus(&["m"])));
    let _daemon = site.start();
    let ask = |_| {
        let mut stream = TcpStream::connect(("127.0.0.1", site.http)).unwrap();
        stream.write_all(b"GET /api/v1/consumption HTTP/1.0\r\n\r\n").unwrap();
        stream
    };
    let _waiting: Vec<TcpStream> = (0..20).map(ask).collect();
    until("a full queue", || answer(&site, "statements").1["error"].as_str().unwrap().contains("16 requests"));
    for path in ["/", "/metrics", "/api/v1/meters", "/api/v1/readings?local=true"] {
        assert_eq!(get(site.http, path).unwrap().0, 200, "{path}");
    }
}

#[test]
fn serve_says_why_a_database_has_nothing_for_it_yet() {
    let server = Server::new();
    let serve = serve(&server.url());
    let why = |path| answer(&serve.site, path).1["error"].as_str().unwrap().to_owned();
    assert!(why("readings").contains("no site has delivered"));
    finish(server.psql(&server.url()).arg("-f").arg(repository("tests/fixtures/format-1/postgres.sql"))).expect(0);
    assert!(why("consumption").contains("has been upgraded"));
}
