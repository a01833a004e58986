//! Following `next`.

use serde_json::Value;

use crate::estate::{Estate, north};
use crate::support::Site;
use crate::{LISTS, answer, bus, cells, import, items, page};

fn check_small_pages(site: &Site) {
    for list in LISTS {
        // The daemon's reports go on meanwhile.
        let steady = |mut rows: Vec<Value>| {
            rows.iter_mut().for_each(|row| row["last_seen_at"] = Value::Null);
            rows
        };
        let whole = steady(items(site, list));
        for limit in [1, 3] {
            assert_eq!(steady(items(site, &format!("{list}limit={limit}"))), whole, "{list}");
        }
        assert_eq!(page(site, &format!("{list}limit={}", whole.len()))["next"], Value::Null, "{list}");
    }
}

/// `north` gets readings on both sides of the cursor, while `asked` is being paged through.
fn check_arrivals(north: &Site, asked: &Site) {
    let first = page(asked, "readings?meter=gap&limit=2");
    import(north, "meter,serial,read_at,heat_kwh\ngap,E,2026-01-15,115\ngap,E,2026-02-01,135\n");
    let rest = cells(asked, first["next"].as_str().unwrap(), "heat_kwh");
    assert_eq!([&first["items"][0]["heat_kwh"], &first["items"][1]["heat_kwh"]], ["100", "130"]);
    assert_eq!(rest, ["135", "140", "197"]);

    // A correction leaves two readings at one time, and a page may end between them.
    north.cli(&["void", "gap", "--from", "2026-02-01", "--to", "2026-02-01", "--reason", "misread"]).expect(0);
    import(north, "meter,serial,read_at,heat_kwh\ngap,E,2026-02-01,136\n");
    let day = "readings?meter=gap&from=2026-02-01&to=2026-02-01&limit=1";
    assert_eq!(cells(asked, day, "heat_kwh flags"), ["135|void", "136|"]);
}

#[test]
fn no_row_is_lost_or_repeated_in_sqlite() {
    let north = north("");
    check_small_pages(&north.site);
    check_arrivals(&north.site, &north.site);
}

#[test]
fn no_row_is_lost_or_repeated_across_the_sites_of_postgres() {
    let mut estate = Estate::new();
    // Without the daemon, a command delivers its changes before it ends.
    estate.north.process.stop();
    check_small_pages(&estate.serve.site);
    check_arrivals(&estate.north.site, &estate.serve.site);
}

#[test]
fn a_cursor_holds_only_whole_and_for_its_own_query() {
    let north = north("");
    let first = page(&north.site, "readings?meter=gap&from=2026-01&limit=1");
    let cursor = first["next"].as_str().unwrap().split_once("cursor=").unwrap().1;
    assert_eq!(items(&north.site, &format!("readings?cursor={cursor}&from=2026-01&meter=gap")).len(), 3);

    let own = "readings?meter=gap&from=2026-01";
    let changed = format!("{}{}{}", &cursor[..20], if &cursor[20..21] == "A" { 'B' } else { 'A' }, &cursor[21..]);
    for (query, cursor) in [
        ("readings?meter=gap", cursor),
        ("readings?meter=gap&from=2026-01&latest=true", cursor),
        ("consumption?meter=gap&from=2026-01", cursor),
        (own, &cursor[..cursor.len() - 4]),
        (own, &changed),
        (own, "!"),
    ] {
        let (status, error) = answer(&north.site, &format!("{query}&cursor={cursor}"));
        assert_eq!((status, error["parameter"].as_str()), (400, Some("cursor")), "{query} {cursor}");
    }
}

#[test]
fn a_page_of_long_rows_ends_early() {
    let site = Site::new(&bus(&["m"]));
    let note = "热".repeat(900);
    let rows: String = (0..600).map(|at| format!("m,2026-01-01 {:02}:{:02},{at},{note}\n", at / 60, at % 60)).collect();
    import(&site, &format!("meter,read_at,heat_kwh,note\n{rows}"));
    let _daemon = site.start();
    let first = page(&site, "readings?limit=1000");
    assert!(first.to_string().len() < 1_100_000 && first["next"].is_string());
    assert_eq!(items(&site, "readings?limit=1000").len(), 600);
}
