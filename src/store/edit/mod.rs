//! The ways in which readings are added and changed, the same in both engines. Each works within the caller's
//! transaction, and notes which totals it has put out of date.

pub mod add;
mod archives;
pub mod clashes;
pub mod corrections;
pub mod duplicates;
pub mod listing;
pub mod moves;
pub mod orders;
pub mod placement;
pub mod selection;
pub mod timezone;
pub mod voids;
