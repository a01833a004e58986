//! Which archived totals count on a day that has a poll as well.

use super::Sample;
use super::outliers::falls;
use super::pace::HOUR_MS;
use crate::reading::{Source, Total};

/// A day's first poll is late from this long after midnight. An earlier one is the better edge, since a poll has more
/// digits and a surer time than an archived total.
pub const LATE_POLL_MS: i64 = 2 * HOUR_MS;

pub fn is_poll_with_a_total(sample: &Sample) -> bool {
    sample.source == Source::Poll && sample.totals.iter().any(Option::is_some)
}

/// Drops the archived totals that a poll of their day supersedes. The samples are in the order of time.
///
/// Only a day's readings up to its first poll decide, so later polls can simply be appended.
pub fn without_superseded_archives(mut samples: Vec<Sample>) -> Vec<Sample> {
    let mut counts = Vec::with_capacity(samples.len());
    for day in samples.chunk_by(|a, b| a.day == b.day) {
        counts.extend(day.iter().map(|sample| sample.source != Source::Archive || stands(sample, day)));
    }
    let mut counts = counts.into_iter();
    samples.retain(|_| counts.next() == Some(true));
    samples
}

/// Whether an archived total counts among the samples of its day.
fn stands(archive: &Sample, day: &[Sample]) -> bool {
    let Some(first_poll) = day.iter().position(is_poll_with_a_total) else { return true };
    let poll = &day[first_poll];
    // An archived total is stored at its midnight.
    let is_late = poll.at_ms - archive.at_ms >= LATE_POLL_MS;
    // A fitter's slip may show that the meter was not yet at this point at midnight.
    let mut imports = day[..first_poll].iter().filter(|sample| sample.source == Source::Import);
    is_late && is_as_good_as(archive, poll) && !imports.any(|import| contradicts(archive, import))
}

/// Whether the archived total can take the poll's place at the edge, without a mark that the poll would not bring.
fn is_as_good_as(archive: &Sample, poll: &Sample) -> bool {
    let adds_a_counter = archive.totals.iter().zip(&poll.totals).any(|(own, polled)| own.is_some() && polled.is_none());
    let adds_a_doubt = archive.is_suspect && !poll.is_suspect;
    !adds_a_counter && !adds_a_doubt && !contradicts(archive, poll)
}

/// Whether a later reading is of another device, or has a counter that cannot have gone on from the archived total.
fn contradicts(archive: &Sample, later: &Sample) -> bool {
    let is_other_device = later.serial.is_some() && later.serial != archive.serial;
    let is_at_odds = |(from, to): (&Total, &Total)| !from.scale.basis.agrees_with(&to.scale.basis) || falls(from, to);
    let pairs = archive.totals.iter().zip(&later.totals);
    is_other_device || pairs.filter_map(|(from, to)| from.as_ref().zip(to.as_ref())).any(is_at_odds)
}
