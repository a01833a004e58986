//! What has come of polling some meters once, and the lines that show its progress.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::time::{Duration, Instant};

/// A result that comes this long after the last line gets a line, even within a tenth of the meters.
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

pub struct PollResults {
    total: usize,
    /// For each meter that has been polled, why it gave no reading.
    troubles: RefCell<HashMap<String, Option<String>>>,
    last_line: Cell<Option<(Instant, usize)>>,
}

impl PollResults {
    pub fn new(total: usize) -> Self {
        Self { total, troubles: RefCell::default(), last_line: Cell::new(None) }
    }

    /// Notes a poll, and returns a line of progress if one is due.
    pub fn note(&self, meter: &str, trouble: Option<String>) -> Option<String> {
        let mut troubles = self.troubles.borrow_mut();
        troubles.insert(meter.to_owned(), trouble);
        let done = troubles.len();
        let tenths = 10 * done / self.total.max(1);
        if self.last_line.get().is_some_and(|(at, shown)| shown == tenths && at.elapsed() < LONGEST_PAUSE) {
            return None;
        }
        self.last_line.set(Some((Instant::now(), tenths)));
        let unread = troubles.values().flatten().count();
        Some(format!("polled {done} of {}: {} read, {unread} failed", self.total, done - unread))
    }

    /// Why the meter gave no reading, if it gave none.
    pub fn trouble(&self, meter: &str) -> Option<String> {
        self.troubles.borrow().get(meter).cloned().unwrap_or_else(|| Some("it was not polled".into()))
    }

    pub fn is_empty(&self) -> bool {
        self.troubles.borrow().is_empty()
    }
}
