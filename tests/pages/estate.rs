//! A site whose January 2026 has each kind of held row, for the tests of the report page.

use std::fs;
use std::path::Path;
use std::process::Command;

use jiff::ToSpan;
use jiff::civil::{Date, date};

use crate::support::{Done, METERD, Site, finish};

/// It was not read on 1 February.
pub const LATE: &str = "it's  $(echo x) \"a,b\" <i>";
/// It was not read from 21 December to 9 February.
pub const SILENT: &str = "-三单元 101";
pub const HELD: [&str; 6] = [SILENT, "crossed-a", "crossed-b", LATE, "typo", "unread"];

/// `head` goes before the inventory's bus.
pub fn estate(head: &str) -> Site {
    let mut meters = vec![
        "name = 'a-main'".to_owned(),
        "name = 'flat-1', parent = 'a-main', labels = { building = '1' }".to_owned(),
        "name = 'flat-2', parent = 'a-main', labels = { building = '10' }".to_owned(),
    ];
    meters.extend(HELD.map(|name| format!("name = {name:?}")));
    let meters: String =
        (1..).zip(meters).map(|(address, keys)| format!("{{ {keys}, address = {address} }},")).collect();
    let site =
        Site::new(&format!("{head}\n[[bus]]\nname = 'b'\nport = 'unplugged'\nprotocol = 'mbus'\nmeter = [{meters}]"));

    let mut csv = "meter,serial,read_at,heat_kwh\n".to_owned();
    for (number, day) in (0..=120).zip(date(2025, 11, 1).series(1.day())) {
        let mut add = |meter: &str, serial: u32, total: i64| {
            csv += &format!("\"{}\",{serial},{day},{total}\n", meter.replace('"', "\"\""));
        };
        let is_within = |first: Date, last: Date| (first..=last).contains(&day);
        let steady = 20_000 + 24 * number;
        add("a-main", 70_000_001, 90_000 + 50 * number);
        add("flat-1", 70_000_002, steady);
        add("flat-2", 70_000_003, steady);
        if day != date(2026, 2, 1) {
            add(LATE, 70_000_004, steady);
        }
        if !is_within(date(2025, 12, 21), date(2026, 2, 9)) {
            add(SILENT, 70_000_005, steady);
        }
        add("typo", 70_000_006, if is_within(date(2026, 1, 30), date(2026, 2, 3)) { steady + 70_000 } else { steady });
        let is_crossed = is_within(date(2026, 1, 10), date(2026, 1, 20));
        add(if is_crossed { "crossed-b" } else { "crossed-a" }, 70_000_007, steady);
        add(if is_crossed { "crossed-a" } else { "crossed-b" }, 70_000_008, steady + 9000);
    }
    fs::write(site.path("history.csv"), csv).unwrap();
    site.cli(&["import", "history.csv"]).expect(0);
    site.cli(&["assign", "flat-2", "张三", "--from", "2025-11-01"]).expect(0);
    site.cli(&["assign", "flat-2", "A-2041", "--from", "2026-01-16"]).expect(0);
    site
}

/// Runs a command line as a clerk would, in a shell in the inventory's folder.
pub fn paste(site: &Site, line: &str) -> Done {
    let path = format!("{}:{}", Path::new(METERD).parent().unwrap().display(), std::env::var("PATH").unwrap());
    finish(Command::new("sh").args(["-c", line]).env("PATH", path).current_dir(site.folder.path()))
}

pub fn unescaped(html: &str) -> String {
    let entities = [("&#34;", "\""), ("&#39;", "'"), ("&#60;", "<"), ("&#62;", ">"), ("&#38;", "&")];
    entities.iter().fold(html.to_owned(), |text, (entity, sign)| text.replace(entity, sign))
}

/// The text of each element that begins so, and has no other within it.
pub fn texts(html: &str, start: &str) -> Vec<String> {
    let text = |rest: &str| unescaped(rest.split_once('>').unwrap().1.split('<').next().unwrap());
    html.split(start).skip(1).map(text).collect()
}

/// The meters of the page's rows, in order.
pub fn listed(page: &str) -> Vec<String> {
    let table = page.split_once("id=\"list\"").map_or("", |(_, rest)| rest.split("</table>").next().unwrap());
    texts(table, "<a href=\"meter?")
}

/// The text of the table that follows an id, with `|` between its pieces.
pub fn table(page: &str, id: &str) -> String {
    let html = page.split_once(&format!("id=\"{id}\"")).expect(id).1.split("</table>").next().unwrap();
    let pieces: Vec<String> = texts(html, "<").iter().map(|piece| piece.trim().to_owned()).collect();
    pieces.into_iter().filter(|piece| !piece.is_empty()).collect::<Vec<_>>().join("|")
}
