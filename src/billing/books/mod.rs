//! A clerk's decisions: settling a held period, saying who is billed, and handing a period over.
//!
//! Each works within a [`Ledger`](crate::store::Ledger), which the caller commits unless it is a dry run.

pub mod accept;
pub mod assign;
pub mod close;
mod error;
mod roster;
mod subject;
pub mod substitute;

pub use error::{Error, Result};
pub use roster::Roster;
pub use subject::{Outcome, Subject};
