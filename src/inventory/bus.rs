//! A bus and its meters.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::labels::Labels;
use super::models::{Models, NamedModel};
use super::point::Channel;
use super::profiles::Profiles;
use super::settings::{Limits, MeterSettings, UpkeepOptions};
use super::trial::Trial;
use crate::line::dial_in::Server;
use crate::line::{Endpoint, Opener, Parity, Rs485, Settings};
use crate::protocol::{Device, Link, Protocol, USUAL_DELAY};
use crate::reading::{Medium, Metering};

pub struct Bus {
    pub name: String,
    pub endpoint: Endpoint,
    pub rs485: Option<Rs485>,
    /// Where a command that works without the daemon waits for the bus's gateway, if that dials in.
    pub(super) dial_in: Option<Arc<Server>>,
    pub meters: Vec<Meter>,
    /// The inventory's folder, which has the user's profiles in it.
    pub folder: PathBuf,
    /// A hash of all that bears on this bus, by which a reload tells whether it has changed.
    pub fingerprint: u64,
}

/// A metering point, and the device that is there now.
pub struct Meter {
    pub name: String,
    pub protocol: &'static dyn Protocol,
    /// The name of its profile.
    pub profile: Arc<str>,
    pub device: Arc<dyn Device>,
    pub link: Link,
    pub interval: Duration,
    pub medium: Option<Medium>,
    pub labels: Labels,
    pub parent: Option<String>,
    /// Shared, like `metering`, by all meters that say nothing of it.
    pub limits: Arc<Limits>,
    pub upkeep: UpkeepOptions,
    pub metering: Arc<Metering>,
    pub channels: Vec<Channel>,
    /// What its own profile says of its replies. Without that, one of `models` may apply.
    pub(super) model: Option<Arc<NamedModel>>,
    pub(super) models: Arc<Models>,
    /// The same kind of hash as the bus's, over this meter's own keys, its bus's keys and its profile.
    pub fingerprint: u64,
}

impl Meter {
    /// About how long a poll takes that needs no retry.
    pub fn poll_time(&self) -> Duration {
        let cost = self.device.cost();
        self.link.settings.byte_times(cost.bytes) + (self.link.idle + USUAL_DELAY) * cost.exchanges
    }
}

impl Bus {
    pub fn opener(&self) -> Box<dyn Opener> {
        self.endpoint.opener(self.rs485, self.dial_in.as_ref())
    }

    /// What the port is opened with, before any request has set it.
    pub fn first_settings(&self) -> Settings {
        self.meters.first().map_or(Settings::new(2400, Parity::Even), |meter| meter.link.settings)
    }

    /// The link over which a scan of this bus probes.
    pub fn scan_link(&self, protocol: &dyn Protocol, baud: Option<u32>, parity: Option<Parity>) -> Link {
        let mut keys = MeterSettings::default();
        keys.baud = baud;
        keys.parity = parity;
        let link = keys.link(protocol, &self.endpoint);
        if matches!(self.endpoint, Endpoint::ModbusTcp(_)) {
            // The server does the waiting, and then says that nobody answered.
            return link;
        }
        // Keep the extra time that a poll allows for a gateway.
        let allowance = link.timeout.saturating_sub(protocol.timeout(link.settings));
        Link { timeout: protocol.scan_timeout(link.settings) + allowance, ..link }
    }

    /// Builds the meter that `entry` describes, as if it were alone on this bus's port, under a bus's `settings`. The
    /// entry needs no name.
    pub fn trial_meter(
        &self,
        settings: &toml::Table,
        entry: &toml::Table,
        profiles: &Profiles,
    ) -> Result<Meter, String> {
        let mut entry = entry.clone();
        entry.insert("name".into(), "trial".into());
        let mut bus = settings.clone();
        bus.insert("name".into(), "trial".into());
        bus.insert("port".into(), self.endpoint.to_string().into());
        Trial::new(bus, entry).meter(&self.folder, profiles)
    }

    /// About how long it takes to poll every meter once.
    pub fn round_time(&self) -> Duration {
        self.meters.iter().map(Meter::poll_time).sum()
    }

    /// The share of the line's time that the meters' intervals ask for.
    pub fn load(&self) -> f64 {
        let timed = self.meters.iter().filter(|meter| !meter.interval.is_zero());
        // A sum of no floats would be minus zero.
        timed.fold(0.0, |load, meter| load + meter.poll_time().div_duration_f64(meter.interval))
    }
}
