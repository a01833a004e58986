//! TOML and profiles in; a validated [`Inventory`] out, or every finding with its line.

mod built_in;
mod bus;
mod bus_reader;
mod dial_in;
mod explain;
mod http;
mod labels;
mod meter_numbers;
mod models;
mod mqtt;
mod parents;
pub mod password;
mod point;
mod point_reader;
mod postgres;
mod profiles;
mod settings;
mod storage;
#[cfg(test)]
mod tests;
mod trial;

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use jiff::tz::TimeZone;

use crate::document::{Finding, Findings, Place, Reader, Table, parse, text, zone};
use crate::line::dial_in::Server;
pub use built_in::BuiltInProfile;
pub use bus::{Bus, Meter};
use bus_reader::BusReader;
use dial_in::DialIn;
pub use explain::{Explained, Unexplained};
pub use http::{DEFAULT_LISTEN, Http};
pub use models::Interpreted;
pub use mqtt::{Broker, Mqtt};
pub use parents::{MOST_ANCESTORS, Relation};
pub use point::Point;
pub use postgres::Postgres;
pub use profiles::{Profiles, STANDARD};
pub use settings::{Limits, SET_CLOCK};
pub use storage::Storage;
pub use trial::Trial;

/// Room for 100,000 meters with labels.
pub const LIMIT_MIB: u64 = 16;
const SYSTEM_STATE_DIR: &str = "/var/lib/meterd";

/// A site's buses and meters, and where their readings go.
#[derive(Clone)]
pub struct Inventory {
    pub(crate) site: Option<String>,
    pub(crate) timezone: Option<TimeZone>,
    pub(crate) state_dir: PathBuf,
    pub(crate) storage: Storage,
    pub(crate) http: Http,
    pub(crate) mqtt: Option<Mqtt>,
    /// Where gateways dial in, if any do.
    pub(crate) dial_in: Option<Arc<Server>>,
    pub(crate) buses: Vec<Arc<Bus>>,
}

/// An inventory with its warnings, or all that is wrong with it.
type ParseResult = Result<(Inventory, Vec<Finding>), Vec<Finding>>;

impl Inventory {
    pub(crate) fn load(path: &Path) -> ParseResult {
        Self::reload(path, &[])
    }

    /// As `load`. A bus that is the same as one of `running` is shared with it, so that a large site is not held twice.
    pub(crate) fn reload(path: &Path, running: &[Arc<Bus>]) -> ParseResult {
        match text::read(path, LIMIT_MIB) {
            Ok(text) => Self::parse_beside(text, path, running),
            Err(error) => {
                let findings = Findings::default();
                findings.error(&Place::whole(path.display()), format!("cannot read the inventory: {error}"));
                findings.conclude(None)
            }
        }
    }

    /// Checks `text` as the inventory at `path`, with the profiles in `profiles/` beside that. A valid one comes with
    /// its warnings.
    ///
    /// # Errors
    /// Every mistake and warning, in the order of the files' lines.
    pub fn parse(text: &str, path: &Path) -> ParseResult {
        Self::parse_beside(text, path, &[])
    }

    /// A text that is owned is freed before the buses are made.
    fn parse_beside(text: impl AsRef<str>, path: &Path, running: &[Arc<Bus>]) -> ParseResult {
        let findings = Findings::default();
        let profiles = Profiles::of_inventory(path, &findings);
        let table = Table::parse(&path.display().to_string(), text.as_ref(), &findings);
        drop(text);
        let inventory = Self::read(table, &findings, &folder_of(path), &profiles, running);
        findings.conclude(inventory)
    }

    pub(crate) fn parse_with(text: &str, path: &Path, profiles: &Profiles, findings: Findings) -> ParseResult {
        let table = Table::parse(&path.display().to_string(), text, &findings);
        let inventory = Self::read(table, &findings, &folder_of(path), profiles, &[]);
        findings.conclude(inventory)
    }

    fn read(
        mut table: Table,
        findings: &Findings,
        folder: &Path,
        profiles: &Profiles,
        running: &[Arc<Bus>],
    ) -> Option<Self> {
        // Each bus's table is freed as soon as it is read, so that a large site is not held twice.
        let bus_tables = table.take_list("bus");
        let reader = &Reader::new(&table, findings);
        let site = reader.get("site", parse::name);
        let timezone = reader.get("timezone", |item| zone::named(parse::text(item)?.trim()));
        let usual_state_dir = if folder.starts_with("/etc") { Path::new(SYSTEM_STATE_DIR) } else { folder };
        let state_dir = reader.get("state_dir", parse::path(folder)).unwrap_or_else(|| usual_state_dir.into());
        let storage = Storage::read(reader, folder, &state_dir);
        let http = Http::read(reader, folder);
        let mqtt = Mqtt::read(reader, folder);
        if reader.own_table().entries.is_empty() && reader.findings.error_count() == 0 {
            reader.findings.warn(reader.place(), "the file is empty and lists no bus, so nothing is read");
        }
        let dial_in = DialIn::read(reader, http.listen);
        let server = dial_in.server.clone();
        let mut bus_reader = BusReader::new(profiles, folder, dial_in);
        let running: HashMap<u64, &Arc<Bus>> = running.iter().map(|bus| (bus.fingerprint, bus)).collect();
        let share = |bus: Bus| running.get(&bus.fingerprint).map_or_else(|| Arc::new(bus), |&same| same.clone());
        // This reports a `bus` that is no list.
        reader.tables("bus", "bus");
        let read_bus = |node| bus_reader.read(&reader.nested("bus", &node)?);
        let buses: Vec<_> = bus_tables.into_iter().filter_map(read_bus).map(share).collect();
        bus_reader.check_parents(&buses, reader.findings);
        reader.deny_unknown();
        Some(Self { site, timezone, state_dir, storage, http, mqtt, dial_in: server, buses })
    }

    pub(crate) fn meters(&self) -> impl Iterator<Item = (&Arc<Bus>, &Meter)> {
        self.buses.iter().flat_map(|bus| bus.meters.iter().map(move |meter| (bus, meter)))
    }

    /// The meters' own points, and their channels.
    pub(crate) fn points(&self) -> impl Iterator<Item = (&Arc<Bus>, Point<'_>)> {
        self.meters().flat_map(|(bus, meter)| meter.points().map(move |point| (bus, point)))
    }
}

fn folder_of(path: &Path) -> PathBuf {
    let path = std::path::absolute(path).unwrap_or_else(|_| path.into());
    path.parent().map(Path::to_path_buf).unwrap_or_default()
}
