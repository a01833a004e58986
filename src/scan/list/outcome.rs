//! What a search has come to: the new inventory, and the rows that are not in it.

use std::path::Path;

use toml::Value;

use super::Site;
use super::candidate::Candidate;
use super::inventory_text::{self, NewEntry};
use super::plan::{Plan, Planned, State};
use super::problems::printable;
use crate::billing::counted;
use crate::document::{Finding, Place};

pub struct Outcome {
    /// The whole inventory.
    pub text: String,
    pub added: usize,
    pub listed: usize,
    /// A line for each row that is left out, and for each meter that gave no reading.
    pub remarks: Vec<Finding>,
    pub left_out: usize,
    /// Why the search did not finish.
    pub unfinished: Option<String>,
}

impl Outcome {
    pub fn of(plan: &Plan, site: &Site, list: &Path) -> Result<Self, toml::de::Error> {
        let failed: Vec<String> = plan.failures.iter().map(|(bus, _)| format!("{:?}", site.bus(*bus).name)).collect();
        let unfinished = match failed.is_empty() {
            _ if plan.is_interrupted => Some("interrupted".to_owned()),
            false => Some(format!("{} could not be asked", failed.join(", "))),
            true => None,
        };
        let mut entries = Vec::new();
        let mut remarks = Vec::new();
        let mut listed = 0;
        for meter in &plan.meters {
            let mut remark = |what: &str| {
                let place = Place { line: meter.row.line, ..Place::whole(list.display()) };
                let message = format!("{:?}, number {}, {what}", meter.row.name, meter.row.digits);
                remarks.push(Finding::warning(place, printable(message)));
            };
            match (&meter.state, &meter.finds[..]) {
                (State::Listed, _) => listed += 1,
                (State::AtOdds(how), _) => remark(how),
                (State::Named, _) => entries.extend(meter.candidates.first().map(|named| entry(meter, named))),
                (State::Sought, []) => remark(&why_missing(meter, unfinished.is_some())),
                (State::Sought, [(found, answering)]) => {
                    if let Some(trouble) = &answering.trouble {
                        remark(&format!("is added, but gave no reading: {trouble}; is its profile right?"));
                    }
                    entries.push(entry(meter, found));
                }
                (State::Sought, finds) => {
                    let buses: Vec<String> =
                        finds.iter().map(|(found, _)| format!("{:?}", site.bus(found.bus).name)).collect();
                    remark(&format!("answers on {}; say which is meant in a column \"bus\"", buses.join(" and on ")));
                }
            }
        }
        let text = inventory_text::with_entries(&site.text, &entries)?;
        let added = entries.len();
        Ok(Self { text, added, listed, remarks, left_out: plan.meters.len() - added - listed, unfinished })
    }

    pub fn summary(&self) -> String {
        let Self { added, listed, left_out, .. } = self;
        format!("{} added, {listed} in the inventory already, {left_out} left out", counted(*added, "meter"))
    }
}

fn why_missing(meter: &Planned, is_unfinished: bool) -> String {
    let address = meter.candidates.first().map(|candidate| &candidate.identity.address);
    let asked_as = address.filter(|address| **address != meter.row.digits).map(|address| format!(" as {address}"));
    let asked_as = asked_as.unwrap_or_default();
    match &meter.noise {
        Some(noise) => format!("gave no sound reply{asked_as}: {noise}; two meters may share the number"),
        None if is_unfinished => format!("has not been found{asked_as} on the buses that were asked"),
        None => format!("answers on no bus{asked_as}"),
    }
}

fn entry(meter: &Planned, candidate: &Candidate) -> NewEntry {
    let mut keys: Vec<_> = candidate.entry.iter().collect();
    keys.sort_by_key(|(key, _)| (*key != "protocol", !candidate.protocol.address_keys().contains(&key.as_str())));
    let mut lines = vec![format!("name = {}", Value::from(meter.row.name.as_str()))];
    lines.extend(keys.into_iter().map(|(key, value)| format!("{key} = {value}")));
    if !meter.row.labels.is_empty() {
        let labels: Vec<String> = meter.row.labels.iter().map(|(key, value)| label(key, value)).collect();
        lines.push(format!("labels = {{ {} }}", labels.join(", ")));
    }
    NewEntry { bus: candidate.bus, lines }
}

fn label(key: &str, value: &str) -> String {
    let table = toml::Table::from_iter([(key.to_owned(), value.into())]);
    table.to_string().trim_end().to_owned()
}
