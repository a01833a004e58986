//! Reading what makes an entry a metering point: its labels, `totals`, `factor` and channels.

use std::collections::BTreeMap;

use super::labels::Labels;
use super::point::Channel;
use super::settings::Limits;
use crate::document::{Item, Reader, parse};
use crate::protocol::totals;
use crate::reading::{Decimal, Metering, Scope};

pub fn labels(entry: &Reader<'_>) -> Labels {
    let Some(table) = entry.table("labels") else { return Labels::default() };
    let label = |name: &str, item: &Item| match parse::scalar(item)? {
        text if format!("{name}{text}").contains('\0') => Err("a label cannot hold a NUL character".into()),
        text => Ok((name.to_owned(), text)),
    };
    let entries = table.own_table().entries.iter();
    entries
        .filter_map(|(name, node)| table.value(name, node, |item| label(name, item)))
        .collect::<BTreeMap<_, _>>()
        .into()
}

/// How a meter's own point is made.
pub fn metering(entry: &Reader<'_>) -> Metering {
    Metering { channel: None, totals: totals::read(entry), factor: factor(entry) }
}

fn factor(reader: &Reader<'_>) -> Option<Decimal> {
    reader.get("factor", totals::positive).filter(|factor| *factor != Decimal::from(1))
}

/// Reports a channel's keys on a meter, with where they belong.
pub fn deny_channel_keys(entry: &Reader<'_>) {
    for key in ["subunit", "tariff", "qualifier"].into_iter().filter(|key| entry.has(key)) {
        let advice = "put it under a [[bus.meter.channel]] with a name of its own, or in the meter's totals";
        entry.error(key, format!("unknown key {key:?} for a meter; {advice}"));
        entry.allow(&[key]);
    }
}

/// Reads a meter's channels. `claim_name` reads an entry's name, and sees to it that no other point has it.
pub fn channels(
    meter: &Reader<'_>,
    own: &Metering,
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
        let mut metering = Metering { channel: Some(scope), totals: totals::read(&entry), factor: None };
        // A tariff or the export is measured through the meter's own transformer.
        let same_meter = (!metering.is_subunit()).then(|| meter.own_table());
        metering.factor = factor(&entry.over(same_meter));
        let limits = Limits::read(&entry.over(same_meter.into_iter().chain([bus.own_table()])));
        let medium = entry.get("medium", parse::keyword);
        let labels = labels(&entry);
        let parent = entry.get("parent", parse::name);
        entry.allow(&["factor", "max_power", "max_flow"]);
        entry.deny_unknown();
        check_own_records(&entry, &metering, own, &channels);
        channels.extend(name.map(|name| Channel { name, medium, labels, parent, limits, metering }));
    }
    channels
}

/// No two points may be billed for the same records.
fn check_own_records(entry: &Reader<'_>, metering: &Metering, device: &Metering, earlier: &[Channel]) {
    let key = ["subunit", "tariff", "qualifier", "totals"].into_iter().find(|key| entry.has(key)).unwrap_or("name");
    if metering.channel == Some(Scope::default()) && metering.totals.0.is_empty() {
        let advice = "add subunit = 1, tariff = 2, qualifier = \"export\", or totals";
        entry.error(key, format!("this channel would repeat its meter's own totals; {advice}"));
    } else if let Some(twin) = earlier.iter().find(|other| metering.billed_twice(&other.metering).is_some()) {
        entry
            .error(key, format!("the channel {:?} is fed by the same records, which would be billed twice", twin.name));
    } else if let Some(counter) = metering.billed_twice(device) {
        // The meter's profile may give it other records, so this is not certain.
        let message = format!(
            "this channel's {counter} is its meter's too, and would be billed twice; give the meter \
             totals = {{ {counter} = false }}"
        );
        entry.findings.warn(entry.place_of(key), message);
    }
}
