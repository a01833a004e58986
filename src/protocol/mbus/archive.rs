//! The totals that a telegram carries for earlier dates.

use std::collections::{BTreeMap, BTreeSet};

use jiff::civil::{Date, DateTime, Time};

use crate::protocol::ArchiveFetch;
use crate::protocol::dialogue::archive::{archived_readout, day_after_settlement, may_be_total};
use crate::reading::{Function, Readout, Value, quantity};

pub struct StoredTotals {
    /// Each with the day at whose start it held.
    pub dated: Vec<(Date, Readout)>,
    /// How many storage numbers have totals that cannot be dated.
    undated: usize,
}

pub fn add_stored_totals(fetch: &mut ArchiveFetch<'_>) {
    let StoredTotals { dated, undated } = stored_totals(fetch.current);
    fetch.totals.extend(dated);
    if undated > 0 {
        fetch
            .job
            .remark(format!("stored totals with no date, or with a time that is no midnight, left out: {undated}"));
    }
}

pub fn stored_totals(current: &Readout) -> StoredTotals {
    let is_stored_total = |value: &&Value| may_be_total(value) && value.meaning.storage != 0;
    // By storage number, so that a day's totals and a month's stay apart.
    let mut dated: BTreeMap<(u64, Date), Vec<Value>> = BTreeMap::new();
    let mut undated = BTreeSet::new();
    for total in current.values.iter().filter(is_stored_total) {
        match day_of(total, &current.values) {
            Some(day) => dated.entry((total.meaning.storage, day)).or_default().push(total.clone()),
            None if total.meaning.unit.dimension().is_some() && total.number().is_some() => {
                _ = undated.insert(total.meaning.storage)
            }
            None => {}
        }
    }
    let readout = |((_, day), totals)| (day, archived_readout(current, totals, current.frames.clone()));
    StoredTotals { dated: dated.into_iter().map(readout).collect(), undated: undated.len() }
}

/// The day at whose start a stored total held, if the dates with its storage number agree on one. A subunit may have a
/// date of its own.
fn day_of(total: &Value, values: &[Value]) -> Option<Date> {
    let days_of = |subunit: u32| -> BTreeSet<Option<Date>> {
        let is_stored_with_it =
            |value: &&Value| (value.meaning.storage, value.meaning.subunit) == (total.meaning.storage, subunit);
        values.iter().filter(is_stored_with_it).filter_map(date_of).map(day_begun).collect()
    };
    let days = Some(days_of(total.meaning.subunit)).filter(|own| !own.is_empty()).unwrap_or_else(|| days_of(0));
    days.first().copied().filter(|_| days.len() == 1)?
}

fn date_of(value: &Value) -> Option<&str> {
    let meaning = &value.meaning;
    let is_date = matches!(&*meaning.quantity, "date" | quantity::CLOCK);
    let is_unrestricted =
        meaning.function == Function::Instantaneous && meaning.tariff == 0 && meaning.qualifier.is_empty();
    value.text().filter(|_| is_date && is_unrestricted)
}

/// The day that began when a total of this date was stored.
fn day_begun(text: &str) -> Option<Date> {
    let stored: DateTime = text.parse().ok()?;
    match stored.time() {
        _ if !text.contains('T') => day_after_settlement(stored.date()),
        time if time < Time::constant(0, 1, 0, 0) => Some(stored.date()),
        time if time >= Time::constant(23, 59, 0, 0) => stored.date().tomorrow().ok(),
        _ => None,
    }
}
