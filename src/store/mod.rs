//! Migrations, the batching writer, the Postgres forwarder, and queries.

mod backup;
mod books;
mod central;
mod correct;
mod db;
mod displaced;
mod error;
mod fitting;
mod glance;
mod growth;
mod host_clock;
mod insert;
mod ledger;
mod local;
mod migrations;
mod points;
mod postings;
mod queue;
mod repeats;
mod retention;
mod rezone;
mod row;
mod samples;
mod service;
mod site;
mod status;
#[cfg(test)]
mod tests;
mod timeline;
mod totals;
mod writer;

pub use backup::backup;
pub use books::{Books, Delivery};
pub use correct::Void;
pub use displaced::displaced;
use error::damaged;
pub use error::{Error, Result};
pub use glance::{DAILY, Glance, Latest, MOMENTARY, Snapshot, Stretch, Usage};
pub use growth::Growth;
pub use host_clock::SystemHost;
use local::Local;
pub use repeats::Standing;
pub use service::{Store, Term};
pub use site::{Accepted, Site, check_site};
pub use status::Status;
pub use totals::{Point, Totals};
