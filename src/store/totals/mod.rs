//! Keeps a database's daily and monthly totals in step with its own readings. `consumption` has the rules.
//!
//! Whoever changes readings notes that in [`changes::Changes`], and calls [`update::apply`] before committing.

pub mod changes;
mod compute;
pub mod days;
pub mod horizon;
pub mod recompute;
pub mod samples;
pub mod tables;
pub mod update;
