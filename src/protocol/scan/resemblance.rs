//! Choosing among the profiles that a meter resembles. Pure.

use std::collections::BTreeSet;

use super::FoundMeter;

/// A meter's values fit a profile, as those of a related model might too.
#[derive(Clone, Debug, PartialEq)]
pub struct Resemblance {
    /// What fits, in the protocol's own words.
    pub signs: BTreeSet<String>,
    pub serial: Option<String>,
    /// What speaks against the profile all the same.
    pub doubt: Option<String>,
}

/// The entry for a meter, from those that it would have with each profile that it resembles.
///
/// A profile gives way to one that has all its signs and more. If several are left, none is chosen.
pub fn choose(candidates: &[(FoundMeter, Resemblance)]) -> Option<FoundMeter> {
    let is_outdone = |own: &Resemblance| {
        candidates.iter().any(|(_, other)| other.signs.len() > own.signs.len() && other.signs.is_superset(&own.signs))
    };
    let best: Vec<_> = candidates.iter().filter(|(_, own)| !is_outdone(own)).collect();
    let (first, resemblance) = best.first()?;
    let mut found = first.clone();
    if best.iter().all(|(_, other)| other.serial == resemblance.serial) {
        found.serial.clone_from(&resemblance.serial);
    }
    let names: Vec<&str> = best.iter().filter_map(|(entry, _)| entry.profile.as_deref()).collect();
    let names = names.join(" and ");
    if best.len() > 1 {
        found.profile = None;
        found.obstacle = Some(format!(
            "its values fit the profiles {names} alike; read the model off its label, and add that profile"
        ));
    } else if let Some(doubt) = &resemblance.doubt {
        found.obstacle = Some(format!("some of its values fit the profile {names}, but {doubt}"));
    } else {
        found.remarks.push(format!("its values fit the profile {names}, as a related model's might; check its label"));
    }
    Some(found)
}
