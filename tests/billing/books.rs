//! A site for the tests of decisions, with its books in either engine.

use jiff::ToSpan;
use jiff::civil::Date;

use super::*;

pub struct Books {
    pub site: Site,
    pub server: Option<Server>,
}

/// Runs the test with SQLite alone, and then with Postgres.
pub fn in_each_engine(meters: &[&str], test: impl Fn(&Books)) {
    test(&Books::local(meters));
    test(&Books::central(meters));
}

/// A row for each day. `total` gets the days since 2026-01-01.
pub fn daily(meter: &str, first: &str, last: &str, total: impl Fn(i64) -> i64) -> String {
    let [first, last]: [Date; 2] = [first, last].map(|day| day.parse().unwrap());
    let number = |day: Date| day.duration_since(jiff::civil::date(2026, 1, 1)).as_hours() / 24;
    let days = first.series(1.day()).take_while(|day| *day <= last);
    days.map(|day| format!("{meter},{day},{}\n", total(number(day)))).collect()
}

pub fn steady(day: i64) -> i64 {
    20_000 + 24 * day
}

impl Books {
    pub fn local(meters: &[&str]) -> Self {
        Self { site: Site::new(&bus(meters)), server: None }
    }

    pub fn central(meters: &[&str]) -> Self {
        let server = Server::new();
        Self { site: Site::new(&(storage(&server.url()) + &bus(meters))), server: Some(server) }
    }

    /// Imports rows of a meter, a time and its heat.
    #[track_caller]
    pub fn load(&self, rows: &str) {
        import(&self.site, format!("meter,read_at,heat_kwh\n{rows}"), &[]).expect(0);
    }

    pub fn run(&self, command: &str) -> Done {
        self.site.cli(&command.split(' ').collect::<Vec<_>>())
    }

    #[track_caller]
    pub fn ok(&self, command: &str) {
        self.run(command).expect(0);
    }

    /// The rows from wherever the books are, in the same form for both engines.
    #[track_caller]
    pub fn sql(&self, query: &str) -> Vec<String> {
        let rows = self.server.as_ref().map_or_else(|| self.site.sql(&format!(" {query}")), |server| server.sql(query));
        rows.iter().map(|row| plain(row)).collect()
    }

    /// A month's heat, quality and whether it is billable, on which the view and the report must agree.
    #[track_caller]
    pub fn month(&self, meter: &str, month: &str) -> String {
        let query = format!(
            "SELECT heat_kwh, quality, billable FROM monthly_consumption WHERE meter = '{meter}' AND month = '{month}'"
        );
        let reported = report(&self.site, &format!("--month {month} --meter {meter}"), "heat_kwh quality billable");
        let reported = reported.concat();
        assert_eq!(self.sql(&query), [plain(&reported.replace("true", "1").replace("false", "0"))]);
        reported
    }

    pub fn note(&self, meter: &str, month: &str) -> String {
        report(&self.site, &format!("--month {month} --meter {meter}"), "note").concat()
    }

    /// The kinds of the events that commands have recorded, except imports.
    pub fn events(&self) -> Vec<String> {
        self.sql("SELECT kind FROM events WHERE kind <> 'import' AND detail LIKE '%(by %@%)' ORDER BY at")
    }
}
