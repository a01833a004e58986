//! The buses that a list is meant for, and what to look for on each.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use toml::Table;

use super::BusIndex;
use crate::document::text::half_width;
use crate::document::{Finding, Findings, Place, did_you_mean};
use crate::inventory::{Bus, Inventory, Meter, Profiles};
use crate::line::Parity;
use crate::protocol::{self, Protocol};

/// What the user has said of the list's meters. It overrules their buses' settings.
#[derive(Default)]
pub struct ListOptions {
    /// The only bus to look on.
    pub bus: Option<BusIndex>,
    pub protocol: Option<&'static dyn Protocol>,
    pub profile: Option<String>,
    pub maker: Option<String>,
    pub baud: Option<u32>,
    pub parity: Option<Parity>,
    pub timeout: Option<Duration>,
    /// Even small numbers are the meters' own.
    pub secondary: bool,
}

/// An inventory, both as it is written and as it is understood.
pub struct Site {
    pub inventory: Inventory,
    pub profiles: Profiles,
    pub options: ListOptions,
    pub(super) text: String,
    /// For each bus, its settings and its meters' entries.
    tables: Vec<(Table, Vec<Table>)>,
}

impl Site {
    pub fn new(text: String, path: &Path) -> Result<Self, Vec<Finding>> {
        let findings = Findings::default();
        let profiles = Profiles::load(Some(&path.with_file_name("profiles")), &findings);
        let (inventory, _) = Inventory::parse_with(&text, path, &profiles, findings)?;
        let unreadable = |error: toml::de::Error| vec![Finding::error(Place::whole(path.display()), error.to_string())];
        let mut whole: Table = text.parse().map_err(unreadable)?;
        let split = |mut bus: Table| {
            let meters = take_tables(&mut bus, "meter");
            (bus, meters)
        };
        let tables = take_tables(&mut whole, "bus").into_iter().map(split).collect();
        Ok(Self { inventory, profiles, options: ListOptions::default(), text, tables })
    }

    pub fn bus(&self, index: BusIndex) -> &Arc<Bus> {
        &self.inventory.buses[index.0]
    }

    pub(super) fn settings(&self, bus: BusIndex) -> &Table {
        &self.tables[bus.0].0
    }

    /// A bus's meters, each with its entry.
    pub(super) fn listed(&self, bus: BusIndex) -> impl Iterator<Item = (&Meter, &Table)> {
        self.bus(bus).meters.iter().zip(&self.tables[bus.0].1)
    }

    pub fn all_buses(&self) -> impl Iterator<Item = BusIndex> + use<> {
        (0..self.inventory.buses.len()).map(BusIndex)
    }

    /// The buses to look on.
    pub fn buses(&self) -> impl Iterator<Item = BusIndex> {
        self.all_buses().filter(|&bus| self.options.bus.is_none_or(|only| only == bus))
    }

    fn find_bus(&self, name: &str) -> Option<BusIndex> {
        let exact = self.all_buses().find(|&bus| self.bus(bus).name == name.trim());
        exact.or_else(|| {
            let name = half_width(name.trim());
            let mut alike = self.all_buses().filter(|&bus| half_width(&self.bus(bus).name).eq_ignore_ascii_case(&name));
            alike.next().filter(|_| alike.next().is_none())
        })
    }

    pub(super) fn has_bus(&self, name: &str) -> bool {
        self.find_bus(name).is_some()
    }

    pub fn bus_named(&self, name: &str) -> Result<BusIndex, String> {
        self.find_bus(name).ok_or_else(|| {
            let names = self.inventory.buses.iter().map(|bus| bus.name.as_str());
            format!("the inventory has no bus {name:?}; {}", did_you_mean(name, names))
        })
    }

    /// What to look for on a bus: what the user says, or else its own and its meters' protocols, or else the one that
    /// its profile or a maker code is for.
    pub fn protocols(&self, bus: BusIndex) -> Vec<&'static dyn Protocol> {
        let own = self.setting(bus, "protocol").and_then(|name| protocol::named(&name));
        let mut protocols = Vec::from_iter(self.options.protocol.or(own));
        let all = protocol::ALL.iter().copied();
        if protocols.is_empty() {
            let is_listed =
                |each: &&dyn Protocol| self.listed(bus).any(|(meter, _)| meter.protocol.name() == each.name());
            protocols.extend(all.clone().filter(is_listed));
        }
        if protocols.is_empty() {
            let profile = self.options.profile.clone().or_else(|| self.setting(bus, "profile"));
            let has_maker = self.maker(bus).is_some();
            protocols.extend(all.filter(|each| {
                let has_profile = profile.as_ref().is_none_or(|name| self.profiles.get(name, *each).is_ok());
                has_profile && (!has_maker || takes_maker(*each))
            }));
            if protocols.len() > 1 {
                protocols.clear();
            }
        }
        protocols.retain(|each| each.runs_over(&self.bus(bus).endpoint));
        protocols
    }

    /// Whether any bus has meters that can be asked by their numbers.
    pub(super) fn has_numbers(&self) -> bool {
        self.buses().flat_map(|bus| self.protocols(bus)).any(|protocol| protocol.numbering().is_some())
    }

    pub(super) fn setting(&self, bus: BusIndex, key: &str) -> Option<String> {
        self.settings(bus).get(key).map(|value| value.as_str().map_or_else(|| value.to_string(), str::to_owned))
    }

    pub(super) fn maker(&self, bus: BusIndex) -> Option<String> {
        self.options.maker.clone().or_else(|| self.setting(bus, "maker"))
    }
}

pub fn takes_maker(protocol: &dyn Protocol) -> bool {
    protocol.option_keys().contains(&"maker")
}

fn take_tables(table: &mut Table, key: &str) -> Vec<Table> {
    table.remove(key).and_then(|tables| tables.try_into().ok()).unwrap_or_default()
}
