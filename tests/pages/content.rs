//! What the pages say, without a browser.

use std::fs;

use crate::postgres::Server;
use crate::support::{Site, get, until};
use crate::{UNPLUGGED, encoded, exchange, page};

/// The meters in the overview's table, in order.
fn listed(page: &str) -> Vec<&str> {
    let table = page.split_once("id=\"list\"").unwrap().1;
    table.split("href=\"meter?name=").skip(1).map(|rest| rest.split('"').next().unwrap()).collect()
}

fn import(site: &Site, csv: &str) {
    fs::write(site.path("readings.csv"), csv).unwrap();
    site.cli(&["import", "readings.csv"]).expect(0);
}

#[test]
fn names_and_labels_stay_text_and_still_lead_to_their_pages() {
    let name = "<img src=x>\"&#?/../一";
    let site = Site::simulated(
        &format!(
            "site = '{name}'\n[[bus]]\nname = '{name}'\nport = '/dev/ttyUSB0'\n\
             meter = [{{ name = '{name}', protocol = 'mbus', address = 1, labels = {{ '{name}' = '{name}' }} }}]"
        ),
        &["--unpaced"],
    );
    let _daemon = site.start();
    until("a reading", || site.count("1") > 0);
    let (overview, month) = (page(&site, "/"), &site.sql("SELECT max(month) FROM monthly_consumption")[0]);
    let link = listed(&overview)[0];
    assert!(page(&site, &format!("/meter?name={link}")).contains("<td>checksum</td>"), "the frame is explained");
    for path in ["/?q=", "/meter?name=", "/bus?name=", "/meter?name=no", &format!("/report?month={month}&x=")] {
        let (_, text) = get(site.http, &format!("{path}{}", encoded(name))).unwrap();
        assert!(text.contains("img src=x") && !text.contains("<img src=x"), "{path}: {text}");
    }
}

#[test]
fn a_long_list_is_paged_with_its_problems_first() {
    let meter = |n| format!("{{ name = 'm{n}', address = '{n:014}', labels = {{ stair = '{}' }} }},", n % 3);
    let meters: String = (1..=330).map(meter).collect();
    let site = Site::new(&format!("[[bus]]\nname = 'b'\nport = 'unplugged'\nprotocol = 'cjt188'\nmeter = [{meters}]"));
    import(
        &site,
        "meter,read_at,heat_kwh,volume_m3\nm301,2026-01-01 08:00,50,10\nm301,2026-01-02 08:00,50,14.5\n\
         m302,2026-01-01 08:00,50,10\nm302,2026-01-02 08:00,90,14.5\n",
    );
    let _daemon = site.start();
    until("every meter's turn", || {
        let last = page(&site, "/?page=4");
        !last.contains("waiting") && !last.contains("unreachable")
    });
    let first = page(&site, "/");
    assert!(first.contains("port is down") && first.contains("4.5 m³, but 0 kWh") && !first.contains("is silent"));
    assert_eq!((&listed(&first)[..2], listed(&first).len()), (&["m301", "m1"][..], 100));
    assert_eq!(listed(&page(&site, "/?page=99")).len(), 30);
    assert_eq!(listed(&page(&site, "/?finding=flow_without_energy")), ["m301"]);
    assert!(page(&site, "/?q=stair%3D1").contains("?page=2&#38;q=stair%3D1"));
    assert_eq!(listed(&page(&site, "/?q=stair%3D1&page=2")).len(), 10);
}

#[test]
fn the_language_is_the_switchs_then_the_cookies_then_the_browsers() {
    let site = Site::new(UNPLUGGED);
    let _daemon = site.start();
    let asked = |query, headers| exchange(site.http, &format!("GET /{query} HTTP/1.1\r\n{headers}\r\n\r\n"));
    assert!(asked("", "Accept-Language: fr, en;q=0.5, zh-CN;q=0.8").contains("<h1>总览"));
    assert!(asked("", "Accept-Language: de, zh;q=0").contains("<h1>Overview"));
    assert!(asked("", "Accept-Language: zh\r\nCookie: a=b; meterd_lang=en").contains("<h1>Overview"));
    let switched = asked("?lang=zh", "Cookie: meterd_lang=en");
    assert!(switched.contains("<h1>总览") && switched.contains("set-cookie: meterd_lang=zh-Hans;"));
}

#[test]
fn a_bad_request_is_told_what_to_try() {
    let site = Site::new(UNPLUGGED);
    let _daemon = site.start();
    for (path, status, advice) in [
        ("/meter?name=flat-2", 404, "has no “flat-2”"),
        ("/bus", 404, "has no"),
        ("/meter?name=flat-1&from=2026-02-30", 400, "YYYY-MM-DD"),
        ("/meter?name=flat-1&from=2026-02-02&to=2026-02-01", 400, "in that order"),
        ("/meter?name=flat-1&from=1999-01-01&to=2026-02-01", 400, "two years"),
        ("/report.csv?month=13", 400, "YYYY-MM"),
        ("/nothing", 404, "no such page"),
    ] {
        let (got, text) = get(site.http, path).unwrap();
        assert!(got == status && text.contains(advice), "{path}: {got} {text}");
    }
}

#[test]
fn the_report_page_lists_ten_of_many_exchanges() {
    let site = Site::new(UNPLUGGED);
    let rows: String = (1..=30).map(|day| format!("flat-1,S{day},2026-01-{day:02},{day}\n")).collect();
    import(&site, &format!("meter,serial,read_at,heat_kwh\n{rows}"));
    let _daemon = site.start();
    let text = page(&site, "/report?month=2026-01");
    assert!(text.contains(">S1 → S2 → S3 → S4 → S5 → … → S26 → S27 → S28 → S29 → S30<"), "{text}");
    assert!(text.contains("29 exchanges in all"), "{text}");
    assert_eq!(text.matches(" began 2026-01-").count(), 10);
}

#[test]
fn a_report_comes_from_postgres_and_from_the_local_database_only_when_asked() {
    let postgres = Server::new();
    let site = Site::new(&format!("storage.url = '{}'\n{UNPLUGGED}", postgres.url()));
    import(&site, "meter,read_at,heat_kwh\nflat-1,2026-01-01 00:00,100\nflat-1,2026-02-01 00:00,112.34\n");
    let _daemon = site.start();
    assert!(page(&site, "/report?month=2026-01").contains(">12.34<"));
    postgres.crash();
    let (status, text) = get(site.http, "/report?month=2026-01").unwrap();
    assert!(status == 503 && text.contains("?local=yes&#38;month=2026-01") && !text.contains("12.34"), "{text}");
    assert!(page(&site, "/report.csv?local=yes&month=2026-01").contains(",12.34,"));
}
