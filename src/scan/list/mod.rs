//! From a spreadsheet of names and meter numbers to an inventory.
//!
//! [`file`] reads the rows, [`plan`] works out what each may be on each bus, [`search`] asks the buses, and
//! [`inventory_text`] adds the meters to the inventory as it is written.

mod asker;
mod candidate;
mod choice;
mod columns;
mod dates;
mod encoding;
mod file;
mod inventory_text;
mod known;
mod merges;
mod number;
mod order;
mod outcome;
mod plan;
mod problems;
mod search;
mod site;
mod sums;
mod survey;
#[cfg(test)]
mod tests;

pub use file::List;
pub use outcome::Outcome;
pub use plan::Plan;
pub use search::{Buses, search};
pub use site::{ListOptions, Site};

/// A bus's place among the inventory's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct BusIndex(pub usize);
