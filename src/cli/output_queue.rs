//! Output that never holds up its writer. A pipe that nobody reads, a stopped terminal or a stuck journal blocks every
//! write, and the thread that logs is the one that polls.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Duration;

use prometheus::IntCounter;

use crate::util::lock;

/// Beyond this, new lines are lost.
const CAPACITY_BYTES: usize = 1 << 20;

/// Each `write` is one line, which is kept whole or lost whole. A thread of its own passes the lines on.
#[derive(Clone)]
pub struct OutputQueue(Arc<Shared>);

struct Shared {
    waiting: Mutex<Waiting>,
    /// A line has been added, or written.
    changed: Condvar,
    lost: Option<IntCounter>,
}

#[derive(Default)]
struct Waiting {
    lines: VecDeque<Vec<u8>>,
    /// The size of those lines, and of the one that is being written.
    bytes: usize,
    /// How many lines were lost since that was last reported.
    unreported: u64,
}

impl OutputQueue {
    /// `lost` counts the lines that did not fit, or that `output` refused. `report_loss` is called with their number
    /// when the output has caught up.
    pub fn start(
        mut output: impl Write + Send + 'static,
        lost: Option<IntCounter>,
        report_loss: impl Fn(u64) + Send + 'static,
    ) -> io::Result<Self> {
        let shared = Arc::new(Shared { waiting: Mutex::default(), changed: Condvar::new(), lost });
        let queue = Self(shared.clone());
        std::thread::Builder::new().name("output".into()).spawn(move || {
            loop {
                shared.pass_on_line(&mut output, &report_loss);
            }
        })?;
        Ok(queue)
    }

    pub fn push(&self, line: &[u8]) {
        let mut waiting = lock(&self.0.waiting);
        if waiting.bytes + line.len() > CAPACITY_BYTES {
            self.0.count_lost(&mut waiting);
        } else if !line.is_empty() {
            waiting.bytes += line.len();
            waiting.lines.push_back(line.to_vec());
            self.0.changed.notify_all();
        }
    }

    pub fn is_empty(&self) -> bool {
        lock(&self.0.waiting).bytes == 0
    }

    /// Blocks until every line is written, or for `patience` at most.
    pub fn drain(&self, patience: Duration) {
        drop(self.0.changed.wait_timeout_while(lock(&self.0.waiting), patience, |waiting| waiting.bytes > 0));
    }
}

impl Shared {
    fn pass_on_line(&self, output: &mut impl Write, report_loss: &impl Fn(u64)) {
        let waiting = self.changed.wait_while(lock(&self.waiting), |waiting| waiting.lines.is_empty());
        let line = waiting.unwrap_or_else(PoisonError::into_inner).lines.pop_front().unwrap_or_default();
        let is_written = output.write_all(&line).is_ok();

        let mut waiting = lock(&self.waiting);
        let mut to_report = 0;
        if !is_written {
            self.count_lost(&mut waiting);
        } else if waiting.lines.is_empty() {
            to_report = std::mem::take(&mut waiting.unreported);
            waiting.lines.shrink_to(64);
        }
        drop(waiting);
        // The line still counts as waiting, so that `drain` waits for the report too.
        if to_report > 0 {
            report_loss(to_report);
        }
        lock(&self.waiting).bytes -= line.len();
        self.changed.notify_all();
    }

    fn count_lost(&self, waiting: &mut Waiting) {
        waiting.unreported += 1;
        if let Some(lost) = &self.lost {
            lost.inc();
        }
    }
}

impl Write for OutputQueue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.push(line);
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::io::{BufRead, BufReader};
    use std::sync::mpsc;

    use super::*;

    #[test]
    fn lines_that_do_not_fit_behind_a_blocked_output_are_counted_and_the_rest_come_whole_and_in_order() {
        let (reader, writer) = io::pipe().unwrap();
        let (lost, (report, reported)) = (IntCounter::new("lost", "lost").unwrap(), mpsc::channel());
        let queue = OutputQueue::start(writer, Some(lost.clone()), move |count| report.send(count).unwrap()).unwrap();
        for number in 0..2000 {
            queue.push(format!("{number:0999}\n").as_bytes());
        }
        assert!((800..=952).contains(&lost.get()), "{}", lost.get());
        queue.drain(Duration::from_millis(10));
        assert!(!queue.is_empty());

        let lines = BufReader::new(reader).lines().take(2000 - lost.get() as usize);
        let numbers: Vec<u32> = lines.map(|line| line.unwrap().parse().unwrap()).collect();
        assert!(numbers.is_sorted() && numbers[1000] == 1000);
        assert_eq!(reported.recv().unwrap(), lost.get());
    }

    #[test]
    fn a_line_that_the_output_refuses_is_counted() {
        let lost = IntCounter::new("lost", "lost").unwrap();
        let full = std::fs::File::options().write(true).open("/dev/full").unwrap();
        let queue = OutputQueue::start(full, Some(lost.clone()), drop).unwrap();
        queue.push(b"one\n");
        queue.push(b"two\n");
        queue.drain(Duration::from_secs(120));
        assert_eq!(lost.get(), 2);
    }
}
