//! What a scan learns of a meter that answers.

use super::Resemblance;
use crate::line::{Parity, Settings};
use crate::reading::{Medium, Readout};

/// A meter that answered, as an entry of an inventory.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct FoundMeter {
    /// Its address, then the options that it needs.
    pub keys: Vec<(String, toml::Value)>,
    pub profile: Option<String>,
    pub baud: u32,
    pub parity: Parity,
    pub serial: Option<String>,
    pub medium: Option<Medium>,
    /// Other addresses that it could be listed under, as [`crate::protocol::Device::address`] spells them.
    pub aliases: Vec<String>,
    /// The key and value that reach it by its own ID, should another meter have its address.
    #[serde(skip)]
    pub own_id: Option<(String, toml::Value)>,
    /// It is listed with other line settings, at which it did not answer.
    #[serde(default)]
    pub has_other_settings: bool,
    /// For a comment beside the entry.
    pub about: Option<String>,
    /// A reply that it gave, if that describes itself.
    #[serde(skip)]
    pub reply: Option<Vec<u8>>,
    /// What that reply shows: a profile that applies by itself, a missing total, subunits that nobody bills.
    #[serde(default)]
    pub remarks: Vec<String>,
    /// Why it cannot be polled as it stands. Its entry is then commented out.
    pub obstacle: Option<String>,
}

impl FoundMeter {
    pub fn new(settings: Settings, key: &str, address: impl Into<toml::Value>) -> Self {
        let Settings { baud, parity, .. } = settings;
        let keys = vec![(key.to_owned(), address.into())];
        Self {
            keys,
            profile: None,
            baud,
            parity,
            serial: None,
            medium: None,
            aliases: Vec::new(),
            own_id: None,
            has_other_settings: false,
            about: None,
            reply: None,
            remarks: Vec::new(),
            obstacle: None,
        }
    }

    pub fn with(mut self, key: &str, value: impl Into<toml::Value>) -> Self {
        self.keys.push((key.to_owned(), value.into()));
        self
    }
}

/// Whether a meter that answers is of its driver's profile.
#[derive(Clone, Debug, PartialEq)]
pub enum Recognition {
    /// The profile fits. The readout is whatever was read on the way, for the meter's serial number and medium.
    Yes(Readout),
    /// The profile fits, but the problem that this describes has to be put right first.
    Almost(String),
    /// The profile fits as far as can be seen, and so may others.
    Resembles(Resemblance),
    /// The meter's values speak against the profile, as this says.
    Unlike(String),
    No,
}
