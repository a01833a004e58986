//! The traits that lead from a meter model to one meter: [`Profile`], [`Device`] and [`Driver`].

use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use jiff::civil::Date;

use super::{
    ArchiveFetch, Archived, Command, CommandOutcome, DecodeError, Fingerprint, Invocation, JobError, Link, Notes,
    PollError, Reason, Recognition, RedecodeError, Redecoded, SendError, Session, SimulatedMeter, StoredFrames,
    ValueSource,
};
use crate::document::Reader;
use crate::line::{Endpoint, LocalFuture};
use crate::reading::{Medium, ModelId, Readout, Rules, Scope};

/// What a profile needs to know of a meter's place in the inventory.
pub struct MeterConfig<'a> {
    /// The meter's own entry, for its address.
    pub entry: &'a Reader<'a>,
    /// The entry over its bus over its profile, for the protocol's options.
    pub options: &'a Reader<'a>,
    pub endpoint: &'a Endpoint,
    pub link: Link,
    pub medium: Option<Medium>,
    /// The parts of the meter, such as tariffs, that its `totals` and its channels are billed from.
    pub billed_parts: &'a [Scope],
}

/// A meter model.
pub trait Profile: Send + Sync {
    fn device(self: Arc<Self>, config: &MeterConfig<'_>) -> Option<Arc<dyn Device>>;

    /// Decodes one frame with whatever leads in to it. A sound frame that holds no reading, a request say, gives none.
    fn decode(&self, _bytes: &[u8], _notes: &mut Notes) -> Result<Option<Readout>, DecodeError> {
        Err(DecodeError::new(Reason::UnknownLayout, "a frame of this protocol means nothing without its request"))
    }

    /// What it says of replies that describe themselves, if anything.
    fn model(&self) -> Option<Arc<dyn Model>> {
        None
    }
}

/// What a reply that describes itself still leaves to be known of its meter.
pub trait Model: Send + Sync {
    /// The meters to which it applies without being named in the inventory.
    fn applies_to(&self) -> &[ModelId];

    fn totals(&self) -> &Rules;

    /// Sets the flags as this model means its status bits.
    fn set_flags(&self, readout: &mut Readout);
}

/// What one poll puts on the wire, roughly.
#[derive(Clone, Copy, Debug)]
pub struct PollCost {
    pub exchanges: u32,
    pub bytes: usize,
}

/// Something that `read` can ask a meter for, other than what a poll does.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ReadVariant {
    pub name: String,
    pub about: String,
}

/// One meter of the inventory.
pub trait Device: Send + Sync {
    /// The address in the one spelling that makes equal addresses equal text.
    fn address(&self) -> String;

    /// A wildcard address that this meter also answers to. No other meter on the bus may be listed under it.
    fn wider_address(&self) -> Option<String> {
        None
    }

    /// Whether the address is a wildcard, which any meter on the line would answer to.
    fn is_wildcard(&self) -> bool {
        false
    }

    /// Why polls will take no reply at this address, if they will not.
    fn address_warning(&self) -> Option<String> {
        None
    }

    /// Whether such a meter answers an address of which only some bytes are wildcards.
    fn obeys_partial_wildcards(&self) -> bool {
        false
    }

    /// The options that decide whether a meter answers at all, as a scan writes them.
    fn request_keys(&self) -> Vec<(String, toml::Value)> {
        Vec::new()
    }

    /// What else to try if the meter is silent, such as waking it.
    fn silence_advice(&self) -> Option<&'static str> {
        None
    }

    /// The start and the count of each read of its registers must be multiples of this.
    fn read_alignment(&self) -> u16 {
        1
    }

    /// The furthest that its clock can be moved, if there is a limit.
    fn largest_clock_step(&self) -> Option<Duration> {
        None
    }

    fn cost(&self) -> PollCost;

    fn variants(&self) -> Vec<ReadVariant> {
        Vec::new()
    }

    fn commands(&self) -> Vec<&Command> {
        Vec::new()
    }

    /// The frames that a command would put on the wire, for a dry run.
    fn frames(&self, invocation: &Invocation<'_>) -> Result<Vec<Vec<u8>>, SendError> {
        Err(invocation.unknown())
    }

    fn has_archive(&self) -> bool {
        false
    }

    /// The dated totals that a poll's own reply carries, each with the day at whose start it held.
    fn stored_totals(&self, _current: &Readout) -> Vec<(Date, Readout)> {
        Vec::new()
    }

    /// Decodes the frames of an earlier poll, or of an `archived` total, as this meter's driver would today.
    fn redecode(&self, stored: &StoredFrames, archived: Option<Archived<'_>>) -> Result<Redecoded, RedecodeError>;

    fn driver(self: Arc<Self>) -> Box<dyn Driver>;

    /// A driver for a reading that is shown and never stored. It takes the reply of any meter that the address reaches.
    fn driver_for_showing(self: Arc<Self>) -> Box<dyn Driver> {
        self.driver()
    }

    fn simulate(self: Arc<Self>, source: Rc<dyn ValueSource>) -> Box<dyn SimulatedMeter>;
}

/// Talks to one meter, and remembers what it has learned of it.
pub trait Driver {
    /// Reads the meter, and gives a whole reading or an error. After reading a `variant`, the meter is left in the
    /// state that ordinary polls need.
    fn poll<'a>(
        &'a mut self,
        session: &'a mut Session<'_>,
        variant: Option<&'a str>,
    ) -> LocalFuture<'a, Result<Readout, PollError>>;

    /// Takes over from an earlier driver, whose last reading ended with this frame.
    fn resume(&mut self, _last_frame: Fingerprint) {}

    /// Forgets what is assumed about the meter's link state, because another driver has used the line.
    fn forget_link_state(&mut self) {}

    /// Sends one of the device's commands, and reads it back where it can. The caller checks consent and wildcards,
    /// records the event, and reads back a clock. Repeat the command only through [`Session::retry_command`].
    fn send<'a>(
        &'a mut self,
        _session: &'a mut Session<'_>,
        invocation: &'a Invocation<'_>,
    ) -> LocalFuture<'a, Result<CommandOutcome, SendError>> {
        Box::pin(async { Err(invocation.unknown()) })
    }

    /// Checks, for a scan, whether the meter fits this driver's profile. By default it does if a poll gives a reading.
    fn recognise<'a>(&'a mut self, session: &'a mut Session<'_>) -> LocalFuture<'a, Result<Recognition, PollError>> {
        Box::pin(async { self.poll(session, None).await.map(Recognition::Yes) })
    }

    /// Adds the meter's archives to `fetch`. This driver has just polled it.
    fn fetch<'a>(&'a mut self, _fetch: &'a mut ArchiveFetch<'_>) -> LocalFuture<'a, Result<(), JobError>> {
        Box::pin(async { Ok(()) })
    }
}
