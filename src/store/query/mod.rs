//! Read-only questions, a file for each asker.

pub mod factors;
pub mod imported;
pub mod last_polls;
pub mod last_totals;
pub mod nearby;
pub mod pages;
pub mod reports;
mod silence;
pub mod totals_read;
