//! Use that is unusual against the point's past and its neighbours, but may be true.

use std::ops::Range;

use jiff::ToSpan;

use super::{hold, with_partial_steps};
use crate::consumption::pace;
use crate::reading::{Counter, Medium};
use crate::verdict::history::{Step, Steps, days_between};
use crate::verdict::season::{SEASON_LEVEL, Season};
use crate::verdict::statistics::{median, runs, stretches};
use crate::verdict::{Hold, Reason};

/// A holiday lasts less than this.
const HOLIDAY_DAYS: f64 = 25.0;
/// A standstill counts only if it covers as much use as so many days at the height of the season.
const LEAST_PEAK_DAYS: f64 = 14.0;
const SHORTEST_SUMMER_DAYS: f64 = 75.0;
/// A standstill is worth a look after so many such days. Water stands still whenever nobody is at home.
const NOTICE_PEAK_DAYS: f64 = 3.0;
const NOTICE_DAYS_WITHOUT_SEASONS: f64 = 7.0;
/// A new tenant uses up to this many times as much as the last one, or as little.
const TENANT_FACTOR: f64 = 2.5;
/// Use beyond that counts once it adds up to that of so many usual days.
const EXCESS_DAYS: f64 = 8.0;
/// A meter that is silent for this long, and counts less than this share of the use around, may have had no power.
const SILENT_DAYS: f64 = 4.5;
const SILENT_SHARE: f64 = 0.25;
/// So many days' first readings in a row with flow are a leak, where most have none.
const LEAK_READINGS: usize = 7;
const WEEK: f64 = 7.0;
/// A point's usual use is known from so many weeks, or longer steps.
const FEWEST_WEEKS: usize = 3;
const FIRST_WEEKS: usize = 8;

