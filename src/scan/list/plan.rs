//! What each row of a list may be, and what has become of it.

use std::collections::HashMap;

use super::candidate::Candidate;
use super::choice::candidates;
use super::file::{List, Row};
use super::known::{Identity, KnownMeters};
use super::number::FEWEST_DIGITS;
use super::problems::{Kind, Problems};
use super::{BusIndex, Site};
use crate::document::Finding;
use crate::inventory::Meter;
use crate::poll::jobs::Answering;

pub struct Plan {
    pub(super) meters: Vec<Planned>,
    /// The buses that could not be asked to the end, each with the reason.
    pub(super) failures: Vec<(BusIndex, String)>,
    pub(super) is_interrupted: bool,
}

pub struct Planned {
    pub row: Row,
    pub candidates: Vec<Candidate>,
    pub state: State,
    /// The candidates that have answered, with the options that they needed.
    pub finds: Vec<(Candidate, Answering)>,
    /// What came from a bus instead of a sound reply.
    pub noise: Option<String>,
    /// The buses that may have it, but lack a setting that it takes to ask.
    pub skipped: Vec<BusIndex>,
    /// The search gave up before every option had been tried on it.
    pub is_given_up: bool,
}

#[derive(PartialEq, Eq)]
pub enum State {
    Sought,
    /// The row names its bus, so its only candidate is taken unasked.
    Named,
    /// The inventory has it.
    Listed,
    /// The inventory says otherwise, and stays as it is.
    AtOdds(String),
}

impl Plan {
    /// The plan with its warnings, or all that is wrong with the list.
    pub fn new(list: List, site: &Site) -> Result<(Self, Vec<Finding>), Vec<Finding>> {
        let List { rows, has_addresses, mut problems, .. } = list;
        let has_addresses = has_addresses && !site.options.secondary;
        let mut meters = Vec::new();
        for row in rows {
            match candidates(&row, has_addresses, site, &mut problems) {
                Ok((candidates, skipped)) => {
                    let state = if row.bus.is_some() { State::Named } else { State::Sought };
                    meters.push(Planned {
                        row,
                        candidates,
                        state,
                        finds: Vec::new(),
                        noise: None,
                        skipped,
                        is_given_up: false,
                    });
                }
                Err((kind, message)) => problems.add(kind, row.line, message),
            }
        }
        let mut plan = Self { meters, failures: Vec::new(), is_interrupted: false };
        plan.check_repeats(&mut problems);
        plan.compare(site, &HashMap::new());
        for meter in &plan.meters {
            meter.check(site, &mut problems);
        }
        if problems.has_errors() { Err(problems.finish()) } else { Ok((plan, problems.finish())) }
    }

    fn check_repeats(&self, problems: &mut Problems) {
        let mut names = HashMap::new();
        let mut numbers = KnownMeters::default();
        for (place, Planned { row, candidates, .. }) in self.meters.iter().enumerate() {
            let Row { line, name, digits, .. } = row;
            let first = *names.entry(name).or_insert(line);
            if first != line {
                let message =
                    format!("row {first} has the name {name:?} too; give each meter its own, as in \"2-{name}\"");
                problems.add(Kind::RepeatedName, *line, message);
            }
            if let Some(first) = candidates.iter().find_map(|candidate| numbers.find(&candidate.identity)) {
                let Row { line: first, name, .. } = &self.meters[first].row;
                let message = format!("row {first} gives the number {digits} to {name:?} too; correct or remove one");
                problems.add(Kind::RepeatedNumber, *line, message);
            }
            for candidate in candidates {
                numbers.add(&candidate.identity, place);
            }
        }
    }

