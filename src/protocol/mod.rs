//! Pure codecs, and a short dialogue over a line. A protocol is one folder, and one entry in [`ALL`].
//!
//! A [`Protocol`] reads its section of a profile file into a [`Profile`]; a profile and an inventory entry make a
//! [`Device`]; and a device makes the [`Driver`] that polls it and the [`SimulatedMeter`] that plays it.
//!
//! Commands, other kinds of read, scanning and archives are methods with defaults, so a protocol has what it defines.

mod archive;
mod argument;
pub mod cjt188;
mod command;
mod digits;
mod error;
mod fields;
mod fingerprint;
mod groups;
pub mod haifeng;
pub mod hart;
pub mod huizhong;
mod job;
pub mod mbus;
pub mod modbus;
mod notes;
mod probe;
mod reported;
mod sample;
mod search;
mod session;
mod simulated;
#[cfg(test)]
mod suite;

use std::ops::RangeInclusive;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use crate::document::Reader;
use crate::line::{Endpoint, LocalFuture, Parity, Settings};
use crate::reading::{Medium, Readout};
pub use archive::ArchiveFetch;
pub use argument::Endian;
pub use command::{Answer, Command, Commands, Confirmation, Invocation, Risk, SendError};
pub use error::{DecodeError, PollError, Reason};
pub use fingerprint::Fingerprint;
pub use job::{JobContext, JobError, LineGuard};
pub use notes::{Note, Notes};
pub use search::{Catalogue, FoundMeter, Recognition, ScanOptions, Search};
pub use session::{Link, Session};
pub use simulated::{INSTALLED, Misbehaviour, SimulatedMeter, ValueSource};

pub const ALL: &[&dyn Protocol] =
    &[&cjt188::Cjt188, &mbus::Mbus, &modbus::Modbus, &hart::Hart, &haifeng::Haifeng, &huizhong::Huizhong];

/// What a meter is taken to need between a request and its reply, where wire time is planned or estimated.
pub const USUAL_DELAY: Duration = Duration::from_millis(20);

pub fn named(name: &str) -> Option<&'static dyn Protocol> {
    ALL.iter().copied().find(|protocol| protocol.name().eq_ignore_ascii_case(name.trim()))
}

pub trait Protocol: Sync {
    /// Its name in inventories, profiles and metrics.
    fn name(&self) -> &'static str;

    fn default_settings(&self) -> Settings;

    /// The default wait for a reply's first byte.
    fn timeout(&self, settings: Settings) -> Duration;

    /// The default silence before a request.
    fn idle(&self, settings: Settings) -> Duration;

    fn runs_over(&self, endpoint: &Endpoint) -> bool {
        !matches!(endpoint, Endpoint::ModbusTcp(_))
    }

    /// The keys with which a meter's entry gives its address.
    fn address_keys(&self) -> &'static [&'static str] {
        &["address"]
    }

    /// The protocol's own options, which may stand on a meter, its bus or its profile.
    fn option_keys(&self) -> &'static [&'static str];

    /// Reads the protocol's section of a profile, checks the options in it, and runs its samples.
    fn profile(&self, section: &Reader<'_>) -> Option<Arc<dyn Profile>>;

    /// How much pasted bytes look like one of this protocol's frames.
    fn likeness(&self, _bytes: &[u8]) -> Likeness {
        Likeness::None
    }

    /// The addresses that a scan tries unless it is told others, and those that there can be.
    fn scan_addresses(&self) -> (RangeInclusive<u64>, RangeInclusive<u64>) {
        (1..=247, 0..=255)
    }

    /// Whether a scan can search by the meters' own IDs.
    fn has_secondary_addresses(&self) -> bool {
        false
    }

    /// The wait for a reply in a scan, most of whose probes get none.
    fn scan_timeout(&self, settings: Settings) -> Duration {
        self.timeout(settings)
    }

    /// The settings to try where they are not known, the likeliest first.
    fn usual_settings(&self) -> Vec<Settings> {
        let default = self.default_settings();
        let at = |parity| [9600, 2400, 4800, 1200, 19200].map(|baud| Settings::new(baud, parity));
        let mut all: Vec<_> = [Parity::Even, Parity::None, Parity::Odd].into_iter().flat_map(at).collect();
        all.retain(|&settings| settings != default);
        all.sort_by_key(|settings| settings.parity != default.parity);
        all.insert(0, default);
        all
    }

    /// Finds meters, by default by trying every profile's [`Driver::recognise`] at each address.
    fn scan<'a>(&'a self, search: &'a Search<'_>) -> LocalFuture<'a, Result<(), JobError>> {
        let (usual, allowed) = self.scan_addresses();
        Box::pin(async move { search.by_profiles(&search.numbers(usual, allowed)?).await })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Likeness {
    None,
    /// They hold its start byte.
    Faint,
    /// They hold a header of its own.
    Strong,
    /// They hold a frame of this many bytes whose checksum holds.
    Sound(usize),
}

