//! Two points whose counters each go on from where the other's stood. That shows crossed meters that have no serials.

use super::{Relative, hold, sides};
use crate::consumption::pace;
use crate::verdict::history::{Step, StepKind};
use crate::verdict::{Hold, Reason};

/// Between two readings, a counter is taken to rise at most this many times as fast as on its busiest days.
const MOST_SPEED_UP: f64 = 2.0;

pub fn find(steps: &[Step<'_>], relatives: &[Relative<'_>]) -> Vec<Hold> {
    let mut holds = Vec::new();
    let Some(counter) = steps.first().map(|step| step.counter) else { return holds };
    for Relative { name, history, .. } in relatives {
        let theirs = history.steps(counter);
        let most_pace = MOST_SPEED_UP * pace::busiest(steps.iter().chain(&theirs).map(Step::pace));
        let is_swapped = |&index: &usize| {
            let own = &steps[index];
            let start = theirs.partition_point(|other| other.days.end <= own.days.start);
            let mut same_days = theirs[start..].iter().take_while(|other| other.days.start < own.days.end);
            same_days.any(|other| is_swap(own, other, most_pace))
        };
        let swaps: Vec<usize> = (0..steps.len()).filter(is_swapped).collect();
        for pair in swaps.chunks(2) {
            let reason = Reason::Swapped { with: (*name).into(), on: steps[pair[0]].days.end };
            holds.push(match *pair {
                [first, back] => hold(&steps[first..=back], reason),
                // They may have been crossed since they were fitted.
                _ => hold(same_device(steps, pair[0]), reason),
            });
        }
    }
    holds
}

fn is_swap(own: &Step<'_>, other: &Step<'_>, most_pace: f64) -> bool {
    let Some(((from, to), (other_from, other_to))) = own.totals().zip(other.totals()) else { return false };
    let ordinary = 0.0..=most_pace * own.length().max(other.length()).max(1.0);
    let kinds = [own.kind, other.kind];
    let one_falls = kinds.contains(&StepKind::Fall) && kinds.contains(&StepKind::Plain);
    one_falls && ordinary.contains(&(to - other_from)) && ordinary.contains(&(other_to - from))
}

/// The steps around this one, as far as an exchange on either side.
fn same_device<'a, 'b>(steps: &'a [Step<'b>], index: usize) -> &'a [Step<'b>] {
    let (before, after) = sides(steps, index);
    &steps[index - before.len()..=index + after.len()]
}
