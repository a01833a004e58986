//! The protocols of Huizhong's meters. A reply is a row of digits, whose columns are all in the profile.

mod data;
mod dialogue;
mod frame;
mod profile;
mod redecode;
mod simulated;
#[cfg(test)]
mod tests;

use std::ops::RangeInclusive;
use std::rc::Rc;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use tokio::time::Instant;

use super::{
    Archived, DecodeError, Device, Driver, MeterConfig, Notes, PollCost, Profile, Protocol, ReadVariant, RedecodeError,
    Redecoded, SimulatedMeter, StoredFrames, ValueSource,
};
use crate::document::{Reader, parse};
use crate::line::{Parity, Settings};
use crate::protocol::profile::{groups, samples};
use crate::reading::Readout;
use crate::util::lock;
use profile::{HuizhongProfile, Layout, Options};

pub struct Huizhong;

impl Protocol for Huizhong {
    fn name(&self) -> &'static str {
        "huizhong"
    }

    fn default_settings(&self) -> Settings {
        Settings::new(2400, Parity::None)
    }

    fn timeout(&self, _: Settings) -> Duration {
        Duration::from_secs(1)
    }

    /// A request has no checksum and no end, so only silence sets it apart from the traffic before it.
    fn idle(&self, settings: Settings) -> Duration {
        settings.byte_times(4).max(Duration::from_millis(30))
    }

    fn option_keys(&self) -> &'static [&'static str] {
        profile::OPTION_KEYS
    }

    fn profile(&self, section: &Reader<'_>) -> Option<Arc<dyn Profile>> {
        let profile = HuizhongProfile::read(section);
        samples::run_frames(section, self.name(), &profile);
        Some(Arc::new(profile))
    }

    fn scan_addresses(&self) -> (RangeInclusive<u64>, RangeInclusive<u64>) {
        (0..=u8::MAX.into(), 0..=u8::MAX.into())
    }

    fn scan_timeout(&self, settings: Settings) -> Duration {
        Duration::from_millis(200) + settings.byte_times(10)
    }
}

impl Profile for HuizhongProfile {
    fn device(self: Arc<Self>, config: &MeterConfig<'_>) -> Option<Arc<dyn Device>> {
        let options = Options::read(config.options, &self.layouts);
        let address = config.entry.require("address", "1", parse::integer(0..=u8::MAX))?;
        Some(Arc::new(Meter { profile: self, options, address, pause_ends_at: Mutex::default() }))
    }

    fn decode(&self, bytes: &[u8], _: &mut Notes) -> Result<Option<Readout>, DecodeError> {
        let mut fitting = self.layouts.iter().filter(|layout| layout.format.reply_length() == bytes.len());
        let (layout, reply) =
            fitting.find_map(|layout| Some((layout, layout.format.parse(bytes).ok()?))).ok_or_else(|| {
                DecodeError::malformed(
                    0,
                    "by its start, length or sum, it is the reply to none of the profile's requests",
                )
            })?;
        let mut readout = Readout { frames: vec![bytes.to_vec()], ..Readout::default() };
        data::add(&mut readout, layout, &reply.digits, &self.options)?;
        Ok(Some(readout))
    }
}

struct Meter {
    /// When the meter's pause ends, so that a poll or a job may ask it again.
    pause_ends_at: Mutex<Option<Instant>>,
    profile: Arc<HuizhongProfile>,
    options: Options,
    address: u8,
}

impl Meter {
    fn pause_ends_at(&self) -> MutexGuard<'_, Option<Instant>> {
        lock(&self.pause_ends_at)
    }

    fn layouts(&self, groups: &[String]) -> Vec<&Layout> {
        self.profile.layouts.iter().filter(|layout| groups.contains(&layout.group)).collect()
    }
}

impl Device for Meter {
    fn address(&self) -> String {
        self.address.to_string()
    }

    fn cost(&self) -> PollCost {
        let layouts = self.layouts(&self.options.groups);
        let bytes =
            layouts.iter().map(|layout| layout.format.request(self.address).len() + layout.format.reply_length());
        PollCost { exchanges: layouts.len() as u32, bytes: bytes.sum() }
    }

    fn variants(&self) -> Vec<ReadVariant> {
        groups::variants(self.profile.layouts.iter().flat_map(|layout| layout.fields.iter().map(|_| &*layout.group)))
    }

    fn redecode(&self, stored: &StoredFrames, _: Option<Archived<'_>>) -> Result<Redecoded, RedecodeError> {
        redecode::redecode(self, stored)
    }

    fn driver(self: Arc<Self>) -> Box<dyn Driver> {
        Box::new(dialogue::HuizhongDriver::new(self))
    }

    fn simulate(self: Arc<Self>, source: Rc<dyn ValueSource>) -> Box<dyn SimulatedMeter> {
        Box::new(simulated::Simulated { meter: self, source })
    }
}
