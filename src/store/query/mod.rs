//! Read-only questions, a file for each asker. `place` puts the database's name in their errors.

mod beginnings;
pub mod books;
pub mod factors;
pub mod fleet;
pub mod imported;
pub mod last_polls;
pub mod last_totals;
pub mod lists;
pub mod nearby;
pub mod one_point;
pub mod pages;
pub mod place;
pub mod reports;
mod silence;
pub mod totals_read;
