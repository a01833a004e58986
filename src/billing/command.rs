//! A command line that an error, a finding or the report page offers, to be pasted into a shell.

use jiff::Timestamp;
use jiff::tz::TimeZone;

use crate::consumption::Period;
use crate::util::shell;

pub struct Command {
    verb: &'static str,
    operands: Vec<String>,
    options: Vec<String>,
}

impl Command {
    /// `site` is given where the inventory that the command will read has no site of its own.
    pub fn new(verb: &'static str, site: Option<&str>) -> Self {
        Self { verb, operands: Vec::new(), options: site.map(|site| shell::option("site", site)).into_iter().collect() }
    }

    /// Adds a meter or a file that it is about.
    pub fn on(mut self, operand: &str) -> Self {
        self.operands.push(operand.into());
        self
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

    /// Readings from `first` to `last`.
    pub fn times(self, first: Timestamp, last: Timestamp, zone: &TimeZone) -> Self {
        self.option("from", &exact_time(first, zone)).option("to", &exact_time(last, zone))
    }

    pub fn line(&self) -> String {
        let operands: Vec<String> = self.operands.iter().map(|operand| shell::word(operand)).collect();
        let start = format!("meterd {}", self.verb);
        // An operand that begins with a dash would be taken for an option.
        let words = if self.operands.iter().any(|operand| operand.starts_with('-')) {
            [&[start][..], &self.options, &["--".into()], &operands].concat()
        } else {
            [&[start][..], &operands, &self.options].concat()
        };
        words.join(" ")
    }
}

/// With its offset, a time is clear even in the hour that occurs twice.
pub fn exact_time(at: Timestamp, zone: &TimeZone) -> String {
    format!("{:.0}", at.display_with_offset(zone.to_offset(at)))
}
