//! Who is next, retries, offline meters and health: one task for each bus.

mod arbiter;
mod clock;
mod health;
pub mod jobs;
mod metrics;
mod poller;
mod record;
mod schedule;
mod snapshot;
#[cfg(test)]
mod tests;
mod throttle;
mod upkeep;

use crate::reading::{Event, Reading};
pub use arbiter::Access;
pub use clock::{Clock, SystemClock};
pub use health::{BusHealth, Health, History, MeterState};
pub use poller::{Poller, Shared};
pub use snapshot::BusSnapshot;
pub use upkeep::{BACKFILL, GAP};

/// Takes what the polls give. It must never block: the line would stand idle meanwhile.
pub trait Sink: Send + Sync {
    fn reading(&self, reading: Reading);
    fn event(&self, event: Event);
}
