//! A command line for a clerk to paste into a shell.

use crate::billing::report::Period;
use crate::util::shell;

pub struct Command {
    verb: &'static str,
    operand: Option<String>,
    options: Vec<String>,
}

impl Command {
    /// `site` is given where the inventory that the command will read has no site of its own.
    pub fn new(verb: &'static str, site: Option<&str>) -> Self {
        Self { verb, operand: None, options: site.map(|site| shell::option("site", site)).into_iter().collect() }
    }

    /// The meter or the file that it is about.
    pub fn on(self, operand: &str) -> Self {
        Self { operand: Some(operand.into()), ..self }
    }

    pub fn flag(mut self, name: &str) -> Self {
        self.options.push(format!("--{name}"));
        self
    }

    pub fn option(mut self, name: &str, value: &str) -> Self {
        self.options.push(shell::option(name, value));
        self
    }

    pub fn period(self, days: Period) -> Self {
        match days.as_month() {
            Some(month) => self.option("month", &month),
            None => self.option("from", &days.first.to_string()).option("to", &days.last.to_string()),
        }
    }

    pub fn line(&self) -> String {
        let verb = self.verb;
        let options = self.options.join(" ");
        let line = match self.operand.as_deref() {
            // It would be taken for an option.
            Some(operand) if operand.starts_with('-') => format!("meterd {verb} {options} -- {}", shell::word(operand)),
            Some(operand) => format!("meterd {verb} {} {options}", shell::word(operand)),
            None => format!("meterd {verb} {options}"),
        };
        line.trim_end().to_owned()
    }
}
