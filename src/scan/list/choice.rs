//! On which buses, and as a meter of which protocol, a row is looked for.

use super::candidate::{Candidate, CandidateError};
use super::file::Row;
use super::problems::{Kind, Problems};
use super::{BusIndex, Site};

/// The row's candidates, of which there is at least one, and the buses that are left out for want of a setting. Those get
/// a warning.
pub fn candidates(
    row: &Row,
    has_addresses: bool,
    site: &Site,
    problems: &mut Problems,
) -> Result<(Vec<Candidate>, Vec<BusIndex>), (Kind, String)> {
    let buses: Vec<BusIndex> = row.bus.map_or_else(|| site.buses().collect(), |bus| vec![bus]);
    let mut choices = Vec::new();
    let mut lacks = Vec::new();
    for bus in buses {
        let protocols = site.protocols(bus);
        if protocols.is_empty() {
            let name = &site.bus(bus).name;
            let lack = format!(
                "the protocol of the bus {name:?} is not known; give the bus a protocol in the inventory, or add \
                 --protocol"
            );
            lacks.push((bus, lack));
        }
        choices.extend(protocols.into_iter().map(|protocol| (bus, protocol)));
    }
    // A meter's own number that has lost its zeros must not be taken for the address of some other meter.
    if !has_addresses && choices.iter().any(|(_, protocol)| protocol.numbering().is_some()) {
        choices.retain(|(_, protocol)| protocol.numbering().is_some());
    }
    let mut candidates = Vec::new();
    let mut mistakes = Vec::new();
    for (bus, protocol) in choices {
        match site.candidate(bus, protocol, &row.digits, has_addresses) {
            Ok(candidate) => candidates.push(candidate),
            Err(error @ CandidateError::NoMaker { .. }) => lacks.push((bus, error.to_string())),
            Err(error) => mistakes.push(error.to_string()),
        }
    }
    if has_addresses {
        prefer(&mut candidates, |candidate| candidate.identity.only_on.is_some());
    }
    prefer(&mut candidates, |candidate| !candidate.is_doubtful);

    let in_bus = |message: &str| Err((Kind::Bus, message.to_owned()));
    match &candidates[..] {
        [] if mistakes.is_empty() => {
            Err((Kind::Bus, lacks.into_iter().next().map(|(_, lack)| lack).unwrap_or_default()))
        }
        [] => Err((Kind::Number, mistakes.swap_remove(0))),
        [_, _, ..] if row.bus.is_some() => in_bus(
            "this meter's bus has several protocols; empty the cell of its bus, so that the meter is asked, or make a \
             list for each protocol and give it --protocol",
        ),
        [first, _, ..] if first.identity.only_on.is_some() => in_bus(
            "this is an address, which a meter on any bus may have; add a column \"bus\", or name the bus and its \
             --protocol",
        ),
        _ => {
            for (_, lack) in &lacks {
                problems.add_once(Kind::BusLeftOut, format!("a bus is left out: {lack}"));
            }
            Ok((candidates, lacks.into_iter().map(|(bus, _)| bus).collect()))
        }
    }
}

/// Keeps only the better candidates, if there are any.
fn prefer(candidates: &mut Vec<Candidate>, is_better: fn(&Candidate) -> bool) {
    if candidates.iter().any(is_better) {
        candidates.retain(is_better);
    }
}
