//! What a report's rows hold.

use std::collections::BTreeMap;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::Command;

use jiff::ToSpan;
use jiff::civil::date;

use super::*;

const JANUARY: &str = "--month 2026-01";

#[test]
fn a_row_shows_the_readings_that_it_comes_from_in_both_engines() {
    let (_server, site) = on_both_engines();
    let columns = "meter serial opening_at opening_heat_kwh closing_at closing_heat_kwh heat_kwh quality";
    for arguments in [JANUARY, "--month 2026-01 --local"] {
        let expected = [
            "exchanged|C → D|2026-01-01 00:00:00|500|2026-02-01 00:00:00|40|70.3|exchange",
            "flat-9|A|2026-01-01 00:00:05|100.1|2026-02-01 00:00:04|130|29.9|good",
            "flat-101|B|2026-01-01 00:00:00|10|2026-02-01 00:00:00|20|10|good",
            "gap|E|2026-01-01 00:00:00|100|2026-02-03 00:00:00|140|40|gap",
            "silent|||||||open",
            "stopped|F|2026-01-05 00:00:00|7|2026-01-05 00:00:00|7||gap,open",
        ];
        assert_eq!(report(&site, arguments, columns), expected);
        let notes = report(&site, arguments, "note");
        assert!(notes[0].starts_with("C ended 2026-01-10 10:00:00 (heat_kwh 530.5,"), "{notes:?}");
        assert!(notes[0].contains("D began 2026-01-10 11:00:00 (heat_kwh 0.2,"), "{notes:?}");
        assert!(notes[4].starts_with("no readings in this period; have the meter read"), "{notes:?}");
    }
    says(site.cli(&["report", "--month", "2026-01"]), 0, &["70.3", "C → D", "530.5", "6 meters, 3 to check."]);
}

/// Three months of meters with holes, exchanges, zeros, resets and counters that are not always read.
fn eventful_history(meters: &[&str]) -> String {
    let (mut random, mut file) = (fastrand::Rng::with_seed(5), "meter,serial,read_at,heat_gj,volume_m3\n".to_owned());
    for (index, meter) in meters.iter().enumerate() {
        let (mut total, mut serial, presence) = (1000, 1, [95, 60, 20, 3][index % 4]);
        for day in date(2025, 12, 20).series(1.day()).take(85) {
            if random.u8(..100) >= presence {
                continue;
            }
            total += random.u32(..50);
            match random.u8(..60) {
                0 => (serial, total) = (serial + 1, 3),
                1 => total /= 2,
                _ => {}
            }
            let shown = if random.u8(..40) == 0 { 0 } else { total };
            let volume = if index % 3 > 0 && random.bool() { String::new() } else { shown.to_string() };
            file += &format!("{meter},S{serial},{day} 0{}:00,{shown}.01,{volume}\n", random.u8(..9));
        }
    }
    file
}

fn eventful_site(top: &str) -> Site {
    let names: Vec<String> = (10..58).map(|number| format!("m{number}")).collect();
    let names: Vec<&str> = names.iter().map(String::as_str).collect();
    let site = Site::new(&(top.to_owned() + &bus(&names)));
    import(&site, eventful_history(&names), &[]).expect(0);
    site
}

fn without_verdict(row: &str) -> String {
    let (amounts, quality) = row.rsplit_once('|').unwrap();
    let marks = ["exchange", "outlier", "reset", "gap", "open"];
    format!("{amounts}|{:?}", quality.split(',').filter(|word| marks.contains(word)).collect::<Vec<_>>())
}

#[test]
fn months_and_single_days_agree_with_the_views_to_the_digit_and_the_word() {
    let server = Server::new();
    let site = eventful_site(&storage(&server.url()));
    let columns = "meter heat_kwh heat_gj volume_m3 quality";
    let compare = |view: &str, arguments: String| {
        let expected = server.sql(&format!("SELECT {} FROM {view} ORDER BY meter", columns.replace(' ', ",")));
        let (central, local) = (report(&site, &arguments, columns), report(&site, &(arguments + " --local"), columns));
        assert_eq!(central, local);
        assert!(expected.len() > 10);
        // The daily view lacks the words that judging adds.
        let is_daily = view.starts_with("daily");
        let central: Vec<String> =
            central.iter().map(|row| if is_daily { without_verdict(row) } else { row.clone() }).collect();
        for row in expected.iter().map(|row| if is_daily { without_verdict(row) } else { row.clone() }) {
            assert!(central.contains(&row), "{view}: {row} is not in {central:#?}");
        }
    };
    for month in ["2025-12", "2026-01", "2026-02", "2026-03", "2026-04"] {
        compare(&format!("monthly_consumption WHERE month = '{month}'"), format!("--month {month}"));
    }
    for day in ["2026-01-01", "2026-01-17", "2026-01-31", "2026-03-10", "2026-03-14"] {
        // A day that has only outliers is a gap as well, and a reading with none beside it opens the next day.
        let view = format!(
            "daily_consumption d WHERE day = '{day}' AND (quality <> 'outlier' OR heat_gj IS NOT NULL)
             AND EXISTS (SELECT 1 FROM daily_consumption WHERE meter = d.meter AND abs(day::date - d.day::date) = 1)"
        );
        compare(&view, format!("--from {day} --to {day}"));
    }
}

