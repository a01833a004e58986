//! Two readings that contradict each other. The totals leave one out as an outlier, but it may be the right one.

use super::hold;
use crate::consumption::pace;
use crate::verdict::history::{Observation, Step};
use crate::verdict::hold::DatedTotal;
use crate::verdict::{History, Hold, Reason};

pub fn find(history: &History, steps: &[Step<'_>]) -> Vec<Hold> {
    let mut holds: Vec<Hold> = Vec::new();
    let Some(counter) = steps.first().map(|step| step.counter) else { return holds };
    let is_uncounted =
        |reading: &&Observation| history.days.get(&reading.day).is_some_and(|day| day.ends[counter as usize].is_none());
    for reading in history.observations.values().filter(is_uncounted) {
        let Some(total) = reading.total(counter) else { continue };
        let index = steps.partition_point(|step| step.days.end <= reading.day);
        let dropped = DatedTotal { day: reading.day, total };
        let days = reading.day..reading.day.tomorrow().unwrap_or(reading.day);
        let left_out = Hold { days, counter, reason: Reason::LeftOut { reading: dropped } };
        let found = conflict(steps, index, dropped).unwrap_or(left_out);
        if holds.last().is_none_or(|last| last.days != found.days) {
            holds.push(found);
        }
    }
    holds
}

/// `dropped` lies within the step at `index`. It is to blame unless it would fit in without one end of that step.
fn conflict(steps: &[Step<'_>], index: usize, dropped: DatedTotal) -> Option<Hold> {
    let step = steps.get(index).filter(|step| step.is_plain() && step.days.contains(&dropped.day))?;
    let (from, to) = step.totals()?;
    if dropped.total < from {
        let earlier = index.checked_sub(1)?;
        let (before, _) = steps[earlier].totals().filter(|_| steps[earlier].is_plain())?;
        let kept = DatedTotal { day: step.days.start, total: from };
        (dropped.total >= before).then(|| hold(&steps[earlier..=index], Reason::Conflict { kept, dropped }))
    } else if dropped.total > to {
        let reason = Reason::Conflict { kept: DatedTotal { day: step.days.end, total: to }, dropped };
        match steps.get(index + 1).filter(|later| later.is_plain()) {
            Some(later) => (dropped.total <= later.totals()?.1).then(|| hold(&steps[index..=index + 1], reason)),
            None if is_leap(steps, step, dropped.total - from) => None,
            None => {
                // The newest reading is in doubt, and may close a period.
                let days = step.days.start..step.days.end.tomorrow().ok()?;
                Some(Hold { days, counter: step.counter, reason })
            }
        }
    } else {
        None
    }
}

fn is_leap(steps: &[Step<'_>], step: &Step<'_>, amount: f64) -> bool {
    let busiest = pace::busiest(steps.iter().map(Step::pace));
    pace::is_leap(step.counter, pace::per_day(amount, step.duration_ms), busiest, step.resolution_of(step.counter))
}
