//! Standard error. In a daemon, all that goes there passes through a queue, so that it can hold up no poll and no stop.

use std::fmt::Display;
use std::io::{self, Write};
use std::sync::{LazyLock, OnceLock};
use std::time::Duration;

use prometheus::IntCounter;

use super::output_queue::OutputQueue;

/// How long a process that is ending waits for its last lines to be taken.
const LAST_WAIT: Duration = Duration::from_secs(2);

static QUEUE: OnceLock<OutputQueue> = OnceLock::new();

pub static LOST_LINES: LazyLock<IntCounter> = LazyLock::new(|| {
    let help = "Log lines lost because standard error was blocked or failed.";
    IntCounter::new("meterd_log_lines_dropped_total", help).expect("the metric's name is valid")
});

/// From now on, no write to standard error waits.
pub fn start_queue() -> io::Result<()> {
    let report = |count| tracing::warn!("{count} log lines were lost, because standard error did not take them");
    let queue = OutputQueue::start(io::stderr(), Some(LOST_LINES.clone()), report)?;
    QUEUE.get_or_init(|| queue);
    // A bus that panics is restarted, and the usual hook would write from the thread that polls.
    std::panic::set_hook(Box::new(|panic| {
        let backtrace = std::backtrace::Backtrace::capture();
        match backtrace.status() {
            std::backtrace::BacktraceStatus::Captured => say(format_args!("meterd {panic}\n{backtrace}")),
            _ => say(format_args!("meterd {panic}")),
        }
    }));
    Ok(())
}

pub fn writer() -> Box<dyn Write> {
    match QUEUE.get() {
        Some(queue) => Box::new(queue.clone()),
        None => Box::new(io::stderr()),
    }
}

/// As `eprintln!`, for code that a daemon runs too.
pub fn say(line: impl Display) {
    // There is nowhere to report that this has failed.
    let _ = writer().write_all(format!("{line}\n").as_bytes());
}

/// Waits for as long as it takes until every line has been written.
pub async fn written() {
    while QUEUE.get().is_some_and(|queue| !queue.is_empty()) {
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
}

/// When this is dropped, even by a panic, the last lines get a moment to be written.
pub struct DrainOnDrop;

impl Drop for DrainOnDrop {
    fn drop(&mut self) {
        if let Some(queue) = QUEUE.get() {
            queue.drain(LAST_WAIT);
        }
    }
}
