//! A whole inventory, simulated: a wire for each bus, and a copy of the inventory that points at them.

use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;
use std::{fs, io};

use jiff::tz::TimeZone;

use super::fault::Fault;
use super::plant::Building;
use super::ports;
use super::wire::{Station, Wire, Wiring};
use crate::inventory::Inventory;
use crate::line::Endpoint;
use crate::poll::SystemClock;

/// The first line of every inventory that is written here, and the only kind of file that is ever overwritten.
const HEADING: &str = "# Simulated meters, written by meterd. The ports work while the program that wrote this runs.\n";

/// A fault for one meter, or for all.
#[derive(Clone, Debug)]
pub struct FaultChoice {
    pub meter: Option<String>,
    pub fault: Fault,
    /// From 0 to 1.
    pub chance: f64,
}

/// Starts a wire for each bus on the current `LocalSet`, and returns their ports in the buses' order.
pub async fn start(inventory: &Inventory, wiring: Wiring, faults: &[FaultChoice]) -> io::Result<Vec<Endpoint>> {
    let zone = inventory.timezone.clone().unwrap_or_else(TimeZone::system);
    let mut endpoints = Vec::new();
    for (bus, seed) in inventory.buses.iter().zip(0..) {
        let stations = bus.meters.iter().map(|meter| {
            let plant = Building::new(&meter.name, meter.medium, Arc::new(SystemClock), zone.clone());
            let mut station = Station::new(meter, Rc::new(plant));
            let own = faults.iter().filter(|choice| choice.meter.as_ref().is_none_or(|name| *name == meter.name));
            station.faults.chances.extend(own.map(|choice| (choice.fault, choice.chance)));
            station
        });
        let is_a_wire = !matches!(bus.endpoint, Endpoint::ModbusTcp(_));
        let (echo, paced) = (wiring.echo && is_a_wire, wiring.paced && is_a_wire);
        let wire =
            Wire::new(Wiring { echo, paced, seed: wiring.seed.wrapping_add(seed), ..wiring }, stations.collect());
        endpoints.push(ports::open(wire, &bus.endpoint).await?);
    }
    Ok(endpoints)
}

/// Writes the inventory `text` into `folder` with the simulated ports, and with its storage there too: simulated
/// readings must never reach a real site's database. The user's profiles are copied along.
pub fn write_inventory(
    text: &str,
    profiles: Option<&Path>,
    endpoints: &[Endpoint],
    folder: &Path,
) -> io::Result<PathBuf> {
    let path = folder.join("meterd.toml");
    fs::create_dir_all(folder)?;
    if folder.read_dir()?.next().is_some() && !fs::read(&path).is_ok_and(|old| old.starts_with(HEADING.as_bytes())) {
        return Err(io::Error::other(format!("{} holds other files; name a new or empty folder", folder.display())));
    }
    let mut table: toml::Table = text.parse().map_err(io::Error::other)?;
    table.remove("storage");
    table.insert("state_dir".into(), ".".into());
    let buses = table.get_mut("bus").and_then(toml::Value::as_array_mut).into_iter().flatten();
    for (bus, endpoint) in buses.filter_map(toml::Value::as_table_mut).zip(endpoints) {
        // A pseudo-terminal has no direction to switch.
        bus.remove("rs485");
        bus.insert("port".into(), endpoint.to_string().into());
    }
    // Written whole or not at all, since a script may be waiting for it to appear.
    let draft = folder.join("meterd.toml.new");
    fs::write(&draft, format!("{HEADING}{table}"))?;
    for entry in profiles.and_then(|profiles| profiles.read_dir().ok()).into_iter().flatten() {
        let (entry, copies) = (entry?, folder.join("profiles"));
        if entry.path().is_file()
            && entry.path().canonicalize().ok() != copies.join(entry.file_name()).canonicalize().ok()
        {
            fs::create_dir_all(&copies)?;
            fs::copy(entry.path(), copies.join(entry.file_name()))?;
        }
    }
    fs::rename(draft, &path)?;
    Ok(path)
}
