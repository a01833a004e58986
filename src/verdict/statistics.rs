//! The little statistics that the rules need.

use std::ops::Range;

/// The value below which this share of the values lies; none if there are none.
pub fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> Option<f64> {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    let last = values.len().checked_sub(1)?;
    values.get((last as f64 * share).round() as usize).copied()
}

pub fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    quantile(values, 0.5)
}

pub fn mean(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.into_iter().fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    (count > 0.0).then(|| sum / count)
}

/// How widely values scatter around `centre`, as a standard deviation that a minority of wild ones does not move.
pub fn scatter(values: impl IntoIterator<Item = f64>, centre: f64) -> Option<f64> {
    const MEDIAN_DEVIATIONS: f64 = 1.48;
    Some(MEDIAN_DEVIATIONS * median(values.into_iter().map(|value| (value - centre).abs()))?)
}

/// The stretches in which the scores add up to at least `least`. A positive score speaks for a fault and a negative one
/// against it, so a lasting fault is found through noise, and one stray value is none.
pub fn stretches(scores: impl IntoIterator<Item = f64>, least: f64) -> Vec<Range<usize>> {
    let mut found = Vec::new();
    let mut best = 0..0;
    let mut best_sum = 0.0;
    let mut sum = 0.0;
    for (index, score) in scores.into_iter().chain([f64::NEG_INFINITY]).enumerate() {
        sum += score;
        if sum > best_sum {
            best_sum = sum;
            best.end = index + 1;
        }
        if sum <= 0.0 || best_sum - sum > least {
            if best_sum >= least {
                found.push(best);
            }
            best = index + 1..index + 1;
            best_sum = 0.0;
            sum = 0.0;
        }
    }
    found
}

/// The runs of neighbouring items for which `belongs` holds.
pub fn runs<T>(items: &[T], belongs: impl Fn(&T) -> bool) -> Vec<Range<usize>> {
    let mut found: Vec<Range<usize>> = Vec::new();
    for index in (0..items.len()).filter(|&index| belongs(&items[index])) {
        match found.last_mut().filter(|run| run.end == index) {
            Some(run) => run.end += 1,
            None => found.push(index..index + 1),
        }
    }
    found
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stretch_bridges_noise_and_ends_at_its_last_evidence() {
        let scores = [-1.0, 2.0, -1.0, -1.0, -1.0, 2.0, -1.0, 2.0, 2.0, -1.0, -1.0, -9.0, 4.0];
        assert_eq!(stretches(scores, 4.0), [5..9, 12..13]);
    }

    #[test]
    fn runs_are_split_by_what_does_not_belong() {
        assert_eq!(runs(&[0, 0, 1, 0, 1, 1], |&number| number == 0), [0..2, 3..4]);
    }
}
