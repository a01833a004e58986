//! A counter's state at a midnight on whose day it was not read, from the readings around it.

use std::collections::BTreeSet;

use crate::consumption::Mark;
use crate::reading::{Decimal, Total};
use crate::verdict::Share;

/// How many digits an estimate may have beyond the meter's own, where the step is too small to share out in those.
const MOST_EXTRA_DIGITS: usize = 3;
/// How finely a share is taken over from a float.
const SHARE_PARTS: i64 = 1_000_000;

pub struct Estimate {
    pub at_ms: i64,
    pub total: Decimal,
    /// The part of the step that falls after the edge.
    pub after: Decimal,
}

/// `marks` are those of the day that the step belongs to. None across a reset, where what was used is unknown.
pub fn at_edge(from: (i64, &Total), to: (i64, &Total), edge: (i64, Share), marks: &BTreeSet<Mark>) -> Option<Estimate> {
    let (from_ms, from) = from;
    let (to_ms, to) = to;
    let (at_ms, share) = edge;
    let (part, whole) = match share {
        Share::ByTime => (to_ms - at_ms, to_ms - from_ms),
        Share::ByNeighbours(part) | Share::ByOwnPace(part) => ((part * SHARE_PARTS as f64).round() as i64, SHARE_PARTS),
        Share::Unknown => return None,
    };
    let mut step = &to.amount - &from.amount;
    let mut modulus = None;
    if step.is_negative() {
        let has_rolled_over = marks.contains(&Mark::Rollover) && !marks.contains(&Mark::Reset);
        modulus = from.scale.modulus.as_ref().or(to.scale.modulus.as_ref()).filter(|_| has_rolled_over);
        step += modulus?;
    }
    // In whole grains of the meter's own unit, the estimate converts back without rounding.
    let mut grain = (&from.scale.resolution).min(&to.scale.resolution).clone();
    for _ in 0..MOST_EXTRA_DIGITS {
        if grain.shifted(3) > step {
            grain = grain.shifted(-1);
        }
    }
    let grains = (&step * &Decimal::from(part)).divided_by(&(&grain * &Decimal::from(whole)))?;
    let after = (&grain * &Decimal::new((&grains + &Decimal::new(5, -1)).to_i128()?, 0)).min(step);
    let mut total = &to.amount - &after;
    if let Some(modulus) = modulus.filter(|_| total.is_negative()) {
        total += modulus;
    }
    Some(Estimate { at_ms, total, after })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::reading::{Scale, dec};

    fn estimate(from: &str, to: &str, third: i64, marks: &[Mark]) -> Option<(Decimal, Decimal)> {
        let scale = Scale { resolution: dec("1"), modulus: Some(dec("1000000")), basis: Default::default() };
        let [from, to] = [from, to].map(|amount| Total { amount: dec(amount), scale: scale.clone() });
        let estimate =
            at_edge((0, &from), (3000, &to), (third * 1000, Share::ByTime), &marks.iter().copied().collect())?;
        Some((estimate.total, estimate.after))
    }

    #[test]
    fn a_step_is_shared_in_the_meters_digits_unless_it_is_small() {
        assert_eq!(estimate("0", "10000", 1, &[]), Some((dec("3333"), dec("6667"))));
        assert_eq!(estimate("130", "140", 1, &[]), Some((dec("133.33"), dec("6.67"))));
        assert_eq!(estimate("5", "5", 1, &[]), Some((dec("5"), dec("0"))));
    }

    #[test]
    fn a_rollover_is_followed_and_a_reset_is_not() {
        assert_eq!(estimate("999985", "15", 1, &[Mark::Rollover]), Some((dec("999995"), dec("20"))));
        assert_eq!(estimate("999985", "15", 2, &[Mark::Rollover]), Some((dec("5"), dec("10"))));
        assert_eq!(estimate("5000", "15", 1, &[Mark::Reset]), None);
    }
}
