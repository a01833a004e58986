//! `meterd scan --list`

use std::io::{self, Write};
use std::path::Path;

use tokio::sync::watch;

use super::list_buses::ListBuses;
use super::{Config, Failure, arguments, stderr};
use crate::billing::import::FileOptions;
use crate::daemon::StopSignals;
use crate::document::text;
use crate::inventory::{Inventory, LIMIT_MIB};
use crate::scan::list::{self, List, ListOptions, Outcome, Plan, Site};
use crate::util::counted;

pub struct Request<'a> {
    pub list: &'a Path,
    pub file: &'a FileOptions,
    /// The only bus to look on, by its name or by its port.
    pub bus: Option<&'a str>,
    pub port: Option<&'a str>,
    pub options: ListOptions,
}

pub async fn main(config: &Config, request: Request<'_>) -> Result<(), Failure> {
    let path = if request.port.is_some() { config.path_or_default() } else { config.path()? };
    let mut site = match request.port {
        Some(port) => site_with_port(path, port)?,
        None => Site::new(read_inventory(path)?, path)?,
    };
    let named = request.bus.map(|name| site.bus_named(name)).transpose().map_err(Failure::Usage)?;
    site.options = ListOptions { bus: named.or(site.options.bus), ..request.options };
    if site.inventory.buses.is_empty() {
        return Err(Failure::Usage(format!(
            "{} lists no bus; give it a [[bus]] with a name, a port and a protocol for each, and send the output to \
             another file",
            path.display()
        )));
    }

    let list = List::read(request.list, request.file, &site);
    list.columns.iter().for_each(stderr::say);
    let (mut plan, warnings) = Plan::new(list, &site)?;
    warnings.iter().for_each(stderr::say);
    search(&mut plan, &site).await?;

    let outcome = Outcome::of(&plan, &site, request.list).map_err(io::Error::other)?;
    let (_, warnings) = Inventory::parse(&outcome.text, &path.with_file_name("(the new inventory)"))?;
    io::stdout().write_all(outcome.text.as_bytes())?;
    warnings.iter().chain(&outcome.remarks).for_each(stderr::say);
    stderr::say(outcome.summary());
    match outcome.unfinished {
        Some(why) => Err(Failure::Job(format!("the search is not complete: {why}"))),
        None if outcome.left_out == 0 => Ok(()),
        None if outcome.added + outcome.listed == 0 && outcome.unanswered == outcome.left_out => Err(Failure::Job(
            "no meter of the list was added; check the maker's code, the wiring, and each bus's protocol, baud and parity"
                .into(),
        )),
        None => Err(Failure::Job(format!(
            "the new inventory lacks {} of the list; correct what the warnings above name, and scan again",
            counted(outcome.left_out, "row")
        ))),
    }
}

fn read_inventory(path: &Path) -> Result<String, Failure> {
    text::read(path, LIMIT_MIB)
        .map_err(|error| Failure::Usage(format!("{}: cannot read the inventory: {error}", path.display())))
}

/// The inventory, if there is one, with a bus on this port as the only one to look on.
fn site_with_port(path: &Path, port: &str) -> Result<Site, Failure> {
    let endpoint = arguments::port(port)?;
    let text = if path.exists() { read_inventory(path)? } else { String::new() };
    let on_port = |site: &Site| site.all_buses().find(|&bus| site.bus(bus).endpoint.identity() == endpoint.identity());
    let mut site = Site::new(text.clone(), path)?;
    if on_port(&site).is_none() {
        let name = (1..).map(|number| format!("bus-{number}")).find(|name| site.bus_named(name).is_err());
        let port = toml::Value::from(endpoint.to_string());
        let text = format!("{text}\n[[bus]]\nname = \"{}\"\nport = {port}\n", name.unwrap_or_default());
        site = Site::new(text.trim_start().to_owned(), path)?;
    }
    site.options.bus = on_port(&site);
    Ok(site)
}

/// Ctrl-C ends the search between two probes; a second ends it at once.
async fn search(plan: &mut Plan, site: &Site) -> Result<(), Failure> {
    let mut signals = StopSignals::new()?;
    let (interrupt, interrupted) = watch::channel(false);
    let buses = ListBuses::new(site, interrupted);
    let mut searching = std::pin::pin!(list::search(plan, site, &buses));
    loop {
        tokio::select! {
            () = &mut searching => return Ok(()),
            () = signals.received() => if interrupt.send_replace(true) { return Err(Failure::Job("interrupted".into())) },
        }
    }
}
