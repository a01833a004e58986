//! A reading's way from a poll into the local database, and how long it stays there.

pub mod clock_trust;
mod commit;
pub mod growth;
pub mod host_clock;
mod pacing;
pub mod queue;
pub mod redate;
pub mod retention;
pub mod saved_queue;
pub mod writer;
