//! Which protocols and line settings a scan tries, and in what order.

use std::time::Duration;

use crate::inventory::Bus;
use crate::line::{Endpoint, Parity};
use crate::protocol::{self, JobError, Protocol, ScanOptions};

/// One protocol at one setting of the line. What is not given is the protocol's or the profile's.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Pass {
    pub protocol: String,
    pub baud: Option<u32>,
    pub parity: Option<Parity>,
}

#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct Plan {
    pub passes: Vec<Pass>,
    /// The passes are guesses at the line settings, so a listed meter may turn out to have others than its own.
    pub is_guessing: bool,
    pub timeout: Option<Duration>,
    #[serde(rename = "wish")]
    pub options: ScanOptions,
}

/// What the user has said of how to scan a bus.
pub struct Hints {
    pub protocol: Option<&'static dyn Protocol>,
    pub baud: Option<u32>,
    pub parity: Option<Parity>,
    pub try_settings: bool,
}

impl Hints {
    /// The protocols and settings of the listed meters, as far as the hints leave them open.
    pub fn passes(&self, bus: &Bus) -> Result<Vec<Pass>, JobError> {
        let listed =
            bus.meters.iter().filter(|meter| self.protocol.is_none_or(|own| own.name() == meter.protocol.name()));
        let mut known: Vec<_> = listed.map(|meter| (meter.protocol, Some(meter.link.settings))).collect();
        if known.is_empty() {
            let names: Vec<_> = protocol::ALL.iter().map(|each| each.name()).collect();
            let unknown = || JobError::Usage(format!("say what to look for with --protocol: {}", names.join(", ")));
            known.push((self.protocol.ok_or_else(unknown)?, None));
        }
        // A gateway's settings are made in the gateway, so every guess would ask the same.
        let is_guessing = self.try_settings && matches!(bus.endpoint, Endpoint::Serial(_));
        let mut candidates = Vec::new();
        let mut guesses = Vec::new();
        for (protocol, own) in known {
            if !protocol.runs_over(&bus.endpoint) {
                return Err(JobError::Usage(format!(
                    "{} cannot go through {}; write tcp://",
                    protocol.name(),
                    bus.endpoint
                )));
            }
            if own.is_some() || !is_guessing {
                candidates.push((protocol, own));
            }
            if is_guessing {
                guesses.extend(protocol.usual_settings().into_iter().map(|settings| (protocol, Some(settings))));
            }
        }
        // The guesses go last, so that a listed meter that takes any rate is found at its own.
        let mut passes = Vec::new();
        for (protocol, settings) in candidates.into_iter().chain(guesses) {
            let baud = self.baud.or(settings.map(|own| own.baud));
            let parity = self.parity.or(settings.map(|own| own.parity));
            let pass = Pass { protocol: protocol.name().into(), baud, parity };
            if !passes.contains(&pass) {
                passes.push(pass);
            }
        }
        Ok(passes)
    }
}
