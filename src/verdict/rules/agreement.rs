//! Whether a counter agrees with the meter's other values: its volume and temperatures, and its power or flow.
//!
//! Temperatures and power are those of one moment a day, so only a lasting disagreement counts, and the more they
//! scatter at a point, the larger and longer it must be.

use std::ops::Range;

use super::{KWH_PER_M3_K, hold};
use crate::consumption::pace;
use crate::reading::Counter;
use crate::verdict::history::{Step, Steps};
use crate::verdict::hold::Witness;
use crate::verdict::season::Season;
use crate::verdict::statistics::{mean, median, runs, scatter, stretches};
use crate::verdict::{Hold, Reason};

/// Steps are joined until they hold this many kWh, and this many of each counter's smallest steps.
const LEAST_KWH: f64 = 10.0;
const RESOLUTION_STEPS: f64 = 10.0;
/// Below this share of the busiest pace, use comes in short bursts, which one moment a day does not show.
const BUSY_SHARE: f64 = 0.2;
/// Steam gives up more than its temperatures show: about so many kWh for each cubic metre of condensate.
const STEAM_KWH_PER_M3: Range<f64> = 550.0..900.0;
const HOTTEST_WATER_C: f64 = 135.0;
/// For a meter that gives no temperatures.
const TYPICAL_SPREAD_K: f64 = 25.0;
/// No moment's temperatures are so far from the mean for long.
const IMPOSSIBLE_FACTOR: f64 = 3.0;
/// So many comparisons show how well a witness usually agrees.
const FEWEST_COMPARISONS: usize = 20;
/// A witness that scatters more than this, as a logarithm, is none.
const MOST_SCATTER: f64 = 0.6;
const TEMPERATURES_FACTOR: f64 = 1.15;
const SHOWN_PACE_FACTOR: f64 = 1.5;
const SPREAD_FACTOR: f64 = 1.4;

/// What some steps in a row counted, and what a witness says of them.
struct Comparison {
    steps: Range<usize>,
    counted: f64,
    expected: f64,
    is_busy: bool,
}

impl Comparison {
    /// The logarithm of the factor by which the counter is out, up to a factor of ten.
    fn error(&self) -> f64 {
        (self.counted / self.expected).clamp(0.1, 10.0).ln()
    }
}

