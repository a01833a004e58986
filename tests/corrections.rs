//! `move`, `rename` and a dry run of `void`, in both engines.

#[path = "support/postgres.rs"]
mod postgres;
mod support;

use std::fs;
use std::ops::Range;
use std::process::Command;

use jiff::civil::{Date, date};
use jiff::{Timestamp, ToSpan};
use postgres::Server;
use serde_json::Value;
use support::{Done, Site};

const FIRST_DAY: Date = date(2025, 12, 1);
/// From 2025-12-20 to 2026-02-04.
const CROSSED: Range<i64> = 19..66;
const SWAP: &str = "move flat-1 flat-2 --from 2025-12-20 --to 2026-02-04 --swap --reason crossed";
const JANUARY: &str = "SELECT meter, CAST(heat_kwh AS INTEGER), quality FROM monthly_consumption
                       WHERE month = '2026-01' AND heat_kwh IS NOT NULL ORDER BY meter";
const WHILE_CROSSED: [&str; 2] = ["flat-1|2232|crossed", "flat-2|744|crossed"];
const PUT_RIGHT: [&str; 2] = ["flat-1|744|good", "flat-2|2232|good"];
const PLACES: &str = "SELECT meter, id, flags FROM readings ORDER BY id";

/// A device's serial, its total on the first day, and its use a day.
type Device = (&'static str, i64, i64);
const ONE: Device = ("A", 1000, 24);
const TWO: Device = ("B", 50_000, 72);

fn inventory(url: Option<&str>, meters: &[&str]) -> String {
    let storage = url.map(|url| format!("storage.url = '{url}'\n")).unwrap_or_default();
    let meter = |(index, name)| format!("[[bus.meter]]\nname = {name:?}\naddress = {}\n", index + 1);
    let meters: String = meters.iter().enumerate().map(meter).collect();
    format!("{storage}[[bus]]\nname = 'b'\nport = 'no-such-port'\nprotocol = 'mbus'\n{meters}")
}

fn rows(meter: &str, (serial, start, pace): Device, first: Date, days: Range<i64>) -> String {
    days.map(|day| format!("{meter},{serial},{},{}\n", first + day.days(), start + pace * day)).collect()
}

fn crossed_rows(meters: [&str; 2], devices: [Device; 2], first: Date, crossed: Range<i64>, end: i64) -> String {
    let history = |meter, own, other| {
        let parts = [(own, 0..crossed.start), (other, crossed.clone()), (own, crossed.end..end)];
        parts.map(|(device, days)| rows(meter, device, first, days)).concat()
    };
    history(meters[0], devices[0], devices[1]) + &history(meters[1], devices[1], devices[0])
}

fn import(site: &Site, rows: &str, options: &[&str]) -> Done {
    fs::write(site.path("in.csv"), format!("meter,serial,read_at,heat_kwh\n{rows}")).unwrap();
    site.cli(&[&["import", "in.csv"], options].concat())
}

/// The command must end with this code, and say each of these.
#[track_caller]
fn says(site: &Site, command: &str, code: i32, parts: &[&str]) {
    let done = site.cli(&command.split(' ').collect::<Vec<_>>()).expect(code);
    for part in parts {
        assert!(done.out.contains(part) || done.err.contains(part), "{part:?} is not in {}{}", done.out, done.err);
    }
}

struct Both {
    server: Server,
    site: Site,
}

impl Both {
    fn new(meters: &[&str], rows: &str) -> Self {
        let server = Server::new();
        let site = Site::new(&inventory(Some(&server.url()), meters));
        import(&site, rows, &[]).expect(0);
        Self { server, site }
    }

    fn crossed() -> Self {
        let meters = ["flat-1", "flat-2"];
        Self::new(&meters, &crossed_rows(meters, [ONE, TWO], FIRST_DAY, CROSSED, 92))
    }

    /// `old` was read until 2026-01-15, and the inventory now has `new` in its place.
    fn with_new_name() -> Self {
        let both = Self::new(&["old"], &rows("old", ONE, FIRST_DAY, 0..46));
        both.list(&["new"]);
        both
    }

    fn list(&self, meters: &[&str]) {
        self.site.write(&inventory(Some(&self.server.url()), meters));
    }

    /// Points the site at a socket that is not there.
    fn cut_off(&self, meters: &[&str]) {
        let url = format!("postgres:///heat?host={}", self.site.path("no-server").display());
        self.site.write(&inventory(Some(&url), meters));
    }

    #[track_caller]
    fn sql(&self, query: &str) -> Vec<String> {
        let local = self.site.sql(query);
        assert_eq!(local, self.server.sql(query), "{query}");
        local
    }

    fn reported(&self) -> Vec<String> {
        let out = self.site.cli(&["report", "--month", "2026-01", "--format", "json"]).expect(0).out;
        let rows: Vec<Value> = serde_json::from_str(&out).unwrap();
        rows.iter().map(|row| format!("{} {} {}", row["meter"], row["heat_kwh"], row["billable"])).collect()
    }
}

#[test]
fn a_swap_puts_crossed_meters_right_and_can_be_tried_repeated_and_undone() {
    let both = Both::crossed();
    let before = both.sql(PLACES);
    let table = "heat_kwh 2232 (crossed, held)";
    says(&both.site, &format!("{SWAP} --dry-run"), 0, &["Would move 47 readings", table, "744 (good, billable)"]);
    assert_eq!(both.sql(PLACES), before);
    assert!(both.sql("SELECT kind FROM events WHERE kind = 'move'").is_empty());

    says(&both.site, SWAP, 0, &["Moved 47 readings from flat-1 to flat-2, and 47 readings from flat-2 to flat-1."]);
    says(&both.site, SWAP, 0, &["moved already"]);
    says(&both.site, &SWAP.replace("flat-1 flat-2", "flat-2 flat-1"), 0, &["moved already"]);
    says(&both.site, &format!("{SWAP} --site test"), 0, &["moved already"]);
    assert_eq!(both.sql(JANUARY), PUT_RIGHT);
    assert_eq!(both.reported(), [r#""flat-1" "744" true"#, r#""flat-2" "2232" true"#]);
    let events = both.sql("SELECT meter, detail FROM events WHERE kind = 'move' ORDER BY meter");
    let detail = "2025-12-20 00:00:00 to 2026-02-04 23:59:59, swapped between flat-1 and flat-2: crossed (by ";
    assert!(events.len() == 2 && events[1].starts_with(&format!("flat-2|{detail}")), "{events:?}");

    says(&both.site, &format!("{SWAP} --undo"), 0, &["Moved back 47 readings"]);
    says(&both.site, &format!("{SWAP} --undo"), 0, &["undone already"]);
    assert_eq!(both.sql(PLACES), before);
    assert_eq!(both.sql(JANUARY), WHILE_CROSSED);
}

#[test]
fn a_longer_swap_leaves_what_a_shorter_one_has_put_right() {
    let both = Both::crossed();
    says(&both.site, &SWAP.replace("2026-02-04", "2026-01-10"), 0, &["Moved 22 readings"]);
    says(&both.site, SWAP, 0, &["Moved 25 readings"]);
    assert_eq!(both.sql(JANUARY), PUT_RIGHT);
}

#[test]
fn a_swap_in_an_outage_reaches_postgres_later_with_the_readings_that_only_it_has() {
    let both = Both::crossed();
    import(&both.site, "flat-1,B,2026-01-10 12:00,52900\n", &["--site", "test"]).expect(0);
    both.cut_off(&["flat-1", "flat-2"]);
    says(&both.site, SWAP, 0, &["could not be asked", "delivery to Postgres has to wait"]);
    assert_eq!(both.server.sql(JANUARY), WHILE_CROSSED);
    both.list(&["flat-1", "flat-2"]);
    says(&both.site, SWAP, 0, &["moved already"]);
    assert_eq!(both.sql(JANUARY), PUT_RIGHT);
    assert_eq!(both.server.sql("SELECT meter FROM readings WHERE heat_kwh = 52900"), ["flat-2"]);
}

#[test]
fn readings_that_only_postgres_has_need_the_site_and_the_concentrator_can_follow() {
    let both = Both::crossed();
    import(&both.site, "flat-1,B,2026-01-10 12:00,52900\n", &["--site", "test"]).expect(0);
    says(&both.site, SWAP, 2, &["the concentrator lacks (1)", "--site \"test\""]);
    assert_eq!(both.sql(JANUARY), WHILE_CROSSED);
    says(&both.site, &format!("{SWAP} --site test"), 0, &["Moved 48 readings"]);
    assert_eq!(both.server.sql(JANUARY), PUT_RIGHT);
    says(&both.site, SWAP, 0, &["Moved 47 readings"]);
    assert_eq!(both.sql(JANUARY), PUT_RIGHT);
    says(&both.site, &format!("{SWAP} --undo --site test"), 0, &["48 readings from flat-2 to flat-1"]);
    says(&both.site, &format!("{SWAP} --undo"), 0, &["Moved back 47 readings"]);
    assert_eq!(both.sql(JANUARY), WHILE_CROSSED);
}

#[test]
fn a_slip_moves_nothing_and_is_explained() {
    let Both { site, server: _server } = &Both::crossed();
    let before = site.sql(PLACES);
    let one_way = SWAP.replace(" --swap", "");
    says(site, &one_way, 2, &["read from different devices", "--swap"]);
    says(site, &one_way.replace("2026-02-04", "2025-12-20"), 2, &["different readings at 2025-12-20 00:00:00"]);
    says(site, &SWAP.replace("flat-2", "flat2"), 2, &["did you mean \"flat-2\""]);
    says(site, &SWAP.replace("flat-2", "flat-1"), 2, &["two different ones"]);
    says(site, &SWAP.replace("2025-12-20", "2026-02-05"), 2, &["--from is after --to"]);
    says(site, &SWAP.replace("2025-12-20", "someday"), 2, &["is not a time"]);
    says(site, &SWAP.replace(" --reason crossed", ""), 2, &["--reason"]);
    says(site, &SWAP.replace("202", "201"), 1, &["have no reading from 2015-12-20"]);
    says(site, &format!("{SWAP} --undo"), 1, &["no such move"]);
    says(site, "rename flat-1 flat-2", 2, &["\"flat-1\" is still listed"]);
    says(site, "rename flat-1 flat-2 --undo", 1, &["has not been renamed"]);
    site.write(&inventory(None, &["flat-2"]));
    says(site, "rename flat-1 flat-22", 2, &["did you mean \"flat-2\""]);
    assert_eq!(site.sql(PLACES), before);
}

#[test]
fn a_rename_joins_the_histories_and_an_undo_parts_them() {
    let both = Both::with_new_name();
    says(&both.site, "rename old new --dry-run", 0, &["Would give the history of old to new, with 46 readings."]);
    says(&both.site, "void old --from 2025-12-05 --to 2025-12-05 --reason misread", 0, &[]);
    import(&both.site, &rows("new", ONE, FIRST_DAY, 44..70), &[]).expect(0);
    let before = both.sql(PLACES);

    says(&both.site, "rename old new", 0, &["Gave the history of old to new", "copies voided: 2"]);
    says(&both.site, "rename old new", 0, &["already"]);
    assert_eq!(both.reported(), [r#""new" "744" true"#]);
    assert!(both.sql("SELECT month FROM monthly_consumption WHERE meter = 'old'").is_empty());
    let kinds = "SELECT meter, kind FROM events WHERE kind IN ('void', 'rename') ORDER BY at";
    assert_eq!(both.sql(kinds), ["new|void", "new|rename"]);
    import(&both.site, &rows("old", ONE, FIRST_DAY, 0..46), &[]).expect(2);

    says(&both.site, "rename old new --undo", 0, &["Gave old its history back, with 46 readings."]);
    assert_eq!(both.sql(PLACES), before);
    assert_eq!(both.sql(kinds), ["old|void", "new|rename"]);
}

#[test]
fn nothing_is_booked_on_a_name_that_was_renamed() {
    let site = Site::new(&inventory(None, &["old"]));
    import(&site, &rows("old", ONE, FIRST_DAY, 0..70), &[]).expect(0);
    site.write(&inventory(None, &["new"]));
    says(&site, "rename old new", 0, &[]);

    let substitute = "substitute old --month 2026-01 --heat-kwh 50 --reason flat";
    for command in [substitute, "assign old A-1 --from 2026-01-01", "accept old --month 2026-01 --reason seen"] {
        says(&site, command, 2, &["no meter"]);
    }
    let undone = site.cli(&["substitute", "old", "--month", "2026-01", "--undo"]);
    assert!(!undone.err.contains("no meter"), "{}", undone.err);

    says(&site, "rename old new --undo", 0, &[]);
    says(&site, "assign old A-1 --from 2026-01-01", 0, &[]);
}

#[test]
fn two_devices_that_were_read_side_by_side_are_not_joined() {
    let both = Both::with_new_name();
    import(&both.site, "new,B,2026-01-02 12:00,5\nnew,B,2026-02-02 12:00,9\n", &[]).expect(0);
    says(&both.site, "rename old new", 2, &["read from different devices"]);
    assert_eq!(both.sql("SELECT count(*) FROM readings WHERE meter = 'old'"), ["46"]);
}

#[test]
fn a_rename_takes_the_statements_along_as_soon_as_no_day_is_in_two() {
    let both = Both::with_new_name();
    import(&both.site, &rows("new", ONE, FIRST_DAY, 46..70), &[]).expect(0);
    both.server.sql(
        "INSERT INTO meterd_statement (id, point, closed_first, closed_last, first_day, last_day, labels, quality, review,
                                       note, details, closed_ms, closed_by)
         SELECT meter, id, '2026-01-01', '2026-01-31', '2026-01-01', '2026-01-31', '{}', 'good', '', '', '{}', 0, 'anna'
         FROM meterd_point",
    );
    let owner = "SELECT p.meter FROM meterd_statement s JOIN meterd_point p ON p.id = s.point WHERE s.id = 'old'";
    says(&both.site, "rename old new", 2, &["both points have a statement"]);

    both.cut_off(&["new"]);
    says(&both.site, "rename old new", 0, &["Gave the history"]);
    both.list(&["new"]);
    says(&both.site, "rename old new", 0, &["held back", "both points have a statement"]);
    assert_eq!(both.sql(JANUARY), ["new|744|good"]);
    assert_eq!(both.server.sql(owner), ["old"]);

    both.server.sql("UPDATE meterd_statement SET undone_ms = 1 WHERE id = 'new'");
    says(&both.site, "rename old new", 0, &["already"]);
    assert_eq!(both.server.sql(owner), ["new"]);
    says(&both.site, "rename old new --undo", 0, &[]);
    assert_eq!(both.server.sql(owner), ["old"]);
}

#[test]
fn a_dry_run_of_void_shows_the_totals_and_changes_nothing() {
    let both = Both::new(&["flat-1"], &rows("flat-1", ONE, FIRST_DAY, 0..63));
    let void = "void flat-1 --from 2026-01-31 --to 2026-02-01 --reason misread";
    says(&both.site, &format!("{void} --dry-run"), 0, &["Would void 2 readings", "744 (good, billable)", "696 (open"]);
    assert_eq!(both.sql(JANUARY), ["flat-1|744|good"]);
    assert!(both.sql("SELECT kind FROM events WHERE kind = 'void'").is_empty());
}

/// The commands that a daemon's `status` prints for these readings, which end yesterday.
fn printed_commands(site: &Site, rows: impl Fn(Date) -> String) -> Vec<String> {
    let today = jiff::tz::TimeZone::get("Asia/Shanghai").unwrap().to_datetime(Timestamp::now()).date();
    import(site, &rows(today - 60.days()), &[]).expect(0);
    let status = site.cli(&["status"]).expect(0).out;
    status.lines().map(str::trim).filter(|line| line.starts_with("meterd move")).map(str::to_owned).collect()
}

fn run_in_shell(site: &Site, command: &str) {
    let script = format!("meterd() {{ \"$METERD\" --config meterd.toml \"$@\"; }}; {command}");
    let mut shell = Command::new("sh");
    support::finish(shell.args(["-c", &script]).env("METERD", support::METERD).current_dir(site.folder.path()))
        .expect(0);
}

#[test]
fn the_finding_for_crossed_meters_prints_the_command_that_puts_them_right() {
    let meters = ["-it's $HOME", "flat 2"];
    let without_serials = [("", ONE.1, ONE.2), ("", TWO.1, TWO.2)];
    for (devices, crossed, count) in
        [([ONE, TWO], 40..57, 1), ([ONE, TWO], 40..60, 2), (without_serials, 40..57, 1), (without_serials, 40..60, 2)]
    {
        let site = Site::new(&inventory(None, &meters));
        let _daemon = site.start();
        support::until("the list of meters", || site.sql("SELECT meter FROM meters").len() == 2);
        let commands = printed_commands(&site, |first| crossed_rows(meters, devices, first, crossed.clone(), 60));
        assert_eq!(commands.len(), count, "{devices:?} {crossed:?}: {commands:?}");
        run_in_shell(&site, &commands[0]);
        let days = "SELECT DISTINCT meter, heat_kwh FROM daily_consumption WHERE quality = 'good' ORDER BY meter";
        assert_eq!(site.sql(days), ["-it's $HOME|24.0", "flat 2|72.0"]);
        assert_eq!(site.count("meter = 'flat 2' AND heat_kwh >= 50000"), 60);
        assert!(!site.cli(&["status"]).expect(0).out.contains("meters_crossed"));

        if let Some(if_crossed_before) = commands.get(1) {
            run_in_shell(&site, &commands[0].replace("--swap", "--swap --undo"));
            run_in_shell(&site, if_crossed_before);
            assert_eq!(site.count("meter = 'flat 2' AND heat_kwh < 50000"), 60);
        }
    }
}

#[test]
fn a_point_that_read_its_neighbours_meter_gets_a_move_without_a_swap() {
    let site = Site::new(&inventory(None, &["flat-1", "flat-2"]));
    let _daemon = site.start();
    support::until("the list of meters", || site.sql("SELECT meter FROM meters").len() == 2);
    let commands = printed_commands(&site, |first| {
        rows("flat-1", ONE, first, 0..50) + &rows("flat-1", TWO, first, 50..60) + &rows("flat-2", TWO, first, 0..60)
    });
    assert!(commands.len() == 1 && !commands[0].contains("--swap"), "{commands:?}");
    run_in_shell(&site, &commands[0]);
    assert_eq!(site.count("meter = 'flat-1' AND serial = 'B'"), 0);
    assert_eq!(site.count("meter = 'flat-2' AND flags = ''"), 60);
}

#[test]
fn the_manuals_commands_run_as_they_stand() {
    let page = fs::read_to_string(support::repository("docs/corrections.md")).unwrap();
    let blocks = page.split("```sh\n").skip(1).map(|rest| rest.split("```").next().unwrap());
    let site = Site::new(&inventory(None, &["flat-101", "flat-102", "shop", "flat-103"]));
    let crossed = crossed_rows(["flat-101", "flat-102"], [ONE, TWO], FIRST_DAY, CROSSED, 92);
    let typo = "flat-103,D,2026-01-01 09:00,12000\nflat-103,D,2026-02-01 09:10,128100\n";
    import(&site, &(crossed + typo + &rows("shop", ("C", 0, 10), FIRST_DAY, 0..92)), &[]).expect(0);
    site.write(&inventory(None, &["flat-101", "flat-102", "flat-001", "flat-103"]));
    fs::write(site.path("corrected.csv"), "meter,read_at,heat_kwh\nflat-103,2026-02-01 09:10,12810\n").unwrap();
    for line in blocks.flat_map(str::lines) {
        run_in_shell(&site, line);
    }
    assert_eq!(
        site.sql(JANUARY),
        ["flat-001|310|good", "flat-101|744|good", "flat-102|2232|good", "flat-103|810|good"]
    );
}
