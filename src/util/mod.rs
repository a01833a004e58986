//! Helpers that several folders need.

pub mod descriptors;
pub mod listen;
pub mod shell;
pub mod user;

use std::sync::{Mutex, MutexGuard, PoisonError};

use prometheus::Registry;
use prometheus::core::Collector;

/// A lock whose data stays usable after a panic elsewhere: every write to it is whole.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Does `work` on a thread of its own, where it may block and need not be `Send`. It goes on even if the caller stops
/// waiting. None if it panics.
pub async fn on_own_thread<T: Send + 'static>(work: impl AsyncFnOnce() -> T + Send + 'static) -> Option<T> {
    let runtime = tokio::runtime::Handle::current();
    tokio::task::spawn_blocking(move || runtime.block_on(work())).await.ok()
}

/// Registers a metric whose name and labels are constants, so that failure is a bug and not a state to handle.
pub fn register<M: Collector + Clone + 'static>(registry: &Registry, metric: prometheus::Result<M>) -> M {
    let metric = metric.expect("the metric's name and labels are valid");
    registry.register(Box::new(metric.clone())).expect("the metric is registered once");
    metric
}

/// A process's number, and its name if that can be read: the service may not see other users' processes.
pub fn describe_process(pid: u32) -> String {
    match std::fs::read_to_string(format!("/proc/{pid}/comm")) {
        Ok(name) => format!("process {pid} ({})", name.trim().escape_debug()),
        Err(_) => format!("process {pid}"),
    }
}

/// The text with a space for each control character, so that it stays one line and cannot steer a terminal.
pub fn one_line(text: &str) -> String {
    text.replace(char::is_control, " ")
}

/// As in "1 meter" and "2 meters".
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