pub fn find(medium: Medium, steps: &[Step<'_>], season: &Season<'_>) -> Vec<Hold> {
    let mut holds = standstills(steps, season);
    let mut others = Vec::from_iter((0..steps.len()).filter_map(|index| low_while_silent(steps, index)));
    if matches!(medium, Medium::Water | Medium::HotWater) {
        others.extend(leaks(steps));
    }
    if let Some(usual) = usual_paces(steps, season) {
        others.extend(low_use(steps, &usual, season));
        others.extend(high_use(steps, &usual, season));
    }
    // The first reason that explains nearly all of the days is enough.
    for new in others {
        let is_covered = |old: &Hold| {
            old.reason != Reason::Standstill
                && days_between(new.days.start, old.days.start) <= 1
                && days_between(old.days.end, new.days.end) <= 1
        };
        if !holds.iter().any(is_covered) {
            holds.push(new);
        }
    }
    holds
}

fn standstills(steps: &[Step<'_>], season: &Season<'_>) -> Vec<Hold> {
    let mean_pace = steps.pace().unwrap_or_default();
    let notice_days = if season.has_seasons() { NOTICE_PEAK_DAYS } else { NOTICE_DAYS_WITHOUT_SEASONS };
    let of_run = |run: Range<usize>| {
        let idle = &steps[run.clone()];
        let is_rounding = mean_pace > 0.0 && mean_pace * idle.length() < 2.0 * idle.resolution();
        if is_rounding {
            None
        } else if idle.length() >= HOLIDAY_DAYS && is_in_season(steps, &run, season) {
            Some(hold(&steps[with_partial_steps(steps, run)], Reason::NoUse { days: idle.length() }))
        } else {
            let is_present = run.end == steps.len() && season.peak_days(idle.last_days(WEEK).days()) >= notice_days;
            is_present.then(|| hold(idle, Reason::Standstill))
        }
    };
    runs(steps, |step| step.amount == 0.0).into_iter().filter_map(of_run).collect()
}

/// Whether a standstill is more than the end of a season. Without neighbours, the point's own use may show that: on
/// both sides of it, or on the same days a year before.
fn is_in_season(steps: &[Step<'_>], run: &Range<usize>, season: &Season<'_>) -> bool {
    let idle = &steps[run.clone()];
    if season.peak_days(idle.days()) >= LEAST_PEAK_DAYS {
        return true;
    } else if season.is_measured() {
        return false;
    }
    let busiest = pace::busiest(steps.iter().map(Step::pace));
    let is_busy = |pace: f64| pace > 0.0 && pace >= SEASON_LEVEL * busiest;
    let sides = [steps[..run.start].last_days(WEEK), steps[run.end..].first_days(WEEK)];
    let is_a_pause = idle.length() <= SHORTEST_SUMMER_DAYS && sides.iter().all(|side| side.pace().is_some_and(is_busy));
    let [start, end] = [idle.days().start, idle.days().end].map(|day| day.saturating_sub(1.year()));
    let year_before = steps.iter().filter(|step| start <= step.days.start && step.days.end <= end);
    let used: f64 = year_before.filter(|step| is_busy(step.pace())).map(|step| step.amount).sum();
    is_a_pause || used > LEAST_PEAK_DAYS * busiest
}

fn low_while_silent(steps: &[Step<'_>], index: usize) -> Option<Hold> {
    let step = &steps[index];
    let before = steps[..index].last_days(WEEK);
    let after = steps[index + 1..].first_days(WEEK);
    let usual_length = before.length() / before.len() as f64;
    let is_silence = step.length() >= SILENT_DAYS && step.length() > 2.0 * usual_length;
    let expected = before.pace()?.min(after.pace()?) * step.length();
    let is_low = step.amount + step.resolution_of(step.counter) < SILENT_SHARE * expected;
    (is_silence && is_low).then(|| hold(&steps[index..=index], Reason::LowWhileSilent { used: step.amount, expected }))
}

/// A main meter always has flow, so only the days before a run show that it is new.
fn leaks(steps: &[Step<'_>]) -> Vec<Hold> {
    let flow = |step: &Step<'_>| step.from?.flow_m3h;
    let of_run = |run: Range<usize>| {
        let before = steps[..run.start].last_days(4.0 * WEEK);
        let was_mostly_still = before.len() >= LEAK_READINGS && median(before.iter().filter_map(flow)) == Some(0.0);
        let least_flow_m3h = steps[run.clone()].iter().filter_map(flow).fold(f64::MAX, f64::min);
        // A tenant who showers at that hour each day uses far less than the flow would give in a day.
        let has_lasted = steps[run.clone()].pace()? >= 0.8 * 24.0 * least_flow_m3h;
        (run.len() >= LEAK_READINGS && was_mostly_still && has_lasted)
            .then(|| hold(&steps[run], Reason::Leak { least_flow_m3h }))
    };
    runs(steps, |step| flow(step).is_some_and(|flow| flow > 0.0)).into_iter().filter_map(of_run).collect()
}

/// About a week of steps.
struct Week {
    steps: Range<usize>,
    /// Its pace, as it would be at the height of the season; none out of season, or with no use.
    peak_pace: Option<f64>,
}

/// For each step, the point's usual pace at the height of the season: the median of the year before. A week that was
/// itself unusual is left out, so that a fault does not become the standard for a year.
fn usual_paces(steps: &[Step<'_>], season: &Season<'_>) -> Option<Vec<f64>> {
    let weeks = weeks(steps, season);
    let mut usual = first_usual_pace(steps, &weeks, season)?;
    let mut paces = Vec::new();
    for (index, week) in weeks.iter().enumerate() {
        let start = steps[week.steps.start].days.start;
        let is_recent = |earlier: &&Week| days_between(steps[earlier.steps.start].days.start, start) <= 365;
        let year: Vec<f64> =
            weeks[..index].iter().rev().take_while(is_recent).filter_map(|own| own.peak_pace).collect();
        let is_usual = |pace: &f64| (usual / TENANT_FACTOR..=usual * TENANT_FACTOR).contains(pace);
        let usual_weeks: Vec<f64> = year.iter().copied().filter(is_usual).collect();
        let has_a_year = days_between(steps[0].days.start, start) > 365;
        if usual_weeks.len() >= FEWEST_WEEKS {
            usual = median(usual_weeks)?;
        } else if has_a_year && year.len() >= FEWEST_WEEKS {
            usual = median(year)?;
        }
        paces.resize(week.steps.end, usual);
    }
    Some(paces)
}

fn weeks(steps: &[Step<'_>], season: &Season<'_>) -> Vec<Week> {
    let mut weeks = Vec::new();
    let mut start = 0;
    while start < steps.len() {
        let week = steps[start..].first_days(WEEK - 0.5);
        let is_exact_enough = week.amount() > 3.0 * week.resolution();
        let level = season.level_in_season(week.days()).filter(|_| is_exact_enough);
        let peak_pace = week.pace().zip(level).map(|(pace, level)| pace / level);
        weeks.push(Week { steps: start..start + week.len(), peak_pace });
        start += week.len();
    }
    weeks
}

/// That of the first weeks. If the rest differ and are more like the neighbours, the first weeks were the odd ones.
fn first_usual_pace(steps: &[Step<'_>], weeks: &[Week], season: &Season<'_>) -> Option<f64> {
    let known = || weeks.iter().filter_map(|week| Some((week.peak_pace?, &steps[week.steps.clone()])));
    if known().count() < FEWEST_WEEKS {
        // In a list of months or years, the first step is long enough to judge the second by.
        return known().next().filter(|(_, first)| first.length() >= HOLIDAY_DAYS).map(|(pace, _)| pace);
    }
    let first = median(known().take(FIRST_WEEKS).map(|(pace, _)| pace))?;
    let overall = median(known().map(|(pace, _)| pace))?;
    let of_neighbours = |(_, week): (f64, &[Step<'_>])| {
        Some(season.neighbours.pace(week.days())? / season.level_in_season(week.days())?)
    };
    let Some(theirs) = median(known().filter_map(of_neighbours)) else { return Some(first) };
    Some(if (overall / theirs).ln().abs() < (first / theirs).ln().abs() { overall } else { first })
}

fn low_use(steps: &[Step<'_>], usual: &[f64], season: &Season<'_>) -> Vec<Hold> {
    let expected = |index: usize| {
        let step = &steps[index];
        Some(usual[index] * season.level_in_season(step.days.clone())? * step.length())
    };
    // In days: up to 1 for a day without use, and down to -1 for a usual one.
    let score = |index: usize| match expected(index) {
        Some(expected) => (1.0 - TENANT_FACTOR * steps[index].amount / expected).max(-1.0) * steps[index].length(),
        None => 0.0,
    };
    let of_stretch = |stretch: Range<usize>| {
        let low = &steps[stretch.clone()];
        let in_season = || stretch.clone().filter(|&index| expected(index).is_some());
        let used: f64 = in_season().map(|index| steps[index].amount).sum();
        let expected: f64 = in_season().filter_map(expected).sum();
        let days_missed = low.length() * (1.0 - used / expected);
        let is_long = days_missed >= HOLIDAY_DAYS && season.peak_days(low.days()) >= LEAST_PEAK_DAYS;
        let is_below_neighbours = season.neighbours.pace(low.days()).is_none_or(|theirs| low.pace() < Some(theirs));
        (is_long && is_below_neighbours && expected > 5.0 * low.resolution())
            .then(|| hold(&steps[with_partial_steps(steps, stretch.clone())], Reason::LowUse { used, expected }))
    };
    stretches((0..steps.len()).map(score), 4.0).into_iter().filter_map(of_stretch).collect()
}

fn high_use(steps: &[Step<'_>], usual: &[f64], season: &Season<'_>) -> Vec<Hold> {
    let expected_pace = |index: usize| usual[index] * season.highest_level(steps[index].days.clone());
    // In usual days' use. One day alone is a bath or a party, however much it used.
    let score = |index: usize| {
        let excess = steps[index].pace() / expected_pace(index) - TENANT_FACTOR;
        excess.min(EXCESS_DAYS / 2.0) * steps[index].length()
    };
    let of_stretch = |stretch: Range<usize>| {
        let high = &steps[stretch.clone()];
        let used = high.amount();
        let expected: f64 = stretch.map(|index| expected_pace(index) * steps[index].length()).sum();
        let least = if high[0].counter == Counter::Volume { 2.0 } else { 100.0 };
        let is_large = used - expected >= least && used > 5.0 * high.resolution();
        let is_above_neighbours = season.neighbours.pace(high.days()).is_none_or(|theirs| high.pace() > Some(theirs));
        (is_large && is_above_neighbours).then(|| hold(high, Reason::HighUse { used, expected }))
    };
    stretches((0..steps.len()).map(score), EXCESS_DAYS).into_iter().filter_map(of_stretch).collect()
}
