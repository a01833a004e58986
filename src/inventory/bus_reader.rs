//! Reading and checking an inventory's `[[bus]]` tables and their meters.

use std::collections::{BTreeMap, HashMap};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::sync::Arc;

use super::bus::{Bus, Meter};
use super::dial_in::DialIn;
use super::meter_numbers::MeterNumbers;
use super::profiles::{Profiles, STANDARD, Section};
use super::settings::{Limits, MeterSettings};
use super::{parents, point_reader};
use crate::document::{Findings, Item, Place, Reader, did_you_mean, parse};
use crate::line::{Endpoint, Rs485};
use crate::protocol::{self, Device, MeterConfig, Protocol};
use crate::reading::Metering;

/// Where each name, port or address was first listed, for reporting duplicates.
#[derive(Default)]
struct FirstListed(HashMap<String, Place>);

impl FirstListed {
    /// Records `key`, and returns the line on which it was listed before, if it was.
    fn record(&mut self, key: String, place: &Place) -> Option<u32> {
        let earlier = self.0.get(&key).map(|earlier| earlier.line);
        self.0.entry(key).or_insert_with(|| place.clone());
        earlier
    }
}

/// Reads the buses of one inventory.
pub struct BusReader<'a> {
    profiles: &'a Profiles,
    folder: &'a Path,
    bus_names: FirstListed,
    /// None for a bus that is read alone.
    ports: Option<FirstListed>,
    /// None for such a bus too.
    dial_in: Option<DialIn>,
    meter_names: FirstListed,
    numbers: MeterNumbers,
    /// Where each point's `parent` is written.
    parent_places: HashMap<String, Place>,
    usual_limits: Arc<Limits>,
    usual_metering: Arc<Metering>,
}

/// What is known of the bus whose meters are being read.
struct BusContext<'a> {
    reader: &'a Reader<'a>,
    endpoint: &'a Endpoint,
    addresses: FirstListed,
    wider_addresses: FirstListed,
    /// The fingerprints of the profiles in use, by their tables' addresses.
    sections: BTreeMap<*const Section, u64>,
}

impl<'a> BusReader<'a> {
    pub fn new(profiles: &'a Profiles, folder: &'a Path, dial_in: DialIn) -> Self {
        Self { ports: Some(FirstListed::default()), dial_in: Some(dial_in), ..Self::for_one_bus(profiles, folder) }
    }

    /// A reader that does not compare ports, and so never waits for the file system.
    pub fn for_one_bus(profiles: &'a Profiles, folder: &'a Path) -> Self {
        Self {
            profiles,
            folder,
            bus_names: FirstListed::default(),
            ports: None,
            dial_in: None,
            meter_names: FirstListed::default(),
            numbers: MeterNumbers::default(),
            parent_places: HashMap::new(),
            usual_limits: Arc::default(),
            usual_metering: Arc::default(),
        }
    }

    pub fn read(&mut self, reader: &Reader<'_>) -> Option<Bus> {
        let name = reader.require("name", "\"riser-1\"", parse::name);
        if let Some(name) = &name
            && let Some(line) = self.bus_names.record(name.clone(), reader.place_of("name"))
        {
            reader.error("name", format!("the bus on line {line} is named {name:?} too; give each its own name"));
        }
        let endpoint =
            reader.require("port", "\"/dev/ttyUSB0\"", |item| Endpoint::parse(parse::text(item)?, self.folder));
        if let Some(endpoint) = &endpoint
            && let Some(ports) = &mut self.ports
            && let Some(line) = ports.record(endpoint.identity(), reader.place_of("port"))
        {
            reader.error(
                "port",
                format!("the bus on line {line} is on {endpoint} too; list all of a port's meters under one bus"),
            );
        }
        if let Some(address) = endpoint.as_ref().and_then(Endpoint::gateway_address)
            && let Some(dial_in) = &mut self.dial_in
        {
            dial_in.check(address, reader);
        }
        let rs485 = reader.get("rs485", |item| rs485(item, endpoint.as_ref())).flatten();
        MeterSettings::read(reader);
        reader.get("protocol", protocol_named);
        reader.get("profile", parse::text);
        for protocol in protocol::ALL {
            reader.allow(protocol.option_keys());
        }
        let entries = reader.tables("meter", "bus.meter");
        reader.deny_unknown();

        // The meters are checked even where the port is wrong.
        let stand_in = Endpoint::Serial(self.folder.into());

        let mut context = BusContext {
            reader,
            endpoint: endpoint.as_ref().unwrap_or(&stand_in),
            addresses: FirstListed::default(),
            wider_addresses: FirstListed::default(),
            sections: BTreeMap::new(),
        };
        let errors_before = reader.findings.error_count();
        self.numbers.begin_bus();
        let mut meters: Vec<Meter> = entries.iter().filter_map(|entry| self.meter(entry, &mut context)).collect();
        meters.shrink_to_fit();
        let mut hasher = DefaultHasher::new();
        (reader.own_table(), context.sections.values().fold(0, |all, each| all ^ each)).hash(&mut hasher);
        let bus = Bus {
            name: name?,
            endpoint: endpoint?,
            rs485,
            dial_in: self.dial_in.as_ref().and_then(|dial_in| dial_in.server.clone()),
            meters,
            folder: self.folder.into(),
            fingerprint: hasher.finish(),
        };
        if reader.findings.error_count() == errors_before {
            // A bus that is read alone has only the meter on trial, and its profile may be for the others.
            let is_alone = self.ports.is_none();
            warn_of_consequences(&bus, reader, is_alone || profile_suits_a_meter(&entries, reader, self.profiles));
        }
        Some(bus)
    }

