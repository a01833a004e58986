//! What becomes of each row on the day of an exchange. No I/O.

use super::day::{Day, Row, compare, has_totals_of};
use super::exchange::{Exchange, Side};
use super::timeline::{Misfit, ROOM_MS, Timeline};
use crate::consumption::Sample;
use crate::consumption::pace::DAY_MS;
use crate::reading::Source;

/// A device whose readings on both sides of a row are no further apart than this has not been away.
const SHORTEST_ABSENCE_MS: i64 = 7 * DAY_MS;

pub enum Outcome {
    /// The row has been imported before, and got this time. It repeats that reading, or conflicts with it.
    StoredAt(i64),
    Moved {
        at_ms: i64,
        old: String,
        new: String,
    },
    /// The row keeps its time, between two readings of another device.
    Interrupts {
        other: String,
        from_ms: i64,
        to_ms: i64,
    },
    Refused(Misfit),
}

/// The outcomes by line. A row without one keeps its time.
pub fn place(mut day: Day<'_>) -> Vec<(u32, Outcome)> {
    let has_tie = day.has_tie();
    let mut outcomes = take_repeats(&mut day);
    // With a part of a slip stored, another value for its other part is a correction.
    let may_share_stored_time = has_tie && outcomes.is_empty();
    let stored = day.stored;
    day.rows.retain(|row| may_share_stored_time || !stored.iter().any(|stored| conflicts(row, stored)));

    // Consumption passes over archived totals on a day with a poll.
    let is_polled = stored.iter().any(|sample| sample.source == Source::Poll);
    let readings: Vec<&Sample> = stored.iter().filter(|each| !is_polled || each.source != Source::Archive).collect();
    let Some(exchange) = Exchange::on(&day, &readings) else { return outcomes };
    let slip = slip_rows(&day, &exchange);
    let is_pair = slip.first().map(|(side, _)| side) != slip.last().map(|(side, _)| side);
    let is_surely_a_slip = has_tie || (is_pair && slip.iter().any(|(_, row)| row.is_day_alone));

    let is_fixed = |row: &&Row| slip.iter().all(|(_, other)| other.line != row.line);
    let fixed_rows = day.rows.iter().filter(is_fixed).map(|row| &row.sample);
    let mut timeline = Timeline::new(&day, &exchange, readings.iter().copied().chain(fixed_rows));
    let refuse_all = |misfit: Misfit| slip.iter().map(move |(_, row)| (row.line, Outcome::Refused(misfit.clone())));

    // Devices that take turns are two meters at one address. Such a history is imported as it is, but no slip fits it.
    if let Some(misfit) = timeline.overlap().or_else(|| other_day(&day, &exchange, &slip)) {
        let interrupted = interrupted(&day, &exchange, &slip, &timeline);
        let is_brief = interrupted.is_some_and(|(_, from_ms, to_ms)| to_ms - from_ms <= SHORTEST_ABSENCE_MS);
        let neighbour = match misfit {
            Misfit::StillRead { .. } => day.after.filter(|_| interrupted.is_some()),
            Misfit::AlreadyRead { .. } => day.before.filter(|_| day.rows.len() == slip.len()),
        };
        let contradicts_store = neighbour.is_some_and(|neighbour| neighbour.is_stored);
        if is_surely_a_slip || (contradicts_store && (is_pair || is_brief)) {
            outcomes.extend(refuse_all(misfit));
        } else if let Some((line, from_ms, to_ms)) = interrupted {
            outcomes.push((line, Outcome::Interrupts { other: exchange.old.clone(), from_ms, to_ms }));
        }
        return outcomes;
    }

    for (index, &(side, row)) in slip.iter().enumerate() {
        let rows_to_come = slip.len() - 1 - index;
        let found = timeline.insert(row, side, rows_to_come);
        if found.as_ref().is_ok_and(|&at_ms| at_ms == row.sample.at_ms) {
            continue;
        }
        let outcome = match (earlier_slip(row, stored), found) {
            (Some(at_ms), _) => Outcome::StoredAt(at_ms),
            (None, Ok(at_ms)) => Outcome::Moved { at_ms, old: exchange.old.clone(), new: exchange.new.clone() },
            (None, Err(misfit)) => Outcome::Refused(misfit),
        };
        outcomes.push((row.line, outcome));
    }
    outcomes
}

/// Takes out the rows that are stored already. Returns the times of those that were moved.
fn take_repeats(day: &mut Day<'_>) -> Vec<(u32, Outcome)> {
    let stored = day.stored;
    let mut taken: Vec<i64> = Vec::new();
    day.rows.retain(|Row { sample, .. }| {
        let from_its_time = &stored[stored.partition_point(|other| other.at_ms < sample.at_ms)..];
        let mut at_its_time = from_its_time.iter().take_while(|other| other.at_ms == sample.at_ms);
        let is_same_device = |other: &Sample| sample.serial.is_none() || other.serial == sample.serial;
        let is_repeat = at_its_time.any(|other| is_same_device(other) && has_totals_of(other, sample));
        if is_repeat {
            taken.push(sample.at_ms);
        }
        !is_repeat
    });
    let mut outcomes = Vec::new();
    day.rows.retain(|row| {
        let is_free = |copy: &&Sample| !taken.contains(&copy.at_ms);
        let Some(copy) = stored.iter().filter(|copy| is_moved_copy(copy, row, stored)).find(is_free) else {
            return true;
        };
        taken.push(copy.at_ms);
        outcomes.push((row.line, Outcome::StoredAt(copy.at_ms)));
        false
    });
    outcomes
}

