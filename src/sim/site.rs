//! Simulating a whole site: a wire for each bus of an inventory.

use std::io;
use std::net::SocketAddr;
use std::rc::Rc;
use std::sync::Arc;

use jiff::tz::TimeZone;

use super::building::Building;
use super::fault::Fault;
use super::ports::{self, DialledPorts};
use super::wire::{Station, Wire, Wiring};
use crate::inventory::Inventory;
use crate::line::Endpoint;
use crate::poll::{Clock, SystemClock};

/// A fault for one meter, or for all.
#[derive(Clone, Debug)]
pub struct FaultChoice {
    pub meter: Option<String>,
    pub fault: Fault,
    /// From 0 to 1.
    pub chance: f64,
}

/// Where the simulated wires are reached.
pub struct SimulatedPorts {
    /// In the buses' order.
    pub endpoints: Vec<Endpoint>,
    /// What the gateways with a hello dial.
    pub dial_in: SocketAddr,
}

/// Starts a wire for each bus on the current `LocalSet`.
pub async fn start(inventory: &Inventory, wiring: Wiring, faults: &[FaultChoice]) -> io::Result<SimulatedPorts> {
    let zone = inventory.timezone.clone().unwrap_or_else(TimeZone::system);
    let clock: Arc<dyn Clock> = Arc::new(SystemClock);
    let mut dialled = DialledPorts::default();
    let dial_in = dialled.next()?;
    let mut endpoints = Vec::new();
    for (bus, seed) in inventory.buses.iter().zip(0..) {
        let stations = bus.meters.iter().map(|meter| {
            let building = Building::of(meter, &clock, &zone);
            let mut station = Station::new(meter, Rc::new(building));
            let own = faults.iter().filter(|choice| choice.meter.as_ref().is_none_or(|name| *name == meter.name));
            station.faults.chances.extend(own.map(|choice| (choice.fault, choice.chance)));
            station
        });
        let is_a_wire = !matches!(bus.endpoint, Endpoint::ModbusTcp(_));
        let echo = wiring.echo && is_a_wire;
        let paced = wiring.paced && is_a_wire;
        let wire =
            Wire::new(Wiring { echo, paced, seed: wiring.seed.wrapping_add(seed), ..wiring }, stations.collect());
        endpoints.push(ports::open(wire, &bus.endpoint, dial_in, &mut dialled).await?);
    }
    Ok(SimulatedPorts { endpoints, dial_in })
}
