//! Reading what makes an entry a metering point: its labels, `totals`, `factor` and channels.

use std::collections::BTreeMap;

use super::point::Channel;
use super::settings::Limits;
use crate::document::{Item, Reader, parse};
use crate::protocol::totals;
use crate::reading::{Decimal, Metering, Scope};

pub fn labels(entry: &Reader<'_>) -> BTreeMap<String, String> {
    let Some(table) = entry.table("labels") else { return BTreeMap::new() };
    let label = |name: &str, item: &Item| match parse::scalar(item)? {
        text if format!("{name}{text}").contains('\0') => Err("a label cannot hold a NUL character".into()),
        text => Ok((name.to_owned(), text)),
    };
    let entries = table.own_table().entries.iter();
    entries.filter_map(|(name, node)| table.value(name, node, |item| label(name, item))).collect()
}

/// How a meter's own point is made.
pub fn metering(entry: &Reader<'_>) -> Metering {
    Metering { channel: None, totals: totals::read(entry), factor: factor(entry) }
}

fn factor(reader: &Reader<'_>) -> Option<Decimal> {
    reader.get("factor", totals::positive).filter(|factor| *factor != Decimal::from(1))
}

/// Reads a meter's channels. `claim_name` reads an entry's name, and sees to it that no other point has it.
pub fn channels(
    meter: &Reader<'_>,
    bus: &Reader<'_>,
    mut claim_name: impl FnMut(&Reader<'_>) -> Option<String>,
) -> Vec<Channel> {
    let mut channels: Vec<Channel> = Vec::new();
    for entry in meter.tables("channel", "bus.meter.channel") {
        let name = claim_name(&entry);
        let scope = Scope {
            subunit: entry.get("subunit", totals::subunit).unwrap_or(0),
            tariff: entry.get("tariff", totals::tariff).unwrap_or(0),
            qualifier: entry.get("qualifier", totals::qualifier).unwrap_or_default(),
        };
        // A tariff or the export is measured through the meter's own transformer. A subunit is another meter.
        let same_meter = (scope.subunit == 0).then(|| meter.own_table());
        let factor = factor(&entry.over(same_meter));
        let limits = Limits::read(&entry.over(same_meter.into_iter().chain([bus.own_table()])));
        let metering = Metering { channel: Some(scope), totals: totals::read(&entry), factor };
        let medium = entry.get("medium", parse::keyword);
        let labels = labels(&entry);
        entry.allow(&["factor", "max_power", "max_flow"]);
        entry.deny_unknown();
        check_own_records(&entry, &metering, &channels);
        channels.extend(name.map(|name| Channel { name, medium, labels, limits, metering }));
    }
    channels
}

/// No two points may be billed for the same records.
fn check_own_records(entry: &Reader<'_>, metering: &Metering, earlier: &[Channel]) {
    let is_alike =
        |other: &&Channel| other.metering.channel == metering.channel && other.metering.totals == metering.totals;
    let names_records = ["subunit", "tariff", "qualifier", "totals"].into_iter().find(|key| entry.has(key));
    if metering.channel == Some(Scope::default()) && metering.totals.0.is_empty() {
        let advice = "add subunit = 1, tariff = 2, qualifier = \"export\", or totals";
        entry.error(
            names_records.unwrap_or("name"),
            format!("this channel would repeat its meter's own totals; {advice}"),
        );
    } else if let Some(twin) = earlier.iter().find(is_alike) {
        let message = format!("the channel {:?} is fed by the same records, which would be billed twice", twin.name);
        entry.error(names_records.unwrap_or("name"), message);
    }
}
