//! `meterd scan`

use std::collections::HashSet;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use toml::{Table, Value};

use super::scan_list::{self, Request};
use super::scan_report::ScanReport;
use super::{Config, Failure, arguments, job};
use crate::billing::import::FileOptions;
use crate::control::Work;
use crate::document::{did_you_mean, parse, text};
use crate::inventory::{Bus, Inventory, LIMIT_MIB};
use crate::line::{Endpoint, Parity};
use crate::protocol::{self, Protocol, ScanOptions};
use crate::scan::list::ListOptions;
use crate::scan::{Hints, LONGEST_TIMEOUT, Listing, Plan};

const COLUMN_HELP: &str = "Read the file's column HEADER as name, number, address or bus, as in \"Door=name\". Any \
                           other NAME makes it a label, and \"Door=-\" skips it. May be repeated";

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("line"), group = clap::ArgGroup::new("numbers").args(["addresses", "list"]))]
#[command(group = clap::ArgGroup::new("what").args(["bus", "port", "list"]).multiple(true).required(true))]
#[command(group = clap::ArgGroup::new("file").args(["columns", "date_order", "sheet"]).multiple(true).requires("list"))]
// A list has other columns than an import, and no dates.
#[command(mut_arg("columns", |arg| arg.help(COLUMN_HELP)), mut_arg("date_order", |arg| arg.hide(true)))]
pub struct Args {
    /// The bus's name in the inventory
    #[arg(group = "line")]
    bus: Option<String>,
    /// Scan this serial port, tcp://HOST:PORT or modbus-tcp://HOST:PORT; no inventory is needed
    #[arg(long, group = "line")]
    port: Option<String>,
    /// The meters' protocol, such as mbus, cjt188 or modbus [default: the protocols of the bus's meters]
    #[arg(long, value_parser = protocol_name)]
    protocol: Option<String>,
    /// The baud rate [default: that of the bus's meters, or else the protocol's]
    #[arg(long, value_parser = clap::value_parser!(u32).range(50..=4_000_000))]
    baud: Option<u32>,
    /// none, even or odd [default: that of the bus's meters, or else the protocol's]
    #[arg(long, value_parser = parse::keyword_text::<Parity>)]
    parity: Option<Parity>,
    /// Try all the usual baud rates and parities, and give each meter its own
    #[arg(long)]
    try_settings: bool,
    /// Search for M-Bus meters by their IDs, not by primary addresses
    #[arg(long, conflicts_with = "addresses")]
    secondary: bool,
    /// The addresses or meter numbers to try, as in 1-20,35 [default: all; CJ/T 188 meters are searched for by wildcards]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    addresses: Vec<String>,
    /// The first 4 of a CJ/T 188 address's 14 digits, which go before each meter number [default: the bus's `maker`]
    #[arg(long, value_name = "CODE", requires = "numbers")]
    maker: Option<String>,
    /// The profile of the meters' model, if you know it
    #[arg(long, value_name = "NAME")]
    profile: Option<String>,
    /// How long to wait for each reply, as in 1s, and at most 10s; give it for slow meters
    #[arg(long, value_name = "TIME", value_parser = timeout)]
    timeout: Option<Duration>,
    /// Look for the meters of this CSV or XLSX file of names and numbers, and print the inventory with them added
    #[arg(long, value_name = "FILE", conflicts_with = "try_settings")]
    list: Option<PathBuf>,
    #[command(flatten, next_help_heading = "The file of --list")]
    file: FileOptions,
}

fn protocol_name(text: &str) -> Result<String, String> {
    let known = protocol::named(text).map(|protocol| protocol.name().to_owned());
    known.ok_or_else(|| did_you_mean(text, protocol::ALL.iter().map(|protocol| protocol.name())))
}

fn timeout(text: &str) -> Result<Duration, String> {
    let allowed = |timeout: &Duration| !timeout.is_zero() && *timeout <= LONGEST_TIMEOUT;
    Some(parse::duration_text(text)?)
        .filter(allowed)
        .ok_or(format!("it must be over 0 and at most {}", parse::human(LONGEST_TIMEOUT)))
}

/// The bus to scan, with its inventory and its table in that.
struct Target {
    inventory: Inventory,
    bus: Arc<Bus>,
    table: Table,
    names: HashSet<String>,
}

