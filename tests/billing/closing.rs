//! `close`, the views `statements` and `adjustments`, and `report --closed`.

use super::books::{Books, daily, in_each_engine, steady};
use super::*;

fn load_january(books: &Books) {
    books.load(&daily("p", "2026-01-01", "2026-02-05", steady));
    books.load("q,2026-01-01,0\nq,2026-01-20,100\nq,2026-02-03,200\n");
}

#[test]
fn closing_freezes_the_billable_rows_and_later_adds_those_settled_since() {
    in_each_engine(&["p", "q"], |books| {
        load_january(books);
        says(
            books.run("close --month 2026-01 --dry-run"),
            0,
            &["would have 1 statement (0 before)", "heat_kwh 744", "dry run"],
        );
        assert!(books.sql("SELECT * FROM statements").is_empty());
        says(
            books.run("close --month 2026-01"),
            0,
            &["Closed 1 row", "Still held: 1 row", "no usable reading on 2026-02-01"],
        );
        says(books.run("close --month 2026-01"), 0, &["Closed 0 rows"]);
        let columns = "meter, month, heat_kwh, quality, billable, labels ->> 'building', opening_at, closing_heat_kwh";
        let statements = format!("SELECT {columns} FROM statements ORDER BY meter");
        assert_eq!(books.sql(&statements), ["p|2026-01|744|good|1|1|2026-01-01 00:00:00|20744"]);

        books.ok("accept q --month 2026-01 --reason late");
        says(books.run("close --month 2026-01"), 0, &["has 2 statements (1 before)"]);
        assert_eq!(books.sql(&statements)[1], "q|2026-01|200|gap|1|2|2026-01-01 00:00:00|200");
        assert_eq!(books.events(), ["close", "accept", "close"]);

        books.ok("close --month 2026-01 --meter q --undo");
        says(books.run("close --month 2026-01 --meter q --undo"), 0, &["Took back 0 rows"]);
        assert_eq!(books.sql(&statements).len(), 1);
    });
}

#[test]
fn the_closed_report_stays_as_it_was_and_an_adjustment_lasts_as_long_as_the_change() {
    in_each_engine(&["p", "q"], |books| {
        load_january(books);
        let columns = "meter heat_kwh quality billable opening_at closing_heat_kwh note";
        let handed_over = report(&books.site, "--month 2026-01 --meter p", columns);
        books.ok("close --month 2026-01");
        books.ok("void p --from 2026-01-10 --to 2026-01-12 --reason harmless");
        assert!(books.sql("SELECT * FROM adjustments").is_empty());

        books.ok("void p --from 2026-02-01 --to 2026-02-01 --reason misread");
        let adjustments = "SELECT meter, month, heat_kwh, volume_m3, quality, billable FROM adjustments";
        assert_eq!(books.sql(adjustments), ["p|2026-01|24||gap|0"]);
        says(books.run("close --month 2026-01"), 0, &["have since changed: 1"]);
        let top = books.server.as_ref().map(|server| storage(&server.url())).unwrap_or_default();
        books.site.write(&(top + &bus(&["q", "p"])));
        assert_eq!(report(&books.site, "--month 2026-01 --closed --label building=1", columns), handed_over);
        assert_eq!(
            report(&books.site, "--from 2026-01-01 --to 2026-12-31 --closed", "from to"),
            ["2026-01-01|2026-01-31"]
        );

        books.ok("void p --from 2026-02-01 --to 2026-02-01 --undo");
        assert!(books.sql(adjustments).is_empty());
    });
}

#[test]
fn a_day_is_in_one_statement_only() {
    in_each_engine(&["p", "q"], |books| {
        load_january(books);
        books.ok("accept q --month 2026-01 --reason late");
        books.ok("close --from 2026-01-01 --to 2026-01-15 --meter p");
        says(books.run("close --month 2026-01"), 2, &["p is closed for 2026-01-01 to 2026-01-15", "--rest"]);
        assert_eq!(books.sql("SELECT count(*) FROM statements"), ["1"]);

        books.ok("close --month 2026-01 --rest");
        let statements = "SELECT meter, month, first_day, heat_kwh FROM statements ORDER BY meter, first_day";
        let expected = ["p|2026-01|2026-01-01|360", "p|2026-01|2026-01-16|384", "q|2026-01|2026-01-01|200"];
        assert_eq!(books.sql(statements), expected);
        says(books.run("close --from 2026-01-31 --to 2026-02-02"), 2, &["only one statement"]);
        says(books.run("report --from 2026-01-10 --to 2026-01-31 --closed"), 2, &["cannot be shown in part"]);
    });
}

#[test]
fn of_two_clerks_who_close_at_once_only_one_makes_the_statement() {
    in_each_engine(&["p", "q"], |books| {
        load_january(books);
        let commands = [(); 4].map(|()| books.site.command(&["close", "--month", "2026-01"]));
        std::thread::scope(|scope| {
            for mut command in commands {
                scope.spawn(move || support::finish(&mut command).expect(0));
            }
        });
        assert_eq!(books.sql("SELECT count(*) FROM statements"), ["1"]);
    });
}

#[test]
fn an_office_decides_for_any_site_and_must_name_one_where_two_have_the_meter() {
    let server = Server::new();
    for (name, meters) in [("north", &["p", "q"][..]), ("south", &["p"])] {
        let site = Site::new(&format!("site = '{name}'\n{}{}", storage(&server.url()), bus(meters)));
        let rows: String = meters.iter().map(|meter| format!("{meter},2026-01-01,0\n{meter},2026-02-02,9\n")).collect();
        Books { site, server: None }.load(&rows);
    }
    let office = Books { site: Site::new(&storage(&server.url())), server: Some(server) };
    says(office.run("accept p --month 2026-01 --reason x"), 2, &["north, south", "--site"]);
    office.ok("accept p --month 2026-01 --reason x --site south");
    office.ok("accept q --month 2026-01 --reason x");
    office.ok("close --month 2026-01");
    assert_eq!(office.sql("SELECT site, meter FROM statements ORDER BY site"), ["north|q", "south|p"]);
}
