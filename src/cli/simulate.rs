//! `meterd simulate`

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;

use super::table::{self, row};
use super::{Config, Failure};
use crate::daemon::StopSignals;
use crate::document::{did_you_mean, parse, text};
use crate::inventory::LIMIT_MIB;
use crate::sim::{self, FaultChoice, Habits, Wiring};

#[derive(clap::Args)]
pub struct Args {
    /// Where to write the inventory of the simulated site, which keeps its database there too [default: a new
    /// temporary folder]
    #[arg(long, value_name = "FOLDER")]
    dir: Option<PathBuf>,
    /// Spoil one meter's replies, or every meter's: dead, silent, flipped, cancelling, cut, noise, tail, late, refuse,
    /// stranger or stale; all of them, or a percentage, as in flat-101=flipped:30
    #[arg(long, value_name = "[METER=]FAULT[:PERCENT]", value_parser = fault_choice)]
    fault: Vec<FaultChoice>,
    /// Echo each request back to meterd, as some adapters do
    #[arg(long)]
    echo: bool,
    /// Deliver replies in pieces of this many bytes, as gateways do
    #[arg(long, value_name = "BYTES", default_value_t = 1)]
    burst: usize,
    /// The time that meters take to begin a reply
    #[arg(long, value_name = "TIME", default_value = "20ms", value_parser = delay)]
    delay: Duration,
    /// Send bytes at once, not at the speed of the baud rate
    #[arg(long)]
    unpaced: bool,
    /// Make gateways that dial in put their hello, which identifies them, in front of each packet
    #[arg(long)]
    hello_on_packets: bool,
    /// Make gateways that dial in send a heartbeat after this long without data [default: never]
    #[arg(long, value_name = "TIME", value_parser = heartbeat)]
    heartbeat: Option<Duration>,
    /// A number that decides which replies get a fault; the same seed gives the same faults
    #[arg(long, default_value_t = 0)]
    seed: u64,
}

fn delay(text: &str) -> Result<Duration, String> {
    Some(parse::duration_text(text)?).filter(|delay| delay.as_secs() < 3600).ok_or("it must be under an hour".into())
}

fn heartbeat(text: &str) -> Result<Duration, String> {
    Some(delay(text)?).filter(|pause| !pause.is_zero()).ok_or("it must be over 0".into())
}

fn fault_choice(text: &str) -> Result<FaultChoice, String> {
    let (meter, rest) = text.rsplit_once('=').map_or((None, text), |(meter, rest)| (Some(meter.to_owned()), rest));
    let (fault, percent) = rest.split_once(':').unwrap_or((rest, "100"));
    let percent = percent.trim_end_matches('%').parse().ok().filter(|percent| (0.0..=100.0).contains(percent));
    let percent: f64 = percent.ok_or("the percentage must be from 0 to 100")?;
    match parse::keyword_text(fault)? {
        sim::Fault::Dead if percent < 100.0 => {
            Err("dead takes no percentage; for a meter that misses some polls, use silent".into())
        }
        fault => Ok(FaultChoice { meter, fault, chance: percent / 100.0 }),
    }
}

pub async fn main(config: &Config, args: Args) -> Result<(), Failure> {
    let mut signals = StopSignals::new()?;
    let inventory = config.load()?;
    let path = config.path()?;
    let names = || inventory.meters().map(|(_, meter)| meter.name.as_str());
    if let Some(unknown) =
        args.fault.iter().filter_map(|choice| choice.meter.as_deref()).find(|name| !names().any(|known| known == *name))
    {
        return Err(Failure::Usage(format!(
            "--fault: there is no meter {unknown:?}; {}",
            did_you_mean(unknown, names())
        )));
    }
    let habits = Habits { prefixes_packets: args.hello_on_packets, heartbeat: args.heartbeat };
    let wiring =
        Wiring { echo: args.echo, burst: args.burst, delay: args.delay, paced: !args.unpaced, seed: args.seed, habits };
    let ports = sim::start(&inventory, wiring, &args.fault).await?;
    let folder = match args.dir {
        Some(folder) => folder,
        None => tempfile::Builder::new().prefix("meterd-simulated-").tempdir()?.keep(),
    };
    let profiles = path.with_file_name("profiles");
    let copy = sim::write_inventory(&text::read(path, LIMIT_MIB)?, Some(&profiles), &ports, &folder)
        .map_err(|error| Failure::Usage(error.to_string()))?;

    let mut rows = vec![row!["bus", "simulated at", "meters"]];
    rows.extend(
        inventory.buses.iter().zip(&ports.endpoints).map(|(bus, endpoint)| row![bus.name, endpoint, bus.meters.len()]),
    );
    table::write(&mut io::stdout(), &rows)?;
    writeln!(io::stdout(), "\nIn another terminal: meterd run --config {}\nCtrl-C stops the meters.", copy.display())?;
    signals.received().await;
    Ok(())
}
