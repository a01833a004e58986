//! `meterd run`

use std::rc::Rc;

use super::poll_results::PollResults;
use super::{Config, Failure, stderr};
use crate::daemon::{Daemon, ReloadSignal, StopSignals};
use crate::store::{Consent, Delivery, RunMode};
use crate::web;

#[derive(clap::Args)]
pub struct Args {
    /// Poll every meter once, store the readings, and exit. The exit code is 1 if a meter gave no reading
    #[arg(long)]
    once: bool,
    /// Agree to the inventory's new `site`. The local database's history then takes the new name
    #[arg(long)]
    accept_site_change: bool,
    /// Agree to the inventory's new `timezone`. Every day then begins at the new midnight, so past totals change
    #[arg(long)]
    accept_timezone_change: bool,
}

pub async fn main(config: &Config, args: Args) -> Result<(), Failure> {
    let mut signals = StopSignals::new()?;
    let reload = ReloadSignal::new(config.path()?)?;
    let consent = Consent { site_change: args.accept_site_change, timezone_change: args.accept_timezone_change };
    let daemon = Daemon::open(config.load()?, consent, if args.once { RunMode::Once } else { RunMode::Daemon }).await?;
    if !args.once {
        daemon.add_metric(stderr::LOST_LINES.clone());
        let listener = web::bind(daemon.inventory().http.listen)?;
        return Ok(daemon.run(listener, signals, reload).await?);
    }
    let names: Vec<String> = daemon.inventory().meters().map(|(_, meter)| meter.name.clone()).collect();
    let meters = names.len();
    let selected = daemon.inventory().buses.iter().map(|bus| 0..bus.meters.len()).enumerate().collect();
    let results = Rc::new(PollResults::new(meters));
    let noted = results.clone();
    // Progress goes through the log, so that --log and --log-format apply to it.
    let listener = move |meter: &str, trouble| {
        if let Some(line) = noted.note(meter, trouble) {
            tracing::info!(parent: None, "{line}");
        }
    };
    let delivery = daemon.once(selected, Rc::new(listener), &mut signals).await?;
    let unread: Vec<_> = names.iter().filter_map(|meter| Some((meter, results.trouble(meter)?))).collect();
    if let Delivery::Waiting(_) = delivery {
        stderr::say(format_args!("meterd: {delivery}"));
    }
    for (meter, why) in &unread {
        stderr::say(format_args!("{meter}: {why}"));
    }
    // Someone may be reading this in a pager.
    if !signals.has_come() {
        tokio::select! { () = stderr::written() => {} () = signals.received() => {} }
    }
    match unread.len() {
        0 => Ok(()),
        count => Err(Failure::Job(format!("{count} of {meters} meters gave no reading; --trace shows what was heard"))),
    }
}
