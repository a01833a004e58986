//! What a meter remembers: totals at the ends of past periods, and events.

use jiff::civil::{Date, DateTime};

use crate::protocol::{JobContext, Link};
use crate::reading::{Counter, Keyword, Readout, Value, quantity};

/// One fetch of a meter's archives. What has been added counts, even if the fetch fails later.
pub struct ArchiveFetch<'a> {
    pub job: &'a dyn JobContext,
    pub link: Link,
    /// What a poll has just given, for the meter's identity and clock.
    pub current: &'a Readout,
    /// The meter's own date, or else the site's.
    pub today: Date,
    /// Nothing before this day is wanted, so a driver may stop there.
    pub since: Option<Date>,
    /// Each with the day at whose first moment it held.
    pub totals: Vec<(Date, Readout)>,
    /// Each with the meter's time and its kind.
    pub events: Vec<(DateTime, String)>,
}

impl ArchiveFetch<'_> {
    /// Adds those of `values` that are billed totals, as they stood when `day` began.
    pub fn add_totals(&mut self, day: Date, values: impl IntoIterator<Item = Value>, frames: Vec<Vec<u8>>) {
        let mut values: Vec<Value> = values.into_iter().filter(is_total).collect();
        values.iter_mut().for_each(|value| value.meaning.storage = 0);
        // A period from before the meter was fitted is filled with zeros.
        if values.iter().filter_map(Value::number).any(|total| !total.is_zero()) {
            let (serial, medium) = (self.current.serial.clone(), self.current.medium);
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

/// The day that begins when a meter settles on `due`: a total for the 1st opens the month, any other closes its day.
pub fn day_after_settlement(due: Date) -> Option<Date> {
    if due.day() == 1 { Some(due) } else { due.tomorrow().ok() }
}