pub fn find(steps: &[Step<'_>], season: &Season<'_>) -> Vec<Hold> {
    let blocks = blocks(steps);
    let mut holds = energy_without_flow(steps);
    let mut add = |comparisons: &[Comparison], found: Vec<Range<usize>>, reason: &dyn Fn(f64, f64) -> Reason| {
        for some in found.into_iter().map(|range| &comparisons[range]) {
            let counted = some.iter().map(|each| each.counted).sum();
            let expected = some.iter().map(|each| each.expected).sum();
            let new = hold(&steps[some[0].steps.start..some[some.len() - 1].steps.end], reason(counted, expected));
            if !holds.iter().any(|old| old.days.start <= new.days.start && new.days.end <= old.days.end) {
                holds.push(new);
            }
        }
    };

    let in_season = |mut comparisons: Vec<Comparison>| {
        for each in &mut comparisons {
            each.is_busy &= season.level_in_season(steps[each.steps.clone()].days()).is_some();
        }
        comparisons
    };

    let by_temperatures = compare(steps, &blocks, |block| Some(volume(block)? * KWH_PER_M3_K * spread(block)?));
    let mismatch = |counted, expected| Reason::Mismatch { counted, expected, witness: Witness::Temperatures };
    add(&by_temperatures, disagreements(&by_temperatures, 0.0, IMPOSSIBLE_FACTOR.ln(), 2.0), &mismatch);
    add(&by_temperatures, changes(&by_temperatures, TEMPERATURES_FACTOR), &mismatch);

    let by_shown_pace = in_season(compare(steps, &blocks, |block| Some(shown_pace(block)? * block.length())));
    if is_typical_of_the_day(&by_shown_pace, blocks.len()) {
        let mismatch = |counted, expected| Reason::Mismatch { counted, expected, witness: Witness::ShownPace };
        add(&by_shown_pace, changes(&by_shown_pace, SHOWN_PACE_FACTOR), &mismatch);
    }

    let usual = kwh_per_m3(steps).unwrap_or_default();
    let by_volume = in_season(compare(steps, &blocks, |block| Some(volume(block)? * usual)));
    let odd_spread = |counted: f64, expected: f64| Reason::OddSpread {
        kwh_per_m3: (usual * counted / expected).min(f64::from(u32::MAX)),
        usual,
    };
    add(&by_volume, odd_spreads(steps, &by_volume), &odd_spread);
    holds
}

/// More energy than the water could give up if it cooled to freezing. A volume that never moves is not connected.
fn energy_without_flow(steps: &[Step<'_>]) -> Vec<Hold> {
    if kwh_per_m3(steps).is_none_or(|usual| STEAM_KWH_PER_M3.contains(&usual)) {
        return Vec::new();
    }
    let most = |volume: f64| volume * KWH_PER_M3_K * HOTTEST_WATER_C;
    let is_too_much = |step: &Step<'_>| volume(std::slice::from_ref(step)).is_some_and(|own| step.amount > most(own));
    let of_run = |run: &[Step<'_>]| {
        let amount = run.amount();
        let volume = volume(run)?;
        let rounding = most(run[0].resolution_of(Counter::Volume)) + run.resolution();
        (amount > most(volume) + rounding + LEAST_KWH).then(|| hold(run, Reason::EnergyWithoutFlow { amount, volume }))
    };
    runs(steps, is_too_much).into_iter().filter_map(|run| of_run(&steps[run])).collect()
}

/// Whether the power or flow of the day's first reading is like the day's mean, at least for a quarter of the time. It is
/// not where use comes in bursts, or mostly at other hours.
fn is_typical_of_the_day(by_shown_pace: &[Comparison], blocks: usize) -> bool {
    let agreeing = by_shown_pace.iter().filter(|each| each.error().abs() < SHOWN_PACE_FACTOR.ln());
    4 * agreeing.count() > blocks
}

/// The energy that these steps counted, as a multiple of what their water can have carried.
pub fn energy_to_water(steps: &[Step<'_>]) -> Option<f64> {
    Some(kwh_per_m3(steps)? / (KWH_PER_M3_K * spread(steps).unwrap_or(TYPICAL_SPREAD_K)))
}

/// What a cubic metre usually gives. A coarse counter moves only now and then, so steps are joined until both have.
pub fn kwh_per_m3(steps: &[Step<'_>]) -> Option<f64> {
    let mut ratios = Vec::new();
    let mut energy = 0.0;
    let mut water = 0.0;
    for step in steps.iter().filter(|step| step.is_plain()) {
        let Some(own) = volume(std::slice::from_ref(step)) else { continue };
        energy += step.amount;
        water += own;
        if energy > 0.0 && water > 0.0 {
            ratios.push(std::mem::take(&mut energy) / std::mem::take(&mut water));
        }
    }
    median(ratios)
}

/// None unless all of the water is known, and carried only the energy that these steps are of.
fn volume(steps: &[Step<'_>]) -> Option<f64> {
    let of_step = |step: &Step<'_>| {
        let other = match step.counter {
            Counter::Heat => Counter::Cooling,
            Counter::Cooling => Counter::Heat,
            Counter::Electricity | Counter::Volume => return None,
        };
        step.rise_of(Counter::Volume).filter(|_| step.rise_of(other).is_none_or(|rise| rise == 0.0))
    };
    steps.iter().map(of_step).sum()
}

fn spread(steps: &[Step<'_>]) -> Option<f64> {
    let shown = steps.iter().filter_map(|step| step.from?.temperatures_in_flow());
    let spreads = shown.filter(|&(supply, _)| supply < HOTTEST_WATER_C).map(|(supply, back)| (supply - back).abs());
    mean(spreads).filter(|&spread| spread > 0.0)
}

fn shown_pace(steps: &[Step<'_>]) -> Option<f64> {
    mean(steps.iter().filter_map(|step| step.from?.shown_pace(step.counter)).filter(|&pace| pace > 0.0))
}

/// Joins neighbouring steps until rounding no longer matters.
fn blocks(steps: &[Step<'_>]) -> Vec<Range<usize>> {
    let kwh_per_m3 = kwh_per_m3(steps).unwrap_or_default();
    let mut blocks = Vec::new();
    let mut start = 0;
    let mut size = 0.0;
    for (index, step) in steps.iter().enumerate() {
        if size == 0.0 || steps[index - 1].days.end != step.days.start {
            start = index;
            size = 0.0;
        }
        size += step.amount.max(kwh_per_m3 * step.rise_of(Counter::Volume).unwrap_or_default());
        let resolution = step.resolution_of(step.counter).max(kwh_per_m3 * step.resolution_of(Counter::Volume));
        let least = if step.counter == Counter::Volume { 0.0 } else { LEAST_KWH };
        if size > least.max(RESOLUTION_STEPS * resolution) {
            blocks.push(start..index + 1);
            size = 0.0;
        }
    }
    blocks
}

fn compare(
    steps: &[Step<'_>],
    blocks: &[Range<usize>],
    expected: impl Fn(&[Step<'_>]) -> Option<f64>,
) -> Vec<Comparison> {
    let of_block = |range: &Range<usize>| {
        let block = &steps[range.clone()];
        let each =
            Comparison { steps: range.clone(), counted: block.amount(), expected: expected(block)?, is_busy: true };
        (each.counted > 0.0 || each.expected > 0.0).then_some(each)
    };
    let mut comparisons: Vec<Comparison> = blocks.iter().filter_map(of_block).collect();
    // Either may be the wrong one, so a block is busy if one of them says so.
    let paces =
        |each: &Comparison| [each.counted, each.expected].map(|amount| amount / steps[each.steps.clone()].length());
    let busiest = [0, 1].map(|which| pace::busiest(comparisons.iter().map(|each| paces(each)[which])));
    for each in &mut comparisons {
        each.is_busy = paces(each).iter().zip(busiest).any(|(pace, busiest)| *pace >= BUSY_SHARE * busiest);
    }
    comparisons
}

/// The stretches in which the error lies more than `tolerance` to one side of `usual`, by `least` in all.
fn disagreements(comparisons: &[Comparison], usual: f64, tolerance: f64, least: f64) -> Vec<Range<usize>> {
    let to_side = |side: f64| {
        let score = |each: &Comparison| {
            let score = (side * (each.error() - usual) - tolerance).min(least / 2.0);
            // A quiet day cannot start a disagreement, but goes along with one.
            if each.is_busy { score } else { score.min(least / 1000.0) }
        };
        stretches(comparisons.iter().map(score), least)
    };
    [to_side(1.0), to_side(-1.0)].concat()
}

/// Where the counter agrees with a witness less well than it usually does.
fn changes(comparisons: &[Comparison], least_factor: f64) -> Vec<Range<usize>> {
    let errors: Vec<f64> = comparisons.iter().filter(|each| each.is_busy).map(Comparison::error).collect();
    if errors.len() < FEWEST_COMPARISONS {
        return Vec::new();
    }
    // A fault may have lasted for most of the history, so the quarter that agrees best sets the standard.
    let quarters =
        errors.chunks(errors.len().div_ceil(4)).filter_map(|some| Some((median(some.iter().copied())?, some)));
    let Some((usual, best)) = quarters.min_by(|(a, _), (b, _)| a.abs().total_cmp(&b.abs())) else { return Vec::new() };
    let from_day_to_day =
        scatter(errors.windows(2).map(|pair| pair[1] - pair[0]), 0.0).unwrap_or_default() / 2_f64.sqrt();
    let noise = from_day_to_day.max(scatter(best.iter().copied(), usual).unwrap_or_default());
    if noise > MOST_SCATTER {
        return Vec::new();
    }
    let tolerance = least_factor.ln().max(noise);
    disagreements(comparisons, usual, tolerance, 5.0 * tolerance)
}

/// Where each cubic metre gave far more or less energy than usual, for about a week or more.
fn odd_spreads(steps: &[Step<'_>], by_volume: &[Comparison]) -> Vec<Range<usize>> {
    const LEAST: f64 = 2.0;
    const LONGEST_WEIGHT: f64 = 15.0;
    let busy = || by_volume.iter().filter(|each| each.is_busy).map(Comparison::error);
    // A fault is more likely to have begun than to have ended.
    let Some(usual) = median(busy().take(busy().count().div_ceil(3).max(3))) else { return Vec::new() };
    let to_side = |side: f64| {
        let score = |each: &Comparison| {
            let weight = steps[each.steps.clone()].length().clamp(1.0, LONGEST_WEIGHT);
            let score = (side * (each.error() - usual) - SPREAD_FACTOR.ln()).min(LEAST / 3.0) * weight;
            if each.is_busy { score } else { score.min(LEAST / 1000.0) }
        };
        stretches(by_volume.iter().map(score), LEAST)
    };
    [to_side(1.0), to_side(-1.0)].concat()
}
