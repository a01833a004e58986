//! Simulated meters on simulated wires, for `simulate`, `demo` and the tests.

mod fault;
mod history;
mod plant;
mod ports;
mod stage;
mod wire;

pub use fault::Fault;
pub use history::{DevicePeriod, past_readings};
#[cfg(any(test, fuzzing))]
pub use plant::Building;
pub use stage::{FaultChoice, start, write_inventory};
pub use wire::Wiring;
#[cfg(any(test, fuzzing))]
pub use wire::{Station, Wire};