    /// Call it once all buses are read, since a parent may be on any of them.
    pub fn check_parents(&self, buses: &[Arc<Bus>], findings: &Findings) {
        parents::check(buses, &self.meter_names.0, &self.parent_places, findings);
    }

    fn point_name(&mut self, entry: &Reader<'_>) -> Option<String> {
        let name = entry.require("name", "\"flat-101\"", parse::name)?;
        if let Some(line) = self.meter_names.record(name.clone(), entry.place_of("name")) {
            entry
                .error("name", format!("the meter on line {line} is named {name:?} too; a name is unique in the site"));
        }
        if entry.has("parent") {
            self.parent_places.insert(name.clone(), entry.place_of("parent").clone());
        }
        Some(name)
    }

    fn meter(&mut self, entry: &Reader<'_>, bus: &mut BusContext<'_>) -> Option<Meter> {
        let name = self.point_name(entry);
        let labels = point_reader::labels(entry);
        let parent = entry.get("parent", parse::name);
        let metering = point_reader::metering(entry);
        let channels = point_reader::channels(entry, &metering, bus.reader, |channel| self.point_name(channel));
        let protocol = entry.over([bus.reader.own_table()]).require("protocol", "\"cjt188\"", protocol_named);
        let section = protocol.and_then(|protocol| self.section(entry, bus.reader, protocol));
        let options = entry.over([bus.reader.own_table()].into_iter().chain(section.map(|section| &section.table)));
        let keys = MeterSettings::read(&options);
        entry.allow(&["protocol", "profile"]);
        entry.allow(&options.asked());
        for each in protocol::ALL.iter().filter(|each| protocol.is_none_or(|own| own.name() == each.name())) {
            entry.allow(each.address_keys());
            entry.allow(each.option_keys());
        }
        point_reader::deny_channel_keys(entry);
        entry.deny_unknown();

        let (protocol, section) = (protocol?, section?);
        if !protocol.runs_over(bus.endpoint) {
            let message = format!(
                "{} cannot be read through a modbus-tcp:// port; for a transparent gateway write tcp://",
                protocol.name()
            );
            options.error("protocol", message);
        }
        let models = self.profiles.models(protocol);
        let of_profile = *bus.sections.entry(section).or_insert_with(|| {
            let mut hasher = DefaultHasher::new();
            (&section.table, models.fingerprint).hash(&mut hasher);
            hasher.finish()
        });
        let mut hasher = DefaultHasher::new();
        of_profile.hash(&mut hasher);
        let settings = [entry, bus.reader].into_iter().flat_map(|reader| &reader.own_table().entries);
        for setting in settings.filter(|(key, _)| !["meter", "labels", "parent"].contains(&&**key)) {
            setting.hash(&mut hasher);
        }
        let link = keys.link(protocol, bus.endpoint);
        let meterings = [&metering].into_iter().chain(channels.iter().map(|channel| &channel.metering));
        let billed_parts = &Vec::from_iter(meterings.flat_map(Metering::named_parts));
        let config =
            MeterConfig { entry, options: &options, endpoint: bus.endpoint, link, medium: keys.medium, billed_parts };
        let device = section.profile.clone().device(&config)?;
        bus.claim_address(protocol, &*device, entry);
        self.numbers.note(protocol, &*device, entry);
        let upkeep = keys.upkeep.supported_by(&*device, entry);
        let MeterSettings { interval, medium, limits, .. } = keys;
        let limits = if limits == *self.usual_limits { self.usual_limits.clone() } else { Arc::new(limits) };
        let metering = if metering.is_usual() { self.usual_metering.clone() } else { Arc::new(metering) };
        let profile = section.name.clone();
        Some(Meter {
            name: name?,
            protocol,
            profile,
            device,
            link,
            interval,
            medium,
            labels,
            parent,
            limits,
            upkeep,
            metering,
            channels,
            model: section.model.clone(),
            models,
            fingerprint: hasher.finish(),
        })
    }

