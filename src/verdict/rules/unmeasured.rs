//! Time in which nothing measured the point: around an exchange, without power, or before its total was first read.

use super::hold;
use crate::verdict::history::{Step, StepKind, Steps};
use crate::verdict::statistics::runs;
use crate::verdict::{History, Hold, Reason};

const HOUR_MS: f64 = 3_600_000.0;
/// A day, with room for the end of summer time and for a round of polls.
const A_DAY_H: f64 = 25.5;
/// An hour counter is a clock if it keeps time in this share of the steps. Some count only the hours with flow.
const CLOCK_SHARE: f64 = 0.5;
/// An hour counter keeps time if it is out by no more than this share of a step, and its own rounding.
const CLOCK_TOLERANCE: f64 = 0.03;
const CLOCK_ROUNDING_H: f64 = 1.5;
/// An old device was dead if it counted less than this share of what was used before and after.
const DEAD_SHARE: f64 = 0.2;
const SIDE_DAYS: f64 = 7.0;

pub fn find(history: &History, steps: &[Step<'_>]) -> Vec<Hold> {
    let mut holds = Vec::from_iter(late_start(history));
    holds.extend(exchange_gaps(history));
    let exchanges = (0..steps.len()).filter(|&index| steps[index].kind == StepKind::Exchange);
    holds.extend(exchanges.filter_map(|index| dead_before_exchange(steps, index)));
    if has_a_clock(steps) {
        holds.extend(lost_hours(steps));
        holds.extend(steps.iter().filter_map(other_hours));
    }
    holds
}

fn late_start(history: &History) -> Option<Hold> {
    let counter = history.billed();
    let (first, _) = history.days.iter().find(|(_, day)| day.has_totals())?;
    let (first_billed, _) = history.days.iter().find(|(_, day)| day.ends[counter as usize].is_some())?;
    (first < first_billed).then_some(Hold { days: *first..*first_billed, counter, reason: Reason::LateStart })
}

/// Exchanges with more than a day between the billed counter's readings.
fn exchange_gaps(history: &History) -> Vec<Hold> {
    let counter = history.billed();
    let mut holds = Vec::new();
    let mut last_read = None;
    let mut exchanged_ms = None;
    for (&date, day) in &history.days {
        if let Some((first_ms, last_ms)) = day.ends[counter as usize] {
            if let Some(((last_date, old_ms), exchanged_ms)) = last_read.zip(exchanged_ms.take()) {
                let hours = (first_ms - old_ms) as f64 / HOUR_MS;
                if old_ms < exchanged_ms && hours > A_DAY_H {
                    holds.push(Hold { days: last_date..date, counter, reason: Reason::ExchangeGap { hours } });
                }
            }
            last_read = Some((date, last_ms));
        }
        exchanged_ms = day.exchanges.last().map(|&(_, new_ms)| new_ms).or(exchanged_ms);
    }
    holds
}

/// The old device all but stood still up to its exchange, though the point used something before that and after it.
fn dead_before_exchange(steps: &[Step<'_>], exchange: usize) -> Option<Hold> {
    let pace_after = steps[exchange + 1..].first_days(SIDE_DAYS).pace()?;
    let is_dead = |step: &&Step<'_>| step.is_plain() && step.pace() < DEAD_SHARE * pace_after;
    let start = exchange - steps[..exchange].iter().rev().take_while(is_dead).count();
    let dead = &steps[start..exchange];
    let pace_before = steps[..start].last_days(SIDE_DAYS).pace().unwrap_or(pace_after);
    let expected = pace_before.min(pace_after) * dead.length();
    let is_clear = dead.amount() < DEAD_SHARE * expected && expected > 3.0 * dead.resolution();
    (dead.length() * 24.0 > 2.0 * A_DAY_H && is_clear)
        .then(|| hold(dead, Reason::DeadBeforeExchange { used: dead.amount(), expected }))
}

/// By how many hours the hour counter fell behind the time that passed; negative if it ran ahead.
fn hours_behind(step: &Step<'_>) -> Option<f64> {
    let counted = step.to?.operating_h? - step.from?.operating_h?;
    (step.kind != StepKind::Exchange).then(|| 24.0 * step.length() - counted)
}

fn tolerance_h(step: &Step<'_>) -> f64 {
    CLOCK_ROUNDING_H + CLOCK_TOLERANCE * 24.0 * step.length()
}

/// An hour counter that stops whenever nothing flows is no clock, even in a winter in which it never stops.
fn has_a_clock(steps: &[Step<'_>]) -> bool {
    let keeps_time = |step: &Step<'_>| Some(hours_behind(step)?.abs() <= tolerance_h(step));
    let known: Vec<bool> = steps.iter().filter_map(keeps_time).collect();
    let on_time = known.iter().filter(|&&is_on_time| is_on_time).count();
    on_time > 0 && on_time as f64 >= CLOCK_SHARE * known.len() as f64
}

fn lost_hours(steps: &[Step<'_>]) -> Vec<Hold> {
    let has_lost = |step: &Step<'_>| {
        hours_behind(step).is_some_and(|hours| hours > tolerance_h(step) && hours <= 24.0 * step.length())
    };
    let of_run = |run: &[Step<'_>]| {
        let hours: f64 = run.iter().filter_map(hours_behind).sum();
        (hours > A_DAY_H).then(|| hold(run, Reason::HoursLost { hours }))
    };
    runs(steps, has_lost).into_iter().filter_map(|run| of_run(&steps[run])).collect()
}

/// The hour counter fell, or ran far ahead of the time. Either is beyond a date that was written down a day out.
fn other_hours(step: &Step<'_>) -> Option<Hold> {
    let before = step.from?.operating_h?;
    let after = step.to?.operating_h?;
    let is_ahead = -hours_behind(step)? > 2.0 * A_DAY_H + tolerance_h(step);
    (step.is_plain() && (after < before || is_ahead))
        .then(|| hold(std::slice::from_ref(step), Reason::OtherHours { before, after }))
}
