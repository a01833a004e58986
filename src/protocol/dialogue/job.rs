//! What a protocol sees of a job, such as a scan or fetching an archive. A job takes the line for many short turns, and
//! polls go on between them.

use std::ops::DerefMut;

use super::PollError;
use crate::line::{Line, LocalFuture};

/// Holds the line until it is dropped. Other requests go out between two turns, so do not rely on a meter's state from
/// an earlier one.
pub type LineGuard<'a> = Box<dyn DerefMut<Target = Line> + 'a>;

pub trait JobContext {
    /// Waits for the line. Hold it for no more than one probe or one read.
    fn acquire_line(&self) -> LocalFuture<'_, Result<LineGuard<'_>, JobError>>;

    fn progress(&self, done: u64, total: u64);

    /// Tells the user something, once.
    fn remark(&self, text: String);
}

/// Why a job ends early.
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
