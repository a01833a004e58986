//! A meter's page where the books are in Postgres: on a concentrator, and in `serve`.

use std::io::Write;
use std::net::TcpListener;

use crate::browser::Browser;
use crate::meter::{assert_as_reported, import, import_january, texts};
use crate::postgres::Server;
use crate::support::{Running, Site, finish, get, repository, until};
use crate::tour::look;
use crate::{UNPLUGGED, connect, page};

const JANUARY: &str = "/meter?name=flat-1&month=2026-01";

#[test]
fn a_meters_page_follows_a_correction_in_postgres_and_says_when_it_cannot() {
    let postgres = Server::new();
    let site = Site::new(&format!("storage.url = '{}'\n{UNPLUGGED}", postgres.url()));
    import_january(&site);
    let _daemon = site.start();
    let day = "2026-02-01";
    site.cli(&["void", "flat-1", "--site", "test", "--from", day, "--to", day, "--reason", "a typo"]).expect(0);
    let corrected = "meter,serial,read_at,heat_kwh,volume_m3\nflat-1,NEW-8,2026-02-01 00:00,212.5,22.2\n";
    import(&site, corrected, &["--site", "test"]);
    let browser = Browser::start(site.folder.path());
    let address = format!("http://127.0.0.1:{}{JANUARY}", site.http);
    browser.open(&address);
    assert_eq!(texts(&browser, "#total dd")[0], "300.5");
    assert_eq!(texts(&browser, "#latest dd")[0], "212.5");
    assert_as_reported(&browser, &site);

    let amount = ["--month", "2026-01", "--heat-kwh", "280", "--although-measured", "--reason", "tested 7% fast"];
    site.cli(&[&["substitute", "flat-1"], &amount[..]].concat()).expect(0);
    browser.open(&address);
    assert_eq!(texts(&browser, "#total dd")[0], "280");
    assert_as_reported(&browser, &site);
    browser.follow("中文");
    browser.until_shown("2026-01 280 kWh 热量。原因：tested 7% fast");
    assert!(texts(&browser, "#total li")[0].contains("核定 2026-01 的用量为 280 kWh"));
    look(&browser, "meter-substituted-zh");

    postgres.crash();
    browser.follow("English");
    browser.until_shown("Postgres has the books, and cannot be read");
    assert!(texts(&browser, "#total").is_empty() && !texts(&browser, "#latest").is_empty());
    look(&browser, "meter-no-postgres");
    browser.click("//a[contains(., 'own database')]");
    browser.until_shown("lacks any decisions made in Postgres");
    assert_eq!(texts(&browser, "#total dd")[0], "310.5");
}

#[test]
fn a_meters_page_says_that_postgres_is_behind() {
    let postgres = Server::new();
    let site = Site::new(&format!("storage.url = '{}'\n{UNPLUGGED}", postgres.url()));
    import_january(&site);
    postgres.sql("ALTER DATABASE postgres SET default_transaction_read_only = on");
    import(&site, "meter,read_at,heat_kwh,volume_m3\nflat-1,2026-02-02 00:00,230,23\n", &[]);
    let _daemon = site.start();
    let text = page(&site, JANUARY);
    assert!(text.contains("has not reached Postgres yet") && text.contains("?local=yes&#38;"), "{text}");
    assert!(text.contains("<dd>230</dd>") && text.contains("<dd>310.5</dd>"), "{text}");
}

#[test]
fn a_postgres_that_never_answers_holds_up_no_other_page() {
    let mute = TcpListener::bind("127.0.0.1:0").unwrap();
    let site =
        Site::new(&format!("storage.url = 'postgres://meterd@{}/heat'\n{UNPLUGGED}", mute.local_addr().unwrap()));
    let _daemon = site.start();
    let text = page(&site, JANUARY);
    assert!(text.contains("it does not answer") && text.contains("port is down"), "{text}");

    let mut waiting = connect(site.http);
    write!(waiting, "GET {JANUARY}&wait=yes HTTP/1.0\r\nHost: 127.0.0.1\r\n\r\n").unwrap();
    for _ in 0..3 {
        page(&site, "/");
    }
    waiting.set_nonblocking(true).unwrap();
    assert!(waiting.peek(&mut [0]).is_err(), "the overview waited for the meter's page");
}

#[test]
fn serve_gives_a_meters_page_with_the_right_to_read_alone() {
    let postgres = Server::new();
    finish(postgres.psql(&postgres.url()).arg("-f").arg(repository("deploy/postgres-roles.sql"))).expect(0);
    let storage = |role| format!("storage.url = '{}'", postgres.url_of(role, "postgres"));
    let labelled = UNPLUGGED.replace("address = 1", "address = 1, labels = { stair = 'east' }");
    let north = Site::new(&format!("site = 'north'\n{}\n{labelled}", storage("meterd")));
    import_january(&north);
    let plugged = UNPLUGGED.replace("unplugged", "/dev/ttyUSB0");
    let south = Site::simulated(&format!("site = 'south'\n{}\n{plugged}", storage("meterd")), &["--unpaced"]);
    south.cli(&["poll"]).expect(0);

    let office = Site::new(&storage("meterd_billing"));
    let _serve = Running::start(&mut office.command(&["serve"]), office.path("serve.log"));
    until("serve", || get(office.http, "/style.css").is_some());
    let browser = Browser::start(office.folder.path());
    browser.open(&format!("http://127.0.0.1:{}/meter?site=north&name=flat-1", office.http));
    browser.value("document.querySelector('[name=month]').value = '2026-01'");
    browser.click("//form[@id = 'month']/button");
    browser.until_shown("2026-01-01 to 2026-01-31");
    assert_as_reported(&browser, &north);
    assert_eq!(texts(&browser, "h1 + .facts span"), ["Serial number NEW-8", "Bus b", "Address mbus 1", "stair east"]);
    assert!(texts(&browser, "#days tbody")[19].contains("void"));
    look(&browser, "meter-serve");

    let polled = page(&office, "/meter?site=south&name=flat-1");
    assert!(
        polled.contains("<h3>Power (kW)</h3>") && polled.contains("<code>68 ") && !polled.contains("NEW-8"),
        "{polled}"
    );
    for path in ["/meter?site=north&name=flat-2", "/meter?site=north&name=%00"] {
        assert_eq!(get(office.http, path).unwrap().0, 404, "{path}");
    }
}