#[test]
fn ranges_add_up_with_and_without_estimates_and_each_is_its_closing_less_its_opening() {
    let site = eventful_site("");
    for estimate in ["", " --estimate"] {
        let of = |from: &str, to: &str| -> BTreeMap<String, i64> {
            let columns = "meter quality heat_gj opening_heat_gj closing_heat_gj";
            let amount = |row: &String| {
                let cells: Vec<&str> = row.split('|').collect();
                let [used, opening, closing] =
                    [2, 3, 4].map(|at| (cells[at].parse().unwrap_or(0.0) * 1e6_f64).round() as i64);
                assert!(
                    cells[1].contains("exchange") || cells[1].contains("reset") || used == closing - opening,
                    "{row}"
                );
                (cells[0].to_owned(), used)
            };
            report(&site, &format!("--from {from} --to {to}{estimate}"), columns).iter().map(amount).collect()
        };
        let parts = [of("2026-01-05", "2026-01-20"), of("2026-01-21", "2026-01-23"), of("2026-01-24", "2026-02-25")];
        for (meter, whole) in of("2026-01-05", "2026-02-25") {
            assert_eq!(parts.iter().map(|part| part[&meter]).sum::<i64>(), whole, "{meter}{estimate}");
        }
    }
}

#[test]
fn a_range_is_judged_at_its_own_edges() {
    let site = with_history("");
    let of = |range: &str| report(&site, &format!("--meter flat-101 --from 2026-{range}"), "heat_kwh quality");
    assert_eq!(of("01-01 --to 2026-01-15"), ["5|good"]);
    // The reading of the 1st is the only one near that edge, and opens the range.
    assert_eq!(of("01-02 --to 2026-01-15"), ["5|good"]);
    assert_eq!(of("01-03 --to 2026-01-15"), ["1|gap"]);
    assert_eq!(of("01-01 --to 2026-01-16"), ["10|gap"]);
    assert_eq!(of("01-16 --to 2026-02-10"), ["5|open"]);
    assert_eq!(of("01-20 --to 2026-01-21"), ["|gap"]);
    assert_eq!(of("02-02 --to 2026-02-03"), ["|open"]);
}

#[test]
fn an_estimate_shares_a_gap_by_time_and_invents_no_future() {
    let site = with_history("");
    let columns = "opening_heat_kwh closing_heat_kwh heat_kwh quality";
    let of = |meter: &str, month: &str| report(&site, &format!("--estimate --meter {meter} --month {month}"), columns);
    assert_eq!(of("gap", "2026-01"), ["100|135|35|gap,estimated"]);
    assert_eq!(of("gap", "2026-02"), ["135|166|31|gap,estimated"]);
    assert_eq!(of("gap", "2026-03"), ["166|197|31|gap,estimated"]);
    assert_eq!(of("gap", "2026-05"), ["|||open"]);
    assert_eq!(of("flat-101", "2026-01"), ["10|20|10|good"]);
}

#[test]
fn an_estimate_shares_out_a_counter_that_was_not_read_in_the_period() {
    let site = Site::new(&bus(&["p"]));
    let file =
        "meter,read_at,heat_kwh,volume_m3\np,2026-01-01,1,10\np,2026-02-01,2,\np,2026-03-01,3,\np,2026-04-01,4,100";
    import(&site, file, &[]).expect(0);
    let of = |month| report(&site, &format!("--estimate --month 2026-0{month}"), "volume_m3").concat();
    assert_eq!([1, 2, 3].map(of), ["31", "28", "31"]);
}

