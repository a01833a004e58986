//! Wired M-Bus: EN 13757-2 and -3.

mod address;
mod archive;
mod chain;
mod commands;
mod cursor;
mod dates;
mod dialogue;
mod explain;
mod fixed;
mod frame;
mod freshness;
mod matchers;
mod model;
mod opening;
mod options;
mod probe;
mod record;
mod redecode;
mod scan;
mod secondary_search;
mod simulated;
mod telegram;
#[cfg(test)]
mod tests;
mod value_information;
mod vif;

use std::rc::Rc;
use std::sync::Arc;

use jiff::civil::Date;
use std::time::Duration;

use super::{
    Archived, Command, Commands, DecodeError, Device, Driver, Endian, FrameMatch, Invocation, JobError, MeterConfig,
    Model, Notes, PollCost, Profile, Protocol, ReadVariant, RedecodeError, Redecoded, ScanContext, SendError,
    SimulatedMeter, StoredFrames, ValueSource,
};
use crate::document::{Item, Reader, parse};
use crate::line::{LocalFuture, Parity, Settings};
use crate::protocol::profile::samples;
use crate::reading::{Medium, Readout};
use address::{Address, Secondary};
pub(super) use dates::encode_type_f;
use model::MbusModel;
pub(super) use model::meaning_of_vif;
use options::Options;

/// Real meters overshoot the standard's window, and USB adapters add delay.
const POLLING_ALLOWANCE: Duration = Duration::from_millis(100);
/// The length of a telegram, for estimates: a meter's own is known only once it has been read.
const USUAL_TELEGRAM: usize = 100;

pub struct Mbus;

/// The latest that a reply may begin, by the standard.
fn standard_window(settings: Settings) -> Duration {
    settings.bit_times(330) + Duration::from_millis(50)
}

impl Protocol for Mbus {
    fn name(&self) -> &'static str {
        "mbus"
    }

    fn default_settings(&self) -> Settings {
        Settings::new(2400, Parity::Even)
    }

    fn timeout(&self, settings: Settings) -> Duration {
        standard_window(settings) + POLLING_ALLOWANCE
    }

    /// 11 bit times. The 33 that are due after an error always pass while the reply window runs out.
    fn idle(&self, settings: Settings) -> Duration {
        settings.bit_times(11)
    }

    fn address_keys(&self) -> &'static [&'static str] {
        &["address", "secondary"]
    }

    fn numbering(&self) -> Option<super::Numbering> {
        Some(super::Numbering { key: "secondary", lengths: &[8, 16], fallbacks: &[] })
    }

    fn option_keys(&self) -> &'static [&'static str] {
        options::KEYS
    }

    fn profile(&self, section: &Reader<'_>) -> Option<Arc<dyn Profile>> {
        Options::read(section);
        let commands = Commands::read(section, Endian::LowFirst, commands::Action::read);
        let profile = MbusProfile { commands, model: MbusModel::read(section).map(Arc::new) };
        samples::run_frames(section, self.name(), &profile);
        Some(Arc::new(profile))
    }

    fn frame_match(&self, bytes: &[u8]) -> FrameMatch {
        explain::frame_match(bytes)
    }

    fn has_secondary_addresses(&self) -> bool {
        true
    }

    fn scan_timeout(&self, settings: Settings) -> Duration {
        standard_window(settings)
    }

    fn usual_settings(&self) -> Vec<Settings> {
        let rates = [2400, 9600, 300, 4800, 1200, 600, 19200, 38400].map(|baud| Settings::new(baud, Parity::Even));
        [&rates[..], &[Settings::new(2400, Parity::None), Settings::new(9600, Parity::None)]].concat()
    }

    fn scan<'a>(&'a self, context: &'a ScanContext<'_>) -> LocalFuture<'a, Result<(), JobError>> {
        if context.options.secondary {
            Box::pin(secondary_search::scan(context))
        } else {
            Box::pin(scan::scan(context))
        }
    }
}

/// A telegram describes itself, so a profile lists no fields.
struct MbusProfile {
    commands: Commands<commands::Action>,
    model: Option<Arc<MbusModel>>,
}

