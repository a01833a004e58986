//! `meterd backfill`

use std::io::{self, Write};

use jiff::civil::Date;

use super::each_meter::EachMeter;
use super::{Config, Failure, arguments, job};
use crate::control::Action;
use crate::inventory::{Inventory, Meter, Point};
use crate::poll::jobs::JobUpdate;

#[derive(clap::Args)]
pub struct Args {
    /// The meter's name in the inventory. A meter and its channels are filled together, whichever is named
    #[arg(required_unless_present = "bus")]
    meter: Option<String>,
    /// Fetch from every meter on this bus that keeps past totals
    #[arg(long, conflicts_with = "meter")]
    bus: Option<String>,
    /// Changes nothing: only archives are read, which needs no consent
    #[arg(long, short, hide = true)]
    yes: bool,
    /// Fetch nothing from before this day [default: all that the meter has]
    #[arg(long, value_name = "YYYY-MM-DD")]
    since: Option<Date>,
}

pub async fn main(config: &Config, args: Args) -> Result<(), Failure> {
    let inventory = config.load()?;
    if let Some(bus) = &args.bus {
        return whole_bus(&inventory, bus, args.since).await;
    }
    let (bus, Point { meter, .. }) = arguments::point_named(&inventory, &args.meter.unwrap_or_default())?;
    let mut fetched = None;
    let work = job::on_meter(meter, Action::Backfill { since: args.since });
    let result = job::run(&inventory, bus, work, |_, update| fetched = summary(meter, update).or(fetched.take())).await;
    if let Some(summary) = fetched {
        writeln!(io::stdout(), "{summary}")?;
    }
    result
}

async fn whole_bus(inventory: &Inventory, name: &str, since: Option<Date>) -> Result<(), Failure> {
    let bus = arguments::bus_named(inventory, name)?;
    let with_archive: Vec<&Meter> = bus.meters.iter().filter(|meter| meter.device.has_archive()).collect();
    if with_archive.is_empty() {
        return Err(Failure::Usage(format!("no meter on the bus {name:?} has a profile that describes an archive")));
    }
    let lack = |meter: &Meter| (!meter.device.has_archive()).then(|| "meterd knows no archive of its model".to_owned());
    let action = |_: &Meter| Action::Backfill { since };
    let result = EachMeter { inventory, bus, lack: &lack, action: &action, result: &summary }.run().await;
    job::judge(inventory, &with_archive).await;
    result
}

fn summary(meter: &Meter, update: JobUpdate) -> Option<String> {
    let JobUpdate::Fetched { totals, events, days } = update else { return None };
    let days = days.map(|(first, last)| format!(", from the start of {first} to the start of {last}"));
    Some(format!("{}: totals fetched: {totals}{}; events: {events}", meter.name, days.unwrap_or_default()))
}
