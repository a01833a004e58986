//! Simulated meters on simulated wires, for `simulate`, `demo` and the tests.

mod fault;
mod history;
mod plant;
mod ports;
mod stage;
mod wire;

pub use fault::Fault;
pub use history::{Stint, past_readings};
#[cfg(any(test, fuzzing))]
pub use plant::Building;
pub use stage::{FaultChoice, play, write_inventory};
pub use wire::Wiring;
#[cfg(any(test, fuzzing))]
pub use wire::{Station, Wire};
