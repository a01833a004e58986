//! Modbus RTU and TCP. What the registers mean is all in the profile.

mod adapter;
mod archive;
mod commands;
mod dialogue;
mod field;
mod frame;
mod lacking;
mod no_data;
mod plan;
mod profile;
mod raw;
mod recognise;
mod redecode;
mod register;
mod replies;
mod scaled;
mod scaling;
mod scan;
mod simulated;
mod stored_request;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use super::{
    Archived, Command, Device, Driver, Invocation, JobError, Link, MeterConfig, PollCost, Profile, Protocol,
    ReadVariant, RedecodeError, Redecoded, ScanContext, SendError, SimulatedMeter, StoredFrames, USUAL_DELAY,
    ValueSource,
};
use crate::document::{Reader, parse};
use crate::line::{Endpoint, LocalFuture, Parity, Settings};
use crate::protocol::profile::groups;
use field::Field;
use frame::Envelope;
use plan::{Reach, ReadLimits};
use profile::{MOST_REGISTERS, ModbusProfile};
pub use raw::{Interpretation, RegisterQuery, RegisterRun, interpretations};
use register::Span;
use scaled::Scaled;

/// The bytes of an RTU read and of its reply, without the registers.
const READ_OVERHEAD: usize = 8 + 5;

pub struct Modbus;

impl Protocol for Modbus {
    fn name(&self) -> &'static str {
        "modbus"
    }

    fn default_settings(&self) -> Settings {
        Settings::new(9600, Parity::None)
    }

    fn timeout(&self, _: Settings) -> Duration {
        Duration::from_secs(1)
    }

    /// 3.5 characters of 11 bits, and a fixed time above 19200 baud.
    fn idle(&self, settings: Settings) -> Duration {
        (settings.bit_times(77) / 2).max(settings.byte_times(7) / 2).max(Duration::from_micros(1750))
    }

    fn runs_over(&self, _: &Endpoint) -> bool {
        true
    }

    fn option_keys(&self) -> &'static [&'static str] {
        &["groups", "max_registers"]
    }

    fn profile(&self, section: &Reader<'_>) -> Option<Arc<dyn Profile>> {
        let profile = ModbusProfile::read(section);
        Options::read(section, &profile);
        Some(Arc::new(profile))
    }

    fn scan_timeout(&self, settings: Settings) -> Duration {
        Duration::from_millis(200) + settings.byte_times(10)
    }

    fn scan<'a>(&'a self, context: &'a ScanContext<'_>) -> LocalFuture<'a, Result<(), JobError>> {
        Box::pin(scan::scan(context))
    }
}

#[derive(Clone)]
struct Options {
    /// The groups that a poll reads.
    groups: Vec<String>,
    max_registers: u16,
}

impl Options {
    fn read(reader: &Reader<'_>, profile: &ModbusProfile) -> Self {
        let spans = profile.fields.iter().flat_map(Field::spans);
        let widest = spans.map(|span| span.aligned(profile.alignment).count).max().unwrap_or(1);
        Self {
            groups: groups::polled(reader, profile.groups()),
            max_registers: reader
                .get("max_registers", parse::integer(widest..=MOST_REGISTERS))
                .unwrap_or(MOST_REGISTERS),
        }
    }
}

impl Profile for ModbusProfile {
    fn device(self: Arc<Self>, config: &MeterConfig<'_>) -> Option<Arc<dyn Device>> {
        let options = Options::read(config.options, &self);
        let envelope = Envelope::of(config.endpoint);
        // On a serial line 0 is the broadcast. The standard stops at 247, but the V51 goes to 255.
        let unit = config.entry.require("address", "1", parse::integer(u8::from(envelope == Envelope::Rtu)..=255))?;
        Some(Arc::new(Meter { profile: self, options, envelope, unit, link: config.link }))
    }
}

#[derive(Clone)]
struct Meter {
    profile: Arc<ModbusProfile>,
    options: Options,
    envelope: Envelope,
    unit: u8,
    link: Link,
}

