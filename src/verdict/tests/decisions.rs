//! Whatever is substituted and read, and in whichever order, the periods never add up to more than the counter.

use super::{Point, day};
use crate::consumption::Period;
use crate::reading::{Counter, Decimal};
use crate::verdict::{Decision, History, Judgement, Neighbours, Ruling, Signature, Substitute, in_shown_unit};
use jiff::civil::Date;

const DAYS: i64 = 120;

fn period(first: i64, after: i64) -> Period {
    Period { first: day(first), last: day(after - 1) }
}

fn settled(truth: &Point, read: &[i64], decisions: &[Decision]) -> (History, Judgement) {
    let mut point = truth.clone();
    point.rows.retain(|row| read.contains(&row.day));
    let history = point.history();
    let mut judgement = point.judged(&Neighbours::default(), &[]);
    judgement.settle(&history, decisions, Date::MAX);
    (history, judgement)
}

fn substitute(history: &History, period: Period, kwh: i64) -> Decision {
    let amount = &Decimal::from(kwh) * &Decimal::new(36, -4);
    let ruling = Ruling::Substitute(Substitute::new(history, period, (Counter::Heat, amount), Date::MAX));
    Decision { period, ruling, signature: Signature { by: "clerk".into(), day: period.last, reason: "silent".into() } }
}

fn kwh((history, judgement): &(History, Judgement), period: Period) -> f64 {
    let (sum, _) = judgement.outcome(history, period, Date::MAX);
    sum.amounts[Counter::Heat as usize].as_ref().map_or(0.0, |amount| in_shown_unit(Counter::Heat, amount).to_f64())
}

#[test]
fn no_split_of_the_days_adds_up_to_more_than_the_counter() {
    let mut takings = 0;
    for seed in 0..300 {
        let mut random = fastrand::Rng::with_seed(seed);
        let used: Vec<f64> = (0..=DAYS).map(|_| random.i64(20..=28) as f64).collect();
        let truth = Point::daily(0..DAYS + 1, |day| used[day as usize]);
        let counted: f64 = used[..DAYS as usize].iter().sum();
        let mut edge = || [random.i64(1..DAYS), 15, 31, 45, 59, 74, 90][random.usize(..7)];
        let mut read = vec![0, DAYS, edge()];
        let mut decisions: Vec<Decision> = Vec::new();
        for step in 0..12 {
            let [one, other] = [edge(), edge()];
            let days = period(one.min(other), one.max(other) + i64::from(one == other));
            let (history, judgement) = settled(&truth, &read, &decisions);
            let is_unmeasured = judgement.outcome(&history, days, Date::MAX).1.quality().contains("gap");
            match (step + seed) % 4 {
                0 => read.push(one),
                1 => read.retain(|&day| day != one),
                _ if is_unmeasured && decisions.iter().all(|own| !own.period.overlaps(days)) => {
                    decisions.push(substitute(&history, days, days.day_count() * (10 + other % 30)));
                }
                _ => {}
            }

            let state = settled(&truth, &read, &decisions);
            takings += state.1.settlement.taken.len();
            let mut edges = vec![0, DAYS, edge(), edge(), edge(), edge()];
            edges.sort_unstable();
            edges.dedup();
            let parts: Vec<f64> = edges.windows(2).map(|pair| kwh(&state, period(pair[0], pair[1]))).collect();
            let whole = kwh(&state, period(0, DAYS));
            let story = format!("seed {seed}, step {step}: {parts:?} at {edges:?} of {counted}, read on {read:?}");
            assert!(parts.iter().all(|part| *part >= 0.0), "{story}");
            assert!((parts.iter().sum::<f64>() - whole).abs() < 1e-6, "{story}");
            assert!(whole <= counted + 1e-6, "{story}\n{:#?}", state.1.settlement);
        }
    }
    assert!(takings > 300, "only {takings} substitutes were taken from another period");
}
