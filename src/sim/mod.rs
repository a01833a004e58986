//! Simulated meters on simulated wires, for `simulate`, `demo` and the tests.

mod building;
mod fault;
mod history;
mod inventory_copy;
mod modem;
mod ports;
mod site;
mod wire;

#[cfg(any(test, fuzzing))]
pub use building::Building;
pub use fault::Fault;
pub use history::{DevicePeriod, past_readings};
pub use inventory_copy::write_inventory;
pub use modem::Habits;
pub use site::{FaultChoice, SimulatedPorts, start};
pub use wire::Wiring;
#[cfg(any(test, fuzzing))]
pub use wire::{MasterPort, Station, Wire};