impl Meter {
    /// The fields that a poll reads.
    fn fields(&self) -> impl Iterator<Item = &Field> {
        self.profile.fields.iter().filter(|field| self.options.groups.contains(&field.group))
    }

    /// The shortest read of `span` that the meter takes.
    fn aligned(&self, span: Span) -> Span {
        span.aligned(self.profile.alignment)
    }

    /// The shortest reads of those registers that a poll can do without.
    fn optional_reads(&self) -> BTreeSet<Span> {
        let required = self.fields().filter(|field| !field.is_optional).flat_map(Field::essential_spans);
        let required: Vec<Span> = required.map(|span| self.aligned(span)).collect();
        let all = self.fields().flat_map(Field::spans).map(|span| self.aligned(span));
        all.filter(|&read| !required.iter().any(|required| required.holds(read))).collect()
    }

    /// The reads of a poll. `lacking` are those of the optional reads that the meter refuses.
    fn plan(&self, reach: Reach, lacking: &[Span]) -> Vec<Span> {
        let limits = self.limits(reach, lacking);
        let has = |span: Span| !lacking.contains(&self.aligned(span));
        let mut needed = Vec::new();
        let mut values = Vec::new();
        for field in self.fields().filter(|field| field.essential_spans().all(has)) {
            needed.extend(field.spans().filter(|&span| has(span)));
            let Scaled { value, mut scaling } = field.scaled();
            scaling.retain(|&span| has(span));
            if !scaling.is_empty() {
                values.push(Scaled { value, scaling });
            }
        }
        if reach == Reach::ToScaling {
            plan::join_scaling(&mut needed, &values, &limits);
        }
        plan::plan(needed, &values, &limits)
    }

    /// A Modbus TCP server is usually a gateway to a serial line, so it is planned for as one.
    fn limits<'a>(&'a self, reach: Reach, lacking: &'a [Span]) -> ReadLimits<'a> {
        let settings = self.link.settings;
        let request = settings.byte_times(READ_OVERHEAD) + self.link.idle + USUAL_DELAY;
        let request_cost = (reach != Reach::Nowhere).then(|| request.div_duration_f64(settings.byte_times(2)));
        ReadLimits {
            max_registers: self.options.max_registers,
            alignment: self.profile.alignment,
            never_read: &self.profile.never_read,
            lacking,
            request_cost,
        }
    }
}

impl Device for Meter {
    fn address(&self) -> String {
        self.unit.to_string()
    }

    fn cost(&self) -> PollCost {
        let reads = self.plan(Reach::ToScaling, &[]);
        PollCost {
            exchanges: reads.len() as u32,
            bytes: reads.iter().map(|read| READ_OVERHEAD + 2 * usize::from(read.count)).sum(),
        }
    }

    /// A gateway passes unit 0 on as the broadcast.
    fn is_wildcard(&self) -> bool {
        self.unit == 0
    }

    fn read_alignment(&self) -> u16 {
        self.profile.alignment
    }

    fn variants(&self) -> Vec<ReadVariant> {
        groups::variants(self.profile.groups())
    }

    fn commands(&self) -> Vec<&Command> {
        self.profile.commands.list()
    }

    fn frames(&self, invocation: &Invocation<'_>) -> Result<Vec<Vec<u8>>, SendError> {
        commands::frames(self, invocation)
    }

    fn has_archive(&self) -> bool {
        !self.profile.archives.is_empty()
    }

    fn redecode(&self, stored: &StoredFrames, archived: Option<Archived<'_>>) -> Result<Redecoded, RedecodeError> {
        redecode::redecode(self, stored, archived)
    }

    fn driver(self: Arc<Self>) -> Box<dyn Driver> {
        Box::new(dialogue::ModbusDriver::new(self))
    }

    fn simulate(self: Arc<Self>, source: Rc<dyn ValueSource>) -> Box<dyn SimulatedMeter> {
        Box::new(simulated::Simulated::new(self, source))
    }
}
