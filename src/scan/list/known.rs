//! Telling whether an address is that of a meter which has been seen before.

use std::collections::HashMap;

use super::BusIndex;

/// A meter's address. One that is not the meter's own number means something only on its bus.
#[derive(Clone)]
pub struct Identity {
    pub protocol: &'static str,
    pub only_on: Option<BusIndex>,
    pub address: String,
    /// A shorter address that it answers to as well.
    pub wider_address: Option<String>,
}

type Key = (&'static str, Option<BusIndex>, String);

impl Identity {
    fn key(&self) -> Key {
        (self.protocol, self.only_on, self.address.clone())
    }

    fn wider_key(&self) -> Option<Key> {
        Some((self.protocol, self.only_on, self.wider_address.clone()?))
    }
}

/// Gives each meter's place in some list.
#[derive(Default)]
pub struct KnownMeters {
    by_address: HashMap<Key, usize>,
    by_wider_address: HashMap<Key, usize>,
}

impl KnownMeters {
    pub fn add(&mut self, identity: &Identity, place: usize) {
        self.by_address.entry(identity.key()).or_insert(place);
        if let Some(key) = identity.wider_key() {
            self.by_wider_address.entry(key).or_insert(place);
        }
    }

    pub fn find(&self, identity: &Identity) -> Option<usize> {
        let key = identity.key();
        let under_wider = || self.by_address.get(&identity.wider_key()?);
        self.by_address.get(&key).or_else(|| self.by_wider_address.get(&key)).or_else(under_wider).copied()
    }
}
