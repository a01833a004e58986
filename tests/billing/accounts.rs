//! `assign`, and `report --by-account`.

use super::books::{Books, daily, in_each_engine, steady};
use super::*;

fn by_account(books: &Books) -> Vec<String> {
    report(&books.site, "--month 2026-01 --by-account", "meter account from to heat_kwh billable")
}

#[test]
fn a_month_is_split_at_each_move_in_reports_and_statements() {
    in_each_engine(&["p"], |books| {
        books.load(&daily("p", "2026-01-01", "2026-02-01", steady));
        books.ok("assign p A-1 --from 2025-06-01");
        books.ok("assign p - --from 2026-01-11");
        says(books.run("assign p A-2 --from 2026-01-16 --dry-run"), 0, &["nobody: heat_kwh 504", "A-2: heat_kwh 384"]);
        assert_eq!(by_account(books).len(), 2);
        books.ok("assign p A-2 --from 2026-01-16");
        says(books.run("assign p A-2 --from 2026-01-16"), 0, &["already: 1"]);
        let expected = [
            "p|A-1|2026-01-01|2026-01-10|240|true",
            "p||2026-01-11|2026-01-15|120|true",
            "p|A-2|2026-01-16|2026-01-31|384|true",
        ];
        assert_eq!(by_account(books), expected);
        let view = books.sql("SELECT account, first_day, last_day FROM assignments ORDER BY first_day");
        assert_eq!(view, ["A-1|2025-06-01|2026-01-10", "|2026-01-11|2026-01-15", "A-2|2026-01-16|"]);

        books.ok("close --month 2026-01");
        says(books.run("assign p A-3 --from 2026-01-16"), 0, &["closed for 2026-01 with another account"]);
        assert_eq!(
            report(&books.site, "--month 2026-01 --closed", "meter account from to heat_kwh billable"),
            expected
        );
        says(books.run("close --month 2026-01"), 0, &["Closed 0 rows"]);
        books.ok("assign p A-3 --from 2026-01-16 --undo");
        assert_eq!(by_account(books), expected);
    });
}

#[test]
fn a_move_without_a_reading_holds_both_parts() {
    let books = Books::local(&["p"]);
    books.load("p,2026-01-01,0\np,2026-02-01,310\n");
    books.ok("assign p A-1 --from 2025-06-01");
    books.ok("assign p A-2 --from 2026-01-11");
    assert_eq!(by_account(&books), ["p|A-1|2026-01-01|2026-01-10|310|false", "p|A-2|2026-01-11|2026-01-31||false"]);
    let advice = ["`accept` them with --from 2026-01-01 --to 2026-01-10", "`substitute` them with --from 2026-01-11"];
    says(books.run("accept p --month 2026-01 --reason whole"), 0, &advice);
    books.ok("substitute p --from 2026-01-11 --to 2026-01-31 --heat-kwh 210 --reason days");
    books.ok("accept p --from 2026-01-01 --to 2026-01-10 --reason days");
    assert_eq!(by_account(&books), ["p|A-1|2026-01-01|2026-01-10|100|true", "p|A-2|2026-01-11|2026-01-31|210|true"]);
}

#[test]
fn a_file_is_assigned_whole_or_not_at_all() {
    in_each_engine(&["p", "q"], |books| {
        let rows = "meter;account;from\np;004711;01.12.2025\nq;=1+1';31.12.2025\n";
        fs::write(books.site.path("bad.csv"), format!("{rows}r;1;31.12.2025\n")).unwrap();
        says(books.run("assign bad.csv"), 2, &["bad.csv:4: error: there is no meter \"r\""]);
        assert!(books.sql("SELECT * FROM assignments").is_empty());

        fs::write(books.site.path("tenants.csv"), rows).unwrap();
        says(books.run("assign tenants.csv"), 0, &["Assigned 2 rows"]);
        says(books.run("assign tenants.csv"), 0, &["Assigned 0 rows"]);
        assert_eq!(report(&books.site, "--month 2026-01 --by-account", "account"), ["004711", "=1+1'"]);
        let csv = books.run("report --month 2026-01 --by-account --format csv").out;
        assert!(csv.contains("'004711") && csv.contains("'=1+1'"), "{csv}");
        books.ok("assign tenants.csv --undo");
        assert!(books.sql("SELECT * FROM assignments").is_empty());
    });
}

#[test]
fn the_warning_about_a_closed_period_has_a_command_that_takes_it_back() {
    in_each_engine(&["p"], |books| {
        books.load(&daily("p", "2026-01-01", "2026-02-01", steady));
        for (period, account) in [("--month 2026-01", "A-1"), ("--from 2026-01-01 --to 2026-01-15", "A-2")] {
            books.ok(&format!("close {period}"));
            let warning = books.run(&format!("assign p {account} --from 2026-01-01")).expect(0).err;
            let command = warning.split('`').find_map(|part| part.strip_prefix("meterd ")).unwrap();
            says(books.run(command), 0, &["Took back 1 row"]);
        }
    });
}
