//! `meterd backfill`

use std::io::{self, Write};

use jiff::civil::Date;

use super::{Config, Failure, job};
use crate::control::Action;
use crate::inventory::Point;
use crate::poll::jobs::JobUpdate;

#[derive(clap::Args)]
pub struct Args {
    /// The meter's name in the inventory. A meter and its channels are filled together, whichever is named
    meter: String,
    /// Fetch nothing from before this day [default: all that the meter has]
    #[arg(long, value_name = "YYYY-MM-DD")]
    since: Option<Date>,
}

pub async fn main(config: &Config, args: Args) -> Result<(), Failure> {
    let inventory = config.load()?;
    let (bus, Point { meter, .. }) = job::point_named(&inventory, &args.meter)?;
    let mut summary = None;
    let result =
        job::run(&inventory, bus, job::on_meter(meter, Action::Backfill { since: args.since }), |_, update| {
            if let JobUpdate::Fetched { totals, events, days } = update {
                let days = days.map(|(first, last)| format!(", from the start of {first} to the start of {last}"));
                summary = Some(format!(
                    "{}: totals fetched: {totals}{}; events: {events}",
                    meter.name,
                    days.unwrap_or_default()
                ));
            }
        });
    let result = result.await;
    if let Some(summary) = summary {
        writeln!(io::stdout(), "{summary}")?;
    }
    result
}