    /// The meter's own profile; else its bus's, unless that is for the bus's other protocols; else the standard.
    fn section(&self, entry: &Reader<'_>, bus: &Reader<'_>, protocol: &dyn Protocol) -> Option<&'a Section> {
        let profiles = self.profiles;
        let named =
            |reader: &Reader<'_>| reader.get("profile", |item| profiles.get(parse::text(item)?, protocol)).flatten();
        if entry.has("profile") {
            return named(entry);
        }
        if bus
            .get("profile", parse::text)
            .is_some_and(|name| !profiles.exists(name) || profiles.get(name, protocol).is_ok())
        {
            return named(bus);
        }
        profiles.get(STANDARD, protocol).unwrap_or_else(|_| {
            let names = profiles.names(protocol).collect::<Vec<_>>().join(", ");
            entry.error(
                "profile",
                format!("a {} meter needs a profile; add profile = \"NAME\" with one of: {names}", protocol.name()),
            );
            None
        })
    }
}

impl BusContext<'_> {
    fn claim_address(&mut self, protocol: &dyn Protocol, device: &dyn Device, entry: &Reader<'_>) {
        let key = protocol.address_keys().iter().find(|key| entry.has(key)).unwrap_or(&"address");
        let address = device.address();
        let place = entry.place_of(key);
        if let Some(warning) = device.address_warning() {
            entry.findings.warn(place, warning);
        }
        let scoped = |address: &str| format!("{} {address}", protocol.name());
        let wider = device.wider_address().filter(|wider| *wider != address);
        let under_a_wildcard = wider.as_ref().and_then(|wider| self.addresses.0.get(&scoped(wider)));
        let overlap = under_a_wildcard.or(self.wider_addresses.0.get(&scoped(&address))).map(|earlier| earlier.line);
        if let Some(line) = self.addresses.record(scoped(&address), place) {
            entry.error(
                key,
                format!("the meter on line {line} has the address {address} too; on one bus each needs its own"),
            );
        } else if let Some(line) = overlap {
            entry.error(
                key,
                format!("{address} and the address on line {line} reach the same meter; give each its full address"),
            );
        }
        if let Some(wider) = wider {
            self.wider_addresses.record(scoped(&wider), place);
        }
    }
}

fn rs485(item: &Item, endpoint: Option<&Endpoint>) -> Result<Option<Rs485>, String> {
    let mode = parse::boolean(item)
        .map(|is_on| is_on.then_some(Rs485::RtsHigh))
        .or_else(|_| parse::keyword(item).map(Some))?;
    match endpoint {
        Some(Endpoint::Tcp(_) | Endpoint::ModbusTcp(_) | Endpoint::DialIn(_)) if mode.is_some() => {
            Err("it is for serial ports; a gateway switches by itself".into())
        }
        _ => Ok(mode),
    }
}

fn protocol_named(item: &Item) -> Result<&'static dyn Protocol, String> {
    let name = parse::text(item)?;
    protocol::named(name).ok_or_else(|| {
        format!("{name:?} is not known; {}", did_you_mean(name, protocol::ALL.iter().map(|each| each.name())))
    })
}

/// Whether the bus's profile, if it names one, suits any of its meters.
fn profile_suits_a_meter(entries: &[Reader<'_>], bus: &Reader<'_>, profiles: &Profiles) -> bool {
    let quiet = Findings::default();
    let suits = |name, entry: &Reader<'_>| {
        let protocol = Reader::new(entry.own_table(), &quiet).over([bus.own_table()]).get("protocol", protocol_named);
        protocol.is_some_and(|protocol| profiles.get(name, protocol).is_ok())
    };
    bus.get("profile", parse::text)
        .is_none_or(|name| entries.is_empty() || entries.iter().any(|entry| suits(name, entry)))
}

fn warn_of_consequences(bus: &Bus, reader: &Reader<'_>, profile_suits: bool) {
    let warn = |key: &str, message: String| reader.findings.warn(reader.place_of(key), message);
    if !profile_suits {
        reader.error("profile", "profile: it is for none of the protocols of this bus's meters; correct or remove it");
    }
    // A meter whose mistake lies in a profile or in the syntax is missing here, but is listed.
    if reader.tables("meter", "bus.meter").is_empty() {
        warn("name", "this bus lists no meter, so nothing is read from it".into());
        return;
    }
    for key in protocol::ALL.iter().flat_map(|protocol| protocol.option_keys()).filter(|key| reader.has(key)) {
        if !bus.meters.iter().any(|meter| meter.protocol.option_keys().contains(key)) {
            warn(key, format!("{key} has no effect: it is an option of a protocol that no meter on this bus speaks"));
        }
    }
    if bus.load() > 1.0 {
        let round = parse::human(bus.round_time());
        warn(
            "interval",
            format!("a round takes about {round}, so meters will be read less often than their intervals say"),
        );
    }
}
