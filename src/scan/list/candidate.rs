//! The entry that a row would have on a bus.

use toml::{Table, Value};

use super::known::Identity;
use super::site::takes_maker;
use super::{BusIndex, ListOptions, Site};
use crate::document::parse;
use crate::document::text::is_decimal;
use crate::protocol::Protocol;

/// A row as a meter of one protocol on one bus.
#[derive(Clone)]
pub struct Candidate {
    pub bus: BusIndex,
    pub protocol: &'static dyn Protocol,
    pub entry: Table,
    pub identity: Identity,
    /// The number with the zeros that it had lost.
    pub restored: Option<String>,
    /// The number might as well be a shorter one with a digit too many, so the meter has to answer to it.
    pub is_doubtful: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum CandidateError {
    #[error(
        "a meter number needs its maker's code on {bus:?}; add --maker CODE, or give the bus a maker. If the numbers \
         are whole addresses that have lost their leading zeros, the code is 0000"
    )]
    NoMaker { bus: String },
    #[error("{digits} is no {protocol} number, which has {lengths} digits")]
    Length { digits: String, protocol: &'static str, lengths: String },
    #[error("any meter would answer to {0}; write the meter's own number")]
    Wildcard(String),
    #[error("the profile of {bus:?} is not for {protocol}, and no meter there uses it; correct or remove it")]
    UnusedProfile { bus: String, protocol: &'static str },
    /// What the inventory would say of the entry.
    #[error("{0}")]
    Entry(String),
}

impl Site {
    /// The keys that a new meter needs beside its address, since its bus does not have them.
    fn own_keys(&self, bus: BusIndex, protocol: &dyn Protocol) -> Table {
        let settings = self.settings(bus);
        let neighbour = self.listed(bus).find(|(meter, _)| meter.protocol.name() == protocol.name());
        let inherited = |key: &str| neighbour.filter(|_| !settings.contains_key(key))?.1.get(key).cloned();
        let ListOptions { profile, baud, parity, timeout, .. } = &self.options;
        let keys = [
            ("protocol", Some(protocol.name().into())),
            ("profile", profile.clone().map(Value::from)),
            ("baud", baud.map(Value::from).or_else(|| inherited("baud"))),
            ("parity", parity.map(|parity| parity.to_string().into()).or_else(|| inherited("parity"))),
            ("timeout", timeout.map(|timeout| parse::human(timeout).into())),
        ];
        let given = keys.into_iter().filter_map(|(key, value)| Some((key.to_owned(), value?)));
        given.filter(|(key, value)| settings.get(key) != Some(value)).collect()
    }

    /// The entry that these digits would have, or why they can have none. `is_address` says that they are not the
    /// meter's own number.
    pub(super) fn candidate(
        &self,
        bus: BusIndex,
        protocol: &'static dyn Protocol,
        digits: &str,
        is_address: bool,
    ) -> Result<Candidate, CandidateError> {
        const ADDRESS: &str = "address";
        let is_unsuited = self.setting(bus, "profile").is_some_and(|name| self.profiles.get(&name, protocol).is_err());
        if is_unsuited && self.bus(bus).meters.is_empty() {
            return Err(CandidateError::UnusedProfile { bus: self.bus(bus).name.clone(), protocol: protocol.name() });
        }
        let numbering = protocol.numbering().filter(|numbering| !is_address || numbering.key == ADDRESS);
        let maker = self.maker(bus).filter(|_| takes_maker(protocol));
        let mut entry = self.own_keys(bus, protocol);
        let mut restored = None;
        let mut is_doubtful = false;
        if let Some(numbering) = numbering {
            let fits = |&&length: &&usize| length == digits.len() || (length > digits.len() && is_decimal(digits));
            let Some(&length) = numbering.lengths.iter().find(fits) else {
                let lengths: Vec<String> = numbering.lengths.iter().map(usize::to_string).collect();
                return Err(CandidateError::Length {
                    digits: digits.into(),
                    protocol: protocol.name(),
                    lengths: lengths.join(" or "),
                });
            };
            let number = format!("{digits:0>length$}");
            if length > digits.len() {
                let is_of_maker = numbering.lengths.last() == Some(&length)
                    && maker.as_ref().is_some_and(|maker| number.starts_with(maker));
                is_doubtful = numbering.lengths.first() != Some(&length) && !is_of_maker;
                restored = Some(number.clone());
            }
            entry.insert(numbering.key.into(), number.into());
        } else {
            entry.insert(ADDRESS.into(), digits.parse::<i64>().map_or_else(|_| digits.into(), Value::from));
        }

        let with_maker = |maker: Option<&str>| {
            let mut settings = self.settings(bus).clone();
            settings.extend(maker.map(|maker| ("maker".to_owned(), maker.into())));
            self.bus(bus).trial_meter(&settings, &entry, &self.profiles)
        };
        let device = match with_maker(maker.as_deref()) {
            Ok(meter) if meter.device.is_wildcard() => return Err(CandidateError::Wildcard(digits.into())),
            Ok(meter) => meter.device,
            Err(_) if maker.is_none() && takes_maker(protocol) && with_maker(Some("0000")).is_ok() => {
                return Err(CandidateError::NoMaker { bus: self.bus(bus).name.clone() });
            }
            Err(mistake) => return Err(CandidateError::Entry(mistake)),
        };
        // Written whole, it needs no maker.
        entry.extend(numbering.map(|numbering| (numbering.key.to_owned(), device.address().into())));
        let identity = Identity {
            protocol: protocol.name(),
            only_on: numbering.is_none().then_some(bus),
            address: device.address(),
            wider_address: device.wider_address(),
        };
        Ok(Candidate { bus, protocol, entry, identity, restored, is_doubtful })
    }
}
