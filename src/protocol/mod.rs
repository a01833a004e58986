//! Pure codecs, and a short dialogue over a line. A protocol is one folder, and one entry in [`ALL`].
//!
//! A [`Protocol`] reads its section of a profile file into a [`Profile`]; a profile and an inventory entry make a
//! [`Device`]; and a device makes the [`Driver`] that polls it and the [`SimulatedMeter`] that plays it.
//!
//! Commands, other kinds of read, scanning and archives are methods with defaults, so a protocol has what it defines.
//!
//! The other folders hold what the protocols share: `profile` for reading profiles, `decode` for decoding frames,
//! `dialogue` for talking to a meter, `command` for commands, and `scan` for finding meters.

// The protocols.
pub mod cjt188;
pub mod dlt645;
pub mod haifeng;
pub mod hart;
pub mod huizhong;
pub mod mbus;
pub mod modbus;

// What they share.
mod command;
mod decode;
mod device;
mod dialogue;
#[cfg(test)]
mod fault_suite;
mod profile;
mod scan;
mod simulated;

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use crate::document::Reader;
use crate::line::{Endpoint, LocalFuture, Parity, Settings};
pub use command::{Command, CommandOutcome, Commands, Confirmation, Endian, Invocation, Risk, SendError};
pub use decode::{
    Archived, DecodeError, FrameMatch, Note, Notes, Reason, RedecodeError, Redecoded, StoredFrames, failed_reply,
};
pub use device::{Device, Driver, MeterConfig, Model, PollCost, Profile, ReadVariant};
pub use dialogue::{ArchiveFetch, Fingerprint, JobContext, JobError, LineGuard, Link, PollError, Session};
pub use profile::totals;
pub use scan::{Fallback, FoundMeter, Numbering, Recognition, Resemblance, ScanContext, ScanOptions, Scanner};
pub use simulated::{INSTALLED, Misbehaviour, SimulatedMeter, ValueSource};

pub const ALL: &[&dyn Protocol] = &[
    &cjt188::Cjt188,
    &mbus::Mbus,
    &modbus::Modbus,
    &hart::Hart,
    &haifeng::Haifeng,
    &huizhong::Huizhong,
    &dlt645::Dlt645,
];

/// The time that a meter is assumed to need between a request and its reply, for planning and estimates.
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

    /// None if its meters have only the small addresses that an installer gives them.
    fn numbering(&self) -> Option<Numbering> {
        None
    }

    /// The protocol's own options, which may stand on a meter, its bus or its profile.
    fn option_keys(&self) -> &'static [&'static str];

    /// Reads the protocol's section of a profile, checks the options in it, and runs its samples.
    fn profile(&self, section: &Reader<'_>) -> Option<Arc<dyn Profile>>;

    /// How much pasted bytes look like one of this protocol's frames. `decode` picks a protocol by this.
    fn frame_match(&self, _bytes: &[u8]) -> FrameMatch {
        FrameMatch::None
    }

    /// The addresses that a scan tries by default, and the range of all valid addresses.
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
    fn scan<'a>(&'a self, context: &'a ScanContext<'_>) -> LocalFuture<'a, Result<(), JobError>> {
        let (usual, allowed) = self.scan_addresses();
        Box::pin(async move { context.by_profiles(&context.addresses_to_try(usual, allowed)?).await })
    }
}
