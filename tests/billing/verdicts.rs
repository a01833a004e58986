//! `review` and `billable` in the views and in reports, and the readings that close a period.

use jiff::ToSpan;
use jiff::civil::{Date, date};

use super::*;

const HEADER: &str = "meter,serial,read_at,heat_kwh,volume_m3\n";
const VERDICT: &str = "quality, review, CASE WHEN billable THEN 'true' ELSE 'false' END";

/// A reading at each midnight of these days, counted from `first`. `totals` gives the serial, heat and volume.
fn daily(meter: &str, first: Date, days: i64, totals: impl Fn(i64) -> (&'static str, i64, i64)) -> String {
    let row = |day: i64| {
        let (serial, heat, volume) = totals(day);
        format!("{meter},{serial},{},{heat},{volume}\n", first + day.days())
    };
    (0..=days).map(row).collect()
}

/// January to March 2025. `stuck` counts no heat for ten days of February, and `empty` uses nothing in that month.
fn quarter() -> String {
    let first = date(2025, 1, 1);
    let idle = |day: i64, from: i64, to: i64| day - (day.clamp(from, to) - from);
    [
        HEADER.into(),
        daily("sound", first, 90, |day| ("A", 1000 + 48 * day, 2 * day)),
        daily("stuck", first, 90, |day| ("B", 2000 + 48 * idle(day, 40, 50), 2 * day)),
        daily("empty", first, 90, |day| ("C", 3000 + 48 * idle(day, 31, 59), 2 * idle(day, 31, 59))),
    ]
    .concat()
}

fn site_with(meters: &[&str], rows: &str) -> (Server, Site) {
    let server = Server::new();
    let site = Site::new(&(storage(&server.url()) + &bus(meters)));
    import(&site, rows, &[]).expect(0);
    (server, site)
}

/// A month's rows, which must be the same in both views and in the reports of both databases.
#[track_caller]
fn month(server: &Server, site: &Site, month: &str) -> Vec<String> {
    let query =
        format!("SELECT meter, heat_kwh, {VERDICT} FROM monthly_consumption WHERE month = '{month}' ORDER BY meter");
    let rows = in_both(server, site, &query);
    for place in ["", " --local"] {
        assert_eq!(report(site, &format!("--month {month}{place}"), "meter heat_kwh quality review billable"), rows);
    }
    rows
}

#[test]
fn views_and_reports_hold_the_same_rows_and_the_note_says_why() {
    let (server, site) = site_with(&["sound", "stuck", "empty"], &quarter());
    let february = ["empty|0|good|no_use|false", "sound|1344|good||true", "stuck|864|stuck||false"];
    assert_eq!(month(&server, &site, "2025-02"), february);
    assert_eq!(in_both(&server, &site, "SELECT count(*) FROM monthly_consumption WHERE billable"), ["7"]);
    assert_eq!(
        report(&site, "--month 2025-02 --to-check", "meter note"),
        [
            "empty|between 2025-02-01 and 2025-03-01 no heat was counted for 28 days: if somebody lives there, have the meter checked; else `accept` it",
            "stuck|between 2025-02-10 and 2025-02-20, 20 m3 flowed with no heat counted: have the meter checked, and \
             `substitute` an amount"
        ]
    );
    let of_stuck = |range: &str| report(&site, &format!("--meter stuck {range}"), "quality billable");
    assert_eq!(of_stuck("--from 2025-01-15 --to 2025-02-09"), ["good|true"]);
    assert_eq!(of_stuck("--from 2025-01-15 --to 2025-02-10"), ["stuck|false"]);
    let total = report(&site, "--month 2025-02 --subtotal building", "row quality review billable").pop().unwrap();
    assert_eq!(total, "total|stuck|no_use|false");
}

#[test]
fn a_later_reading_changes_the_verdict_on_earlier_months_and_a_void_puts_it_right() {
    let list = "meter,read_at,heat_kwh\np,2025-01-01,11250\np,2025-02-01,12034\np,2025-03-01,12810\n";
    let (server, site) = site_with(&["p"], list);
    import(&site, "meter,read_at,heat_kwh\np,2025-04-01,135000\n", &[]).expect(0);
    assert_eq!(month(&server, &site, "2025-01"), ["p|784|rescaled||false"]);
    site.cli(&["void", "p", "--from", "2025-04-01", "--to", "2025-04-01", "--reason", "a zero too many"]).expect(0);
    assert_eq!(month(&server, &site, "2025-01"), ["p|784|good||true"]);
    assert_eq!(month(&server, &site, "2025-04"), ["p||open||false"]);
}

#[test]
fn an_import_for_one_point_holds_the_other_of_a_crossed_pair() {
    let first = date(2025, 1, 1);
    let traded =
        |meter, before, after| daily(meter, first, 59, |day| (if day < 45 { before } else { after }, 48 * day, day));
    let (server, site) = site_with(&["a", "b"], &(HEADER.to_owned() + &traded("a", "A", "B")));
    assert_eq!(report(&site, "--month 2025-01 --meter a", "quality billable"), ["good|true"]);
    import(&site, HEADER.to_owned() + &traded("b", "B", "A"), &[]).expect(0);
    assert_eq!(month(&server, &site, "2025-01"), ["a|1488|crossed||false", "b|1488|crossed||false"]);
    // Mending one of them leaves the other held.
    site.cli(&["void", "a", "--from", "2025-01-01", "--to", "2025-02-14", "--reason", "crossed"]).expect(0);
    assert_eq!(report(&site, "--month 2025-01 --meter b", "quality billable"), ["crossed|false"]);
}

#[test]
fn crossed_meters_without_serials_are_found_by_their_totals() {
    let point = |meter, before: i64, after: i64| {
        daily(meter, date(2025, 1, 1), 59, |day| ("", 48 * day + if day < 45 { before } else { after }, 2 * day))
    };
    let rows = [HEADER.into(), point("a", 1000, 7000), point("b", 7000, 1000), point("c", 4000, 4000)].concat();
    let (server, site) = site_with(&["a", "b", "c"], &rows);
    assert_eq!(
        month(&server, &site, "2025-01"),
        ["a|1488|crossed||false", "b|1488|crossed||false", "c|1488|good||true"]
    );
}

#[test]
fn a_point_without_a_total_for_its_medium_is_not_billable() {
    let site = Site::new(&(bus(&["p"]) + "medium = 'heat'"));
    import(&site, "meter,read_at,volume_m3\np,2025-01-01,1\np,2025-02-01,9\n", &[]).expect(0);
    let row = report(&site, "--month 2025-01", "volume_m3 quality billable note");
    assert_eq!(
        row,
        ["8|good|false|the point's readings have no heat: `import` readings that have it; for a polled meter, \
             `meterd status` says why"]
    );
}

#[test]
fn lists_of_month_ends_give_whole_months() {
    let list = "meter,read_at,heat_kwh\np,31.12.2024,1000.1\np,31.01.2025 18:00,1700.2\np,28.02.2025,2300.4\n";
    let (server, site) = site_with(&["p"], list);
    assert_eq!(month(&server, &site, "2024-12"), ["p||gap||false"]);
    assert_eq!(month(&server, &site, "2025-01"), ["p|700.1|good||true"]);
    assert_eq!(month(&server, &site, "2025-02"), ["p|600.2|good||true"]);
    assert_eq!(month(&server, &site, "2025-03"), ["p||open||false"]);
    let columns = "heat_kwh billable opening_at closing_at";
    let both = report(&site, "--from 2025-01-01 --to 2025-02-28", columns);
    assert_eq!(both, ["1300.3|true|2024-12-31 00:00:00|2025-02-28 00:00:00"]);

    // No kWh is lost in a month that is still open.
    import(&site, "meter,read_at,heat_kwh\np,10.03.2025,2400.5\np,20.03.2025,2500.7\n", &[]).expect(0);
    assert_eq!(month(&server, &site, "2025-03"), ["p|200.3|open||false"]);
    assert_eq!(report(&site, "--from 2025-03-01 --to 2025-03-10", "heat_kwh billable"), ["100.1|true"]);
    // A reading on the day after is the better edge.
    import(&site, "meter,read_at,heat_kwh\np,01.02.2025,1710.2\n", &[]).expect(0);
    assert_eq!(month(&server, &site, "2025-01"), ["p|710.1|good||true"]);
    assert_eq!(month(&server, &site, "2025-02"), ["p|590.2|good||true"]);
}

#[test]
fn a_slip_on_the_day_before_a_list_does_not_undo_it() {
    let list = "meter,serial,read_at,heat_kwh\np,1,2024-12-31,1000\np,2,2025-01-31,20\np,2,2025-02-28,700\n";
    let (server, site) = site_with(&["p"], list);
    import(&site, "meter,serial,read_at,heat_kwh\np,1,2025-01-30,1780\np,2,2025-01-30,0\n", &[]).expect(0);
    assert_eq!(month(&server, &site, "2025-01"), ["p|800|exchange||true"]);
    assert_eq!(month(&server, &site, "2025-02"), ["p|680|good||true"]);
}

#[test]
fn notes_name_a_fall_and_an_outlier_at_an_edge() {
    let site = Site::new(&bus(&["p", "q"]));
    let list = |meter, totals: [&str; 4]| {
        (1..).zip(totals).map(|(month, total)| format!("{meter},2025-0{month}-01,{total}\n")).collect::<String>()
    };
    let rows = list("p", ["12034.5", "128100", "13500", "14000"]) + &list("q", ["99400", "200", "900", "1500"]);
    import(&site, "meter,read_at,heat_kwh\n".to_owned() + &rows, &[]).expect(0);
    let notes = report(&site, "--month 2025-01", "note");
    assert!(notes[0].starts_with("the heat reading of 128100 kWh on 2025-02-01 contradicts those around"), "{notes:?}");
    assert!(notes[1].starts_with("the heat fell from 99400 kWh on 2025-01-01 to 200 kWh on 2025-02-01: "), "{notes:?}");
}

#[test]
fn a_reading_closes_a_range_only_once_the_day_after_is_over() {
    let site = Site::new(&bus(&["p", "q"]));
    let today = jiff::Timestamp::now().in_tz("Asia/Shanghai").unwrap().date();
    let [start, over, not_over] = [20, 3, 0].map(|ago| today - ago.days());
    let rows = format!("meter,read_at,heat_kwh\np,{start},0\np,{over},70\nq,{start},0\nq,{not_over},70\n");
    import(&site, rows, &[]).expect(0);
    let of = |meter, last| report(&site, &format!("--meter {meter} --from {start} --to {last}"), "heat_kwh quality");
    assert_eq!([of("p", over), of("q", not_over)], [["70|good"], ["70|open"]]);
}

#[test]
fn an_estimate_keeps_a_seasons_heat_in_the_season() {
    let heat = |day: i64| 50 * (day - 45).max(0);
    let rows = daily("p", date(2025, 10, 1), 80, |day| ("A", heat(day), 0));
    let kept = rows.lines().enumerate().filter(|(day, _)| !(10..55).contains(day));
    let site = Site::new(&bus(&["p"]));
    import(&site, HEADER.to_owned() + &kept.map(|(_, row)| format!("{row}\n")).collect::<String>(), &[]).expect(0);
    let estimated = |month| report(&site, &format!("--month {month} --estimate"), "heat_kwh billable");
    assert_eq!([estimated("2025-10"), estimated("2025-11")], [["0|false"], ["800|false"]]);
}

#[test]
fn a_meter_that_has_gone_wrong_is_a_finding() {
    let site = Site::new(&bus(&["sound", "leaping"]));
    let first = jiff::Timestamp::now().in_tz("Asia/Shanghai").unwrap().date() - 30.days();
    let sound = daily("sound", first, 29, |day| ("A", 48 * day, 2 * day));
    let leaping = daily("leaping", first, 29, |day| ("B", 48 * day + if day > 27 { 5000 } else { 0 }, 2 * day));
    import(&site, [HEADER, &sound, &leaping].concat(), &[]).expect(0);
    let _daemon = site.start();
    let status: Value = serde_json::from_str(&site.cli(&["status", "--json"]).out).unwrap();
    let found = status["findings"].as_array().unwrap().iter().find(|group| group["kind"] == "counter_wrong").unwrap();
    assert_eq!((&found["count"], &found["subjects"][0]["meter"]), (&1.into(), &"leaping".into()));
    assert!(found["subjects"][0]["evidence"].as_str().unwrap().contains("rose by 5048 kWh"), "{found}");
}
