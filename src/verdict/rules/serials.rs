//! Changes of the serial number that are no exchange, and devices that are read for two points.

use std::ops::Range;

use jiff::ToSpan;
use jiff::civil::Date;

use crate::consumption::pace;
use crate::verdict::history::{Step, days_between};
use crate::verdict::{History, Hold, Reason};

/// Changes at two points belong together if no more days than this lie between them.
const SAME_TIME_DAYS: i64 = 7;
/// A device that was away for repair may have counted for so many days, around its readings and on the test bench.
const REPAIR_DAYS: f64 = 2.0;

/// Another point of the site, with which this one may have been crossed.
pub struct Relative<'a> {
    pub name: &'a str,
    pub is_listed: bool,
    pub history: &'a History,
}

/// The days on which one device was read at a point, with no other in between.
struct Stay<'a> {
    serial: &'a str,
    first: Date,
    last: Date,
}

struct Other<'a> {
    name: &'a str,
    is_listed: bool,
    history: &'a History,
    stays: Vec<Stay<'a>>,
}

fn stays(history: &History) -> Vec<Stay<'_>> {
    let mut stays: Vec<Stay<'_>> = Vec::new();
    for (&date, day) in &history.days {
        for serial in &day.serials {
            let is_known_today = |stay: &Stay<'_>| stay.serial == serial && stay.first == date;
            let today = stays.iter().rev().take_while(|stay| stay.last == date);
            // Two devices at one address may take turns at every poll. Once a day shows that well enough.
            let is_repeated = today.filter(|stay| is_known_today(stay)).count() > 1;
            match stays.last_mut() {
                Some(stay) if stay.serial == serial => stay.last = date,
                _ if is_repeated => {}
                _ => stays.push(Stay { serial, first: date, last: date }),
            }
        }
    }
    stays
}

pub fn find(history: &History, steps: &[Step<'_>], relatives: &[Relative<'_>]) -> Vec<Hold> {
    let own = stays(history);
    let other = |&Relative { name, is_listed, history }| Other { name, is_listed, history, stays: stays(history) };
    let others: Vec<Other<'_>> = relatives.iter().map(other).collect();
    let mut found: Vec<(Range<Date>, Reason)> = Vec::new();
    let mut index = 0;
    while index + 1 < own.len() {
        let later = &own[index + 1..];
        if let Some(away) = later.iter().position(|stay| stay.serial == own[index].serial) {
            found.extend(interlude(history, steps, &own[index..=index + 1 + away], &others));
            index += 1 + away;
        } else {
            let first = own.iter().find(|stay| stay.serial == own[index].serial).map_or(Date::MIN, |stay| stay.first);
            found.extend(lasting_change(&own[index], first, later, &others));
            index += 1;
        }
    }
    if let Some(first) = own.first() {
        found.extend(others.iter().filter_map(|other| shared(history, first, other)));
    }
    merged(found).into_iter().map(|(days, reason)| Hold { days, counter: history.billed(), reason }).collect()
}

