//! `meterd check`

use std::io::{self, Write};
use std::time::Duration;

use super::table::{self, row};
use super::{Config, Failure};
use crate::document::parse::human;
use crate::inventory::password;
use crate::mqtt;
use crate::store::{self, Growth};

pub async fn main(config: &Config) -> Result<(), Failure> {
    let inventory = config.load()?;
    let files = [
        // A reload would pass over another site or zone, and the next boot would find a daemon that does not start.
        store::check_site(&inventory).await?.map(|unusable| unusable.to_string()),
        inventory.storage.postgres.as_ref().and_then(|postgres| Some(postgres.options().err()?.to_string())),
        inventory.http.password_file.as_ref().and_then(|file| password::read(file).err()),
    ];
    for why in files.into_iter().flatten().chain(inventory.mqtt.iter().flat_map(mqtt::check)) {
        eprintln!("{}: warning: {why}", config.path()?.display());
    }
    // The service cannot see other users' processes, but `sudo meterd check` can.
    for bus in &inventory.buses {
        if let Some(shared) = bus.endpoint.other_holders() {
            eprintln!("{}: warning: {}: {shared}", config.path()?.display(), bus.endpoint);
        }
    }
    let mut rows = vec![row!["bus", "port", "meters", "a round takes about", "line in use"]];
    for bus in &inventory.buses {
        let back_to_back = bus.meters.iter().any(|meter| meter.interval.is_zero());
        let load = if back_to_back { "all the time".into() } else { format!("{:.1}%", 100.0 * bus.load()) };
        rows.push(row![bus.name, bus.endpoint, bus.meters.len(), human(bus.round_time()), load]);
    }
    let out = &mut io::stdout().lock();
    writeln!(out, "{} is valid, and every profile decodes its sample frames correctly.\n", config.path()?.display())?;
    let storage = &inventory.storage;
    if inventory.buses.is_empty() {
        let database = storage.postgres.as_ref().map_or(storage.local.display().to_string(), ToString::to_string);
        return Ok(writeln!(out, "It lists no bus, so nothing is polled. Reports come from {database}.")?);
    }
    table::write(out, &rows)?;
    let onward =
        storage.postgres.as_ref().map(|postgres| format!(", and from there to {postgres}")).unwrap_or_default();
    writeln!(out, "\nReadings go to {}{onward}.", storage.local.display())?;
    if let Some(mqtt) = &inventory.mqtt {
        let discovery = if mqtt.home_assistant { ", with discovery for Home Assistant" } else { "" };
        writeln!(out, "The newest readings are published to {}{discovery}.", mqtt.broker)?;
    }
    let Growth { readings, bytes, detail_bytes, written_bytes } = Growth::yearly(&inventory);
    let all = bytes / 1e6;
    let details = detail_bytes / 1e6;
    writeln!(
        out,
        "Yearly growth: about {readings:.0} readings and {all:.0} MB, of which {details:.0} MB are frames and values."
    )?;
    let written = written_bytes / 1e9;
    let interval = human(storage.commit_interval);
    writeln!(out, "Yearly writes to the disk: about {written:.1} GB, with a commit_interval of {interval}.")?;
    let days =
        |keep: Option<Duration>| keep.map_or("for ever".into(), |keep| format!("for {} days", keep.as_secs() / 86_400));
    writeln!(
        out,
        "The local database keeps readings {}, and their frames and values {}; see keep_readings and keep_details.",
        days(storage.keep_readings),
        days(storage.keep_details.into_iter().chain(storage.keep_readings).min())
    )?;
    Ok(())
}
