//! What the arguments of several commands stand for: a point, a bus, a port, and the times between two.

use std::sync::Arc;

use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::Failure;
use crate::billing::times;
use crate::document::did_you_mean;
use crate::inventory::{Bus, Inventory, Point};
use crate::line::Endpoint;

pub fn point_named<'a>(inventory: &'a Inventory, name: &str) -> Result<(&'a Arc<Bus>, Point<'a>), Failure> {
    inventory.points().find(|(_, point)| point.name == name.trim()).ok_or_else(|| {
        let advice = did_you_mean(name, inventory.points().map(|(_, point)| point.name.as_str()));
        Failure::Usage(format!("the inventory has no meter {name:?}; {advice}"))
    })
}

pub fn bus_named<'a>(inventory: &'a Inventory, name: &str) -> Result<&'a Arc<Bus>, Failure> {
    inventory.buses.iter().find(|bus| bus.name == name.trim()).ok_or_else(|| {
        let advice = did_you_mean(name, inventory.buses.iter().map(|bus| bus.name.as_str()));
        Failure::Usage(format!("the inventory has no bus {name:?}; {advice}"))
    })
}

/// Parses `--port`. A relative path starts at the current folder.
pub fn port(text: &str) -> Result<Endpoint, Failure> {
    Endpoint::parse(text, &std::env::current_dir()?).map_err(|problem| Failure::Usage(format!("--port: {problem}")))
}

/// The first millisecond of `--from`, and the last of `--to`.
pub fn time_range(from: &str, to: &str, zone: &TimeZone) -> Result<(Timestamp, Timestamp), Failure> {
    let (from, _) = times::span(from, zone).map_err(Failure::Usage)?;
    let (_, to) = times::span(to, zone).map_err(Failure::Usage)?;
    if from > to {
        return Err(Failure::Usage("--from is after --to; swap them".into()));
    }
    Ok((from, to))
}
