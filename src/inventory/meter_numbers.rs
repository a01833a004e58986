//! Warning of one meter number on two buses, which is nearly always a copied line.

use std::collections::HashMap;

use crate::document::Reader;
use crate::protocol::{Device, Protocol};

/// A protocol's name, and an address.
type Number = (&'static str, String);

/// The numbers that have been read so far.
#[derive(Default)]
pub struct MeterNumbers {
    addresses: HashMap<Number, Listed>,
    wider_addresses: HashMap<Number, Listed>,
    /// Counts the buses, to tell one from another.
    bus: usize,
}

#[derive(Clone, Copy)]
struct Listed {
    line: u32,
    bus: usize,
}

impl MeterNumbers {
    pub fn begin_bus(&mut self) {
        self.bus += 1;
    }

    pub fn note(&mut self, protocol: &dyn Protocol, device: &dyn Device, entry: &Reader<'_>) {
        let key = protocol.numbering().map(|numbering| numbering.key);
        let Some(key) = key.filter(|key| entry.has(key) && !device.is_wildcard()) else { return };
        let place = entry.place_of(key);
        let own = Listed { line: place.line, bus: self.bus };
        let number = (protocol.name(), device.address());
        let wider = device.wider_address().map(|wider| (protocol.name(), wider));
        let same = [
            self.addresses.get(&number),
            self.wider_addresses.get(&number),
            wider.as_ref().and_then(|wider| self.addresses.get(wider)),
        ];
        if let Some(Listed { line, .. }) = same.into_iter().flatten().find(|other| other.bus != own.bus) {
            let message = format!(
                "the meter on line {line}, on another bus, has the number {} too; a meter is on one bus, so one of \
                 the two will not answer, or it is billed twice",
                number.1
            );
            entry.findings.warn(place, message);
        }
        self.addresses.entry(number).or_insert(own);
        if let Some(wider) = wider {
            self.wider_addresses.entry(wider).or_insert(own);
        }
    }
}
