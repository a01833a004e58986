//! How a step across the edge of a period is shared between its two sides, for an estimate.

use jiff::civil::Date;

use super::history::{Step, Steps, days_between};
use super::season::has_seasons;
use super::{History, Neighbours};

/// No season begins or ends within so few days.
const ALWAYS_EVEN_DAYS: f64 = 4.0;
/// With nothing else to go by, a step of up to so many days is shared by time.
const LONGEST_EVEN_DAYS: f64 = 62.0;
/// Paces that differ by more than this factor belong to different seasons.
const SEASON_FACTOR: f64 = 3.0;
/// The pace on each side of the step is that of so many days.
const SIDE_DAYS: f64 = 7.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Share {
    ByTime,
    /// This part of the step, from 0 to 1, was used after the edge.
    ByNeighbours(f64),
    /// The same, where the point kept its earlier pace until it took up its later one.
    ByOwnPace(f64),
    /// A season began or ended, and nothing shows when.
    Unknown,
}

/// For the step of the billed counter across the start of `edge`. A heat meter's volume is shared as its heat is.
pub fn share_after(history: &History, neighbours: &Neighbours, edge: Date) -> Share {
    let steps = history.steps(history.billed());
    let Some(index) = steps.iter().position(|step| step.days.contains(&edge)) else { return Share::ByTime };
    let step = &steps[index];
    if !has_seasons(history.medium) || step.length() <= ALWAYS_EVEN_DAYS || step.amount <= 0.0 {
        return Share::ByTime;
    }
    let before = steps[..index].last_days(SIDE_DAYS).pace();
    let after = steps[index + 1..].first_days(SIDE_DAYS).pace();
    let is_alike = |side: f64| side * SEASON_FACTOR >= step.pace() && side <= step.pace() * SEASON_FACTOR;
    let by_own_pace = before.zip(after).and_then(|(before, after)| by_own_pace(step, edge, before, after));
    // A flat whose heating was off on one side did not follow its neighbours.
    let was_off = before == Some(0.0) || after == Some(0.0);
    match (by_own_pace, by_neighbours(step, edge, neighbours)) {
        (Some(share), neighbours) if was_off || neighbours.is_none() => Share::ByOwnPace(share),
        (_, Some(share)) => Share::ByNeighbours(share),
        _ if step.length() <= LONGEST_EVEN_DAYS && before.into_iter().chain(after).all(is_alike) => Share::ByTime,
        _ => Share::Unknown,
    }
}

fn by_neighbours(step: &Step<'_>, edge: Date, neighbours: &Neighbours) -> Option<f64> {
    let whole = neighbours.amount(step.days.clone()).filter(|&whole| whole > 0.0)?;
    Some(neighbours.amount(edge..step.days.end)? / whole)
}

/// None unless the two paces are of different seasons, and a change from one to the other explains the step.
fn by_own_pace(step: &Step<'_>, edge: Date, before: f64, after: f64) -> Option<f64> {
    let slow = before.min(after);
    let fast = before.max(after);
    if fast <= SEASON_FACTOR * slow || step.pace() > SEASON_FACTOR * fast {
        return None;
    }
    let length = days_between(step.days.start, step.days.end) as f64;
    let slow = slow.min(step.amount / length);
    let extra = step.amount - slow * length;
    let fast_days = (extra / (fast - slow)).min(length);
    let days_after = days_between(edge, step.days.end) as f64;
    let fast_days_after =
        if after > before { fast_days.min(days_after) } else { (fast_days - (length - days_after)).max(0.0) };
    let extra_after = if fast_days > 0.0 { extra * fast_days_after / fast_days } else { 0.0 };
    Some((slow * days_after + extra_after) / step.amount)
}
