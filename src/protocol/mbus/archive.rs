//! The totals that a telegram carries for earlier dates.

use std::collections::BTreeSet;

use jiff::civil::{Date, DateTime, Time};

use crate::protocol::ArchiveFetch;
use crate::protocol::dialogue::archive::{day_after_settlement, is_total};
use crate::reading::{Value, quantity};

pub fn add_stored_totals(fetch: &mut ArchiveFetch<'_>) {
    let current = fetch.current;
    let totals = current.values.iter().filter(|value| is_total(value));
    let storages: BTreeSet<u64> = totals.map(|value| value.meaning.storage).filter(|&storage| storage != 0).collect();
    let mut undated = 0;
    for storage in storages {
        let stored = || current.values.iter().filter(move |value| value.meaning.storage == storage);
        let days: BTreeSet<Option<Date>> = stored().filter_map(date_of).map(day_begun).collect();
        match Vec::from_iter(days)[..] {
            [Some(day)] => fetch.add_totals(day, stored().cloned(), current.frames.clone()),
            _ => undated += 1,
        }
    }
    if undated > 0 {
        fetch
            .job
            .remark(format!("stored totals with no date, or with a time that is no midnight, left out: {undated}"));
    }
}

fn date_of(value: &Value) -> Option<&str> {
    let is_date = matches!(&*value.meaning.quantity, "date" | quantity::CLOCK);
    value.text().filter(|_| is_date && value.meaning.is_plain_but_for_storage())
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
