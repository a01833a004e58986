//! How a meter is reached. When that changes, what is known of it may be known of another device.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};

use crate::inventory::{Bus, Meter};

/// Hashes, since a large site has many. A part that is not known counts as unchanged.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Route {
    /// Its protocol and address.
    device: Option<u64>,
    /// Its port, line settings and profile, which the store does not keep.
    line: Option<u64>,
}

impl Route {
    pub fn of(bus: &Bus, meter: &Meter) -> Self {
        let line = hash((&bus.endpoint, meter.link.settings.to_string(), &meter.profile));
        Self { line: Some(line), ..Self::listed(meter.protocol.name(), &meter.device.address()) }
    }

    /// From the store's list of meters.
    pub fn listed(protocol: &str, address: &str) -> Self {
        Self { device: Some(hash((protocol, address))), line: None }
    }

    pub fn differs_from(self, other: Self) -> bool {
        let differ = |own: Option<u64>, others: Option<u64>| own.zip(others).is_some_and(|(own, others)| own != others);
        differ(self.device, other.device) || differ(self.line, other.line)
    }
}

fn hash(value: impl Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(value)
}
