//! Keeps a database's verdicts in step with its totals. `verdict` has the rules.
//!
//! Judging is no part of the transaction that changes readings. Each month's verdict has *stamps* of the totals that it
//! was made from instead, and the views use it only while those stand. That holds whichever release writes the totals.

pub mod adjustments;
pub mod assessment;
pub mod background;
pub mod command;
pub mod due;
pub mod history;
pub mod judge;
pub mod site;
pub mod tables;
