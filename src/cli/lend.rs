//! `meterd lend`

use std::io::{self, Write};
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use super::{Config, Failure, arguments, job};
use crate::control::Work;
use crate::document::parse;
use crate::inventory::Bus;
use crate::line::{Parity, PortKind, Settings};
use crate::poll::jobs::{JobUpdate, LoanTerms};

#[derive(clap::Args)]
pub struct Args {
    /// The bus's name in the inventory
    bus: String,
    /// The loopback address that the tool connects to, as in 127.0.0.1:5020
    #[arg(long, value_name = "ADDRESS", value_parser = address)]
    listen: SocketAddr,
    /// How long the tool may have the bus, at most 8h
    #[arg(long = "for", value_name = "TIME", default_value = "10m", value_parser = parse::duration_text)]
    duration: Duration,
    /// The baud rate [default: that of most of the bus's meters]
    #[arg(long, value_parser = clap::value_parser!(u32).range(50..=4_000_000))]
    baud: Option<u32>,
    /// none, even or odd [default: that of most of the bus's meters at that rate]
    #[arg(long, value_parser = parse::keyword_text::<Parity>)]
    parity: Option<Parity>,
    /// What to do with bytes that the adapter echoes back [default: drop, if the daemon's polls have shown an echo]
    #[arg(long)]
    echo: Option<Echo>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Echo {
    Drop,
    Keep,
}

/// A bare port is on 127.0.0.1. No name is looked up, since it might lead anywhere.
fn address(text: &str) -> Result<SocketAddr, String> {
    let text = text.trim().to_lowercase();
    let port = text.strip_prefix("localhost:").unwrap_or(&text).parse::<u16>();
    let on_loopback = port.map(|port| SocketAddr::from((Ipv4Addr::LOCALHOST, port)));
    on_loopback
        .or_else(|_| text.parse())
        .map_err(|_| "write a loopback address and a port, as in 127.0.0.1:5020".into())
}

pub async fn main(config: &Config, args: Args) -> Result<(), Failure> {
    let inventory = config.load()?;
    let bus = arguments::bus_named(&inventory, &args.bus)?;
    let settings = settings(bus, &args);
    let drops_echo = args.echo.map(|echo| echo == Echo::Drop);
    let terms = LoanTerms { listen: args.listen, duration: args.duration, settings, drops_echo };
    terms.check()?;
    let mut ending = None;
    let result = job::run(&inventory, bus, Work::Lend(terms), |screen, update| match update {
        JobUpdate::Listening { address, until } => screen.say(&format!(
            "The bus {:?} is lent on {address} until {}, to the first tool that connects. Ctrl-C ends it.\n{}",
            bus.name,
            until.strftime("%H:%M:%S"),
            about_settings(bus, settings)
        )),
        JobUpdate::Sent { outcome, .. } => ending = Some(outcome),
        _ => {}
    });
    result.await?;
    Ok(ending.iter().try_for_each(|outcome| writeln!(io::stdout(), "{outcome}"))?)
}

/// The settings of the most meters among those that agree with the arguments; of equally many, the first.
fn settings(bus: &Bus, args: &Args) -> Settings {
    let listed = || bus.meters.iter().map(|meter| meter.link.settings);
    let agrees = |settings: &Settings| {
        args.baud.is_none_or(|baud| baud == settings.baud) && args.parity.is_none_or(|parity| parity == settings.parity)
    };
    let usual = listed().rev().max_by_key(|own| (agrees(own), listed().filter(|other| other == own).count()));
    let usual = usual.unwrap_or(bus.first_settings());
    Settings { baud: args.baud.unwrap_or(usual.baud), parity: args.parity.unwrap_or(usual.parity), ..usual }
}

fn about_settings(bus: &Bus, settings: Settings) -> String {
    match bus.endpoint.kind() {
        PortKind::Serial => match bus.meters.iter().filter(|meter| meter.link.settings != settings).count() {
            0 => format!("The port runs at {settings}."),
            others => format!(
                "The port runs at {settings}. That does not reach {others} of its {} meters; --baud and --parity change it.",
                bus.meters.len()
            ),
        },
        PortKind::TransparentGateway | PortKind::DialIn => "The gateway keeps its own baud rate and parity.".into(),
        PortKind::ModbusGateway => "The gateway takes Modbus TCP, so set the tool to that.".into(),
    }
}
