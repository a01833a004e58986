//! CJ/T 188, the Chinese standard for heat, water and gas meters.

mod archive;
mod commands;
mod data;
mod dialogue;
mod explain;
mod frame;
mod number;
mod profile;
mod redecode;
mod scan;
mod simulated;
#[cfg(test)]
mod tests;
mod units;
mod wildcard_probe;
mod wildcard_scan;

use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use super::{
    Archived, Command, DecodeError, Device, Driver, FrameMatch, Invocation, JobError, MeterConfig, Notes, PollCost,
    Profile, Protocol, ReadVariant, RedecodeError, Redecoded, ScanContext, SendError, SimulatedMeter, StoredFrames,
    ValueSource,
};
use crate::document::Reader;
use crate::line::{LocalFuture, Parity, Settings};
use crate::protocol::profile::samples;
use crate::reading::{Dimension, Keyword, Medium, Readout};
use frame::{Address, HEADER, METERING_DATA, SETTLED_TOTALS};
use profile::{Cjt188Profile, Layout, Options};

pub struct Cjt188;

impl Protocol for Cjt188 {
    fn name(&self) -> &'static str {
        "cjt188"
    }

    fn default_settings(&self) -> Settings {
        Settings::new(2400, Parity::Even)
    }

    fn timeout(&self, settings: Settings) -> Duration {
        Duration::from_millis(500) + settings.byte_times(30)
    }

    fn idle(&self, _: Settings) -> Duration {
        Duration::from_millis(30)
    }

    fn numbering(&self) -> Option<super::Numbering> {
        Some(number::NUMBERING)
    }

    fn option_keys(&self) -> &'static [&'static str] {
        profile::OPTION_KEYS
    }

    fn profile(&self, section: &Reader<'_>) -> Option<Arc<dyn Profile>> {
        let profile = Cjt188Profile::read(section);
        samples::run_frames(section, self.name(), &profile);
        Some(Arc::new(profile))
    }

    fn frame_match(&self, bytes: &[u8]) -> FrameMatch {
        explain::frame_match(bytes)
    }

    fn scan<'a>(&'a self, context: &'a ScanContext<'_>) -> LocalFuture<'a, Result<(), JobError>> {
        Box::pin(scan::scan(context))
    }
}

impl Profile for Cjt188Profile {
    fn device(self: Arc<Self>, config: &MeterConfig<'_>) -> Option<Arc<dyn Device>> {
        let options = Options::read(config.options, &self.layouts);
        let address = number::read_address(config, options.maker.as_deref())?;
        let meter_type = options.meter_type.unwrap_or(frame::type_of(config.medium));
        Some(Arc::new(Meter { profile: self, options, address, meter_type }))
    }

    fn decode(&self, bytes: &[u8], notes: &mut Notes) -> Result<Option<Readout>, DecodeError> {
        explain::decode(bytes, self, notes)
    }
}

struct Meter {
    profile: Arc<Cjt188Profile>,
    options: Options,
    address: Address,
    meter_type: u8,
}

impl Meter {
    fn envelope(&self) -> dialogue::Envelope<'_> {
        let Options { preamble, fixed_ser, .. } = &self.options;
        dialogue::Envelope { preamble, meter_type: self.meter_type, address: self.address, fixed_ser: *fixed_ser }
    }

    /// The layout that such a meter is likeliest to answer with: the first defined that has an energy, if it measures one.
    fn usual_layout(&self, is_asked: impl Fn(u16) -> bool) -> Option<&Layout> {
        let suited = self.profile.layouts.iter().filter(|layout| is_asked(layout.di) && layout.suits(self.meter_type));
        let has_energy =
            |layout: &Layout| layout.fields.iter().any(|field| field.coded_unit == Some(Dimension::Energy));
        let measures_energy = matches!(frame::medium_of(self.meter_type), Some(Medium::Heat | Medium::Cooling));
        suited.max_by_key(|layout| has_energy(layout) == measures_energy)
    }
}

impl Device for Meter {
    fn address(&self) -> String {
        self.address.to_string()
    }

    fn wider_address(&self) -> Option<String> {
        Some(Address::ANY.to_string())
    }

    fn cost(&self) -> PollCost {
        let payload = self.usual_layout(|di| di == METERING_DATA).map_or(0, Layout::payload_length);
        // Each way a header, DI, SER, sum and end; the reply usually has two bytes of lead-in.
        PollCost { exchanges: 1, bytes: self.options.preamble.len() + 2 * (HEADER + 5) + 2 + payload }
    }

    fn is_wildcard(&self) -> bool {
        self.address.has_wildcards()
    }

    fn address_warning(&self) -> Option<String> {
        (self.address.has_wildcards() && self.address != Address::ANY).then(|| {
            format!(
                "AA in {} is a wildcard that a neighbour may answer to, so no reply from another address is ever \
                 stored; list the meter's full address, which `meterd read` shows as its serial",
                self.address
            )
        })
    }

    fn obeys_partial_wildcards(&self) -> bool {
        self.options.partial_wildcards
    }

    fn request_keys(&self) -> Vec<(String, toml::Value)> {
        let mut keys = Vec::new();
        if let Some(order) = self.options.di_order {
            keys.push(("di_order".to_owned(), order.word().into()));
        }
        if self.options.sends_wake_up() {
            keys.push(("preamble".to_owned(), scan::WAKE_UP.into()));
        }
        keys
    }

    fn silence_advice(&self) -> Option<&'static str> {
        Some(match self.options.sends_wake_up() {
            true => "it was sent wake-up bytes, so compare its preamble with the maker's manual",
            false => "a meter that sleeps needs wake-up bytes: profile = \"wake73\", or preamble = \"73*72 FE FE\"",
        })
    }

    fn variants(&self) -> Vec<ReadVariant> {
        let others = self
            .profile
            .layouts
            .iter()
            .filter(|layout| layout.di != METERING_DATA && !SETTLED_TOTALS.contains(&layout.di));
        others
            .map(|layout| ReadVariant { name: format!("{:04X}", layout.di), about: layout.name.replace('_', " ") })
            .collect()
    }

    fn commands(&self) -> Vec<&Command> {
        self.profile.commands.list()
    }

    fn frames(&self, invocation: &Invocation<'_>) -> Result<Vec<Vec<u8>>, SendError> {
        commands::frames(self, invocation)
    }

    fn has_archive(&self) -> bool {
        self.usual_layout(|di| SETTLED_TOTALS.contains(&di)).is_some()
    }

    fn redecode(&self, stored: &StoredFrames, archived: Option<Archived<'_>>) -> Result<Redecoded, RedecodeError> {
        redecode::redecode(self, stored, archived)
    }

    fn driver(self: Arc<Self>) -> Box<dyn Driver> {
        Box::new(dialogue::Cjt188Driver::new(self))
    }

    fn driver_for_showing(self: Arc<Self>) -> Box<dyn Driver> {
        Box::new(dialogue::Cjt188Driver::new(self).taking_any_reached())
    }

    fn simulate(self: Arc<Self>, source: Rc<dyn ValueSource>) -> Box<dyn SimulatedMeter> {
        Box::new(simulated::Simulated::new(self, source))
    }
}
