//! The report page, without a browser.

use std::fs;

use crate::estate::{HELD, LATE, SILENT, estate, listed, paste, table, texts, unescaped};
use crate::postgres::Server;
use crate::support::{Running, Site, get, repository, until};
use crate::{UNPLUGGED, encoded, exchange, page};

const JANUARY: &str = "/report?month=2026-01";

pub fn commands(page: &str) -> Vec<String> {
    texts(page, "<code class=\"command\"")
}

/// Settles and closes January with nothing but what the page says. `shell` has the inventory for the commands.
fn work_through_january(shown: impl Fn(&str) -> String, shell: &Site, site_option: &str) {
    let all = shown("");
    assert_eq!(listed(&all), [&HELD[..], &["a-main", "flat-1", "flat-2", "flat-2"]].concat());
    assert_eq!(listed(&shown("&show=held")), HELD);
    assert!(all.contains("This month is not closed") && !all.contains("<i>"), "{all}");
    assert!(table(&all, "list").contains("flat-2|2026-01-01 to 2026-01-15|building=10|billable|张三|360|"), "{all}");
    assert!(table(&all, "balances").ends_with("sound|1550|1488|62|4"), "{all}");
    for language in ["en", "zh"] {
        for command in commands(&shown(&format!("&lang={language}"))).iter().filter(|line| !line.contains("import")) {
            let tried = command.replacen(" --", " --dry-run --", 1).replace("AMOUNT", "1");
            paste(shell, &tried).expect(0);
        }
    }

    assert!(commands(&shown("&lang=zh")).iter().any(|line| line.contains("meterd move") && line.contains("'串表")));

    let of = |meter: &str| shown(&format!("&q={}", encoded(meter)));
    let run = |meter: &str, word: &str| {
        let page = of(meter);
        let command = commands(&page).into_iter().find(|command| command.contains(word)).expect(&page);
        paste(shell, &command.replace("AMOUNT", "744")).expect(0)
    };
    assert!(run("三单元", "--suggest").out.contains("--heat-kwh 744"));
    run("三单元", "AMOUNT");
    run("crossed-a", "meterd move");
    assert!(run("typo", "meterd void").out.contains("Voided 5 readings"));
    run("typo", "meterd accept");
    run("unread", "AMOUNT");
    let file = texts(&of("echo"), "<pre class=\"command\"").remove(0);
    fs::write(shell.path("readings.csv"), file.replace("READING", "22208")).unwrap();
    run("echo", "meterd import");
    until("nothing to be held", || listed(&shown("&show=held")).is_empty());
    assert!(table(&of("echo"), "list").contains(&format!("{LATE}|billable|744|")));

    // The old tenant's days are closed first, so the month needs --rest.
    paste(shell, &format!("meterd close --meter flat-2 --from 2026-01-01 --to 2026-01-15 {site_option}")).expect(0);
    assert!(shown("").contains("This month is closed in part"));
    run("", "meterd close");
    let closed = shown("");
    assert!(closed.contains("This month is closed<") && commands(&closed).is_empty(), "{closed}");
    let statements = table(&shown("&show=closed&lang=zh"), "list");
    assert!(statements.contains("核定 2026-01 的用量为 744 kWh（not measured correctly）"), "{statements}");
}

#[test]
fn a_clerk_settles_and_closes_a_month_with_the_commands_of_a_daemons_page() {
    let site = estate("");
    let _daemon = site.start();
    work_through_january(|query| page(&site, &format!("{JANUARY}{query}")), &site, "");

    site.cli(&["void", "flat-1", "--from", "2026-02-01", "--to", "2026-02-01", "--reason", "misread"]).expect(0);
    fs::write(site.path("right.csv"), "meter,read_at,heat_kwh\nflat-1,2026-02-01,22214\n").unwrap();
    site.cli(&["import", "right.csv"]).expect(0);
    let january = page(&site, JANUARY);
    assert!(table(&january, "list").contains("flat-1|building=1|closed|changed since|750|"), "{january}");
    assert!(table(&page(&site, &format!("{JANUARY}&show=closed&q=flat-1")), "list").contains("|744|"));
    let february = page(&site, "/report?month=2026-02");
    assert!(table(&february, "adjustments").contains("flat-1|billable|2026-01|+6|"), "{february}");
    assert!(february.contains("<a href=\"report?month=2026-01\">2026-01</a>"), "{february}");
}

