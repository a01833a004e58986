//! No kWh is billed twice, whatever is corrected and decided in whichever order. `METERD_SEEDS` sets how many seeds run.

use jiff::ToSpan;
use jiff::civil::{Date, date};

use super::books::Books;
use super::*;

const FIRST_DAY: Date = date(2025, 9, 1);
/// Up to the first of January. The readings of the first and the last day are never touched.
const DAYS: i64 = 122;
/// A point at which readings land by mistake.
const STRAY: &str = "stray";
const STEPS: usize = 30;

/// A sound meter that is seldom read, and a clerk who tries anything that a held period invites.
struct Run {
    books: Books,
    random: fastrand::Rng,
    meter: String,
    /// The counter at the start of each day.
    truth: Vec<i64>,
    /// The commands that have succeeded.
    done: Vec<String>,
}

fn day(number: i64) -> Date {
    FIRST_DAY + number.days()
}

fn number(text: &str) -> f64 {
    text.parse().unwrap_or_default()
}

impl Run {
    fn new(seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let truth =
            (0..=DAYS).scan(1000, |total, _| Some(std::mem::replace(total, *total + random.i64(20..=28)))).collect();
        let books = if seed % 4 == 3 { Books::central(&["p", STRAY]) } else { Books::local(&["p", STRAY]) };
        let mut run = Self { books, random, meter: "p".into(), truth, done: vec![format!("seed {seed}")] };
        for number in [0, DAYS, run.random.i64(1..DAYS), run.random.i64(1..DAYS)] {
            run.read(number, 0);
        }
        run
    }

    fn read(&mut self, number: i64, error: i64) {
        let row = format!("{},{},{}", self.meter, day(number), self.truth[number as usize] + error);
        if import(&self.books.site, format!("meter,read_at,heat_kwh\n{row}\n"), &[]).code == Some(0) {
            self.done.push(row);
        }
    }

    /// A command may be refused, but must not fail in any other way.
    fn attempt(&mut self, command: String) {
        let done = self.books.run(&command);
        let finds_nothing = ["has no reading", "no such move"].iter().any(|words| done.err.contains(words));
        assert!(matches!(done.code, Some(0 | 2)) || finds_nothing, "{command}: {}", done.err);
        if done.code == Some(0) {
            self.done.push(command);
        }
    }

    /// Most edges are those of months and of their halves, so that periods meet.
    fn edge(&mut self) -> i64 {
        const USUAL: [i64; 7] = [15, 30, 45, 61, 76, 91, 106];
        if self.random.u8(..4) == 0 { self.random.i64(1..DAYS) } else { USUAL[self.random.usize(..USUAL.len())] }
    }

    fn period(&mut self) -> (String, i64) {
        let [first, after] = match self.random.usize(..6) {
            month @ 0..4 => [[0, 30], [30, 61], [61, 91], [91, DAYS]][month],
            _ => {
                let first = self.edge();
                [first, self.edge().max(first + 1)]
            }
        };
        (format!("--from {} --to {}", day(first), day(after - 1)), after - first)
    }

    fn step(&mut self) {
        let meter = self.meter.clone();
        let (period, days) = self.period();
        let edge = self.edge();
        match self.random.u8(..14) {
            0 => self.read(edge, 0),
            1 => {
                let error = self.random.i64(-9..=9);
                self.read(edge, error);
            }
            2 => self.attempt(format!(
                "void {meter} --from {} --to {} --reason x",
                day(edge),
                day((edge + 9).min(DAYS - 1))
            )),
            3..6 if self.reported(&period, "quality").contains("gap") => {
                let amount = days * self.random.i64(10..45);
                self.attempt(format!("substitute {meter} {period} --heat-kwh {amount} --reason x"));
            }
            6 | 7 => self.attempt(format!("accept {meter} {period} --reason x")),
            8 | 9 => self.attempt(format!("close {period} --rest --meter {meter}")),
            10 => self.attempt(format!("assign {meter} A-{edge} --from {}", day(edge))),
            11 => self.move_from_stray(edge),
            12 => self.rename(),
            _ => {
                let earlier = self.done[self.random.usize(..self.done.len())].clone();
                if earlier.contains(" --") && !earlier.contains("--undo") {
                    self.attempt(format!("{earlier} --undo"));
                }
            }
        }
    }

    fn move_from_stray(&mut self, number: i64) {
        let day = day(number);
        let row = format!("meter,read_at,heat_kwh\n{STRAY},{day},{}\n", self.truth[number as usize]);
        import(&self.books.site, row, &[]).expect(0);
        self.attempt(format!("move {STRAY} {} --from {day} --to {day} --reason x", self.meter));
    }

    fn rename(&mut self) {
        let old = std::mem::replace(&mut self.meter, format!("p{}", self.done.len()));
        let top = self.books.server.as_ref().map(|server| storage(&server.url())).unwrap_or_default();
        self.books.site.write(&(top + &bus(&[&self.meter, STRAY])));
        let command = format!("rename {old} {}", self.meter);
        self.books.ok(&command);
        self.done.push(command);
    }

    fn reported(&self, period: &str, column: &str) -> String {
        report(&self.books.site, &format!("{period} --meter {}", self.meter), column).concat()
    }

    /// Returns how many statements there are.
    fn check(&self) -> usize {
        let counted = (self.truth[DAYS as usize] - self.truth[0]) as f64 + 1e-6;
        let story = self.done.join("\n");
        let months =
            self.books.sql("SELECT heat_kwh FROM monthly_consumption WHERE meter <> 'stray' AND month < '2026'");
        let amounts = || months.iter().map(|amount| number(amount));
        assert!(
            amounts().all(|amount| amount >= 0.0) && amounts().sum::<f64>() <= counted,
            "{months:?} after\n{story}"
        );

        let statements = self.books.sql(
            "SELECT s.first_day, s.last_day, s.heat_kwh + coalesce(a.heat_kwh, 0)
             FROM statements s LEFT JOIN adjustments a ON a.statement = s.id ORDER BY s.first_day",
        );
        let statements: Vec<Vec<&str>> = statements.iter().map(|row| row.split('|').collect()).collect();
        assert!(statements.windows(2).all(|pair| pair[0][1] < pair[1][0]), "{statements:?} after\n{story}");
        let billed: f64 = statements.iter().map(|row| number(row[2])).sum();
        assert!(billed <= counted, "{billed} are billed of {counted} after\n{story}");
        statements.len()
    }

    fn check_adjustments(&self) {
        let query = "SELECT s.first_day, s.last_day, s.heat_kwh + coalesce(a.heat_kwh, 0)
                     FROM statements s LEFT JOIN adjustments a ON a.statement = s.id";
        for row in self.books.sql(query) {
            let [first, last, amount] = row.split('|').collect::<Vec<_>>()[..] else { panic!("{row}") };
            let today = number(&self.reported(&format!("--from {first} --to {last}"), "heat_kwh"));
            assert!((today - number(amount)).abs() < 1e-6, "{row} is {today} after\n{}", self.done.join("\n"));
        }
    }
}

#[test]
fn no_kwh_is_billed_twice() {
    let seeds = std::env::var("METERD_SEEDS").map_or(4, |seeds| seeds.parse().unwrap());
    let mut statements = 0;
    let mut substitutes = 0;
    for seed in 0..seeds {
        let mut run = Run::new(seed);
        for _ in 0..STEPS {
            run.step();
            run.check();
        }
        run.check_adjustments();
        statements += run.check();
        substitutes += run.done.iter().filter(|command| command.starts_with("substitute")).count();
    }
    assert!(statements > 0 && substitutes > 0, "the runs have tried nothing");
}
