//! `accept` and `substitute`.

use super::books::{Books, daily, in_each_engine, steady};
use super::*;

/// The counter runs on, but nobody reads it from 20 January to 5 March.
fn unread_in_february() -> String {
    daily("p", "2025-12-01", "2026-01-20", steady) + &daily("p", "2026-03-05", "2026-04-01", steady)
}

#[test]
fn a_substitute_for_a_meter_that_stood_still_is_billed_in_full_until_it_is_taken_back() {
    in_each_engine(&["p"], |books| {
        books.load(&daily("p", "2025-12-01", "2026-03-01", |day| steady(day.min(31))));
        let command = "substitute p --month 2026-02 --heat-kwh 650 --reason stuck";
        says(books.run(&format!("{command} --dry-run")), 0, &["heat_kwh 0 (", "heat_kwh 650 (substituted", "dry run"]);
        assert_eq!(books.month("p", "2026-02"), "0|good|false");
        assert!(books.events().is_empty());

        books.ok(command);
        says(books.run(command), 0, &["nothing to do"]);
        assert_eq!(books.month("p", "2026-02"), "650|substituted|true");
        assert_eq!(books.month("p", "2026-01"), "744|good|true");
        assert!(books.note("p", "2026-02").contains("(stuck)"));
        assert_eq!(books.sql("SELECT kind, counter, amount, reason FROM decisions"), ["substitute|heat_kwh|650|stuck"]);

        books.ok("substitute p --month 2026-02 --heat-gj 2.16 --reason better");
        assert_eq!(books.month("p", "2026-02"), "600|substituted|true");
        for _ in 0..2 {
            books.ok("substitute p --month 2026-02 --heat-kwh 600 --undo");
            assert_eq!(books.month("p", "2026-02"), "650|substituted|true");
        }
        books.ok("substitute p --month 2026-02 --undo");
        assert_eq!(books.month("p", "2026-02"), "0|good|false");
        assert_eq!(books.events(), ["substitute", "substitute", "substitute-undone", "substitute-undone"]);
    });
}

#[test]
fn a_substitute_is_taken_from_the_period_that_has_the_step_or_refused() {
    in_each_engine(&["p"], |books| {
        books.load(&unread_in_february());
        assert_eq!(books.month("p", "2026-01"), "1512|gap|false");
        says(books.run("substitute p --month 2026-02 --heat-kwh 1100 --reason x"), 2, &["only 1056 kWh"]);
        says(books.run("substitute p --month 2026-02 --heat-kwh 672 --reason x"), 0, &["672 kWh are taken"]);
        assert_eq!(books.month("p", "2026-01"), "840|gap|false");
        assert_eq!(books.month("p", "2026-02"), "672|gap,substituted|true");
        assert_eq!(report(&books.site, "--from 2026-01-01 --to 2026-03-31", "heat_kwh"), ["2160"]);
        says(books.run("substitute p --from 2026-02-10 --to 2026-03-02 --heat-kwh 1 --reason x"), 2, &["2026-02"]);
    });
}

#[test]
fn a_stale_total_that_catches_up_is_billed_once_however_seldom_it_is_read() {
    let list = "p,2025-12-01,1300\np,2026-01-01,1610\np,2026-02-01,1920\np,2026-03-01,1920\np,2026-04-01,2510\n";
    let total = |day: i64| if (32..=59).contains(&day) { 1920 + day / 45 } else { 1610 + 10 * day };
    for rows in [list.to_owned(), daily("p", "2025-12-01", "2026-04-01", total)] {
        let books = Books::local(&["p"]);
        books.load(&rows);
        says(books.run("substitute p --month 2026-02 --heat-kwh 600 --reason stale"), 2, &["billed twice"]);
        books.ok("substitute p --month 2026-02 --heat-kwh 280 --reason stale");
        assert!(books.month("p", "2026-02").starts_with("280|"));
        assert!(books.month("p", "2026-03").starts_with("310|"));
    }
}

#[test]
fn what_a_substitute_leaves_unbilled_is_said() {
    let books = Books::local(&["p"]);
    books.load(&unread_in_february());
    says(books.run("substitute p --month 2026-01 --heat-kwh 744 --reason x"), 0, &["768 kWh more were counted"]);
    says(books.run("substitute p --month 2026-02 --heat-kwh 672 --reason x"), 0, &["96 kWh more were counted"]);
    assert!(books.note("p", "2026-01").contains("96 kWh more were counted"));
    books.ok("substitute p --month 2025-12 --heat-kwh 900 --reason slow --although-measured");
    assert_eq!(books.month("p", "2025-12"), "900|substituted|true");
}

