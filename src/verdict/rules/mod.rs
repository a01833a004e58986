//! The rules that find holds. `docs/verdicts.md` gives each in a sentence.

mod agreement;
mod breaks;
mod conflicts;
mod serials;
mod standstills;
mod swaps;
mod unmeasured;
mod unusual;

use std::ops::Range;

use super::history::{Step, StepKind, Steps};
use super::season::Season;
use super::{Effect, History, Hold, Judgement, Neighbours, Reason, Settlement};
use crate::reading::Counter;
pub use serials::Relative;

/// The heat that a cubic metre of water gives up in cooling by one kelvin.
const KWH_PER_M3_K: f64 = 1.16;

/// `relatives` are the site's other points that have had one of this point's serials, or may have taken over its total.
pub fn judge(history: &History, neighbours: &Neighbours, relatives: &[Relative<'_>]) -> Judgement {
    let billed = history.billed();
    let steps = history.steps(billed);
    let season = Season::new(history.medium, &steps, neighbours);

    let mut holds = serials::find(history, &steps, relatives);
    holds.extend(swaps::find(&steps, relatives));
    holds.extend(breaks::find(&steps, &season));
    holds.extend(conflicts::find(history, &steps));
    // A meter of heat and cooling is billed for both.
    for other in [Counter::Heat, Counter::Cooling].into_iter().filter(|&other| other != billed) {
        let steps = history.steps(other);
        holds.extend(breaks::find(&steps, &Season::new(history.medium, &steps, &Neighbours::default())));
        holds.extend(conflicts::find(history, &steps));
    }
    holds.extend(unmeasured::find(history, &steps));
    // Each later rule passes over what is explained already, so that one fault gets one reason.
    holds.extend(standstills::find(&steps, &holds));
    holds.extend(agreement::find(&unexplained(&steps, &holds), &season));
    holds.extend(unusual::find(history.medium, &unexplained(&steps, &holds), &season));

    holds.sort_by_key(|hold| (hold.days.start, hold.days.end));
    Judgement { billed, holds, settlement: Settlement::default() }
}

fn is_explained(step: &Step<'_>, holds: &[Hold]) -> bool {
    holds.iter().any(|hold| matches!(hold.reason.effect(), Effect::Quality(_)) && hold.overlaps(&step.days))
}

/// The plain steps of which no fault is known.
fn unexplained<'a>(steps: &[Step<'a>], holds: &[Hold]) -> Vec<Step<'a>> {
    steps.iter().filter(|step| step.is_plain() && !is_explained(step, holds)).cloned().collect()
}

/// A hold on these steps, of which there is at least one.
fn hold(steps: &[Step<'_>], reason: Reason) -> Hold {
    Hold { days: steps.days(), counter: steps[0].counter, reason }
}

/// The steps before and after this one, as far as an exchange on either side.
fn sides<'a, 'b>(steps: &'a [Step<'b>], index: usize) -> (&'a [Step<'b>], &'a [Step<'b>]) {
    let is_same_device = |step: &&Step<'_>| step.kind != StepKind::Exchange;
    let before = steps[..index].iter().rev().take_while(is_same_device).count();
    let after = steps[index + 1..].iter().take_while(is_same_device).count();
    (&steps[index - before..index], &steps[index + 1..=index + after])
}

/// Widens a standstill by the step in which it began and the one in which it ended, where those show it: by being
/// slower than the step beyond them, or by making up for it.
fn with_partial_steps(steps: &[Step<'_>], mut run: Range<usize>) -> Range<usize> {
    const SLOWER: f64 = 0.8;
    const FASTER: f64 = 2.0;
    /// A part of a step this short is lost in a month's total.
    const SHORT_DAYS: f64 = 1.5;
    let is_slowed =
        |step: &Step<'_>, beyond: &Step<'_>| step.length() > SHORT_DAYS && step.pace() < SLOWER * beyond.pace();
    if let [.., beyond, step] = &steps[..run.start]
        && is_slowed(step, beyond)
    {
        run.start -= 1;
    }
    if let [step, beyond, ..] = &steps[run.end..]
        && (is_slowed(step, beyond) || step.pace() > FASTER * beyond.pace())
    {
        run.end += 1;
    }
    run
}
