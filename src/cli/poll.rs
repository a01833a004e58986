//! `meterd poll`

use std::io::{self, Write};
use std::ops::Range;
use std::rc::Rc;

use tokio::sync::watch;

use super::poll_results::PollResults;
use super::table::{self, row};
use super::{Config, Failure, arguments, job, stderr};
use crate::control::{self, Scope};
use crate::daemon::{Daemon, StopSignals};
use crate::document::did_you_mean;
use crate::inventory::Inventory;
use crate::poll::jobs::JobUpdate;
use crate::protocol::JobError;
use crate::store::{Consent, RunMode};
use crate::util::counted;

#[derive(clap::Args)]
#[group(multiple = false)]
pub struct Args {
    /// A bus or a meter of the inventory [default: every bus]
    #[arg(value_name = "BUS|METER")]
    name: Option<String>,
    /// Poll this bus; needed only if a meter has the same name
    #[arg(long)]
    bus: Option<String>,
    /// Poll this meter; needed only if a bus has the same name
    #[arg(long)]
    meter: Option<String>,
}

pub async fn main(config: &Config, args: Args) -> Result<(), Failure> {
    let inventory = config.load()?;
    let scope = scope(&inventory, &args)?;
    let selected = scope.select(&inventory.buses).unwrap_or_default();
    let mut meters = Vec::new();
    for (bus, places) in selected.clone() {
        let bus = &inventory.buses[bus];
        meters.extend(bus.meters[places].iter().map(|meter| (&meter.name, &bus.name)));
    }
    if meters.is_empty() {
        return Err(Failure::Usage("there is no meter to poll; list some in the inventory".into()));
    }
    stderr::say(format_args!("Polling {}.", counted(meters.len(), "meter")));
    let results = Rc::new(PollResults::new(meters.len()));
    let mut signals = StopSignals::new()?;
    let ended = match through_daemon(&inventory, scope, &results, &mut signals).await {
        Some(ended) => ended.map_err(Failure::from),
        None => without_daemon(&inventory, selected, results.clone(), &mut signals).await,
    };
    if ended.is_err() && results.is_empty() {
        return ended;
    }

    let unread = meters.iter().filter(|(meter, _)| results.trouble(meter).is_some()).count();
    let result = |meter| results.trouble(meter).map_or("read".into(), |why| format!("FAILED: {why}"));
    let rows: Vec<_> = meters.iter().map(|(meter, bus)| row![meter, bus, result(meter)]).collect();
    let summary = format!("{} of {} gave a reading", meters.len() - unread, counted(meters.len(), "meter"));
    let written = table::write(&mut io::stdout(), &rows).and_then(|()| writeln!(io::stdout(), "{summary}"));
    ended?;
    if unread > 0 {
        let unread = counted(unread, "meter");
        return Err(Failure::Job(format!("{unread} gave no reading; `meterd read METER` says what to try")));
    }
    Ok(written?)
}

fn scope(inventory: &Inventory, args: &Args) -> Result<Scope, Failure> {
    let of_bus = |name: &str| arguments::bus_named(inventory, name).map(|bus| Scope::Bus(bus.fingerprint));
    let of_meter = |name: &str| {
        let (_, point) = arguments::point_named(inventory, name)?;
        if point.is_channel() {
            stderr::say(format_args!("{:?} is a channel, so its device {:?} is polled.", point.name, point.meter.name));
        }
        Ok(Scope::Meter { name: point.meter.name.clone(), fingerprint: point.meter.fingerprint })
    };
    let name = match args {
        Args { bus: Some(name), .. } => return of_bus(name),
        Args { meter: Some(name), .. } => return of_meter(name),
        Args { name: Some(name), .. } => name,
        _ => return Ok(Scope::site(&inventory.buses)),
    };
    match (of_bus(name), arguments::point_named(inventory, name).is_ok()) {
        (Ok(_), true) => {
            Err(Failure::Usage(format!("{name:?} is both a bus and a meter; write --bus or --meter before it")))
        }
        (Ok(bus), false) => Ok(bus),
        (Err(_), true) => of_meter(name),
        (Err(_), false) => {
            let buses = inventory.buses.iter().map(|bus| bus.name.as_str());
            let advice = did_you_mean(name, buses.chain(inventory.points().map(|(_, point)| point.name.as_str())));
            Err(Failure::Usage(format!("the inventory has no bus or meter {name:?}; {advice}")))
        }
    }
}

/// None if no daemon runs.
async fn through_daemon(
    inventory: &Inventory,
    scope: Scope,
    results: &PollResults,
    signals: &mut StopSignals,
) -> Option<Result<(), JobError>> {
    let (interrupt, interrupted) = watch::channel(false);
    let listener = |update| match update {
        JobUpdate::Polled { meter, trouble } => results.note(&meter, trouble).into_iter().for_each(stderr::say),
        JobUpdate::Remark(text) => stderr::say(text),
        _ => {}
    };
    tokio::select! {
        ended = control::ask_poll(&inventory.state_dir, scope, interrupted, &listener) => ended,
        () = job::second_signal(signals, &interrupt) => Some(Err(JobError::Interrupted)),
    }
}

async fn without_daemon(
    inventory: &Inventory,
    selected: Vec<(usize, Range<usize>)>,
    results: Rc<PollResults>,
    signals: &mut StopSignals,
) -> Result<(), Failure> {
    let daemon = Daemon::open(inventory.clone(), Consent::default(), RunMode::Once).await?;
    let listener = move |meter: &str, trouble| results.note(meter, trouble).into_iter().for_each(stderr::say);
    daemon.once(selected, Rc::new(listener), signals).await?.warn_if_waiting();
    Ok(())
}
