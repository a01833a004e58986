//! Replacing readings with what their frames give today, and taking that back. `docs/architecture.md` has the design.

mod command;
mod copy;
pub mod decoder;
mod elsewhere;
mod judge;
mod lacking;
mod neighbours;
pub mod order;
pub mod outcome;
mod plan;
mod redo;
mod runs;
mod undo;
mod window;