impl Profile for MbusProfile {
    fn device(self: Arc<Self>, config: &MeterConfig<'_>) -> Option<Arc<dyn Device>> {
        let options = Options::read(config.options);
        let address = read_address(config.entry)?;
        Some(Arc::new(Meter { profile: self, options, address, medium: config.medium, settings: config.link.settings }))
    }

    fn decode(&self, bytes: &[u8], notes: &mut Notes) -> Result<Option<Readout>, DecodeError> {
        explain::decode(bytes, notes)
    }

    fn model(&self) -> Option<Arc<dyn Model>> {
        self.model.clone().map(|model| model as Arc<dyn Model>)
    }
}

fn read_address(entry: &Reader<'_>) -> Option<Address> {
    if !entry.has("secondary") {
        let primary = |item: &Item| {
            parse::integer(0..=250)(item)
                .map_err(|problem| format!("{problem}, or give the meter's 8-digit ID as secondary = \"12345678\""))
        };
        return entry.require("address", "5, or secondary = \"12345678\"", primary).map(Address::Primary);
    }
    if entry.has("address") {
        entry.error("address", "a meter has either an address or a secondary; remove one");
    }
    let secondary = |item: &Item| match Secondary::parse(&parse::scalar(item)?)? {
        secondary if secondary.id().contains('F') => {
            Err("an F in the ID would select any digit; give the whole ID".into())
        }
        secondary => Ok(Address::Secondary(secondary)),
    };
    entry.get("secondary", secondary)
}

#[derive(Clone)]
struct Meter {
    profile: Arc<MbusProfile>,
    options: Options,
    address: Address,
    medium: Option<Medium>,
    settings: Settings,
}

impl Device for Meter {
    fn address(&self) -> String {
        self.address.to_string()
    }

    fn wider_address(&self) -> Option<String> {
        let Address::Secondary(secondary) = self.address else { return None };
        Some(secondary.id())
    }

    fn silence_advice(&self) -> Option<&'static str> {
        Some(match self.options.wake_up {
            options::WakeUp::None => {
                "a meter that sleeps needs wake-up bytes: wake_up = \"zeros\", or \"optical\" for an optical head"
            }
            _ => "it was sent wake-up bytes, so compare its wake_up with the maker's manual",
        })
    }

    fn cost(&self) -> PollCost {
        let opening = if matches!(self.address, Address::Primary(_)) { 5 } else { 17 };
        let prepared = [&self.options.application_reset, &self.options.select_records].into_iter().flatten();
        let mut cost = PollCost { exchanges: 2, bytes: opening + 1 + 5 + USUAL_TELEGRAM };
        for data in prepared {
            cost.exchanges += 1;
            cost.bytes += 9 + data.len() + 1;
        }
        cost.bytes += opening::wake_up_cost(self.options.wake_up, self.settings, cost.exchanges);
        cost
    }

    fn variants(&self) -> Vec<ReadVariant> {
        let variant = |(name, subcode): &(String, Vec<u8>)| ReadVariant {
            name: name.clone(),
            about: format!("the readout after an application reset with subcode {}h", hex::encode_upper(subcode)),
        };
        commands::readouts(self).map(variant).collect()
    }

    fn commands(&self) -> Vec<&Command> {
        self.profile.commands.list()
    }

    fn frames(&self, invocation: &Invocation<'_>) -> Result<Vec<Vec<u8>>, SendError> {
        commands::frames(self, invocation)
    }

    fn has_archive(&self) -> bool {
        true
    }

    fn stored_totals(&self, current: &Readout) -> Vec<(Date, Readout)> {
        archive::stored_totals(current).dated
    }

    fn redecode(&self, stored: &StoredFrames, archived: Option<Archived<'_>>) -> Result<Redecoded, RedecodeError> {
        redecode::redecode(stored, archived)
    }

    fn driver(self: Arc<Self>) -> Box<dyn Driver> {
        Box::new(dialogue::MbusDriver::new(self))
    }

    fn simulate(self: Arc<Self>, source: Rc<dyn ValueSource>) -> Box<dyn SimulatedMeter> {
        Box::new(simulated::Simulated::new(self.address, self.medium, source))
    }
}
