//! Jobs: work on meters other than polling. A job runs alike in the daemon and in a command that owns the port.

mod backfill;
mod lend;
mod poll;
mod probe;
mod read;
mod send;
#[cfg(test)]
mod tests;
mod trial;

use std::net::SocketAddr;
use std::ops::{Deref, DerefMut};
use std::time::Duration;

use jiff::ZonedDateTime;
use jiff::civil::{Date, Time};
use tokio::sync::{MutexGuard, watch};
use tokio::task::spawn_blocking;

use super::arbiter::{BusAccess, TurnGuard};
use crate::document::{Findings, hex};
use crate::inventory::Profiles;
use crate::line::{Heard, Line, LocalFuture, PortKind, Traffic};
use crate::protocol::{FoundMeter, JobContext, JobError, LineGuard};
pub use backfill::backfill;
pub(super) use backfill::{is_clock_out, readings_by_day};
#[cfg(test)]
pub(super) use lend::{LoanEnd, serve_tool};
pub use lend::{LoanTerms, lend};
pub use poll::poll;
pub use probe::{Answering, Probe, ProbeAnswer, probe, report_probe};
pub use read::{point_json, read, variant_named};
pub use send::{Instruction, send};
pub use trial::{read_registers, read_unlisted};

/// A job's progress or result, for its user. It travels over the control socket, so its variants keep their names.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub enum JobUpdate {
    /// A new stage of the work, whose progress starts at zero.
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
    /// A meter that a scan found. `listed` is its name in the inventory, if it has one.
    Found {
        protocol: String,
        find: Box<FoundMeter>,
        listed: Option<String>,
    },
    Probed(ProbeAnswer),
    /// A scan heard replies collide, and could not tell them apart.
    Collision {
        remedy: String,
    },
    /// A listed meter that the scan did not find. `trouble` says why, if it does not answer when asked directly.
    Listed {
        meter: String,
        trouble: Option<String>,
    },
    Fetched {
        totals: usize,
        events: usize,
        days: Option<(Date, Date)>,
    },
    /// `trouble` says why the poll gave no reading.
    Polled {
        meter: String,
        trouble: Option<String>,
    },
    /// The bus is lent, and a tool may connect.
    Listening {
        address: SocketAddr,
        until: Time,
    },
    /// The meter is read with settings that the bus does not list.
    Unlisted,
    Registers {
        first: u32,
        words: Vec<u16>,
    },
}

pub struct Job {
    pub access: BusAccess,
    listener: Box<dyn Fn(JobUpdate)>,
    /// Turns true when the user wants the job to end. It does so between turns, never within a dialogue.
    interrupt: watch::Receiver<bool>,
    /// See [`BusAccess::turn`].
    idle_needed: Option<Duration>,
}

impl Job {
    pub fn new(access: BusAccess, interrupt: watch::Receiver<bool>, listener: impl Fn(JobUpdate) + 'static) -> Self {
        Self { access, listener: Box::new(listener), interrupt, idle_needed: None }
    }

    /// A job that the daemon starts by itself. Its remarks go to the log.
    pub(super) fn unattended(access: BusAccess, idle_needed: Option<Duration>) -> Self {
        let log = |update| {
            if let JobUpdate::Remark(text) = update {
                tracing::info!("{text}");
            }
        };
        Self { idle_needed, ..Self::new(access, watch::channel(false).1, log) }
    }

    pub fn report(&self, update: JobUpdate) {
        (self.listener)(update);
    }

    fn now(&self) -> ZonedDateTime {
        self.access.shared.clock.now().to_zoned_datetime(self.access.shared.zone.clone())
    }

    /// The profiles as they are on the disk now. Loading them blocks, so it is done on another thread.
    pub async fn load_profiles(&self) -> Result<Profiles, JobError> {
        let folder = self.access.bus.folder.join("profiles");
        let loading = spawn_blocking(move || Profiles::load(Some(&folder), &Findings::default()));
        loading.await.map_err(|error| JobError::Failed(format!("cannot load the profiles: {error}")))
    }

    /// For a job that has heard nothing at all: makes sure that the next try does not meet a stalled connection.
    pub async fn reconnect(&self) -> Result<(), JobError> {
        self.lock_line().await?.reconnect_if_silent();
        Ok(())
    }

    /// Waits until the user wants the job to end.
    async fn interrupted(&self) {
        if self.interrupt.clone().wait_for(|&is_interrupted| is_interrupted).await.is_err() {
            std::future::pending().await
        }
    }

    fn bus_has_stopped() -> JobError {
        JobError::Failed("the daemon has stopped or reloaded this bus".into())
    }

    async fn lock_line(&self) -> Result<LockedLine<'_>, JobError> {
        let (mut line, guard) = tokio::select! {
            biased;
            () = self.interrupted() => return Err(JobError::Interrupted),
            turn = self.access.turn(self.idle_needed) => turn.ok_or_else(Self::bus_has_stopped)?,
        };
        line.make_ready().await.map_err(|fault| JobError::Failed(format!("{}: {fault}", self.access.bus.endpoint)))?;
        line.begin_turn();
        line.start_transcript();
        Ok(LockedLine { job: self, line, turn: guard })
    }
}

impl JobContext for Job {
    fn acquire_line(&self) -> LocalFuture<'_, Result<LineGuard<'_>, JobError>> {
        Box::pin(async { Ok(Box::new(self.lock_line().await?) as LineGuard<'_>) })
    }

    fn progress(&self, done: u64, total: u64) {
        self.report(JobUpdate::Progress { done, total });
    }

    fn remark(&self, text: String) {
        self.report(JobUpdate::Remark(text));
    }
}

struct LockedLine<'a> {
    job: &'a Job,
    line: MutexGuard<'a, Line>,
    /// None if the job has the port to itself.
    turn: Option<TurnGuard>,
}

impl LockedLine<'_> {
    /// Closes the daemon's connection to a gateway if this turn has heard nothing, and says whether it did. The
    /// connection may have stalled since the last round.
    fn reconnect_if_silent(&mut self) -> bool {
        let kind = self.job.access.bus.endpoint.kind();
        let can_reconnect = matches!(kind, PortKind::TransparentGateway | PortKind::ModbusGateway);
        let is_suspect = can_reconnect && self.turn.is_some() && self.line.heard() == Heard::Nothing;
        if is_suspect {
            self.line.end_dialogue();
            self.line.reopen();
        }
        is_suspect
    }
}

impl Deref for LockedLine<'_> {
    type Target = Line;

    fn deref(&self) -> &Line {
        &self.line
    }
}

impl DerefMut for LockedLine<'_> {
    fn deref_mut(&mut self) -> &mut Line {
        &mut self.line
    }
}

impl Drop for LockedLine<'_> {
    fn drop(&mut self) {
        self.line.end_dialogue();
        for (kind, bytes) in self.line.end_transcript() {
            self.job.report(JobUpdate::Traffic(kind, hex::spaced(&bytes)));
        }
    }
}
