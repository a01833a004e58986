//! Buses with seeded noise, judged after every poll. `--nocapture` shows the figures.

use fastrand::Rng;
use jiff::Timestamp;

use super::*;
use crate::line::Outcome;
use crate::status::meter_rules::{self, Surroundings};

const RUNS: u64 = 200;

struct Bus {
    /// For each meter, the chance that a reply is damaged.
    noise: Vec<f64>,
    states: Vec<MeterState>,
    retries: usize,
    rng: Rng,
    polls: usize,
}

impl Bus {
    /// Its meters have been read before, with `sound_polls` each since the daemon started.
    fn new(noise: Vec<f64>, sound_polls: usize, seed: u64) -> Self {
        let mut state = MeterState { last_read_at: Some(Timestamp::UNIX_EPOCH), ..MeterState::default() };
        state.recent.note(&vec![Outcome::Ok; sound_polls]);
        Self { states: vec![state; noise.len()], noise, retries: 2, rng: Rng::with_seed(seed), polls: 0 }
    }

    /// Polls the next meter, and returns the findings, each with the meter that it names.
    fn poll(&mut self) -> Vec<(FindingKind, Option<usize>)> {
        let meter = self.polls % self.states.len();
        self.polls += 1;
        let state = &mut self.states[meter];
        for _ in 0..=self.retries {
            let is_sound = self.rng.f64() >= self.noise[meter];
            state.recent.note(&[if is_sound { Outcome::Ok } else { Outcome::Checksum }]);
            state.answered = Some(is_sound);
            if is_sound {
                break;
            }
        }
        let of_bus = Vec::from_iter(of_bus(&self.states));
        let surroundings = Surroundings::new(&self.states, &of_bus, &[], jiff::tz::TimeZone::UTC);
        let mut found: Vec<_> = of_bus.iter().map(|finding| (finding.kind, None)).collect();
        for (meter, state) in self.states.iter().enumerate() {
            found.extend(
                meter_rules::of_meter(state, None, &surroundings).iter().map(|finding| (finding.kind, Some(meter))),
            );
        }
        assert!(self.states[meter].answered == Some(true) || !found.is_empty(), "a failed poll has no finding");
        found
    }
}

#[test]
fn even_noise_is_almost_never_blamed_on_a_meter() {
    const ROUNDS: usize = 60;
    let mut all_blaming = 0;
    let mut all_runs = 0;
    for meters in [2, 3, 4, 8] {
        for rate in [0.02, 0.1, 0.3, 0.6, 1.0] {
            let blames = |&seed: &u64| {
                // Noise from the start or on a bus that was sound, with retries or without.
                let mut bus = Bus::new(vec![rate; meters], [0, 64][seed as usize % 2], seed);
                bus.retries = [2, 2, 0][seed as usize % 3];
                (0..ROUNDS * meters).any(|_| bus.poll().iter().any(|(_, meter)| meter.is_some()))
            };
            let blaming = (0..RUNS).filter(blames).count();
            println!("{meters} meters, noise {rate}: {blaming} of {RUNS} runs name a meter");
            assert!(blaming <= 2, "{meters} meters, noise {rate}: {blaming}");
            all_blaming += blaming as u64;
            all_runs += RUNS;
        }
    }
    assert!(all_blaming * 500 <= all_runs, "{all_blaming} of {all_runs}");
}

#[test]
fn heavy_noise_is_soon_blamed_on_the_bus() {
    for meters in [2, 3, 4, 8] {
        for seed in 0..RUNS {
            let mut bus = Bus::new(vec![0.5; meters], 0, seed);
            assert!((0..20 * meters).any(|_| bus.poll() == [(FindingKind::BusDamage, None)]), "{meters}, {seed}");
        }
    }
}

#[test]
fn one_bad_address_is_named_soon_and_no_other() {
    for (rate, most_rounds) in [(1.0, 6), (0.5, 20), (0.25, 50)] {
        for meters in [1, 2, 3, 4, 8, 32] {
            let rounds_until_named = |seed: u64| {
                let bad = seed as usize % meters;
                let noise = (0..meters).map(|meter| if meter == bad { rate } else { 0.0 }).collect();
                let mut bus = Bus::new(noise, [0, 64][seed as usize / meters % 2], seed);
                for poll in 0..1000 * meters {
                    match bus.poll()[..] {
                        [(FindingKind::AddressDamage, Some(meter))] if meter == bad => return poll / meters + 1,
                        [] | [(FindingKind::DamageUnclear, None)] => {}
                        ref wrong => panic!("{meters} meters, rate {rate}, seed {seed}: {wrong:?}"),
                    }
                }
                panic!("{meters} meters, rate {rate}, seed {seed}: it is never named");
            };
            let mut rounds: Vec<usize> = (0..RUNS).map(rounds_until_named).collect();
            rounds.sort_unstable();
            let median = rounds[rounds.len() / 2];
            println!("{meters} meters, one at {rate}: named after {median} rounds, at worst {:?}", rounds.last());
            assert!(median <= most_rounds, "{meters} meters, rate {rate}: {median}");
        }
    }
}

#[test]
fn the_chance_is_that_of_drawing_the_damaged_replies() {
    let tally = |sound, damaged| Tally { sound, damaged, unanswered: 0 };
    assert!((chance_of_share(tally(0, 4), tally(4, 4)) - 1.0 / 70.0).abs() < 1e-12);
    assert!((chance_of_share(tally(1, 3), tally(4, 4)) - 17.0 / 70.0).abs() < 1e-12);
    assert!((chance_of_share(tally(64, 0), tally(3_000_000, 200_000)) - 1.0).abs() < 1e-9);
}
