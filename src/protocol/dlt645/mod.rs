//! DL/T 645, the Chinese standard for electricity meters, in its editions of 2007 and 1997.

mod address;
mod broadcast;
mod data;
mod dialogue;
mod exchange;
mod explain;
mod field;
mod frame;
mod identifier;
mod presence;
mod profile;
mod redecode;
mod scan;
mod simulated;
#[cfg(test)]
mod tests;
mod wildcard_probe;

use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use super::{
    Archived, Command, DecodeError, Device, Driver, Fallback, FrameMatch, Invocation, JobError, MeterConfig, Notes,
    Numbering, PollCost, Profile, Protocol, ReadVariant, RedecodeError, Redecoded, ScanContext, SendError,
    SimulatedMeter, StoredFrames, ValueSource,
};
use crate::document::{Reader, parse};
use crate::line::{LocalFuture, Outcome, Parity, Settings};
use crate::protocol::decode::summed_frame::TRAILER;
use crate::protocol::profile::{groups, samples};
use crate::reading::{Readout, Scope};
use address::Address;
use field::Field;
use frame::{HEADER, PREAMBLE};
use identifier::Edition;
use profile::Dlt645Profile;

pub struct Dlt645;

impl Protocol for Dlt645 {
    fn name(&self) -> &'static str {
        "dlt645"
    }

    fn default_settings(&self) -> Settings {
        Settings::new(2400, Parity::Even)
    }

    fn timeout(&self, settings: Settings) -> Duration {
        Duration::from_millis(500) + settings.byte_times(10)
    }

    /// The standard gives a master no pause. This is the one that it gives a meter, to turn the line round.
    fn idle(&self, _: Settings) -> Duration {
        Duration::from_millis(20)
    }

    fn numbering(&self) -> Option<Numbering> {
        const OLD_EDITION: Fallback =
            Fallback { after: Outcome::Timeout, key: "edition", value: || Edition::Of1997.setting().1 };
        Some(Numbering { key: "address", lengths: &[address::DIGITS], fallbacks: &[OLD_EDITION] })
    }

    fn option_keys(&self) -> &'static [&'static str] {
        &["edition", "groups"]
    }

    fn profile(&self, section: &Reader<'_>) -> Option<Arc<dyn Profile>> {
        let profile = Dlt645Profile::read(section);
        groups::polled(section, profile.groups(profile::edition(section)));
        samples::run_frames(section, self.name(), &profile);
        Some(Arc::new(profile))
    }

    fn frame_match(&self, bytes: &[u8]) -> FrameMatch {
        explain::frame_match(bytes)
    }

    /// The standard fixes the parity.
    fn usual_settings(&self) -> Vec<Settings> {
        [2400, 1200, 9600, 4800, 19200].map(|baud| Settings::new(baud, Parity::Even)).into()
    }

    fn scan<'a>(&'a self, context: &'a ScanContext<'_>) -> LocalFuture<'a, Result<(), JobError>> {
        Box::pin(scan::scan(context))
    }
}

impl Profile for Dlt645Profile {
    fn device(self: Arc<Self>, config: &MeterConfig<'_>) -> Option<Arc<dyn Device>> {
        let edition = profile::edition(config.options);
        let groups = groups::polled(config.options, self.groups(edition));
        for part in config.billed_parts {
            if !self.fields(edition).any(|field| part.is_plain(&field.meaning, 0)) {
                let message = format!("its profile has no value for {part}, so that gets no total; check the spelling");
                config.entry.findings.warn(config.entry.place(), message);
            }
        }
        let address =
            config.entry.require("address", "\"000012345678\"", |item| Address::parse(&parse::scalar(item)?))?;
        Some(Arc::new(Meter { profile: self, edition, groups, billed_parts: config.billed_parts.to_vec(), address }))
    }

    fn decode(&self, bytes: &[u8], notes: &mut Notes) -> Result<Option<Readout>, DecodeError> {
        explain::decode(bytes, self, notes)
    }
}

struct Meter {
    profile: Arc<Dlt645Profile>,
    edition: Edition,
    /// Those that a poll reads.
    groups: Vec<String>,
    /// A poll reads these too, whatever their groups.
    billed_parts: Vec<Scope>,
    address: Address,
}

impl Meter {
    fn fields(&self) -> impl Iterator<Item = &Field> {
        self.profile.fields(self.edition)
    }

    /// Whether the meter's own point or a channel is billed from the field.
    fn is_billed(&self, field: &Field) -> bool {
        field.is_total() || self.billed_parts.iter().any(|part| part.is_plain(&field.meaning, 0))
    }

    fn is_polled(&self, field: &Field) -> bool {
        self.groups.contains(&field.group) || self.is_billed(field)
    }
}

impl Device for Meter {
    fn address(&self) -> String {
        self.address.to_string()
    }

    fn wider_address(&self) -> Option<String> {
        // An address that is filled up with AA is the same meter as the one with zeros.
        let with_zeros = self.address.number().filter(|&number| number != self.address);
        Some(with_zeros.unwrap_or(Address::ANY).to_string())
    }

    fn is_wildcard(&self) -> bool {
        self.address == Address::ANY || (self.edition == Edition::Of2007 && self.address.has_wildcards())
    }

    fn address_warning(&self) -> Option<String> {
        (self.is_wildcard() && self.address != Address::ANY).then(|| {
            format!(
                "AA in {} is a wildcard that a neighbour may answer to, so no reply with further digits is ever \
                 stored; list the meter's full address, which `meterd read` shows as its serial",
                self.address
            )
        })
    }

    fn request_keys(&self) -> Vec<(String, toml::Value)> {
        vec![self.edition.setting()]
    }

    fn silence_advice(&self) -> Option<&'static str> {
        Some(match self.edition {
            Edition::Of2007 => "an older meter needs edition = 1997, and often baud = 1200",
            Edition::Of1997 => {
                "a meter of 1997 often needs baud = 1200, and may want AA for each leading 00 of its address"
            }
        })
    }

    fn largest_clock_step(&self) -> Option<Duration> {
        Some(broadcast::LARGEST_STEP)
    }

    fn cost(&self) -> PollCost {
        let each_way = PREAMBLE.len() + HEADER + self.edition.width() + TRAILER;
        let polled = Vec::from_iter(self.fields().filter(|field| self.is_polled(field)));
        PollCost { exchanges: polled.len() as u32, bytes: polled.iter().map(|field| 2 * each_way + field.bytes).sum() }
    }

    fn variants(&self) -> Vec<ReadVariant> {
        groups::variants(self.profile.groups(self.edition))
    }

    fn commands(&self) -> Vec<&Command> {
        self.profile.commands.list()
    }

    fn frames(&self, invocation: &Invocation<'_>) -> Result<Vec<Vec<u8>>, SendError> {
        Ok(vec![broadcast::request(&self.profile, invocation)?])
    }

    fn redecode(&self, stored: &StoredFrames, _: Option<Archived<'_>>) -> Result<Redecoded, RedecodeError> {
        redecode::redecode(self, stored)
    }

    fn driver(self: Arc<Self>) -> Box<dyn Driver> {
        Box::new(dialogue::Dlt645Driver::new(self))
    }

    fn driver_for_showing(self: Arc<Self>) -> Box<dyn Driver> {
        Box::new(dialogue::Dlt645Driver::new(self).taking_any_reached())
    }

    fn simulate(self: Arc<Self>, source: Rc<dyn ValueSource>) -> Box<dyn SimulatedMeter> {
        Box::new(simulated::Simulated::new(self, source))
    }
}