/// What a profile needs to know of a meter's place in the inventory.
pub struct Siting<'a> {
    /// The meter's own entry, for its address.
    pub entry: &'a Reader<'a>,
    /// The entry over its bus over its profile, for the protocol's options.
    pub options: &'a Reader<'a>,
    pub endpoint: &'a Endpoint,
    pub link: Link,
    pub medium: Option<Medium>,
}

/// A meter model.
pub trait Profile: Send + Sync {
    fn device(self: Arc<Self>, siting: &Siting<'_>) -> Option<Arc<dyn Device>>;

    /// Decodes one frame with whatever leads in to it. A sound frame that holds no reading, a request say, gives none.
    fn decode(&self, _bytes: &[u8], _notes: &mut Notes) -> Result<Option<Readout>, DecodeError> {
        Err(DecodeError::new(Reason::UnknownLayout, "a frame of this protocol means nothing without its request"))
    }
}

/// What one poll puts on the wire, roughly.
#[derive(Clone, Copy, Debug)]
pub struct Cost {
    pub exchanges: u32,
    pub bytes: usize,
}

/// Something that `read` can ask a meter for, other than what a poll does.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Variant {
    pub name: String,
    pub about: String,
}

/// One meter of the inventory.
pub trait Device: Send + Sync {
    /// The address in the one spelling that makes equal addresses equal text.
    fn address(&self) -> String;

    /// A wildcard address that this meter answers too, so that no other meter on the bus may be listed under it.
    fn wider_address(&self) -> Option<String> {
        None
    }

    /// Whether any meter on the line would take this address for its own.
    fn is_wildcard(&self) -> bool {
        false
    }

    fn cost(&self) -> Cost;

    fn variants(&self) -> Vec<Variant> {
        Vec::new()
    }

    fn commands(&self) -> Vec<&Command> {
        Vec::new()
    }

    /// The frames that an order would put on the wire, for a dry run.
    fn frames(&self, order: &Invocation<'_>) -> Result<Vec<Vec<u8>>, SendError> {
        Err(order.unknown())
    }

    fn has_archive(&self) -> bool {
        false
    }

    fn driver(self: Arc<Self>) -> Box<dyn Driver>;

    fn simulate(self: Arc<Self>, plant: Rc<dyn ValueSource>) -> Box<dyn SimulatedMeter>;
}

/// Talks to one meter, and remembers what it has learned of it.
pub trait Driver {
    /// One whole reading, or none. A read of one of the device's variants leaves the meter as polls need it.
    fn poll<'a>(
        &'a mut self,
        session: &'a mut Session<'_>,
        variant: Option<&'a str>,
    ) -> LocalFuture<'a, Result<Readout, PollError>>;

    /// Takes over from an earlier driver, whose last reading ended with this frame.
    fn resume(&mut self, _last_frame: Fingerprint) {}

    /// Another driver has used the line, so the meter's link may not be as this one left it.
    fn forget_link_state(&mut self) {}

    /// Sends one of the device's commands, and reads it back where it can. Consent, wildcards, the record in `events`
    /// and reading back a clock are the caller's. Repeat the command only through [`Session::retry_order`].
    fn send<'a>(
        &'a mut self,
        _session: &'a mut Session<'_>,
        order: &'a Invocation<'_>,
    ) -> LocalFuture<'a, Result<Answer, SendError>> {
        Box::pin(async { Err(order.unknown()) })
    }

    /// Whether the meter is of this driver's profile, for a scan. By default it is if a poll gives a reading.
    fn recognise<'a>(&'a mut self, session: &'a mut Session<'_>) -> LocalFuture<'a, Result<Recognition, PollError>> {
        Box::pin(async { self.poll(session, None).await.map(Recognition::Yes) })
    }

    /// Adds the meter's archives to `fetch`. This driver has just polled it.
    fn fetch<'a>(&'a mut self, _fetch: &'a mut ArchiveFetch<'_>) -> LocalFuture<'a, Result<(), JobError>> {
        Box::pin(async { Ok(()) })
    }
}
