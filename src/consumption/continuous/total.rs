//! One counter's total: how much of each step was use.

use serde::{Deserialize, Serialize};

use super::held::{HeldRuns, Proved};
use super::steps::{Observation, Rules};
use crate::consumption::pace::DAY_MS;
use crate::inventory::Limits;
use crate::reading::{Counter, Decimal};

/// What is left of the busiest day's use after each further day with any.
const PACE_KEPT: f64 = 0.9;
const MOST_LEFT_TRACKS: usize = 3;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ContinuousTotal {
    /// The highest that `track.amount` has been.
    amount: Decimal,
    /// The last serial number that was reported. A reading without one is of the same device.
    serial: Option<String>,
    track: Track,
    /// Whether a second reading has gone on from the device's first, which may else be stray.
    is_confirmed: bool,
    /// Those that the counter left by a step that was not counted, oldest first. It may come back to one.
    left: Vec<Track>,
    held: HeldRuns,
    /// In kWh or m3: the use on the day of the track's end and on the busiest recent day, and the last leap taken.
    today: f64,
    busiest: f64,
    last_leap: f64,
}

/// Readings whose differences are use, by the last of them and the total at it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Track {
    last: Observation,
    amount: Decimal,
}

impl ContinuousTotal {
    pub fn starting_at(first: Observation, serial: Option<String>) -> Self {
        Self {
            amount: first.total.amount.clone(),
            serial,
            track: Track { amount: first.total.amount.clone(), last: first },
            is_confirmed: false,
            left: Vec::new(),
            held: HeldRuns::default(),
            today: 0.0,
            busiest: 0.0,
            last_leap: 0.0,
        }
    }

    /// In the counter's exact unit.
    pub fn amount(&self) -> &Decimal {
        &self.amount
    }

    pub fn follow(&mut self, seen: Observation, serial: Option<&String>, counter: Counter, limits: &Limits) {
        let rules = Rules { counter, limits, busiest: self.busiest };
        let old_serial = serial.and_then(|serial| self.serial.replace(serial.clone()));
        let is_exchanged = old_serial.is_some() && old_serial != self.serial;
        if is_exchanged || !self.track.last.total.scale.basis.agrees_with(&seen.total.scale.basis) {
            self.advance(&Decimal::default(), seen);
            self.is_confirmed = false;
            self.left.clear();
            return;
        }
        let step = rules.ordinary_step(&self.track.last, &seen);
        if !self.held.extend(&seen, step.as_ref(), rules) {
            match step {
                Some(used) => return self.count(&used, seen, rules),
                None if rules.is_slightly_behind(&seen, &self.track.last) => self.held = HeldRuns::default(),
                None => self.held.begin_run(seen),
            }
        }
        if let Some(proved) = self.held.judge(&self.track.last, rules) {
            self.take(proved, rules);
        }
    }

    /// Counts up to the end of a run that was in doubt.
    fn take(&mut self, Proved { run, entry, first_sound, is_at_pace }: Proved, rules: Rules<'_>) {
        let is_use = self.is_confirmed && rules.possible_step(&self.track.last, &entry).is_some();
        let step = self.track.last.rise_to(&run.first).unwrap_or_default();
        let rise = run.first.rise_to(&run.last).unwrap_or_default();
        if is_at_pace {
            return self.count(&(&step + &rise), run.last, rules);
        }
        let used = if let Some(used) = self.return_to_left_track(&run.first, &step, rules) {
            used
        } else if is_use {
            // One leap says nothing of the point's pace, but a second does.
            let leap = rules.per_day(&step, run.first.at_ms - self.track.last.at_ms);
            self.busiest = self.busiest.max(leap.min(self.last_leap));
            self.last_leap = leap;
            step
        } else {
            if self.left.len() == MOST_LEFT_TRACKS {
                self.left.remove(0);
            }
            self.left.push(self.track.clone());
            first_sound.rise_to(&run.first).unwrap_or_default()
        };
        self.track.amount += &used;
        self.track.last = run.first;
        self.count(&rise, run.last, rules);
    }

    /// If a track that the counter left explains `seen` better than a rise by `step` does, returns the use on it that is
    /// not counted yet. That is negative if a little too much was counted meanwhile. After a fall, `step` is 0.
    fn return_to_left_track(&mut self, seen: &Observation, step: &Decimal, rules: Rules<'_>) -> Option<Decimal> {
        let uncounted_on = |left: &Track| {
            let amount = &left.amount + &rules.possible_step(&left.last, seen)?;
            Some(&amount - &self.track.amount)
        };
        let candidates = self.left.iter().enumerate().filter_map(|(at, left)| Some((at, uncounted_on(left)?)));
        let (at, used) = candidates.min_by_key(|(_, used)| used.abs())?;
        let is_return = if step.is_zero() || used.is_negative() { rules.is_small(&used.abs()) } else { used < *step };
        if !is_return {
            return None;
        }
        self.left.truncate(at);
        Some(used)
    }

    /// Adds use that shows the point's pace.
    fn count(&mut self, used: &Decimal, seen: Observation, rules: Rules<'_>) {
        let since_ms = self.track.last.at_ms;
        if seen.at_ms / DAY_MS != since_ms / DAY_MS && self.today > 0.0 {
            self.busiest *= PACE_KEPT;
            self.today = 0.0;
        }
        self.today += rules.per_day(used, seen.at_ms - since_ms);
        self.busiest = self.busiest.max(self.today);
        self.is_confirmed = true;
        self.advance(used, seen);
    }

    fn advance(&mut self, used: &Decimal, seen: Observation) {
        self.track.amount += used;
        self.track.last = seen;
        self.amount = (&self.amount).max(&self.track.amount).clone();
        self.held = HeldRuns::default();
    }
}
