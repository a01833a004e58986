//! `serve`, in a real browser and with the read-only role.

use std::fs;

use serde_json::json;

use crate::browser::{Browser, ENTER};
use crate::postgres::Server;
use crate::support::{Running, Site, finish, get, repository, until};
use crate::tour::look;

const BUS: &str = "
[[bus]]
name = 'riser-1'
port = '/dev/b'
baud = 115200
timeout = '2s'
retries = 0
meter = [
    { name = 'flat-1', protocol = 'cjt188', address = '11110012345678', profile = 'broad', labels = { building = '1' } },
    { name = 'flat-2', protocol = 'mbus', address = 2, labels = { building = '10' } },
]";
const AWKWARD: &str = "西区 <b>&/?#";

fn serve(url: &str) -> (Site, Running) {
    let office = Site::new(&format!("storage.url = '{url}'"));
    let running = Running::start(&mut office.command(&["serve"]), office.path("serve.log"));
    until("the pages", || get(office.http, "/healthz").is_some());
    (office, running)
}

#[test]
fn an_operator_goes_from_all_sites_to_the_broken_one_its_meter_and_its_report() {
    let server = Server::new();
    finish(server.psql(&server.url()).arg("-f").arg(repository("deploy/postgres-roles.sql"))).expect(0);
    let site = |name: &str, flags: &[&str]| {
        Site::simulated(
            &format!("site = '{name}'\nstorage.url = '{}'\n{BUS}", server.url_of("meterd", "postgres")),
            flags,
        )
    };
    let sites = [site("east", &[]), site(AWKWARD, &["--fault", "flat-2=dead"])];
    let _daemons = sites.each_ref().map(Site::start);
    let reported = "SELECT sum(online), (SELECT count(*) FROM findings) FROM sites WHERE version <> ''";
    until("their reports", || server.try_sql(&server.url(), reported).is_ok_and(|rows| rows == ["3|1"]));

    let (office, _serving) = serve(&server.url_of("meterd_billing", "postgres"));
    let browser = Browser::start(sites[0].folder.path());
    let names = || browser.value("[...document.querySelectorAll('#list th a')].map(link => link.textContent)");
    browser.open(&format!("http://127.0.0.1:{}/", office.http));
    assert_eq!(names(), json!([AWKWARD, "east"]));
    look(&browser, "sites");

    browser.follow(AWKWARD);
    browser.until_shown("A meter is silent");
    assert_eq!(names(), json!(["flat-2", "flat-1"]));
    look(&browser, "site");
    browser.click("//input[@name = 'q']");
    browser.press(&format!("building=1 12345678{ENTER}"));
    until("the search", || names() == json!(["flat-1"]));

    browser.follow("flat-2");
    browser.until_shown("Check its wires");
    look(&browser, "site-meter");
    browser.follow("Reports");
    browser.until_shown("Download CSV");
    browser.follow("中文");
    browser.follow("总览");
    browser.until_shown("仪表无应答");
    look(&browser, "site-zh");
    browser.follow("全部站点");
    browser.until_shown("最后联系");
    look(&browser, "sites-zh");
    browser.follow("报表");
    browser.follow("east");
    browser.until_shown("下载 CSV");
    assert_eq!(browser.console(), json!([]));
    assert_eq!(get(office.http, "/?site=west").unwrap().0, 404);
    let (status, page) = get(office.http, "/bus?site=east&name=b").unwrap();
    assert!(status == 404 && page.contains("Only the concentrator that polls a bus has its page"), "{page}");
    assert_eq!(fs::read_dir(office.folder.path()).unwrap().count(), 2, "more than its inventory and our log");
}

#[test]
fn it_starts_with_postgres_down_and_says_what_is_lacking() {
    let server = Server::stopped();
    let (office, mut serving) = serve(&server.url());
    let answer = |path| get(office.http, path).unwrap();
    assert_eq!([answer("/").0, answer("/healthz").0], [503, 503]);
    server.start();
    assert!(answer("/").1.contains("no site has delivered"), "{}", answer("/").1);
    assert_eq!(serving.stop(), Some(0));
    assert!(Site::new("").cli(&["serve"]).expect(2).err.contains("[storage]"));
}
