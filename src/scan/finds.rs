//! The meters that a scan has found, so that each is listed once however many line settings it answers at.

use super::listing::address_of;
use crate::line::Settings;
use crate::protocol::FoundMeter;

#[derive(Default)]
pub struct Finds(Vec<(&'static str, FoundMeter)>);

impl Finds {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Returns the entry to list for this find; none if its meter has one already.
    pub fn admit(&mut self, protocol: &'static str, found: FoundMeter) -> Option<FoundMeter> {
        let earlier = self.0.iter().filter(|(own, _)| *own == protocol).map(|(_, earlier)| earlier);
        // An entry that can be polled is better than an earlier one that cannot.
        let mut earlier = earlier.filter(|earlier| earlier.obstacle.is_none() || found.obstacle.is_some());
        if earlier.clone().any(|earlier| is_same_meter(earlier, &found)) {
            return None;
        }
        let entry = match earlier.find(|earlier| earlier.obstacle.is_none() && have_one_address(earlier, &found)) {
            Some(holder) => beside(holder, found.clone()),
            None => found.clone(),
        };
        self.0.push((protocol, found));
        Some(entry)
    }
}

/// Whether a request to the address of one would reach the other, were they at one rate.
fn have_one_address(one: &FoundMeter, other: &FoundMeter) -> bool {
    let address = address_of(one);
    let other_address = address_of(other);
    address == other_address || one.aliases.contains(&other_address) || other.aliases.contains(&address)
}

fn is_same_meter(earlier: &FoundMeter, later: &FoundMeter) -> bool {
    if !have_one_address(earlier, later) {
        return false;
    }
    if earlier.serial.is_some() && later.serial.is_some() {
        return earlier.serial == later.serial && earlier.aliases == later.aliases;
    }
    // Many meters ignore parity. Nothing shows whether two rates are one meter's.
    earlier.baud == later.baud
}

/// The entry for a find whose address `holder` has at other settings. An inventory takes an address once on a bus.
fn beside(holder: &FoundMeter, mut found: FoundMeter) -> FoundMeter {
    let address = address_of(&found);
    let settings = Settings::new(holder.baud, holder.parity);
    if holder.serial.is_none() || found.serial.is_none() {
        found.obstacle = Some(format!(
            "the address {address} answers at {settings} too, and no serial number shows whether that is this meter; if \
             it is another, give one of them a new address"
        ));
        return found;
    }
    let shared = format!("another meter has the address {address} at {settings}");
    match found.own_id.take().filter(|_| holder.serial != found.serial) {
        Some(id) => {
            found.keys[0] = id;
            // The address is the other meter's in the inventory, too.
            found.aliases.retain(|alias| *alias != address);
            found.remarks.push(format!("{shared}, so this one is listed by its ID"));
        }
        None => found.obstacle = Some(format!("{shared}; give one of them a new address, or a bus of its own")),
    }
    found
}
