//! Haifeng's ASCII protocol: a line of commands, and a line of text for each.

mod dialogue;
mod frame;
mod profile;
mod redecode;
mod simulated;
#[cfg(test)]
mod tests;

use std::ops::RangeInclusive;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use super::{
    Archived, Device, Driver, JobError, MeterConfig, PollCost, Profile, Protocol, ReadVariant, RedecodeError,
    Redecoded, ScanContext, SimulatedMeter, StoredFrames, ValueSource,
};
use crate::document::{Reader, parse};
use crate::line::{LocalFuture, Parity, Settings};
use crate::protocol::profile::groups;
use crate::protocol::scan::single_probe;
use profile::{Field, HaifengProfile};

pub struct Haifeng;

impl Protocol for Haifeng {
    fn name(&self) -> &'static str {
        "haifeng"
    }

    fn default_settings(&self) -> Settings {
        Settings::new(9600, Parity::None)
    }

    fn timeout(&self, _: Settings) -> Duration {
        Duration::from_secs(1)
    }

    /// A reply's last CR may still be followed by an LF.
    fn idle(&self, settings: Settings) -> Duration {
        settings.byte_times(4).max(Duration::from_millis(20))
    }

    fn option_keys(&self) -> &'static [&'static str] {
        &["groups"]
    }

    fn profile(&self, section: &Reader<'_>) -> Option<Arc<dyn Profile>> {
        let profile = HaifengProfile::read(section);
        groups::polled(section, profile.groups());
        profile.run_samples(section);
        Some(Arc::new(profile))
    }

    fn scan_addresses(&self) -> (RangeInclusive<u64>, RangeInclusive<u64>) {
        (0..=u8::MAX.into(), 0..=u16::MAX.into())
    }

    fn scan_timeout(&self, settings: Settings) -> Duration {
        Duration::from_millis(200) + settings.byte_times(10)
    }

    fn scan<'a>(&'a self, context: &'a ScanContext<'_>) -> LocalFuture<'a, Result<(), JobError>> {
        let (usual, allowed) = self.scan_addresses();
        Box::pin(async {
            single_probe::scan(context, &context.addresses_to_try(usual, allowed)?, context.scanner.profiles()).await
        })
    }
}

impl Profile for HaifengProfile {
    fn device(self: Arc<Self>, config: &MeterConfig<'_>) -> Option<Arc<dyn Device>> {
        let groups = groups::polled(config.options, self.groups());
        let address = config.entry.require("address", "1", parse::integer(0..=u16::MAX))?;
        Some(Arc::new(Meter { profile: self, groups, address }))
    }
}

struct Meter {
    profile: Arc<HaifengProfile>,
    /// Those that a poll reads.
    groups: Vec<String>,
    address: u16,
}

impl Meter {
    /// The fields of these groups, as many to a request as it takes.
    fn requests(&self, groups: &[String]) -> Vec<Vec<&Field>> {
        let fields: Vec<_> = self.profile.fields.iter().filter(|field| groups.contains(&field.group)).collect();
        fields.chunks(frame::MOST_COMMANDS).map(<[_]>::to_vec).collect()
    }
}

impl Device for Meter {
    fn address(&self) -> String {
        self.address.to_string()
    }

    fn cost(&self) -> PollCost {
        let requests = self.requests(&self.groups);
        let bytes = requests.iter().map(|fields| {
            let request = frame::request(self.address, fields.iter().map(|field| &*field.command));
            request.len() + frame::line("00000").len() + fields.len() * frame::USUAL_LINE
        });
        PollCost { exchanges: requests.len() as u32, bytes: bytes.sum() }
    }

    fn variants(&self) -> Vec<ReadVariant> {
        groups::variants(self.profile.groups())
    }

    fn redecode(&self, stored: &StoredFrames, _: Option<Archived<'_>>) -> Result<Redecoded, RedecodeError> {
        redecode::redecode(self, stored)
    }

    fn driver(self: Arc<Self>) -> Box<dyn Driver> {
        Box::new(dialogue::HaifengDriver(self))
    }

    fn simulate(self: Arc<Self>, source: Rc<dyn ValueSource>) -> Box<dyn SimulatedMeter> {
        Box::new(simulated::Simulated { meter: self, source })
    }
}
