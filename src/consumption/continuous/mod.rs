//! A total for a receiver that books every change at once, and can take none back.
//!
//! The daily totals cannot serve for that, since a later reading, a void or an import changes them. This one is fed
//! with each poll once, only rises, and stands still while a step is in doubt.

mod held;
mod steps;
mod total;

use serde::{Deserialize, Serialize};

use super::{ByCounter, Sample};
use crate::inventory::Limits;
use crate::reading::{Counter, Decimal, Keyword, Total};
use total::ContinuousTotal;

/// A point's totals. They are stored as they are declared in this folder.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ContinuousTotals(ByCounter<Option<ContinuousTotal>>);

impl ContinuousTotals {
    /// Starts from a point's last polls, oldest first, so that a stray value among them is not the starting point.
    pub fn starting_from(samples: &[Sample], limits: &Limits) -> Self {
        let mut totals = Self::default();
        for &counter in Counter::ALL {
            let Some(start) = median_sample(samples, counter) else { continue };
            for sample in &samples[start..] {
                totals.follow_counter(counter, sample, limits);
            }
        }
        totals
    }

    /// In the counter's exact unit. None until the counter has shown anything but 0.
    pub fn amount(&self, counter: Counter) -> Option<&Decimal> {
        self.0[counter as usize].as_ref().map(ContinuousTotal::amount)
    }

    /// Takes the point's next poll.
    pub fn follow(&mut self, sample: &Sample, limits: &Limits) {
        for &counter in Counter::ALL {
            self.follow_counter(counter, sample, limits);
        }
    }

    fn follow_counter(&mut self, counter: Counter, sample: &Sample, limits: &Limits) {
        let Some(total) = unless_zero(sample, counter) else { return };
        let seen = steps::Observation { total: total.clone(), at_ms: sample.at_ms };
        match &mut self.0[counter as usize] {
            Some(own) => own.follow(seen, sample.serial.as_ref(), counter, limits),
            none => *none = Some(ContinuousTotal::starting_at(seen, sample.serial.clone())),
        }
    }
}

/// Any zero may be stray. A counter that is new, was reset or has rolled over shows that at its next value too.
fn unless_zero(sample: &Sample, counter: Counter) -> Option<&Total> {
    sample.totals[counter as usize].as_ref().filter(|total| !total.amount.is_zero())
}

/// Where the present device shows its median value. Of two middle values, the earlier is taken.
fn median_sample(samples: &[Sample], counter: Counter) -> Option<usize> {
    let total_at = |at: usize| unless_zero(&samples[at], counter);
    let mut places: Vec<usize> = (0..samples.len()).filter(|&at| total_at(at).is_some()).collect();
    let newest = *places.last()?;
    let basis = &total_at(newest)?.scale.basis;
    let serial = places.iter().rev().find_map(|&at| samples[at].serial.as_ref());
    places.retain(|&at| samples[at].serial.is_none() || samples[at].serial.as_ref() == serial);
    places.retain(|&at| total_at(at).is_some_and(|total| total.scale.basis.agrees_with(basis)));
    places.sort_by_key(|&at| total_at(at).map(|total| &total.amount));
    let lower = places.get(places.len().checked_sub(1)? / 2)?;
    Some(*lower.min(&places[places.len() / 2]))
}
