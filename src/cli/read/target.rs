//! What `read` asks: a listed meter, one with some of its keys replaced, or one that the inventory lacks.

use std::sync::Arc;

use toml::{Table, Value};

use crate::cli::{Config, Failure, arguments};
use crate::document::{Findings, did_you_mean, text};
use crate::inventory::{Bus, Inventory, LIMIT_MIB, Meter, Profiles, Trial};
use crate::protocol::{self, Protocol};

/// The keys that an unlisted meter takes from the listed ones of its protocol, where they all agree.
const LINE_KEYS: [&str; 6] = ["baud", "parity", "stop_bits", "rts", "timeout", "idle"];
/// No primary address of M-Bus is this long, and no ID is shorter.
const DIGITS_OF_AN_ID: usize = 8;
const UNLISTED: &str = "unlisted";

#[derive(clap::Args)]
#[group(skip)]
#[command(group = clap::ArgGroup::new("which").required(true))]
pub struct Args {
    /// The meter's or the channel's name in the inventory
    #[arg(group = "which")]
    pub meter: Option<String>,
    /// Ask a meter that the inventory does not list, on this bus
    #[arg(long, group = "which", requires = "address")]
    bus: Option<String>,
    /// Ask a meter on this serial port, tcp://HOST:PORT or modbus-tcp://HOST:PORT; no inventory is needed
    #[arg(long, group = "which", requires = "address")]
    port: Option<String>,
    /// The address to ask, or an M-Bus meter's 8-digit ID [default: the meter's]
    #[arg(long)]
    address: Option<String>,
    /// The meter's protocol, such as mbus, cjt188 or modbus [default: the meter's, or that of the bus's meters]
    #[arg(long)]
    protocol: Option<String>,
    /// The profile of the meter's model [default: the meter's, or that of the bus's meters]
    #[arg(long, value_name = "NAME")]
    profile: Option<String>,
    /// The edition of DL/T 645 that the meter speaks: 2007 or 1997 [default: the meter's, or 2007]
    #[arg(long)]
    edition: Option<String>,
    /// The baud rate [default: the meter's, or that of the bus's meters]
    #[arg(long)]
    baud: Option<String>,
    /// none, even or odd [default: the meter's, or that of the bus's meters]
    #[arg(long)]
    parity: Option<String>,
    /// How long to wait for each reply, as in 2s [default: the meter's, or that of the bus's meters]
    #[arg(long, value_name = "TIME")]
    timeout: Option<String>,
}

impl Args {
    fn keys(&self) -> impl Iterator<Item = (&str, &String)> {
        let keys = [
            ("profile", &self.profile),
            ("edition", &self.edition),
            ("baud", &self.baud),
            ("parity", &self.parity),
            ("timeout", &self.timeout),
        ];
        keys.into_iter().filter_map(|(key, value)| Some((key, value.as_ref()?)))
    }

    /// Whether the meter is asked just as the inventory lists it.
    pub fn is_as_listed(&self) -> bool {
        self.address.is_none() && self.protocol.is_none() && self.keys().next().is_none()
    }
}

pub struct Target {
    pub inventory: Inventory,
    pub bus: Arc<Bus>,
    /// The bus as the file has it. Empty if the file cannot be read a second time, as a pipe cannot.
    table: Table,
    /// The named meter's place on the bus.
    place: Option<usize>,
}

/// A meter's keys, with all that the arguments say.
pub struct Description {
    pub trial: Trial,
    pub protocol: &'static dyn Protocol,
    pub address: Option<String>,
    pub has_profile: bool,
    pub profiles: Profiles,
}

impl Target {
    pub fn find(config: &Config, args: &Args) -> Result<Self, Failure> {
        if let Some(port) = &args.port {
            return Self::on_port(config, port);
        }
        let inventory = config.load()?;
        let Some(name) = &args.meter else {
            let bus = arguments::bus_named(&inventory, args.bus.as_deref().unwrap_or_default())?.clone();
            return Self::on_listed_bus(config, inventory, bus, None);
        };
        let (bus, point) = arguments::point_named(&inventory, name)?;
        let place = bus.meters.iter().position(|meter| meter.name == point.meter.name);
        let bus = bus.clone();
        Self::on_listed_bus(config, inventory, bus, place)
    }

    fn on_port(config: &Config, port: &str) -> Result<Self, Failure> {
        let endpoint = arguments::port(port)?;
        // An inventory that lists the port says whether a daemon has it.
        if let Some(inventory) = config.load_if_present()?
            && let Some(bus) =
                inventory.buses.iter().find(|bus| bus.endpoint.identity() == endpoint.identity()).cloned()
        {
            return Self::on_listed_bus(config, inventory, bus, None);
        }
        let table = Table::from_iter([("name".into(), UNLISTED.into()), ("port".into(), endpoint.to_string().into())]);
        let path = config.path_or_default();
        let (inventory, _) = Inventory::parse(&format!("[[bus]]\n{table}"), path)?;
        Ok(Self { bus: inventory.buses[0].clone(), inventory, table, place: None })
    }

    fn on_listed_bus(
        config: &Config,
        inventory: Inventory,
        bus: Arc<Bus>,
        place: Option<usize>,
    ) -> Result<Self, Failure> {
        let text = text::read(config.path()?, LIMIT_MIB).unwrap_or_default();
        let whole: Table = text.parse().unwrap_or_default();
        let index = inventory.buses.iter().position(|each| each.name == bus.name);
        let table = index.and_then(|index| whole.get("bus")?.get(index)?.as_table().cloned()).unwrap_or_default();
        Ok(Self { inventory, bus, table, place })
    }

    pub fn listed(&self) -> Option<&Meter> {
        self.bus.meters.get(self.place?)
    }

