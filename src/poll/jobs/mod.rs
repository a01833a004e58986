//! What is done to meters besides polling. A job runs alike in the daemon and in a command that has the port to itself.

mod backfill;
mod read;
mod send;
#[cfg(test)]
mod tests;

use std::ops::{Deref, DerefMut};
use std::time::Duration;

use jiff::ZonedDateTime;
use jiff::civil::Date;
use tokio::sync::{MutexGuard, watch};

use super::arbiter::{Access, Lease};
use crate::document::hex;
use crate::line::{Line, LocalFuture, Traffic};
use crate::protocol::{FoundMeter, JobContext, JobError, LineGuard};
pub use backfill::backfill;
pub use read::{read, variant_named};
pub use send::{Instruction, send};

/// What a job tells its user as it goes.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub enum Report {
    /// A new part of the work, whose progress starts from nothing.
    Stage(String),
    Progress {
        done: u64,
        total: u64,
    },
    Remark(String),
    Traffic(Traffic, String),
    Read {
        json: serde_json::Value,
        values: Vec<(String, String)>,
    },
    Sent {
        outcome: String,
        values: Vec<(String, String)>,
    },
    /// With the name of the listed meter that it is, if any.
    Found {
        protocol: String,
        find: FoundMeter,
        listed: Option<String>,
    },
    /// A listed meter that a scan did not come across, and why it gives no answer if it does not.
    Listed {
        meter: String,
        trouble: Option<String>,
    },
    Fetched {
        totals: usize,
        events: usize,
        days: Option<(Date, Date)>,
    },
}

pub struct Job {
    pub access: Access,
    listener: Box<dyn Fn(Report)>,
    /// Turns true when the user wants the job to end. It does so between turns, never within a dialogue.
    interrupt: watch::Receiver<bool>,
    /// See [`Access::turn`].
    spare: Option<Duration>,
}

impl Job {
    pub fn new(access: Access, interrupt: watch::Receiver<bool>, listener: impl Fn(Report) + 'static) -> Self {
        Self { access, listener: Box::new(listener), interrupt, spare: None }
    }

    /// One that the daemon starts by itself, and whose remarks go to the log.
    pub(super) fn unattended(access: Access, spare: Option<Duration>) -> Self {
        let log = |report| {
            if let Report::Remark(text) = report {
                tracing::info!("{text}");
            }
        };
        Self { spare, ..Self::new(access, watch::channel(false).1, log) }
    }

    pub fn report(&self, report: Report) {
        (self.listener)(report);
    }

    fn now(&self) -> ZonedDateTime {
        self.access.shared.clock.now().to_zoned_datetime(self.access.shared.zone.clone())
    }

    async fn lease(&self) -> Result<Held<'_>, JobError> {
        let mut interrupt = self.interrupt.clone();
        let (mut line, lease) = tokio::select! {
            biased;
            Ok(_) = interrupt.wait_for(|&is_interrupted| is_interrupted) => return Err(JobError::Interrupted),
            turn = self.access.turn(self.spare) => turn.ok_or(JobError::Failed("the daemon has stopped or reloaded this bus".into()))?,
        };
        line.make_ready().await.map_err(|fault| JobError::Failed(format!("{}: {fault}", self.access.bus.endpoint)))?;
        line.start_transcript();
        Ok(Held { job: self, line, _lease: lease })
    }
}

impl JobContext for Job {
    fn acquire_line(&self) -> LocalFuture<'_, Result<LineGuard<'_>, JobError>> {
        Box::pin(async { Ok(Box::new(self.lease().await?) as LineGuard<'_>) })
    }

    fn progress(&self, done: u64, total: u64) {
        self.report(Report::Progress { done, total });
    }

    fn remark(&self, text: String) {
        self.report(Report::Remark(text));
    }
}

struct Held<'a> {
    job: &'a Job,
    line: MutexGuard<'a, Line>,
    _lease: Option<Lease>,
}

impl Deref for Held<'_> {
    type Target = Line;

    fn deref(&self) -> &Line {
        &self.line
    }
}

impl DerefMut for Held<'_> {
    fn deref_mut(&mut self) -> &mut Line {
        &mut self.line
    }
}

impl Drop for Held<'_> {
    fn drop(&mut self) {
        self.line.end_dialogue();
        for (kind, bytes) in self.line.end_transcript() {
            self.job.report(Report::Traffic(kind, hex::spaced(&bytes)));
        }
    }
}