impl Target {
    fn find(config: &Config, args: &Args) -> Result<Self, Failure> {
        let Some(port) = &args.port else {
            let inventory = config.load_without_warnings()?;
            let name = args.bus.as_deref().unwrap_or_default();
            let index = inventory.buses.iter().position(|bus| bus.name == name.trim()).ok_or_else(|| {
                let advice = did_you_mean(name, inventory.buses.iter().map(|bus| bus.name.as_str()));
                Failure::Usage(format!("the inventory has no bus {name:?}; {advice}; for any other port, use --port"))
            })?;
            return Self::listed(inventory, config.path()?, index);
        };
        let endpoint = arguments::port(port)?;
        // An inventory that lists the port says whether a daemon has it. One that is empty or absent is about to be
        // written from this scan.
        let inventory = config.load_if_present()?;
        let names = inventory.iter().flat_map(Inventory::points).map(|(_, point)| point.name.clone()).collect();
        let mut bus_names = (1..).map(|number| format!("bus-{number}"));
        let name = bus_names.find(|name| !inventory.iter().flat_map(|own| &own.buses).any(|bus| bus.name == *name));
        if let Some(inventory) = inventory
            && let Some(index) = inventory.buses.iter().position(|bus| bus.endpoint.identity() == endpoint.identity())
        {
            return Self::listed(inventory, config.path()?, index);
        }
        let keys = [("name", name.unwrap_or_default()), ("port", endpoint.to_string())];
        let table = Table::from_iter(keys.map(|(key, text)| (key.to_owned(), text.into())));
        let (inventory, _) = Inventory::parse(&format!("[[bus]]\n{table}"), config.path_or_default())?;
        Ok(Self { bus: inventory.buses[0].clone(), inventory, table, names })
    }

    fn listed(inventory: Inventory, path: &Path, index: usize) -> Result<Self, Failure> {
        let whole: Table = text::read(path, LIMIT_MIB)?.parse().map_err(io::Error::other)?;
        let table = whole.get("bus").and_then(|buses| buses.get(index)?.as_table().cloned()).unwrap_or_default();
        let names = inventory.points().map(|(_, point)| point.name.clone()).collect();
        Ok(Self { bus: inventory.buses[index].clone(), inventory, table, names })
    }

    /// What the arguments say, and for a bus that lists no meter yet, what its own keys do.
    fn hints(&self, args: &Args) -> Hints {
        let own = |key: &str| self.table.get(key).filter(|_| self.bus.meters.is_empty());
        let is_guessing = args.try_settings && matches!(self.bus.endpoint, Endpoint::Serial(_));
        let setting = |key: &str| own(key).filter(|_| !is_guessing);
        Hints {
            protocol: args.protocol.as_deref().or(own("protocol").and_then(Value::as_str)).and_then(protocol::named),
            baud: args.baud.or(setting("baud").and_then(|baud| baud.as_integer()?.try_into().ok())),
            parity: args.parity.or(setting("parity").and_then(|parity| parse::keyword_text(parity.as_str()?).ok())),
            try_settings: args.try_settings,
        }
    }
}

pub async fn main(config: &Config, args: Args) -> Result<(), Failure> {
    if let Some(list) = &args.list {
        let Args { profile, maker, baud, parity, timeout, secondary, .. } = args;
        let protocol = args.protocol.as_deref().and_then(protocol::named);
        let options = ListOptions { bus: None, protocol, profile, maker, baud, parity, timeout, secondary };
        let request = Request { list, file: &args.file, bus: args.bus.as_deref(), port: args.port.as_deref(), options };
        return scan_list::main(config, request).await;
    }
    let target = Target::find(config, &args)?;
    let own_maker = target.table.get("maker").map(|maker| maker.as_str().map_or(maker.to_string(), str::to_owned));
    let args = Args { maker: args.maker.or(own_maker), ..args };
    let mut passes = target.hints(&args).passes(&target.bus)?;
    if args.secondary {
        passes.retain(|pass| protocol::named(&pass.protocol).is_some_and(Protocol::has_secondary_addresses));
        if passes.is_empty() {
            return Err(Failure::Usage("--secondary is for M-Bus; leave it out, or add --protocol mbus".into()));
        }
    }
    let Args { addresses, secondary, maker, profile, timeout, try_settings, .. } = args;
    let plan = Plan {
        passes,
        is_guessing: try_settings,
        timeout,
        options: ScanOptions { addresses, secondary, maker, profile },
    };
    if try_settings && !matches!(target.bus.endpoint, Endpoint::Serial(_)) {
        eprintln!("--try-settings has no effect here: a gateway's rate and parity are set in the gateway");
    }
    let mut report = ScanReport::new(Listing::new(target.table, target.names), try_settings);
    let work = Work::Scan(plan);
    let result = job::run(&target.inventory, &target.bus, work, |screen, update| report.take(screen, update)).await;
    report.finish(result, &target.bus.endpoint)
}
