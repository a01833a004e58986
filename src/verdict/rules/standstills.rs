//! A counter that stands still while the meter's own other values show use.

use super::{KWH_PER_M3_K, agreement, hold, is_explained, with_partial_steps};
use crate::reading::Counter;
use crate::verdict::history::{Step, Steps};
use crate::verdict::statistics::{mean, runs};
use crate::verdict::{Hold, Reason};

/// Less than this is not worth holding a bill for, in kWh and in m3.
const LEAST_KWH: f64 = 10.0;
const LEAST_M3: f64 = 0.2;
/// A coarse counter may be this many of its steps behind.
const RESOLUTION_STEPS: f64 = 2.0;
/// Water that is no warmer than this heats nothing, and may circulate all summer.
const LUKEWARM_C: f64 = 30.0;
/// The least that chilled water warms up by where it cools anything.
const LEAST_SPREAD_K: f64 = 2.0;
/// What a cubic metre gives at the least, for a meter that has never counted any.
const LEAST_KWH_PER_M3: f64 = 5.0 * KWH_PER_M3_K;

pub fn find(steps: &[Step<'_>], explained: &[Hold]) -> Vec<Hold> {
    let kwh_per_m3 = agreement::kwh_per_m3(steps).unwrap_or(LEAST_KWH_PER_M3);
    let is_idle = |step: &Step<'_>| counts_nothing(step) && !is_explained(step, explained);
    let mut holds = Vec::new();
    for run in runs(steps, is_idle) {
        let idle = &steps[run.clone()];
        let least = if idle[0].counter == Counter::Volume { LEAST_M3 } else { LEAST_KWH };
        let least = least.max(RESOLUTION_STEPS * idle.resolution());
        if let Some(reason) = flow_without_energy(idle, kwh_per_m3, least).or_else(|| frozen(idle, least)) {
            holds.push(hold(&steps[with_partial_steps(steps, run)], reason));
        }
    }
    holds
}

/// A meter of heat and cooling counts only one of them at a time.
fn counts_nothing(step: &Step<'_>) -> bool {
    let has_risen = |counter| step.rise_of(counter).is_some_and(|rise| rise > 0.0);
    let counts_other_energy =
        step.counter != Counter::Volume && (has_risen(Counter::Heat) || has_risen(Counter::Cooling));
    step.is_plain() && step.amount == 0.0 && !counts_other_energy
}

fn flow_without_energy(idle: &[Step<'_>], kwh_per_m3: f64, least: f64) -> Option<Reason> {
    let counter = idle[0].counter;
    if !matches!(counter, Counter::Heat | Counter::Cooling) {
        return None;
    }
    let may_carry_energy = |&(supply, back): &(f64, f64)| match counter {
        Counter::Heat => supply.max(back) > LUKEWARM_C,
        _ => (supply - back).abs() >= LEAST_SPREAD_K && supply.max(back) < LUKEWARM_C,
    };
    let volume_in_use = |step: &Step<'_>| {
        let shown: Vec<(f64, f64)> =
            [step.from?, step.to?].iter().filter_map(|end| end.temperatures_in_flow()).collect();
        step.rise_of(Counter::Volume).filter(|_| shown.iter().all(may_carry_energy))
    };
    let volume: f64 = idle.iter().filter_map(volume_in_use).sum();
    let rounding = idle.iter().map(|step| step.resolution_of(Counter::Volume)).fold(0.0, f64::max);
    // A trickle through a shut valve is no use, however long it lasts.
    let is_trickle = volume * kwh_per_m3 < idle.length();
    ((volume - rounding) * kwh_per_m3 > least && !is_trickle).then_some(Reason::FlowWithoutEnergy { volume })
}

/// One moment with power proves nothing, since use may have ended just after it.
fn frozen(idle: &[Step<'_>], least: f64) -> Option<Reason> {
    let pace_throughout =
        |step: &Step<'_>| Some(step.from?.shown_pace(step.counter)?.min(step.to?.shown_pace(step.counter)?));
    let in_use: Vec<(f64, f64)> = idle
        .iter()
        .filter_map(|step| Some((pace_throughout(step).filter(|&pace| pace > 0.0)?, step.length())))
        .collect();
    let expected: f64 = in_use.iter().map(|(pace, length)| pace * length).sum();
    let shown_pace = mean(in_use.iter().map(|(pace, _)| *pace))?;
    (expected > least).then_some(Reason::Frozen { shown_pace })
}
