//! Fetching a meter's archives: its totals at the ends of past periods, and its events.

use jiff::civil::{Date, DateTime};

use crate::protocol::{JobContext, Link};
use crate::reading::{Counter, Keyword, Readout, Value, quantity};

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
    /// Adds those of `values` that are billed totals, as they stood when `day` began.
    pub fn add_totals(&mut self, day: Date, values: impl IntoIterator<Item = Value>, frames: Vec<Vec<u8>>) {
        let mut values: Vec<Value> = values.into_iter().filter(is_total).collect();
        for value in &mut values {
            value.meaning.storage = 0;
        }
        // A period from before the meter was fitted is filled with zeros.
        if values.iter().filter_map(Value::number).any(|total| !total.is_zero()) {
            let serial = self.current.serial.clone();
            let medium = self.current.medium;
            self.totals.push((day, Readout { serial, medium, values, frames, ..Readout::default() }));
        }
    }
}

pub fn is_total(value: &Value) -> bool {
    let name = &*value.meaning.quantity;
    (name == quantity::ENERGY || Counter::from_word(name).is_some())
        && value.meaning.is_plain_but_for_storage()
        && value.number().is_some()
}

/// The day at whose start a total with the settlement date `due` held. A total dated the 1st is from the start of that
/// day; any other is from the end of its day.
pub fn day_after_settlement(due: Date) -> Option<Date> {
    if due.day() == 1 { Some(due) } else { due.tomorrow().ok() }
}
