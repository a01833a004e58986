//! Fetching a meter's archives: its totals at the ends of past periods, and its events.

use jiff::civil::{Date, DateTime};

use crate::protocol::{JobContext, Link};
use crate::reading::{Counter, Function, Keyword, Readout, Value, quantity};

/// One fetch of a meter's archives. Whatever has been added is kept, even if the fetch fails later.
pub struct ArchiveFetch<'a> {
    pub job: &'a dyn JobContext,
    pub link: Link,
    /// What a poll has just given, for the meter's identity and clock.
    pub current: &'a Readout,
    /// The meter's own date, or else the site's.
    pub today: Date,
    /// Nothing before this day is wanted, so a driver may stop there.
    pub since: Option<Date>,
    /// The totals fetched so far, each with the day at whose start it held.
    pub totals: Vec<(Date, Readout)>,
    /// The events fetched so far: the meter's time, and the kind.
    pub events: Vec<(DateTime, String)>,
}

impl ArchiveFetch<'_> {
    /// Adds those of `values` that may be billed totals, as they stood when `day` began.
    pub fn add_totals(&mut self, day: Date, values: impl IntoIterator<Item = Value>, frames: Vec<Vec<u8>>) {
        self.totals.push((day, archived_readout(self.current, values, frames)));
    }
}

/// A readout of the meter that gave `current`, with those of the stored `values` that may be billed totals.
pub fn archived_readout(current: &Readout, values: impl IntoIterator<Item = Value>, frames: Vec<Vec<u8>>) -> Readout {
    let mut values: Vec<Value> = values.into_iter().filter(may_be_total).collect();
    for value in &mut values {
        value.meaning.storage = 0;
    }
    let Readout { serial, medium, model, coverage, .. } = current.clone();
    Readout { serial, medium, model, coverage, values, frames, ..Readout::default() }
}

/// Which of these a point is billed from is for its rules to say.
pub fn may_be_total(value: &Value) -> bool {
    let name = &*value.meaning.quantity;
    let counts =
        [quantity::ENERGY, quantity::DIMENSIONLESS, quantity::CUSTOM, quantity::MAKER_SPECIFIC].contains(&name);
    (counts || Counter::from_word(name).is_some()) && value.meaning.function == Function::Instantaneous
}

/// The day at whose start a total with the settlement date `due` held. A total dated the 1st is from the start of that
/// day; any other is from the end of its day.
pub fn day_after_settlement(due: Date) -> Option<Date> {
    if due.day() == 1 { Some(due) } else { due.tomorrow().ok() }
}