    fn entry(&self, place: usize) -> Table {
        self.table.get("meter").and_then(|meters| meters.get(place)?.as_table().cloned()).unwrap_or_default()
    }

    /// The named meter as the file has it now, for a daemon that may not have loaded that.
    pub fn as_listed(&self) -> Option<Trial> {
        let place = self.place.filter(|_| !self.table.is_empty())?;
        Some(self.trial(self.entry(place), None))
    }

    fn trial(&self, mut entry: Table, profile: Option<&Value>) -> Trial {
        // On a bus with only this meter, the bus's profile may suit none, which would be a mistake.
        let mut bus = self.table.clone();
        bus.remove("profile");
        let listed = self.listed().map(|meter| Value::from(&*meter.profile));
        entry.extend(profile.cloned().or(listed).map(|profile| ("profile".into(), profile)));
        Trial::new(bus, entry)
    }

    /// `usual` is the protocol where neither the arguments nor a named meter give one.
    pub fn describe(&self, args: &Args, usual: Option<&'static dyn Protocol>) -> Result<Description, Failure> {
        if self.table.is_empty() {
            return Err(Failure::Usage(
                "the inventory cannot be read a second time; it must be an ordinary file".into(),
            ));
        }
        let profiles = Profiles::load(Some(&self.bus.folder.join("profiles")), &Findings::default());
        let protocol = self.protocol(args, usual, &profiles)?;
        if self.listed().is_some_and(|meter| meter.protocol.name() != protocol.name()) {
            let why = "--protocol: the inventory gives this meter another protocol; use --bus and --address in place \
                       of its name";
            return Err(Failure::Usage(why.into()));
        }
        let mut entry = match self.place {
            Some(place) => self.entry(place),
            None => self.usual_entry(protocol, args, &profiles),
        };
        entry.extend(args.keys().map(|(key, value)| (key.to_owned(), value.as_str().into())));
        if let Some(address) = &args.address {
            let keys = protocol.address_keys();
            entry.retain(|key, _| !keys.contains(&key));
            let is_id = keys.contains(&"secondary") && address.trim().len() >= DIGITS_OF_AN_ID;
            entry.insert(if is_id { "secondary" } else { "address" }.into(), address.as_str().into());
        }
        let profile = entry.remove("profile");
        let has_profile = profile.is_some() || self.place.is_some();
        let trial = self.trial(entry, profile.as_ref());
        Ok(Description { trial, protocol, address: args.address.clone(), has_profile, profiles })
    }

    fn protocol(
        &self,
        args: &Args,
        usual: Option<&'static dyn Protocol>,
        profiles: &Profiles,
    ) -> Result<&'static dyn Protocol, Failure> {
        let names = || protocol::ALL.iter().map(|protocol| protocol.name());
        if let Some(name) = &args.protocol {
            let unknown = || format!("--protocol: {name:?} is not known; {}", did_you_mean(name, names()));
            return protocol::named(name).ok_or_else(|| Failure::Usage(unknown()));
        }
        if let Some(protocol) = self.listed().map(|meter| meter.protocol).or(usual) {
            return Ok(protocol);
        }
        let mut possible = protocol::ALL.to_vec();
        if let Some(profile) = args.profile.as_ref().filter(|profile| profiles.exists(profile)) {
            possible.retain(|&protocol| profiles.get(profile, protocol).is_ok());
        }
        if possible.len() > 1 {
            let of_bus = self.table.get("protocol").and_then(Value::as_str).and_then(protocol::named);
            let spoken = || self.bus.meters.iter().map(|meter| meter.protocol).chain(of_bus);
            possible.retain(|protocol| spoken().any(|each| each.name() == protocol.name()));
        }
        match possible[..] {
            [only] => Ok(only),
            _ => Err(Failure::Usage(format!(
                "say which protocol the meter speaks: add --protocol with one of {}",
                names().collect::<Vec<_>>().join(", ")
            ))),
        }
    }

    /// The keys that the bus's meters of this protocol have in common.
    fn usual_entry(&self, protocol: &dyn Protocol, args: &Args, profiles: &Profiles) -> Table {
        let alike = self.bus.meters.iter().enumerate().filter(|(_, meter)| meter.protocol.name() == protocol.name());
        let entries: Vec<Table> = alike.map(|(place, _)| self.entry(place)).collect();
        let mut entry = entries.first().cloned().unwrap_or_default();
        // Another model does not share their options.
        let is_of_model = |key: &str| key == "profile" || protocol.option_keys().contains(&key);
        entry.retain(|key, _| LINE_KEYS.contains(&key) || (args.profile.is_none() && is_of_model(key)));
        entry.retain(|key, value| entries.iter().all(|other| other.get(key) == Some(value)));
        let suits = |profile: &&Value| profile.as_str().is_some_and(|name| profiles.get(name, protocol).is_ok());
        if let Some(profile) = self.table.get("profile").filter(suits) {
            entry.entry("profile").or_insert_with(|| profile.clone());
        }
        entry.insert("name".into(), UNLISTED.into());
        entry.insert("protocol".into(), protocol.name().into());
        entry
    }
}

/// Names an unlisted meter by its address, where a failure begins with the name that stands in for its own.
pub fn named_by_address(failure: Failure, args: &Args) -> Failure {
    let (Failure::Job(message), None, Some(address)) = (&failure, &args.meter, &args.address) else { return failure };
    match message.strip_prefix(&format!("{UNLISTED}: ")) {
        Some(why) => Failure::Job(format!("address {}: {why}", address.trim())),
        None => failure,
    }
}

impl Description {
    pub fn meter(&self, bus: &Bus) -> Result<Meter, Failure> {
        self.trial.meter(&bus.folder, &self.profiles).map_err(Failure::Usage)
    }
}