#[test]
fn filters_and_subtotals_go_by_labels_and_a_slip_is_refused() {
    let site = with_history("");
    assert_eq!(report(&site, "--month 2026-01 --label building=2", "meter"), ["flat-101", "gap", "silent"]);
    assert_eq!(report(&site, "--month 2026-01 --label building=2 --label building=1", "meter").len(), 6);
    let rows = report(&site, "--month 2026-01 --subtotal building", "row heat_kwh quality");
    assert_eq!([&rows[3], &rows[7]], ["subtotal|100.2|exchange,gap,open", "subtotal|50|gap,open"]);
    assert_eq!(rows[8..], ["total|150.2|exchange,gap,open"]);
    for (arguments, advice) in [
        ("--month 2026-01 --meter flat101", "did you mean \"flat-101\""),
        ("--month 2026-01 --output old.xls", "FILE.xlsx"),
        ("--month 2026-01 --site tset", "did you mean \"test\""),
        ("--month 2026-01 --subtotal bilding", "did you mean \"building\""),
        ("--month 2026-01 --label building=7", "use one of: 1, 2"),
        ("--month 2026-13", "YYYY-MM"),
        ("--from 2026-01-02 --to 2026-01-01", "swap"),
    ] {
        says(site.cli(&["report"].into_iter().chain(arguments.split(' ')).collect::<Vec<_>>()), 2, &[advice]);
    }
}

#[test]
fn a_new_meter_has_a_row_at_once_and_a_removed_one_while_it_has_readings() {
    let site = with_history("");
    site.write(&bus(&["flat-9", "new"]));
    assert!(report(&site, JANUARY, "meter note").iter().any(|row| row.starts_with("new|no readings in this period")));
    import(&site, "meter,read_at,heat_kwh\nflat-9,2026-03-01,150", &[]).expect(0);
    assert_eq!(report(&site, "--month 2026-04", "meter"), ["flat-9", "gap", "new"]);
}

#[test]
fn an_office_reports_on_all_sites_with_a_read_only_role_and_no_database_of_its_own() {
    let (server, site) = on_both_engines();
    let _other = with_history(&format!("site = 'west'\ntimezone = 'Europe/Berlin'\n{}", storage(&server.url())));
    server.sql("CREATE ROLE clerk LOGIN; ALTER ROLE clerk SET default_transaction_read_only = on");
    let office = Site::new(&storage(&server.url_of("clerk", "postgres")));
    says(office.cli(&["report", "--month", "2026-01"]), 1, &["GRANT SELECT"]);
    server.sql("GRANT SELECT ON ALL TABLES IN SCHEMA public TO clerk");
    let rows = report(&office, "--month 2026-01 --meter flat-9", "site opening_at heat_kwh");
    assert_eq!(rows, ["test|2026-01-01 00:00:05|29.9", "west|2026-01-01 00:00:05|29.9"]);
    assert_eq!(report(&office, "--month 2026-01 --site west", "site"), ["west"; 6]);
    assert_eq!(report(&site, JANUARY, "site"), ["test"; 6]);
    assert_eq!(fs::read_dir(office.folder.path()).unwrap().count(), 1);

    server.crash();
    says(site.cli(&["report", "--month", "2026-01"]), 1, &["--local"]);
    import(&site, "meter,read_at,heat_kwh\nsilent,2026-01-03,1", &[]).expect(0);
    server.start();
    says(site.cli(&["report", "--month", "2026-01"]), 0, &["has not reached Postgres"]);
}

#[test]
fn a_user_who_may_only_read_the_file_gets_a_report() {
    let site = with_history("");
    // The build's folder may be closed to that user.
    fs::copy(support::METERD, site.path("meterd")).unwrap();
    let allow = |mode| {
        let files = fs::read_dir(site.folder.path()).unwrap().map(|file| file.unwrap().path());
        files
            .chain([site.path("")])
            .for_each(|path| fs::set_permissions(path, fs::Permissions::from_mode(mode)).unwrap());
    };
    allow(0o555);
    let mut command = Command::new(site.path("meterd"));
    if rustix::process::geteuid().is_root() {
        command.uid(65534).gid(65534);
    }
    command.args(["report", "--month", "2026-01"]).current_dir(site.folder.path());
    // Another test's child may hold the copy open for a moment.
    support::until("the copy to start", || command.output().is_ok());
    let done = support::finish(&mut command);
    allow(0o755);
    says(done, 0, &["70.3"]);
}
