//! What the protocols' drivers share when they talk to a meter, in a poll or in a longer job.

pub mod archive;
mod error;
mod fingerprint;
mod job;
mod link;
mod session;

pub use archive::ArchiveFetch;
pub use error::PollError;
pub use fingerprint::Fingerprint;
pub use job::{JobContext, JobError, LineGuard};
pub use link::Link;
pub use session::Session;