#[test]
fn the_commands_of_the_central_page_name_their_site() {
    let postgres = Server::new();
    postgres.sql(&fs::read_to_string(repository("deploy/postgres-roles.sql")).unwrap());
    let storage = |role| format!("storage.url = '{}'", postgres.url_of(role, "postgres"));
    let name = "-东区 O'Neil";
    let _own = estate(&format!("site = {name:?}\n{}", storage("meterd")));
    let _other = estate(&format!("site = 'other'\n{}", storage("meterd")));
    let office = Site::new(&storage("meterd"));
    let central = Site::new(&storage("meterd_billing"));
    let mut server = Running::start(&mut central.command(&["serve"]), central.path("serve.log"));
    server.until_logged("HTTP on");

    let other = || page(&central, &format!("{JANUARY}&site=other"));
    let shown = |query: &str| page(&central, &format!("{JANUARY}&site={}{query}", encoded(name)));
    work_through_january(shown, &office, &format!("--site=\"{name}\""));
    assert!(other().contains("This month is not closed") && listed(&other())[..6] == HELD);
    for link in
        ["meter?site=other&name=typo&from=2026-01-01&to=2026-01-31", "report.csv?site=other&month=2026-01&lang=en"]
    {
        assert!(unescaped(&other()).contains(link), "{link}");
    }
    let file = exchange(central.http, "GET /report.csv?site=other&month=2026-01 HTTP/1.1\r\n\r\n");
    assert!(file.contains("consumption-other-2026-01.csv") && !file.contains("东区"), "{file}");
}

#[test]
fn void_names_only_the_wrong_reading_of_its_day_and_a_lapsed_substitute_can_be_taken_back() {
    let site = Site::new(UNPLUGGED);
    let import = |rows: &str| {
        fs::write(site.path("readings.csv"), format!("meter,read_at,heat_kwh\n{rows}")).unwrap();
        site.cli(&["import", "readings.csv"]).expect(0);
    };
    let days: String = (1..=30).map(|day| format!("flat-1,2026-01-{day:02},{}\n", 20_000 + 24 * day)).collect();
    import(&format!("{days}flat-1,2026-01-31 00:00,20744\nflat-1,2026-01-31 12:30,207560\n"));
    let _daemon = site.start();
    let run = |word: &str| {
        let page = page(&site, JANUARY);
        let command = commands(&page).into_iter().find(|command| command.contains(word)).expect(&page);
        paste(&site, &command.replace("AMOUNT", "750")).expect(0).out
    };
    assert!(page(&site, JANUARY).contains("If the reading of 2026-01-31 12:30:00 (207560 kWh) is wrong"));
    assert!(run("meterd void").contains("Voided 1 reading "));
    run("AMOUNT");
    import("flat-1,2026-02-01,20768\n");
    run("--undo");
    assert!(table(&page(&site, JANUARY), "list").contains("flat-1|billable|744|"));
}

#[test]
fn a_search_finds_names_labels_accounts_and_serials_and_the_sums_follow_it() {
    let site = estate("");
    let _daemon = site.start();
    let found = |search: &str| page(&site, &format!("{JANUARY}&q={}", encoded(search)));
    for (search, meters) in [
        ("building=1", &["flat-1"][..]),
        ("building=10", &["flat-2", "flat-2"]),
        ("张三", &["flat-2"]),
        ("account=a-2041", &["flat-2"]),
        ("70000002", &["flat-1"]),
        ("70000008", &["crossed-a", "crossed-b"]),
        ("三单元", &[SILENT]),
    ] {
        assert_eq!(listed(&found(search)), meters, "{search}");
    }
    assert!(table(&found("flat"), "sums").contains("2 meters|billable|1488|"));
    assert!(table(&found("a-main"), "sums").contains("1 meter|billable|1550|"));
    assert!(table(&found(""), "sums").contains("2 meters within a parent's amount"));
    assert!(found("nobody").contains("No row matches"));
}

#[test]
fn held_rows_come_first_on_the_first_of_several_pages() {
    let meters: String = (1..=230).map(|n| format!("{{ name = 'm{n}', address = {n} }},")).collect();
    let site = Site::new(&format!("[[bus]]\nname = 'b'\nport = 'unplugged'\nprotocol = 'mbus'\nmeter = [{meters}]"));
    let rows: String = (1..=228).map(|n| format!("m{n},2026-01-01,1000\nm{n},2026-02-01,1744\n")).collect();
    fs::write(site.path("readings.csv"), format!("meter,read_at,heat_kwh\n{rows}")).unwrap();
    site.cli(&["import", "readings.csv"]).expect(0);
    let _daemon = site.start();
    let pages = [1, 2, 3].map(|number| page(&site, &format!("{JANUARY}&page={number}")));
    assert_eq!(listed(&pages[0])[..3], ["m229", "m230", "m1"]);
    assert_eq!(pages.each_ref().map(|page| listed(page).len()), [100, 100, 30]);
    assert!(table(&pages[2], "sums").contains(&format!("|{}|", 228 * 744)));
}

#[test]
fn a_wrong_month_keeps_the_form_and_one_that_is_not_over_offers_no_command() {
    let site = Site::new(UNPLUGGED);
    let _daemon = site.start();
    let (status, text) = get(site.http, "/report?month=2026-13&q=flat").unwrap();
    assert!(status == 400 && text.contains("“2026-13” is no month"), "{text}");
    assert!(text.contains("name=\"month\" value=\"2026-13\"") && text.contains("name=\"q\" value=\"flat\""), "{text}");
    assert!(page(&site, &format!("/report?month={}", encoded("２０２６年1月"))).contains("<h1>Consumption 2026-01"));
    let future = page(&site, "/report?month=2999-01");
    assert!(future.contains("This month is not over") && future.contains("Held (0)") && commands(&future).is_empty());
}
