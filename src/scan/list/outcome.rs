//! What a search has come to: the new inventory, and the rows that are not in it.

use std::path::Path;

use toml::Value;

use super::candidate::Candidate;
use super::inventory_text::{self, NewEntry};
use super::plan::{Plan, Planned, State};
use super::problems::printable;
use super::{BusIndex, Site};
use crate::document::{Finding, Place};
use crate::util::counted;

const INCOMPLETE: &str = "# INCOMPLETE:";

pub struct Outcome {
    /// The whole inventory.
    pub text: String,
    pub added: usize,
    pub listed: usize,
    /// A line for each row that is left out, and for each meter that gave no reading.
    pub remarks: Vec<Finding>,
    pub left_out: usize,
    /// Of those, the rows whose number gave no sound reply.
    pub unanswered: usize,
    /// Why the search did not finish.
    pub unfinished: Option<String>,
}

impl Outcome {
    pub fn of(plan: &Plan, site: &Site, list: &Path) -> Result<Self, toml::de::Error> {
        let unfinished = why_unfinished(plan, site);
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
                (State::Sought, []) => remark(&why_missing(meter, plan)),
                (State::Sought, [(found, answering)]) => {
                    if let Some(trouble) = &answering.trouble {
                        remark(&format!("is added, but gave no reading: {trouble}; is its profile right?"));
                    }
                    entries.push(entry(meter, found));
                }
                (State::Sought, [(first, _), (second, _), ..]) if first.bus == second.bus => remark(&format!(
                    "answers on {:?} both as a {} meter and as a {} meter; scan its row again with --protocol",
                    site.bus(first.bus).name,
                    first.protocol.name(),
                    second.protocol.name()
                )),
                (State::Sought, finds) => {
                    let buses: Vec<String> =
                        finds.iter().map(|(found, _)| format!("{:?}", site.bus(found.bus).name)).collect();
                    remark(&format!("answers on {}; say which is meant in a column \"bus\"", buses.join(" and on ")));
                }
            }
        }
        let mark = unfinished.as_ref().map(|why| format!("{INCOMPLETE} a list's meters may be missing: {why}\n"));
        let text = mark.unwrap_or_default() + &without_marks(&inventory_text::with_entries(&site.text, &entries)?);
        let added = entries.len();
        let left_out = plan.meters.len() - added - listed;
        let unanswered = plan.meters.iter().filter(|meter| is_missing(meter)).count();
        Ok(Self { text, added, listed, remarks, left_out, unanswered, unfinished })
    }

    pub fn summary(&self) -> String {
        let Self { added, listed, left_out, .. } = self;
        format!("{} added, {listed} in the inventory already, {left_out} left out", counted(*added, "meter"))
    }
}

fn is_missing(meter: &Planned) -> bool {
    meter.state == State::Sought && meter.finds.is_empty()
}

fn why_unfinished(plan: &Plan, site: &Site) -> Option<String> {
    let names = |is_meant: &dyn Fn(BusIndex) -> bool| {
        let names = site.all_buses().filter(|&bus| is_meant(bus)).map(|bus| format!("{:?}", site.bus(bus).name));
        names.collect::<Vec<_>>().join(", ")
    };
    let failed = names(&|bus| plan.failures.iter().any(|(failed, _)| *failed == bus));
    let skipped =
        names(&|bus| plan.meters.iter().any(|meter| meter.state == State::Sought && meter.skipped.contains(&bus)));
    let given_up = plan.meters.iter().filter(|meter| meter.is_given_up && is_missing(meter)).count();
    let mut causes = Vec::new();
    if plan.is_interrupted {
        causes.push("interrupted".to_owned());
    }
    if !failed.is_empty() {
        causes.push(format!("{failed} could not be asked"));
    }
    if !skipped.is_empty() {
        causes.push(format!("{skipped} could not be asked, since a maker's code or a protocol is missing"));
    }
    if given_up > 0 {
        causes.push(format!(
            "the time ran out before the scan had tried wake-up bytes on {}; if the meters need them, add --profile \
             wake73, and otherwise check the maker's code and the wiring",
            counted(given_up, "number")
        ));
    }
    (!causes.is_empty()).then(|| causes.join("; "))
}

/// Takes what an earlier scan said of itself out of the comments at the top.
fn without_marks(text: &str) -> String {
    let mut is_at_top = true;
    let kept = text.split_inclusive('\n').filter(|line| {
        is_at_top &= line.starts_with('#') || line.trim().is_empty();
        !(is_at_top && line.starts_with(INCOMPLETE))
    });
    kept.collect()
}

fn why_missing(meter: &Planned, plan: &Plan) -> String {
    let is_unfinished = plan.is_interrupted || !plan.failures.is_empty() || !meter.skipped.is_empty();
    let address = meter.candidates.first().map(|candidate| &candidate.identity.address);
    let asked_as =
        address.filter(|address| **address != meter.row.digits).map(|address| format!(" (asked as {address})"));
    let asked_as = asked_as.unwrap_or_default();
    match &meter.noise {
        Some(noise) => format!("gave no valid reply{asked_as}: {noise}; two meters may share the number"),
        None if is_unfinished => format!("has not been found on the buses searched so far{asked_as}"),
        None if meter.is_given_up => format!("gave no answer{asked_as}, but has not been tried with wake-up bytes"),
        None => format!("did not answer on any bus{asked_as}"),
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
