//! HART, as a primary master, over RS-485 or a serial HART modem.

mod commands;
mod dialogue;
mod explain;
mod field;
mod frame;
mod layouts;
mod link;
mod profile;
mod redecode;
mod reply;
mod simulated;
#[cfg(test)]
mod tests;
mod units;
mod variables;

use std::ops::RangeInclusive;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use super::{
    Archived, Command, DecodeError, Device, Driver, FrameMatch, Invocation, JobError, MeterConfig, Notes, PollCost,
    Profile, Protocol, ReadVariant, RedecodeError, Redecoded, ScanContext, SendError, SimulatedMeter, StoredFrames,
    ValueSource,
};
use crate::document::{Reader, parse};
use crate::line::{LocalFuture, Parity, Settings};
use crate::protocol::profile::{groups, samples};
use crate::protocol::scan::single_probe;
use crate::reading::Readout;
use frame::{Address, FEWEST_PREAMBLES, LAST_POLLING_ADDRESS};
use profile::{HartProfile, Options};
use reply::{Identity, command};

/// The variables that commands 9 and 33 read at a time.
const SLOTS: usize = 4;
const ON_THE_LOOP: Settings = Settings::new(1200, Parity::Odd);

pub struct Hart;

impl Protocol for Hart {
    fn name(&self) -> &'static str {
        "hart"
    }

    fn default_settings(&self) -> Settings {
        ON_THE_LOOP
    }

    /// A device has 28 byte times to begin its reply, and needs as long on a line that is faster than the current loop.
    fn timeout(&self, settings: Settings) -> Duration {
        settings.byte_times(link::LINK_QUIET).max(ON_THE_LOOP.byte_times(link::LINK_QUIET))
    }

    /// Long enough for a secondary master to take its turn.
    fn idle(&self, settings: Settings) -> Duration {
        settings.byte_times(8)
    }

    fn option_keys(&self) -> &'static [&'static str] {
        profile::OPTION_KEYS
    }

    fn profile(&self, section: &Reader<'_>) -> Option<Arc<dyn Profile>> {
        let profile = Arc::new(HartProfile::read(section));
        samples::run_frames(section, self.name(), &*profile);
        Some(profile)
    }

    fn frame_match(&self, bytes: &[u8]) -> FrameMatch {
        explain::frame_match(bytes)
    }

    fn scan_addresses(&self) -> (RangeInclusive<u64>, RangeInclusive<u64>) {
        (0..=LAST_POLLING_ADDRESS.into(), 0..=LAST_POLLING_ADDRESS.into())
    }

    fn scan_timeout(&self, settings: Settings) -> Duration {
        settings.byte_times(link::LINK_QUIET).max(Duration::from_millis(150))
    }

    /// The standard profile suits any device, so it is tried last.
    fn scan<'a>(&'a self, context: &'a ScanContext<'_>) -> LocalFuture<'a, Result<(), JobError>> {
        let (usual, allowed) = self.scan_addresses();
        let mut profiles = context.scanner.profiles();
        let standard = profiles.len().min(1);
        profiles.rotate_left(standard);
        Box::pin(async move { single_probe::scan(context, &context.addresses_to_try(usual, allowed)?, profiles).await })
    }
}

impl Profile for HartProfile {
    fn device(self: Arc<Self>, config: &MeterConfig<'_>) -> Option<Arc<dyn Device>> {
        let options = Options::read(config.options, &self.variables);
        let address = config.entry.require("address", "1", |item| Address::parse(&parse::scalar(item)?))?;
        Some(Arc::new(Meter { profile: self, options, address }))
    }

    fn decode(&self, bytes: &[u8], notes: &mut Notes) -> Result<Option<Readout>, DecodeError> {
        explain::decode(bytes, self, notes)
    }
}

struct Meter {
    profile: Arc<HartProfile>,
    options: Options,
    address: Address,
}

impl Meter {
    /// The codes of the variables in these groups.
    fn codes(&self, groups: &[String]) -> Vec<u8> {
        let variables = self.profile.variables.iter();
        variables.filter(|variable| groups.contains(&variable.group)).map(|variable| variable.code).collect()
    }

    fn read_command(&self, lacks_command_9: bool) -> u8 {
        self.options.read_command.unwrap_or(match (self.profile.variables.is_empty(), lacks_command_9) {
            (true, _) => command::DYNAMIC_VARIABLES,
            (false, true) => command::VARIABLES,
            (false, false) => command::VARIABLES_WITH_STATUS,
        })
    }

    fn preambles(&self, identity: Identity) -> u8 {
        identity.preambles.max(self.options.preambles)
    }
}

impl Device for Meter {
    fn address(&self) -> String {
        self.address.to_string()
    }

    fn cost(&self) -> PollCost {
        let count = self.codes(&self.options.groups).len();
        // A variable costs its code in the request, and its slot in the reply.
        let (exchanges, data) = match self.read_command(false) {
            command::DYNAMIC_VARIABLES => (1, 24),
            command::VARIABLES => (count.div_ceil(SLOTS), 7 * count),
            _ => (count.div_ceil(SLOTS), 9 * count + count.div_ceil(SLOTS)),
        };
        // Each way a preamble, a long header and a checksum; and the reply's two status bytes.
        let framing = usize::from(self.options.preambles + FEWEST_PREAMBLES) + 2 * 9 + 2;
        PollCost { exchanges: exchanges as u32, bytes: exchanges * framing + data }
    }

    fn variants(&self) -> Vec<ReadVariant> {
        let variables = self.profile.variables.iter().filter(|_| variables::asks_by_code(self.read_command(false)));
        groups::variants(variables.map(|variable| &*variable.group))
    }

    fn commands(&self) -> Vec<&Command> {
        self.profile.commands.list()
    }

    fn frames(&self, invocation: &Invocation<'_>) -> Result<Vec<Vec<u8>>, SendError> {
        commands::frames(self, invocation)
    }

    fn redecode(&self, stored: &StoredFrames, _: Option<Archived<'_>>) -> Result<Redecoded, RedecodeError> {
        redecode::redecode(self, stored)
    }

    fn driver(self: Arc<Self>) -> Box<dyn Driver> {
        Box::new(dialogue::HartDriver::new(self))
    }

    fn simulate(self: Arc<Self>, source: Rc<dyn ValueSource>) -> Box<dyn SimulatedMeter> {
        Box::new(simulated::Simulated::new(self, source))
    }
}
