//! A held row's remedies as commands, each with the case in which it is the right one.

use jiff::Timestamp;

use super::wrong_readings::{self, Run};
use crate::billing::command::Command;
use crate::billing::report::{Entry, Remedy};
use crate::language::Language;
use crate::reading::Counter;
use crate::status::{move_commands, move_in_language};
use crate::store::{self, ReportQueries, amount_column};
use crate::util::shell;
use crate::verdict::{amount_in_words, counter_in_words};
use crate::web::pages::PageContext;

/// Each takes queries. The next ones show once these are put right.
const MOST_CORRECTIONS: usize = 4;

pub struct Step {
    pub when: String,
    /// The text of a file that the commands read.
    pub file: Option<String>,
    pub commands: Vec<String>,
}

pub struct Steps<'a> {
    pub context: &'a PageContext,
    /// For `--site`.
    pub site: Option<&'a str>,
    pub entry: &'a Entry,
    /// Whether `substitute --suggest` has a month to go by.
    pub has_suggestion: bool,
}

impl Steps<'_> {
    pub async fn all(&self, queries: &mut ReportQueries<'_>) -> store::Result<Vec<Step>> {
        let Entry { row, days, .. } = self.entry;
        let site = &self.context.site;
        let is_over = days.last < self.context.today();
        let mut steps = Vec::new();
        for (at, remedy) in row.remedies.iter().enumerate() {
            let step = match remedy {
                Remedy::Move(_) | Remedy::Void(_) if at >= MOST_CORRECTIONS => None,
                Remedy::Move(hold) => self.move_readings(&move_commands(queries, site, &row.meter, hold).await?),
                Remedy::Void(wrong) => {
                    let counter = wrong.counter.unwrap_or(row.billed_counter());
                    let run = wrong_readings::find(queries, site, &row.meter, counter, wrong).await?;
                    run.map(|run| self.void(&run, counter))
                }
                Remedy::ImportReadings(wanted) => self.import_readings(wanted),
                Remedy::ImportSlip => Some(self.import_slip()),
                Remedy::UndoSubstitute(period) => {
                    let when = self.t().of("To take the substitute back:", "如要撤销核定：");
                    Some(step(when, &self.command("substitute").period(*period).flag("undo")))
                }
                Remedy::Substitute => is_over.then(|| self.substitute()),
                Remedy::Accept => is_over.then(|| self.accept()),
            };
            steps.extend(step);
        }
        Ok(steps)
    }

    pub(super) fn t(&self) -> Language {
        self.context.t
    }

    fn command(&self, verb: &'static str) -> Command {
        Command::new(verb, self.site).on(&self.entry.row.meter)
    }

    fn accept(&self) -> Step {
        let t = self.t();
        let reason = t.of("checked, and the amount is right", "经核实用量无误");
        let command = self.command("accept").period(self.entry.days).option("reason", reason);
        step(t.of("If the amount is right, accept it:", "如用量属实，予以认可："), &command)
    }

    fn substitute(&self) -> Step {
        let t = self.t();
        let counter = self.entry.row.billed_counter();
        let start = || self.command("substitute").period(self.entry.days);
        let reason = t.of("not measured correctly", "未能正确计量");
        let book = start().option("reason", reason).option(&amount_column(counter).replace('_', "-"), "AMOUNT");
        let name = counter_in_words(counter, t);
        let unit = if counter == Counter::Volume { "m³" } else { "kWh" };
        let mut when = t.of(
            format!("If it was not measured correctly, substitute the {name}, with its {unit} in the place of AMOUNT."),
            format!("如未能正确计量，请核定{name}，把 AMOUNT 换成以 {unit} 计的数值。"),
        );
        let mut commands = vec![book.line()];
        if self.has_suggestion {
            when += t.of(" The first command suggests an amount.", "第一条命令会给出建议值。");
            commands.insert(0, start().flag("suggest").line());
        }
        Step { when, file: None, commands }
    }

    fn void(&self, run: &Run, counter: Counter) -> Step {
        let t = self.t();
        let [first, last] = [run.first, run.last].map(|at| self.context.time(&at));
        let count = run.count;
        let when = match run.total.as_ref().filter(|_| count == 1) {
            Some(total) => {
                let total = amount_in_words(counter, total);
                t.of(
                    format!("If the reading of {first} ({total}) is wrong, void it:"),
                    format!("如 {first} 的读数（{total}）有误，将其作废："),
                )
            }
            None => t.of(
                format!("If the {count} readings from {first} to {last} are wrong, void them:"),
                format!("如 {first} 至 {last} 的 {count} 条读数有误，将其作废："),
            ),
        };
        step(&when, &self.void_command(run.first, run.last, t.of("wrong reading", "读数有误")))
    }

    pub(super) fn void_command(&self, first: Timestamp, last: Timestamp, reason: &str) -> Command {
        self.command("void").times(first, last, &self.context.site.zone).option("reason", reason)
    }

    fn move_readings(&self, lines: &[String]) -> Option<Step> {
        let t = self.t();
        let when = match lines {
            [] => return None,
            [_] => t.of("If a look on site confirms it, move the readings:", "现场核实确属串表后，转移读数："),
            _ => t.of(
                "Look on site, and run only one: the first if the meters have been crossed since that day, the second if \
                 they were before it.",
                "请到现场核实，只执行其中一条：自该日起串表用第一条，该日之前串表用第二条。",
            ),
        };
        let with_site = |line: &String| self.site.map_or(line.clone(), |site| shell::with_option(line, "site", site));
        let commands = lines.iter().map(|line| move_in_language(&with_site(line), t)).collect();
        Some(Step { when: when.into(), file: None, commands })
    }
}

fn step(when: &str, command: &Command) -> Step {
    Step { when: when.into(), file: None, commands: vec![command.line()] }
}
