//! The model: what a meter said, in exact numbers. No I/O.

#[macro_use]
mod keyword;

mod columns;
mod decimal;
mod flags;
mod json;
mod metering;
#[cfg(test)]
mod shown;
mod unit;
mod value;

use jiff::Timestamp;
use jiff::civil::DateTime;

pub use columns::{Column, Counter, Scale, Total};
pub use decimal::Decimal;
#[cfg(test)]
pub use decimal::dec;
pub use flags::{Flags, flag};
pub use keyword::Keyword;
pub use metering::{
    Basis, COLUMN_QUANTITIES, Chosen, Coverage, EXPORT, Metering, NoTotal, Records, Rule, Rules, Scope, Selector,
    counter_of, lacks_total, no_total_advice, unbilled_subunits,
};
pub use unit::{Dimension, Unit};
pub use value::{Datum, Function, Meaning, Value, dimension_of, qualifier, quantity};

keywords! {
    pub enum Medium {
        Heat = "heat",
        Cooling = "cooling",
        Water = "water",
        HotWater = "hot-water",
        Gas = "gas",
        Electricity = "electricity",
    }
}

keywords! {
    pub enum Source {
        Poll = "poll",
        Archive = "archive",
        Import = "import",
    }
}

/// Everything that a meter said in one poll.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Readout {
    /// The identity that the device reports.
    pub serial: Option<String>,
    pub medium: Option<Medium>,
    pub flags: Flags,
    pub values: Vec<Value>,
    /// The replies that the values came from, as evidence.
    pub frames: Vec<Vec<u8>>,
    /// What each frame answers, in its protocol's own words. It is empty where the frames say that themselves.
    pub requests: Vec<String>,
    pub model: Option<ModelId>,
    pub coverage: Coverage,
    /// The columns that are not simply the plain values, once it is a point's reading.
    pub chosen: Vec<Chosen>,
    /// The point's factor, which the columns have in them and `values` do not.
    pub factor: Option<Decimal>,
}

/// What a meter says that it is, in M-Bus's codes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ModelId {
    pub maker: String,
    /// A profile may leave it open.
    pub version: Option<u8>,
    pub medium: u8,
}

impl ModelId {
    pub fn covers(&self, sender: &Self) -> bool {
        self.maker == sender.maker
            && self.medium == sender.medium
            && (self.version.is_none() || self.version == sender.version)
    }
}

impl std::fmt::Display for ModelId {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let version = self.version.map(|version| format!(", version 0x{version:02X}")).unwrap_or_default();
        write!(f, "maker {}{version}, medium 0x{:02X}", self.maker, self.medium)
    }
}

impl Readout {
    /// The meter's own clock.
    pub fn meter_time(&self) -> Option<DateTime> {
        self.plain(quantity::CLOCK)?.text().filter(|text| text.contains('T'))?.parse().ok()
    }
}

/// A readout of a metering point at a time.
#[derive(Clone, Debug, PartialEq)]
pub struct Reading {
    pub meter: String,
    pub read_at: Timestamp,
    pub source: Source,
    pub readout: Readout,
}

/// The kinds of event that meterd itself reads back.
pub mod event_kind {
    pub const OFFLINE: &str = "offline";
    pub const ONLINE: &str = "online";
    pub const UNDECODABLE: &str = "undecodable";
    pub const REFUSED: &str = "refused";
    pub const DAMAGED: &str = "damaged";
    /// The events that hold replies which gave no reading. Retention drops them with the frames of readings.
    pub const FAILED_REPLIES: [&str; 3] = [UNDECODABLE, REFUSED, DAMAGED];
    /// `GAP` opens a gap in a meter's readings and `BACKFILL` closes it, so an open gap outlasts a restart.
    pub const GAP: &str = "gap";
    pub const BACKFILL: &str = "backfill";
    pub const TOTAL_CHANGED: &str = "total-changed";
    pub const LEND: &str = "lend";
    pub const REDECODE: &str = "redecode";
    pub const REDECODE_UNDONE: &str = "redecode-undone";
}

/// Something that happened to a meter, or to the site where `meter` is none.
#[derive(Clone, Debug, PartialEq)]
pub struct Event {
    pub meter: Option<String>,
    pub at: Timestamp,
    pub kind: String,
    pub detail: String,
}

impl Event {
    pub fn new(meter: &str, at: Timestamp, kind: &str, detail: impl Into<String>) -> Self {
        Self { meter: Some(meter.to_owned()), at, kind: kind.to_owned(), detail: detail.into() }
    }
}

/// Tells one sending of a command to a meter from all others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CommandId(pub i64);

/// The record of a command is made in two steps, so that a sender which is cut off in between leaves one too.
#[derive(Clone, Debug, PartialEq)]
pub enum CommandStep<E = Event> {
    /// It is about to be sent. The event stands unless the second step comes.
    Intended(CommandId, E),
    /// The event takes the place of the first. There is none if nothing was sent.
    Ended(CommandId, Option<E>),
}

impl CommandStep {
    pub fn map<T>(self, convert: impl FnOnce(Event) -> T) -> CommandStep<T> {
        match self {
            Self::Intended(id, event) => CommandStep::Intended(id, convert(event)),
            Self::Ended(id, outcome) => CommandStep::Ended(id, outcome.map(convert)),
        }
    }
}