#[test]
fn a_step_that_arrives_after_the_substitute_is_counted_once() {
    in_each_engine(&["p"], |books| {
        books.load(&daily("p", "2025-12-01", "2026-01-20", steady));
        books.ok("substitute p --month 2026-02 --heat-kwh 672 --reason silent");
        assert_eq!(books.month("p", "2026-02"), "672|open,substituted|true");
        books.load(&daily("p", "2026-03-05", "2026-04-01", steady));
        assert_eq!(books.month("p", "2026-01"), "840|gap|false");
        assert_eq!(books.month("p", "2026-02"), "672|gap,substituted|false");
        books.ok("substitute p --month 2026-02 --heat-kwh 672 --reason still");
        assert_eq!(books.month("p", "2026-02"), "672|gap,substituted|true");
    });
}

#[test]
fn readings_that_measure_a_substituted_month_hold_it_and_adjust_its_statement() {
    in_each_engine(&["p"], |books| {
        books.load(&unread_in_february());
        books.ok("substitute p --month 2026-02 --heat-kwh 700 --reason silent");
        books.ok("close --month 2026-02");
        books.load(&daily("p", "2026-01-21", "2026-03-04", steady));
        assert_eq!(books.month("p", "2026-01"), "744|good|true");
        assert_eq!(books.month("p", "2026-02"), "672|substituted|false");
        assert!(books.note("p", "2026-02").contains("other readings have come since, which give 672 kWh"));
        assert_eq!(books.sql("SELECT heat_kwh, billable FROM adjustments"), ["-28|0"]);
        books.ok("substitute p --month 2026-02 --undo");
        assert_eq!(books.sql("SELECT heat_kwh, billable FROM adjustments"), ["-28|1"]);
    });
}

#[test]
fn what_was_handed_over_with_another_month_cannot_be_substituted() {
    in_each_engine(&["p"], |books| {
        books.load(&unread_in_february());
        books.ok("accept p --month 2026-01 --reason whole");
        books.ok("close --month 2026-01");
        says(books.run("substitute p --month 2026-02 --heat-kwh 672 --reason x"), 2, &["in the statement for 2026-01"]);
        books.ok("substitute p --month 2026-02 --heat-kwh 0 --reason billed");
        assert_eq!(books.month("p", "2026-01"), "1512|gap|true");
        assert_eq!(books.month("p", "2026-02"), "0|gap,substituted|true");
    });
}

#[test]
fn a_point_that_was_never_read_can_be_substituted_and_closed() {
    in_each_engine(&["p"], |books| {
        says(books.run("accept p --month 2026-01 --reason x"), 2, &["nothing to accept"]);
        says(books.run("substitute p --month 2026-01 --suggest"), 2, &["nothing can be suggested"]);
        books.ok("substitute p --month 2026-01 --heat-kwh 500 --reason missing");
        assert_eq!(books.month("p", "2026-01"), "500|open,substituted|true");
        books.ok("close --month 2026-01");
        assert_eq!(books.sql("SELECT meter, heat_kwh FROM statements"), ["p|500"]);
    });
}

#[test]
fn a_suggestion_shows_its_periods_and_changes_nothing() {
    let books = Books::local(&["p"]);
    books.load(&daily("p", "2025-02-01", "2026-03-01", |day| steady(day.min(31))));
    let parts = ["a year before: --heat-kwh 672", "2025-02: 672 kWh in 28 days", "2026-01: 744 kWh in 31 days"];
    says(books.run("substitute p --month 2026-02 --suggest"), 0, &parts);
    says(books.run("substitute p --month 2026-02 --reason forgot"), 2, &["nothing has been substituted"]);
    assert!(books.events().is_empty());
}

#[test]
fn bad_substitutes_are_refused() {
    let books = Books::local(&["p"]);
    books.load(&unread_in_february());
    for (options, message) in [
        ("q --month 2026-02 --heat-kwh 1 --reason x", "there is no meter \"q\""),
        ("p --month 2026-02 --heat-kwh -1 --reason x", "below 0"),
        ("p --month 2026-02 --heat-kwh 1,5 --reason x", "decimal point"),
        ("p --month 2026-02 --heat-kwh 1", "--reason"),
        ("p --month 2026-02 --cooling-kwh 1 --reason x", "never counted cooling"),
        ("p --month 2025-12 --heat-kwh 1 --reason x", "measured 744 kWh in 2025-12"),
        ("p --month 2999-02 --heat-kwh 1 --reason x", "not over"),
        ("p --from 2001-01-01 --to 2026-01-01 --heat-kwh 1 --reason x", "ten years"),
    ] {
        says(books.run(&format!("substitute {options}")), 2, &[message]);
    }
    assert!(books.events().is_empty());
}

