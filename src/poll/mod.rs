//! Polling, with one task for each bus: the schedule, retries, offline meters, jobs and health.

mod arbiter;
mod attempts;
mod attendance;
mod baseline;
mod billed_from;
mod clock;
mod clock_watch;
mod damage;
mod due_date;
mod failure;
mod frames;
mod health;
pub mod jobs;
mod loan;
mod maintenance;
mod meter_series;
mod metrics;
mod other_serials;
mod poller;
mod recent;
mod recheck;
mod record;
mod redecode;
mod reply;
mod route;
mod schedule;
mod silence;
mod snapshot;
#[cfg(test)]
mod tests;
mod throttle;

use crate::line::LocalFuture;
use crate::reading::{CommandStep, Event, Reading};
pub use arbiter::BusAccess;
pub use baseline::Baseline;
pub use billed_from::BilledFrom;
pub use clock::{Clock, SystemClock};
pub use clock_watch::WatchedClock;
pub use failure::Failure;
pub use health::{BusHealth, Health, History, MeterState};
pub use poller::{PollListener, Poller, Shared};
pub use recent::{RecentAttempts, Tally};
pub use redecode::MeterDecoder;
pub use route::Route;
pub use snapshot::BusSnapshot;

/// Receives the readings and events of the polls. It must never block: the line would stand idle meanwhile.
pub trait Sink: Send + Sync {
    fn reading(&self, reading: Reading);
    fn event(&self, event: Event);
    fn command(&self, step: CommandStep);
    /// Waits until all that it has received is on the disk. Call it only while the line is free for others.
    fn commit(&self) -> LocalFuture<'_, Result<(), String>>;
}
