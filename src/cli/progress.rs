//! Progress on standard error: a bar on a terminal, else a line for each stage and each tenth.

use std::cell::Cell;
use std::io::{self, IsTerminal};

use indicatif::{ProgressBar, ProgressStyle};

pub struct Progress {
    bar: ProgressBar,
    tenths: Cell<u64>,
}

impl Progress {
    /// `template` is the bar's layout, in indicatif's notation.
    pub fn new(template: &str) -> Self {
        let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
        Self { bar: ProgressBar::no_length().with_style(style), tenths: Cell::new(0) }
    }

    pub fn say(&self, text: &str) {
        self.bar.suspend(|| eprintln!("{}", text.replace(|each: char| each.is_control() && each != '\n', " ")));
    }

    pub fn begin_stage(&self, text: &str) {
        self.say(text);
        self.tenths.set(0);
    }

    /// Empties the bar, and starts its estimate of the time anew.
    pub fn reset_bar(&self) {
        self.bar.reset();
    }

    pub fn advance(&self, done: u64, total: u64) {
        let tenths = 10 * done / total.max(1);
        if io::stderr().is_terminal() {
            self.bar.set_length(total);
            self.bar.set_position(done);
        } else if self.tenths.replace(tenths) < tenths {
            self.say(&format!("{}% done", 10 * tenths));
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