/// `stays` begin and end with the same device. Those between are sound only if they stood in while it was repaired.
fn interlude(
    history: &History,
    steps: &[Step<'_>],
    stays: &[Stay<'_>],
    others: &[Other<'_>],
) -> Option<(Range<Date>, Reason)> {
    let [left, stranger, .., back] = stays else { return None };
    let days = left.last..back.first.max(left.last.tomorrow().ok()?);
    let owner = others.iter().find(|other| other.has_had(stranger.serial, &days));
    if owner.is_none() && was_out_of_use(history, steps, left, back) {
        return None;
    }
    // On the day of its return, the stranger may have answered first.
    let end = if stays[stays.len() - 2].last == back.first { back.first.tomorrow().ok()? } else { days.end };
    let reason = Reason::Foreign { serial: stranger.serial.into(), owner: owner.map(|owner| owner.name.into()) };
    Some((days.start..end, reason))
}

/// Whether a device's counter stood still while it was away.
fn was_out_of_use(history: &History, steps: &[Step<'_>], left: &Stay<'_>, back: &Stay<'_>) -> bool {
    if days_between(left.last, back.first) as f64 <= 2.0 * REPAIR_DAYS {
        return false;
    }
    let readings = || history.observations.values().filter(|reading| reading.serial.as_deref() == Some(left.serial));
    let total_before = readings().rfind(|reading| reading.day <= left.last).and_then(|own| own.total(history.billed()));
    let total_after = readings().find(|reading| reading.day >= back.first).and_then(|own| own.total(history.billed()));
    let busiest = pace::busiest(steps.iter().map(Step::pace));
    total_before.zip(total_after).is_none_or(|(before, after)| after - before <= REPAIR_DAYS * busiest)
}

/// The device of `old`, which was first read on `first`, has given way for good to that of the first of `later`.
fn lasting_change(
    old: &Stay<'_>,
    first: Date,
    later: &[Stay<'_>],
    others: &[Other<'_>],
) -> Option<(Range<Date>, Reason)> {
    let new = later.first()?;
    let end = later.iter().rfind(|stay| stay.serial == new.serial)?.last.tomorrow().ok()?;
    let change = old.last..new.first;
    // A point that made the same change at the same time is a channel of the same device.
    let is_alike = |other: &Other<'_>| {
        other.changes().any(|(from, to, when)| (from, to) == (old.serial, new.serial) && are_near(&when, &change))
    };
    let traded = |with: &Other<'_>| {
        let reason =
            Reason::Traded { old: old.serial.into(), new: new.serial.into(), with: with.name.into(), on: new.first };
        Some((first..end, reason))
    };
    // The other point's half of a trade may have been voided already.
    let is_half_mended = |other: &&Other<'_>| other.has_voided(new.serial) && other.has_had(old.serial, &change);
    if let Some(other) = others.iter().find(is_half_mended) {
        return traded(other);
    }
    let giver = others.iter().find(|other| other.has_had(new.serial, &change) && !is_alike(other))?;
    let gave_it_up = giver.changes().any(|(from, _, when)| from == new.serial && are_near(&when, &change));
    let is_old_taken =
        |other: &Other<'_>| other.changes().any(|(_, to, when)| to == old.serial && are_near(&when, &change));
    if gave_it_up && others.iter().any(is_old_taken) {
        return traded(giver);
    }
    // A used device is fitted elsewhere only once its first point has another, or is retired.
    let is_still_there = giver.stays.last().is_some_and(|stay| giver.is_listed && stay.serial == new.serial)
        || giver.stays.iter().any(|stay| stay.serial == new.serial && stay.first < new.first && stay.last > new.first);
    is_still_there
        .then(|| (old.last..end, Reason::Foreign { serial: new.serial.into(), owner: Some(giver.name.into()) }))
}

/// Two points that both began with one device, and read the same totals from it.
fn shared(history: &History, stay: &Stay<'_>, other: &Other<'_>) -> Option<(Range<Date>, Reason)> {
    let theirs = other.stays.first().filter(|theirs| theirs.serial == stay.serial)?;
    let days = stay.first.max(theirs.first)..stay.last.min(theirs.last);
    let span_of_totals = |history: &History| {
        let readings = history.observations.values().filter(|reading| (days.start..=days.end).contains(&reading.day));
        let mut totals = readings.filter_map(|reading| reading.total(history.billed()));
        totals.next().zip(totals.next_back())
    };
    let (first, last) = span_of_totals(history)?;
    let (their_first, their_last) = span_of_totals(other.history)?;
    // Devices that merely report the same serial have other totals.
    let tolerance = 0.05 * (last - first);
    let is_alike = (first - their_first).abs() <= tolerance && (last - their_last).abs() <= tolerance;
    let reason = Reason::Shared { serial: stay.serial.into(), with: other.name.into() };
    (is_alike && last > first).then_some((days, reason))
}

impl Other<'_> {
    /// Whether the device was at this point on or near these days. It stays there until the point reads another.
    fn has_had(&self, serial: &str, days: &Range<Date>) -> bool {
        let until = |index: usize| self.stays.get(index + 1).map_or(self.stays[index].last, |next| next.first);
        let mut of_device = (0..self.stays.len()).filter(|&index| self.stays[index].serial == serial);
        of_device.any(|index| are_near(&(self.stays[index].first..until(index)), days))
    }

    /// Whether all of this point's readings of the device are void.
    fn has_voided(&self, serial: &str) -> bool {
        self.history.serials.contains(serial) && self.stays.iter().all(|stay| stay.serial != serial)
    }

    /// The old serial, the new one, and the days of the readings between which it changed.
    fn changes(&self) -> impl Iterator<Item = (&str, &str, Range<Date>)> {
        self.stays.windows(2).map(|pair| (pair[0].serial, pair[1].serial, pair[0].last..pair[1].first))
    }
}

fn are_near(one: &Range<Date>, other: &Range<Date>) -> bool {
    let margin = SAME_TIME_DAYS.days();
    one.start <= other.end.saturating_add(margin) && other.start <= one.end.saturating_add(margin)
}

/// Joins holds for one reason that touch.
fn merged(found: Vec<(Range<Date>, Reason)>) -> Vec<(Range<Date>, Reason)> {
    let mut merged: Vec<(Range<Date>, Reason)> = Vec::new();
    for (days, reason) in found {
        match merged.last_mut().filter(|(last, last_reason)| *last_reason == reason && days.start <= last.end) {
            Some((last, _)) => last.end = last.end.max(days.end),
            None => merged.push((days, reason)),
        }
    }
    merged
}
