//! The readings that are in doubt, since no ordinary step leads to them from the last one that counts.

use serde::{Deserialize, Serialize};

use super::steps::{Observation, Rules};
use crate::consumption::outliers::{SHORT_COUNT, SHORT_MS};
use crate::consumption::pace::DAY_MS;
use crate::reading::Decimal;

/// A value that never moves may well be stuck, so it has to last much longer than one that rises.
const STILL_MS: i64 = 7 * DAY_MS;
/// Bounds the stored state while a meter shows one stray value after another.
const MOST_RUNS: usize = 8;

/// Oldest first. The last one has the newest reading.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct HeldRuns(Vec<Run>);

/// Readings that go on from each other by ordinary steps.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Run {
    pub first: Observation,
    pub last: Observation,
    count: usize,
}

/// The newest run, once it is to be believed.
pub struct Proved {
    pub run: Run,
    /// Where the counter first arrived on its way up to the run.
    pub entry: Observation,
    /// The first reading on that way from which it rose by ordinary steps.
    pub first_sound: Observation,
    /// Whether the step to the run is ordinary at the run's own pace, so that the point is simply busier than it was.
    pub is_at_pace: bool,
}

impl HeldRuns {
    /// Adds a reading to the run that it is nearest to, unless `rival` is a smaller step to it. Later runs were stray.
    pub fn extend(&mut self, seen: &Observation, rival: Option<&Decimal>, rules: Rules<'_>) -> bool {
        let step_from = |at: usize| rules.ordinary_step(&self.0[at].last, seen);
        let nearest = (0..self.0.len()).filter_map(|at| Some((step_from(at)?, at))).min();
        let Some((_, at)) = nearest.filter(|(step, _)| rival.is_none_or(|rival| step < rival)) else { return false };
        self.0.truncate(at + 1);
        self.0[at].last = seen.clone();
        self.0[at].count += 1;
        true
    }

    pub fn begin_run(&mut self, seen: Observation) {
        if self.0.len() == MOST_RUNS {
            // The oldest stays, since it shows how the counter left its track.
            self.0.remove(1);
        }
        self.0.push(Run { first: seen.clone(), last: seen, count: 1 });
    }

    /// None while the newest run may still be stray.
    pub fn judge(&mut self, counted: &Observation, rules: Rules<'_>) -> Option<Proved> {
        let way = self.way_to_newest(counted, rules);
        let rules = Rules { busiest: rules.busiest.max(pace_of(&way, rules)), ..rules };
        let (newest, earlier) = way.split_last()?;
        let mut run = newest.clone();
        for before in earlier.iter().rev() {
            if rules.ordinary_step(&before.last, &run.first).is_none() {
                break;
            }
            run.first = before.first.clone();
            run.count += before.count;
        }
        if run.count <= SHORT_COUNT {
            return None;
        }
        let is_at_pace = rules.ordinary_step(counted, &run.first).is_some();
        if !is_at_pace && !run.is_lasting() {
            let joined = self.0.iter().position(|held| held.first == run.first)?;
            self.0.truncate(joined);
            self.0.push(run);
            return None;
        }
        let sound = earlier.iter().find(|before| before.has_risen() && before.first.at_ms < run.first.at_ms);
        let first_sound = sound.unwrap_or(&run).first.clone();
        Some(Proved { entry: way[0].first.clone(), first_sound, is_at_pace, run })
    }

    /// The runs through which the counter can have risen to the newest, oldest first. No way leads across `counted`.
    fn way_to_newest(&self, counted: &Observation, rules: Rules<'_>) -> Vec<Run> {
        let is_above = |run: &Run| counted.rise_to(&run.first).is_some();
        let mut way: Vec<Run> = Vec::new();
        for run in self.0.iter().rev() {
            let leads_to =
                |next: &Run| is_above(run) == is_above(next) && rules.possible_step(&run.last, &next.first).is_some();
            if way.last().is_none_or(leads_to) {
                way.push(run.clone());
            }
        }
        way.reverse();
        way
    }
}

impl Run {
    fn has_risen(&self) -> bool {
        self.first.total.amount != self.last.total.amount
    }

    fn is_lasting(&self) -> bool {
        self.last.at_ms - self.first.at_ms > if self.has_risen() { SHORT_MS } else { STILL_MS }
    }
}

/// The use in a day along these runs, but for the largest leap between them, which may lead to a stray value.
fn pace_of(way: &[Run], rules: Rules<'_>) -> f64 {
    let (Some(oldest), Some(newest)) = (way.first(), way.last()) else { return 0.0 };
    let rise = oldest.first.rise_to(&newest.last).unwrap_or_default();
    let largest = way.windows(2).filter_map(|pair| pair[0].last.rise_to(&pair[1].first)).max().unwrap_or_default();
    rules.per_day(&(&rise - &largest), newest.last.at_ms - oldest.first.at_ms)
}