/// Whether `copy` is this row from an earlier import. An idle meter may show one number all day, so for a row with a
/// time there must be a reading that it was moved past.
fn is_moved_copy(copy: &Sample, row: &Row, stored: &[Sample]) -> bool {
    let written = &row.sample;
    if copy.source != Source::Import || copy.serial != written.serial || !has_totals_of(copy, written) {
        return false;
    }
    let between = copy.at_ms.min(written.at_ms)..=copy.at_ms.max(written.at_ms);
    let differs = |other: &Sample| other.serial != copy.serial || compare(other, copy).is_ne();
    row.is_day_alone
        || copy.at_ms.abs_diff(written.at_ms) <= ROOM_MS.unsigned_abs()
        || stored.iter().any(|other| between.contains(&other.at_ms) && differs(other))
}

/// Whether the row gives another value, or only another serial, for a stored reading. That is an error, not a slip.
fn conflicts(row: &Row, stored: &Sample) -> bool {
    let written = &row.sample;
    if stored.at_ms != written.at_ms {
        return false;
    }
    let is_other_device = written.serial.is_some() && written.serial != stored.serial;
    if is_other_device { has_totals_of(stored, written) } else { !row.is_day_alone }
}

/// The time of a row of the same device that an earlier import has moved, as it lies right beside another reading.
fn earlier_slip(row: &Row, stored: &[Sample]) -> Option<i64> {
    let was_moved = |sample: &&Sample| {
        let mut others = stored.iter().chain([&row.sample]);
        let is_beside = |other: &Sample| (1..=ROOM_MS).contains(&(other.at_ms - sample.at_ms).abs());
        sample.source == Source::Import && sample.at_ms % 1000 != 0 && others.any(is_beside)
    };
    stored.iter().filter(|sample| sample.serial == row.sample.serial).find(was_moved).map(|sample| sample.at_ms)
}

/// The rows that may be moved, in the order that they must have: those without a time, and for a device that has no
/// such row, the old one's highest and the new one's lowest.
fn slip_rows<'a>(day: &'a Day<'_>, exchange: &Exchange) -> Vec<(Side, &'a Row)> {
    let mut slip = Vec::new();
    for side in [Side::Old, Side::New] {
        // Without a serial, a row can only continue the device before it.
        let is_own = |row: &&Row| match &row.sample.serial {
            Some(_) => exchange.side(&row.sample) == Some(side),
            None => side == Side::Old && exchange.side(&row.sample) == Some(side),
        };
        let rows = day.rows.iter().filter(is_own);
        let mut chosen: Vec<&Row> = Vec::new();
        for row in rows.clone().filter(|row| row.is_day_alone) {
            let place = chosen.iter().take_while(|other| compare(&other.sample, &row.sample).is_le()).count();
            chosen.insert(place, row);
        }
        if chosen.is_empty() {
            let by_value = |a: &&Row, b: &&Row| compare(&a.sample, &b.sample);
            chosen.extend(if side == Side::Old { rows.max_by(by_value) } else { rows.min_by(by_value) });
        }
        slip.extend(chosen.into_iter().map(|row| (side, row)));
    }
    slip
}

/// The reading that shows that the exchange was on another day.
fn other_day(day: &Day<'_>, exchange: &Exchange, slip: &[(Side, &Row)]) -> Option<Misfit> {
    let row_of = |wanted| slip.iter().rfind(|(side, _)| *side == wanted).map(|(_, row)| *row);
    let old_row = row_of(Side::Old);
    let new_row = row_of(Side::New);
    let before = day.before.map(|before| &before.sample);
    // On a slip that is dated too late, the new device passes for the old one. But its row is no step forward, and
    // the other device has been here before.
    if let (Some(before), Some(old_row), Some(new_row)) = (before, old_row, new_row)
        && day.known_serials.contains(&exchange.new)
        && day.after.is_none_or(|after| exchange.side(&after.sample) == Some(Side::Old))
        && exchange.side(before) == Some(Side::Old)
    {
        let order = compare(&old_row.sample, before);
        if order.is_lt() || (order.is_eq() && new_row.line < old_row.line) {
            return Some(Misfit::AlreadyRead { serial: exchange.old.clone(), at_ms: before.at_ms });
        }
    }
    if let Some(before) = before.filter(|before| old_row.is_some() && exchange.side(before) == Some(Side::New)) {
        return Some(Misfit::AlreadyRead { serial: exchange.new.clone(), at_ms: before.at_ms });
    }
    let after = &day.after?.sample;
    let is_still_read = new_row.is_some() && exchange.side(after) == Some(Side::Old);
    is_still_read.then(|| Misfit::StillRead { serial: exchange.old.clone(), at_ms: after.at_ms })
}

/// Where the new device has just one reading amid the old one's: its line, and the times of those around it.
fn interrupted(
    day: &Day<'_>,
    exchange: &Exchange,
    slip: &[(Side, &Row)],
    timeline: &Timeline<'_>,
) -> Option<(u32, i64, i64)> {
    let (_, row) = slip.iter().find(|(side, _)| *side == Side::New)?;
    let after = &day.after?.sample;
    if timeline.first_of(Side::New).is_some() || exchange.side(after) != Some(Side::Old) {
        return None;
    }
    let from_ms = timeline.last_of(Side::Old).or(day.before.map(|before| before.sample.at_ms))?;
    Some((row.line, from_ms, after.at_ms))
}
