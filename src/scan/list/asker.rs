//! Asking one bus for a meter, with what its earlier replies have shown of how long to wait and which options to try.

use std::time::Duration;

use toml::Table;

use super::candidate::Candidate;
use super::{BusIndex, Buses, Site};
use crate::line::Outcome;
use crate::poll::jobs::{Answering, Probe, ProbeAnswer};
use crate::protocol::{Fallback, JobError};
use crate::reading::Keyword;

/// A short wait is twice the longest delay so far, and this much.
const ALLOWANCE: Duration = Duration::from_millis(80);
/// Until a meter has answered on a bus, every fallback is tried on so many, since all of them may need one.
const MOST_TRIED_IN_FULL: usize = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    /// Each number is asked for once, with a short wait, until a bus has it.
    First,
    /// What is left is asked for with the full timeout, a retry and every fallback.
    Again,
    /// In place of that, while no meter at all answers: only what may end a silence is tried.
    Waking,
    /// What has been found is asked for once on the other buses.
    Elsewhere,
}

pub struct Asker<'a> {
    pub bus: BusIndex,
    /// Why nothing more can be asked.
    pub failure: Option<JobError>,
    /// How many rows it has been asked for in this stage.
    pub asked: usize,
    longest_delay: Option<Duration>,
    /// The keys of the fallbacks that a meter here has needed.
    needed: Vec<&'static str>,
    site: &'a Site,
    buses: &'a dyn Buses,
}

impl<'a> Asker<'a> {
    pub fn new(bus: BusIndex, site: &'a Site, buses: &'a dyn Buses) -> Self {
        Self { bus, failure: None, asked: 0, longest_delay: None, needed: Vec::new(), site, buses }
    }

    pub fn begin_stage(&mut self) {
        self.asked = 0;
    }

    /// The number that a meter of the inventory gives as its own.
    pub async fn serial_of(&mut self, entry: &Table) -> Option<String> {
        let mut entry = entry.clone();
        entry.retain(|key, _| !["labels", "parent", "channel"].contains(&key));
        self.ask(entry, None, true).await.ok()?.serial
    }

    /// The candidates that answer here, one for each protocol, or else what came instead of silence. `earlier` is its find on another bus.
    pub async fn seek(
        &mut self,
        candidates: &[Candidate],
        stage: Stage,
        earlier: Option<&(Candidate, Answering)>,
    ) -> Result<Vec<(Candidate, Answering)>, Option<&'static str>> {
        self.asked += 1;
        let bus = self.bus;
        let delay = self.longest_delay.filter(|_| stage != Stage::Again);
        let delay = delay.map(|delay| earlier.map_or(delay, |(_, answering)| delay.max(answering.delay)));
        let wait = delay.map(|delay| 2 * delay + ALLOWANCE);
        let is_starting = stage == Stage::First && self.longest_delay.is_none() && self.asked <= MOST_TRIED_IN_FULL;
        let mut noise = None;
        let mut finds = Vec::new();
        for candidate in candidates.iter().filter(|candidate| candidate.bus == bus) {
            let mut candidate = candidate.clone();
            let mut fallbacks = self.fallbacks(&candidate);
            if let Some((found, _)) = earlier {
                let used = fallbacks.drain(..).filter(|fallback| found.entry.contains_key(fallback.key));
                candidate.entry.extend(used.map(|fallback| (fallback.key.to_owned(), (fallback.value)())));
            }
            let mut result = match stage {
                Stage::Waking => Err(Outcome::Timeout),
                _ => self.ask(candidate.entry.clone(), wait, stage == Stage::Again).await,
            };
            let first_outcome = result.as_ref().err().copied();
            for fallback in fallbacks.into_iter().filter(|fallback| Some(fallback.after) == first_outcome) {
                let is_likely = fallback.after != Outcome::Timeout || self.needed.contains(&fallback.key);
                if result.is_ok() || !(is_likely || is_starting || matches!(stage, Stage::Again | Stage::Waking)) {
                    continue;
                }
                let mut entry = candidate.entry.clone();
                entry.insert(fallback.key.into(), (fallback.value)());
                if let Ok(answering) = self.ask(entry.clone(), wait, false).await {
                    result = Ok(answering);
                    candidate.entry = entry;
                    self.needed.push(fallback.key);
                }
            }
            match result {
                Ok(answering) => {
                    self.longest_delay = self.longest_delay.max(Some(answering.delay));
                    finds.push((candidate, answering));
                }
                Err(Outcome::Timeout | Outcome::PortError) => {}
                Err(outcome) => noise = Some(outcome.explanation()),
            }
        }
        if finds.is_empty() { Err(noise) } else { Ok(finds) }
    }

    /// Whether a meter that is silent here might answer with some option.
    pub fn may_wake(&self, candidates: &[Candidate]) -> bool {
        let own = candidates.iter().filter(|candidate| candidate.bus == self.bus);
        own.flat_map(|candidate| self.fallbacks(candidate)).any(|fallback| fallback.after == Outcome::Timeout)
    }

    /// None where a profile or the bus already says how to ask.
    fn fallbacks(&self, candidate: &Candidate) -> Vec<&'static Fallback> {
        let is_set = |key: &str| candidate.entry.contains_key(key) || self.site.settings(self.bus).contains_key(key);
        let all = candidate.protocol.numbering().map_or(&[][..], |numbering| numbering.fallbacks);
        let is_open = |fallback: &&Fallback| fallback.after != Outcome::Timeout || !is_set("profile");
        all.iter().filter(is_open).filter(|fallback| !is_set(fallback.key)).collect()
    }

    async fn ask(&mut self, entry: Table, wait: Option<Duration>, is_repeated: bool) -> Result<Answering, Outcome> {
        if self.failure.is_some() {
            return Err(Outcome::PortError);
        }
        let probe = Probe { settings: self.site.settings(self.bus).clone(), entry, wait, is_repeated };
        match self.buses.ask(self.bus, probe).await {
            Ok(ProbeAnswer::Meter(answering)) => Ok(answering),
            Ok(ProbeAnswer::Nothing(outcome)) => Err(Outcome::from_word(&outcome).unwrap_or(Outcome::Timeout)),
            Err(error) => {
                if error != JobError::Interrupted {
                    self.buses.say(format!("cannot ask {}: {error}", self.site.bus(self.bus).name));
                }
                self.failure = Some(error);
                Err(Outcome::PortError)
            }
        }
    }
}
