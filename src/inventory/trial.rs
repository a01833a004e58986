//! A meter that is described on the spot, to be tried before a running daemon's inventory lists it.

use std::path::Path;

use super::bus_reader::BusReader;
use super::settings::MeterSettings;
use super::{Meter, Profiles};
use crate::document::{Finding, Findings, Reader, Table};
use crate::line::Endpoint;
use crate::protocol::{Link, Protocol};

const FILE: &str = "a trial entry";

/// The TOML of a bus with that one meter.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct Trial(String);

impl Trial {
    /// `entry` takes the place of the meters of `bus`.
    pub fn new(mut bus: toml::Table, entry: toml::Table) -> Self {
        bus.insert("meter".into(), vec![entry].into());
        Self(bus.to_string())
    }

    /// `folder` is the inventory's.
    pub fn meter(&self, folder: &Path, profiles: &Profiles) -> Result<Meter, String> {
        let findings = Findings::default();
        let table = Table::parse(FILE, &self.0, &findings);
        let bus = BusReader::for_one_bus(profiles, folder).read(&Reader::new(&table, &findings));
        let meter = findings.conclude(bus.and_then(|mut bus| bus.meters.pop()));
        meter.map(|(meter, _)| meter).map_err(first_mistake)
    }

    /// How the meter is reached, for one that has no profile yet.
    pub fn link(&self, protocol: &dyn Protocol, endpoint: &Endpoint) -> Result<Link, String> {
        let findings = Findings::default();
        let table = Table::parse(FILE, &self.0, &findings);
        let entries = Reader::new(&table, &findings).tables("meter", "bus.meter");
        let link = entries.first().map(|entry| MeterSettings::read(&entry.over([&table])).link(protocol, endpoint));
        findings.conclude(link).map(|(link, _)| link).map_err(first_mistake)
    }
}

/// The message without its place, since the user never sees this text.
fn first_mistake(findings: Vec<Finding>) -> String {
    let message = findings.iter().find_map(Finding::error_message);
    message.unwrap_or("its profile has mistakes; run `meterd check`").to_owned()
}