    /// Marks the rows whose name or number the inventory has. `serials` has, by name, the numbers of the meters that it
    /// lists under another kind of address.
    pub(super) fn compare(&mut self, site: &Site, serials: &HashMap<String, String>) {
        let mut listed = Vec::new();
        let mut numbers = KnownMeters::default();
        for bus in site.all_buses() {
            for (meter, entry) in site.listed(bus) {
                let own = identity(bus, meter, entry);
                if let Some(serial) = serials.get(&meter.name) {
                    let by_serial = Identity { only_on: None, address: serial.clone(), ..own.clone() };
                    numbers.add(&by_serial, listed.len());
                }
                numbers.add(&own, listed.len());
                listed.push((bus, meter));
            }
        }
        let points: HashMap<&str, _> =
            site.inventory.points().map(|(_, point)| (point.name.as_str(), point.meter)).collect();
        for Planned { row, candidates, state, .. } in &mut self.meters {
            let same_number = candidates.iter().find_map(|candidate| numbers.find(&candidate.identity));
            *state = match (same_number.map(|place| listed[place]), points.get(row.name.as_str())) {
                (Some((_, meter)), _) if meter.name != row.name => State::AtOdds(format!(
                    "is in the inventory as {:?}; to rename the meter, change its name there, and see `meterd rename`",
                    meter.name
                )),
                (Some((bus, _)), _) if row.bus.is_some_and(|named| named != bus) => State::AtOdds(format!(
                    "is on {:?} in the inventory; if it has moved, move its entry",
                    site.bus(bus).name
                )),
                (Some(_), _) => State::Listed,
                (None, Some(meter)) => State::AtOdds(format!(
                    "has the address {} in the inventory; if the meter was exchanged, change it there",
                    meter.device.address()
                )),
                (None, None) => continue,
            };
        }
    }
}

pub fn identity(bus: BusIndex, meter: &Meter, entry: &toml::Table) -> Identity {
    let has_key = meter.protocol.numbering().is_some_and(|numbering| entry.contains_key(numbering.key));
    let is_number = has_key && !meter.device.is_wildcard();
    Identity {
        protocol: meter.protocol.name(),
        only_on: (!is_number).then_some(bus),
        address: meter.device.address(),
        wider_address: meter.device.wider_address(),
    }
}

impl Planned {
    /// Adds what is doubtful about a row, now that it is known whether it will be asked for.
    fn check(&self, site: &Site, problems: &mut Problems) {
        let Row { line, name, digits, labels, .. } = &self.row;
        let Some(candidate) = self.candidates.first() else { return };
        if self.state == State::Listed {
            let listed = site.inventory.meters().find(|(_, meter)| meter.name == *name);
            let listed = listed.map(|(_, meter)| meter.labels.to_map()).unwrap_or_default();
            if let Some((key, _)) = labels.iter().find(|(key, value)| listed.get(key) != Some(value)) {
                let message = format!(
                    "the inventory has {name:?} without this row's value for the label {key:?}; a scan does not \
                     change a listed meter"
                );
                problems.add(Kind::OtherLabels, *line, message);
            }
        }
        if self.state != State::Named {
            return;
        }
        match &candidate.restored {
            Some(restored) if candidate.is_doubtful => {
                let message = format!(
                    "{digits} may be {restored} without its leading zeros, or another number; write all its digits, \
                     as text, or empty the row's bus cell, so that meterd looks for the meter"
                );
                problems.add(Kind::Doubtful, *line, message);
            }
            Some(restored) if digits.len() < FEWEST_DIGITS => {
                let message = format!(
                    "{digits} is too short for meterd to assume that it means {restored}. If the numbers are in \
                     another column, name it with --column 'HEADER=number'. Otherwise write the leading zeros, as \
                     text, or empty the row's bus cell, so that meterd looks for the meter"
                );
                problems.add(Kind::Doubtful, *line, message);
            }
            Some(restored) => problems.add(
                Kind::ZerosRestored,
                *line,
                format!("{digits} is read as {restored}, with its leading zeros"),
            ),
            None => {}
        }
        let may_be_it = |(meter, entry): (&Meter, &toml::Table)| {
            let other = identity(candidate.bus, meter, entry);
            other.protocol == candidate.identity.protocol && other.only_on != candidate.identity.only_on
        };
        if site.listed(candidate.bus).any(may_be_it) {
            let message = "this row's bus lists meters by another kind of address, so this meter may be listed \
                           already; make sure that it is not";
            problems.add(Kind::Unverified, *line, message.into());
        }
    }
}
