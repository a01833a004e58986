//! Work that takes a line for many short turns, between which polls go on: a scan, or fetching an archive.

use std::ops::DerefMut;

use super::PollError;
use crate::line::{Line, LocalFuture};

/// The line, until this is dropped. Other requests go out between two turns, so a meter's state does not outlast one.
pub type LineGuard<'a> = Box<dyn DerefMut<Target = Line> + 'a>;

pub trait JobContext {
    /// Waits for the line. Keep a turn to a probe or a read.
    fn acquire_line(&self) -> LocalFuture<'_, Result<LineGuard<'_>, JobError>>;

    fn progress(&self, done: u64, total: u64);

    /// Tells the user something, once.
    fn remark(&self, text: String);
}

/// Why work ends early.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, serde::Serialize, serde::Deserialize)]
pub enum JobError {
    #[error("interrupted")]
    Interrupted,
    /// What was asked for cannot be done.
    #[error("{0}")]
    Usage(String),
    #[error("{0}")]
    Failed(String),
}

impl From<PollError> for JobError {
    fn from(error: PollError) -> Self {
        Self::Failed(error.to_string())
    }
}
