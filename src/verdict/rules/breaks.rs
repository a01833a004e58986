//! Leaps and falls of a counter, and how far before and after them the readings are in doubt.

use std::ops::Range;

use super::{agreement, hold, sides};
use crate::consumption::pace;
use crate::verdict::history::{Step, StepKind, Steps};
use crate::verdict::hold::DatedTotal;
use crate::verdict::season::Season;
use crate::verdict::{Hold, Reason};

/// By these a total is out if it has the wrong decimals, or is taken in MJ or GJ for kWh or MWh.
const SCALE_FACTORS: [f64; 6] = [10.0, 100.0, 1000.0, 10_000.0, 3.6, 1000.0 / 3.6];
/// The pace on each side of a break is that of so many days.
const SIDE_DAYS: f64 = 7.0;
/// Between two readings, a counter is taken to rise at most this many times as fast as beside them.
const MOST_SPEED_UP: f64 = 4.0;
/// A month of the season may use this many times as much as one of summer.
const SEASON_OVER_SUMMER: f64 = 5.0;

pub fn find(steps: &[Step<'_>], season: &Season<'_>) -> Vec<Hold> {
    let mut excursions = Vec::new();
    let mut holds = Vec::new();
    let mut breaks = Vec::new();
    let mut index = 0;
    while index < steps.len() {
        let leap = leap(steps, index, &excursions, season);
        let is_break = leap.is_some() || has_fallen(&steps[index]);
        if is_break && let Some((excursion, reason)) = excursion(steps, index) {
            holds.push(hold(&steps[excursion.clone()], reason));
            index = excursion.end;
            excursions.push(excursion);
            continue;
        }
        if let Some(reason) = leap {
            holds.push(hold(&steps[start_of_catching_up(steps, index)..=index], reason));
        }
        if let Some((before, after)) = dated_totals(&steps[index]).filter(|_| has_fallen(&steps[index])) {
            holds.push(hold(&steps[index..=index], Reason::Fall { before, after }));
        }
        if is_break || is_rebased(&steps[index]) {
            breaks.push(index);
        }
        index += 1;
    }
    holds.extend(breaks.iter().flat_map(|&index| rescaled(steps, index, season)));
    holds
}

fn has_fallen(step: &Step<'_>) -> bool {
    step.kind == StepKind::Fall && step.totals().is_some_and(|(from, to)| to < from)
}

/// The device stayed, and its factor or its records changed.
fn is_rebased(step: &Step<'_>) -> bool {
    step.kind == StepKind::Exchange && step.from.zip(step.to).is_some_and(|(from, to)| from.serial == to.serial)
}

/// A step beside one that is nearly as fast is the start of a season, or a leak.
fn leap(steps: &[Step<'_>], index: usize, excursions: &[Range<usize>], season: &Season<'_>) -> Option<Reason> {
    let step = &steps[index];
    let is_leap_from = |usual| pace::is_leap(step.counter, step.pace(), usual, step.resolution_of(step.counter));
    let is_other = |&other: &usize| other != index && !excursions.iter().any(|range| range.contains(&other));
    let beside = (index.saturating_sub(1)..steps.len().min(index + 2)).filter(is_other);
    if !is_leap_from(beside.map(|other| steps[other].pace()).fold(0.0, f64::max)) {
        return None;
    }
    let others = || (0..steps.len()).filter(is_other).map(|other| &steps[other]);
    let mut busiest = pace::busiest(others().map(Step::pace));
    // A point that has seen no season yet has no busy days of its own.
    if others().all(|other| season.level_in_season(other.days.clone()).is_none()) {
        match season.neighbours.pace(step.days.clone()) {
            Some(theirs) => busiest = busiest.max(theirs),
            None if others().next().is_none() => return extra_digit(step),
            None if season.has_seasons() && step.length() > SIDE_DAYS => busiest *= SEASON_OVER_SUMMER,
            None => {}
        }
    }
    is_leap_from(busiest).then_some(Reason::Leap { amount: step.amount, busiest })
}

fn extra_digit(step: &Step<'_>) -> Option<Reason> {
    let (before, after) = dated_totals(step).filter(|_| step.is_plain())?;
    pace::has_extra_digit(step.counter, before.total, after.total, step.pace())
        .then_some(Reason::ExtraDigit { before, after })
}

fn dated_totals(step: &Step<'_>) -> Option<(DatedTotal, DatedTotal)> {
    let (from, to) = step.totals()?;
    Some((DatedTotal { day: step.days.start, total: from }, DatedTotal { day: step.days.end, total: to }))
}

/// The steps from a break to a later one that undoes it, and brings the counter back to where it would have been.
fn excursion(steps: &[Step<'_>], index: usize) -> Option<(Range<usize>, Reason)> {
    let (left, shown) = steps[index].totals().filter(|_| steps[index].kind != StepKind::Exchange)?;
    let (_, later) = sides(steps, index);
    let undoes =
        |step: &Step<'_>| step.totals().is_some_and(|(from, to)| to >= left && (from - to) / (shown - left) >= 0.9);
    let end = index + 2 + later.iter().position(undoes)?;
    let (_, resumed) = steps[end - 1].totals()?;
    Some((index..end, Reason::Excursion { left, shown, resumed }))
}

/// A leap may only make up for the days before it, on which a stale total was read.
fn start_of_catching_up(steps: &[Step<'_>], leap: usize) -> usize {
    let idle = steps[..leap].iter().rev().take_while(|step| step.is_plain() && step.amount == 0.0).count();
    let start = leap - idle;
    let pace_before = steps[..start].last_days(SIDE_DAYS).pace().unwrap_or_default();
    let pace_since = steps[start..=leap].pace().unwrap_or(f64::MAX);
    if pace_since <= MOST_SPEED_UP * pace_before { start } else { leap }
}

/// If the counter changed its scale at this break, holds on the sides that may have the wrong one.
fn rescaled(steps: &[Step<'_>], index: usize, season: &Season<'_>) -> Vec<Hold> {
    let step = &steps[index];
    let (before, after) = sides(steps, index);
    let Some((from, to)) = dated_totals(step) else { return Vec::new() };
    let Some(factor) = scale_factor(step, before, after) else { return Vec::new() };

    let reason = Reason::Rescaled { before: from, after: to };
    let wrong_sides = match side_that_is_right(before, after, factor, season) {
        Some(Side::Before) => vec![after],
        Some(Side::After) => vec![before],
        None => vec![before, after],
    };
    wrong_sides.into_iter().filter(|side| !side.is_empty()).map(|side| hold(side, reason.clone())).collect()
}

/// The factor that turns the break into an ordinary step, unless the pace shows that the scale has stayed.
fn scale_factor(step: &Step<'_>, before: &[Step<'_>], after: &[Step<'_>]) -> Option<f64> {
    let (from, to) = step.totals().filter(|&(from, to)| from > 0.0 && to > 0.0)?;
    let pace_before = before.last_days(SIDE_DAYS).pace()?;
    let pace_after = after.first_days(SIDE_DAYS).pace();
    let fits = |&factor: &f64| {
        let rounding = step.resolution_of(step.counter) * (1.0 / factor).max(1.0);
        let fastest = pace_before.max(pace_after.unwrap_or_default() / factor);
        let ordinary = -rounding..=rounding + MOST_SPEED_UP * fastest * step.length().max(1.0);
        let pace_factor = pace_after.map(|after| after / pace_before).filter(|own| own.is_normal());
        let has_pace_followed = pace_factor.is_none_or(|own| (own / factor).ln().abs() < own.ln().abs());
        ordinary.contains(&(to / factor - from)) && has_pace_followed
    };
    SCALE_FACTORS.into_iter().flat_map(|factor| [factor, 1.0 / factor]).find(fits)
}

enum Side {
    Before,
    After,
}

/// By the meter's volume and temperatures. The neighbours can only speak for the later side, since a point may be
/// larger or smaller than they are.
fn side_that_is_right(before: &[Step<'_>], after: &[Step<'_>], factor: f64, season: &Season<'_>) -> Option<Side> {
    let is_nearer = |after: f64, before: f64| after.ln().abs() < before.ln().abs();
    if let (Some(before), Some(after)) = (agreement::energy_to_water(before), agreement::energy_to_water(after))
        && is_nearer(after / before / factor, after / before)
    {
        return Some(if is_nearer(after, before) { Side::After } else { Side::Before });
    }
    let to_neighbours = |side: &[Step<'_>]| Some(side.pace()? / season.neighbours.pace(side.days())?);
    let after = to_neighbours(after).filter(|ratio| ratio.is_normal())?;
    is_nearer(after, after / factor).then_some(Side::After)
}