#[test]
fn a_long_acceptance_frees_each_month_until_its_own_total_changes() {
    in_each_engine(&["p"], |books| {
        books.load(&daily("p", "2025-10-01", "2026-03-01", |day| steady(day.min(-31))));
        let billable = "SELECT month FROM monthly_consumption WHERE billable AND month >= '2025-12' ORDER BY month";
        assert!(books.sql(billable).is_empty());
        let command = "accept p --from 2025-12-01 --to 2026-02-28 --reason empty";
        books.ok(command);
        says(books.run(command), 0, &["nothing to do"]);
        assert_eq!(books.sql(billable), ["2025-12", "2026-01", "2026-02"]);

        books.ok("void p --from 2026-03-01 --to 2026-03-01 --reason misread");
        books.load(&format!("p,2026-03-01,{}\n", steady(-31) + 3));
        assert_eq!(books.sql(billable), ["2025-12", "2026-01"]);
        assert!(books.note("p", "2026-02").contains("has changed since it was accepted"));

        says(books.run("accept p --month 2026-01 --undo"), 2, &["2025-12-01 to 2026-02-28"]);
        books.ok(&format!("{command} --undo"));
        assert!(books.sql(billable).is_empty());
    });
}

#[test]
fn decisions_fail_while_postgres_is_down_and_leave_nothing_behind() {
    let books = Books::central(&["p"]);
    books.load(&unread_in_february());
    books.server.as_ref().unwrap().crash();
    for command in ["accept p --month 2026-01 --reason x", "close --month 2025-12", "assign p A --from 2026-01-01"] {
        says(books.run(command), 1, &["nothing has been changed"]);
    }
    assert_eq!(books.site.sql(" SELECT count(*) FROM meterd_decision"), ["0"]);
}

#[test]
fn the_books_go_along_when_a_site_gets_a_postgres_and_when_that_is_replaced() {
    let mut books = Books::local(&["p"]);
    books.load(&unread_in_february());
    books.ok("assign p A-1 --from 2025-01-01");
    books.ok("substitute p --month 2026-02 --heat-kwh 600 --reason first");
    books.ok("substitute p --month 2026-02 --heat-kwh 672 --reason second");
    books.ok("accept p --month 2026-01 --reason rest");
    books.ok("close --month 2026-02");
    for _ in 0..2 {
        let server = Server::new();
        books.site.write(&(storage(&server.url()) + &bus(&["p"])));
        books.server = Some(server);
        books.load("p,2026-04-02,22184\n");
        assert_eq!(books.month("p", "2026-01"), "840|gap|true");
        assert_eq!(books.sql("SELECT month, account, heat_kwh FROM statements"), ["2026-02|A-1|672"]);
        says(books.run("close --month 2026-02"), 0, &["Closed 0 rows"]);
        assert!(books.sql("SELECT * FROM adjustments").is_empty());
    }
}

#[test]
fn the_books_of_format_2_keep_their_meaning() {
    let books = Books::local(&["p"]);
    books.load(&unread_in_february());
    books.site.sql(&fs::read_to_string(support::repository("tests/fixtures/books.sql")).unwrap());
    books.load("p,2026-04-02,22184\n");
    assert_eq!(books.month("p", "2026-01"), "840|gap|true");
    assert_eq!(books.month("p", "2026-02"), "672|gap,substituted|true");
    let closed = report(&books.site, "--month 2026-01 --closed", "account heat_kwh quality closing_heat_kwh");
    assert_eq!(closed, ["A-1|840|gap|21512"]);
    assert!(books.sql("SELECT * FROM adjustments").is_empty());
}

#[test]
fn a_change_needs_a_reason_but_its_dry_run_does_not() {
    in_each_engine(&["p", "q"], |books| {
        books.load(&unread_in_february());
        books.load("q,2025-06-01,0\n");
        let commands = [
            ("accept p --month 2026-01", "Would accept p"),
            ("substitute p --month 2026-02 --heat-kwh 672", "672 kWh would be taken out of"),
            ("void p --from 2026-01-01 --to 2026-01-01", "Would void 1 reading"),
            ("move q p --from 2025-06-01 --to 2025-06-01", "Would move 1 reading"),
        ];
        for (command, shown) in commands {
            says(books.run(command), 2, &["say why with --reason"]);
            says(books.run(&format!("{command} --dry-run")), 0, &[shown, "nothing has changed"]);
        }
        assert!(books.events().is_empty());
        assert_eq!(books.month("p", "2026-01"), "1512|gap|false");
    });
}
