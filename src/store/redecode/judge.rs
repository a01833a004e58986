//! Whether what the frames give today may take a stored reading's place. Pure.

use super::outcome::Cause;
use crate::protocol::RedecodeError;
use crate::reading::{Decimal, flag};
use crate::store::json::origin::Origin;
use crate::store::json::text::to_text;
use crate::store::rows::ids::GlobalId;
use crate::store::rows::pending::PendingReading;

/// Gives `new` what no frame says: the time of `old`, and whether that can be trusted.
pub fn date_as(new: &mut PendingReading, old: &PendingReading) {
    let new = &mut new.data.state;
    let old = &old.data.state;
    new.utc_offset = old.utc_offset;
    // A void that is delivered late then spares both readings, or neither.
    new.revision = old.revision;
    if old.flags.contains(flag::CLOCK_UNSURE) {
        new.flags.set(flag::CLOCK_UNSURE);
    }
}

/// Refuses a reading that would lose what `old` has, for lack of what is `unread` or of any total at all.
pub fn check_replacement(new: &mut PendingReading, old: &PendingReading, unread: Option<&str>) -> Result<(), Cause> {
    let Some(unread) = unread else {
        return if has_total(old) && !has_total(new) { Err(Cause::NoTotal) } else { Ok(()) };
    };
    let columns = new.data.numbers.by_name();
    let keeps_columns = old.data.numbers.by_name().iter().all(|(name, _)| columns.iter().any(|(own, _)| own == name));
    if !keeps_columns || (old.origin.serial.is_some() && new.origin.serial.is_none()) {
        return Err(Cause::Frames(RedecodeError::Unread(unread.to_owned())));
    }
    // What is missing may be the status that raised a flag.
    new.data.state.flags.extend(old.data.state.flags.iter().filter(|&word| word != flag::TOTAL_CHANGED));
    Ok(())
}

/// Refuses a reading for a time without one, unless it has something to bill.
pub fn check_addition(new: &PendingReading, unread: Option<&str>) -> Result<(), Cause> {
    match unread {
        _ if has_total(new) => Ok(()),
        Some(unread) => Err(Cause::Frames(RedecodeError::Unread(unread.to_owned()))),
        None => Err(Cause::NoTotal),
    }
}

fn has_total(reading: &PendingReading) -> bool {
    reading.origin.scales.iter().any(Option::is_some)
}

pub fn is_unchanged(new: &PendingReading, old: &PendingReading) -> bool {
    let has_same_values = match (&new.detail, &old.detail) {
        (Some(new), Some(old)) => new.layout.slots == old.layout.slots && new.packed == old.packed,
        _ => true,
    };
    has_same_values && content(new) == content(old) && new.data.state.flags == old.data.state.flags
}

/// The id of a reading that follows the row `earlier`. The run's time is no part of it, so a concentrator that was
/// restored to before the run makes the reading again under the id that Postgres has.
pub fn id_after(earlier: &GlobalId, new: &PendingReading) -> GlobalId {
    let values = new.detail.as_ref().map(|detail| (&detail.layout.slots, &detail.packed));
    earlier.derive(&to_text(&(&new.meter, content(new), values)))
}

/// A reading's origin and columns, spelled alike whichever engine they come from.
fn content(reading: &PendingReading) -> (String, Option<i64>, Vec<(&'static str, Decimal)>) {
    let origin = Origin { redecoded: None, ..Origin::clone(&reading.origin) };
    let numbers = reading.data.numbers.by_name().into_iter().map(|(name, number)| (name, number.trimmed()));
    (origin.to_json(), reading.data.meter_time, numbers.collect())
}
