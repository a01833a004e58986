//! The `meterd move` command that puts crossed readings right. A hold has only days, so the times come from the readings.

use jiff::civil::Date;
use jiff::{SignedDuration, Timestamp, ToSpan};

use crate::billing::command::Command;
use crate::language::Language;
use crate::store::{self, ReportQueries, Site, TotalRead};
use crate::verdict::{Hold, Reason};

/// The other point may have gone on reading the wrong device for some days after the hold's end.
const MARGIN_DAYS: i64 = 7;

/// A reading of either point.
struct Judged {
    at: Timestamp,
    is_of_other_point: bool,
    /// It is of the device that belongs to the point which did not read it.
    is_crossed: bool,
}

/// Crossed readings with no sound one between them.
struct Run {
    first: Timestamp,
    last: Timestamp,
    /// Each point has some of the other's readings.
    is_mutual: bool,
    /// Sound readings follow it.
    has_ended: bool,
}

/// None if the hold does not say whose readings they are. Two if only a look on site can tell whether the points were
/// crossed before a day, or have been since.
pub async fn commands(
    queries: &mut ReportQueries<'_>,
    site: &Site,
    meter: &str,
    hold: &Hold,
) -> store::Result<Vec<String>> {
    let zone = &site.zone;
    let (other, stranger, changed_on) = match &hold.reason {
        Reason::Foreign { serial, owner: Some(owner) } => (owner, Some(serial), None),
        Reason::Traded { new, with, on, .. } => (with, Some(new), Some(*on)),
        Reason::Swapped { with, on } => (with, None, Some(*on)),
        _ => return Ok(Vec::new()),
    };
    let midnight = |day: Date| zone.to_timestamp(day.into()).unwrap_or(Timestamp::MAX);
    let mut start = midnight(hold.days.start);
    if let Reason::Swapped { on, .. } = hold.reason {
        // Totals are followed only from just before the change, since an earlier exchange would mislead.
        let before = queries.totals_read(&site.name, meter, hold.counter, midnight(on), midnight(on)).await?;
        start = before.first().map_or(start, |read| midnight(zone.to_datetime(read.at).date()));
    }
    let end = midnight(hold.days.end.saturating_add(MARGIN_DAYS.days()));
    let own = queries.totals_read(&site.name, meter, hold.counter, start, end).await?;
    let theirs = queries.totals_read(&site.name, other, hold.counter, start, end).await?;
    let judged = match stranger {
        Some(stranger) => by_serials(&own, &theirs, stranger, start),
        None => by_totals(&own, &theirs, start),
    };
    let Some(run) = first_run(judged) else { return Ok(Vec::new()) };
    // Both points' findings then have the same command for a swap.
    let (from, to) = if run.is_mutual && other.as_str() < meter { (&**other, meter) } else { (meter, &**other) };
    let command = |first, last, reason: &str| {
        let mut command = Command::new("move", None).on(from).on(to).times(first, last, zone);
        if run.is_mutual {
            command = command.flag("swap");
        }
        command.option("reason", reason).line()
    };
    let Some(day) = changed_on.filter(|_| run.is_mutual && !run.has_ended) else {
        return Ok(vec![command(run.first, run.last, "crossed meters")]);
    };
    Ok(vec![
        command(run.first, run.last, &format!("crossed since {day}")),
        command(midnight(hold.days.start), run.first - SignedDuration::from_secs(1), &format!("crossed before {day}")),
    ])
}

/// One of [`commands`] with its reason in the reader's language. Findings store their commands in English.
pub fn in_language(command: &str, t: Language) -> String {
    let reasons = [("crossed meters", "串表"), ("crossed since ", "串表始于 "), ("crossed before ", "串表早于 ")];
    reasons.into_iter().fold(command.into(), |command, (english, chinese)| {
        command.replace(&format!("--reason '{english}"), &format!("--reason '{}", t.of(english, chinese)))
    })
}

/// `stranger` is the other point's device. The point's own is the one that it read before that.
fn by_serials(own: &[TotalRead], theirs: &[TotalRead], stranger: &str, start: Timestamp) -> Vec<Judged> {
    let before = own.iter().take_while(|read| read.at < start || read.serial.as_deref() != Some(stranger));
    let Some(own_device) = before.filter_map(|read| read.serial.as_deref()).last() else { return Vec::new() };
    let mut judged = Vec::new();
    for (reads, wrong_device, is_of_other_point) in [(own, stranger, false), (theirs, own_device, true)] {
        let mut device = None;
        for read in reads {
            // A reading without a serial is of the device before it.
            device = read.serial.as_deref().or(device);
            if read.at >= start {
                judged.push(Judged { at: read.at, is_of_other_point, is_crossed: device == Some(wrong_device) });
            }
        }
    }
    judged
}

/// Each point begins with its own device, and each reading is of the device whose last total is nearer.
fn by_totals(own: &[TotalRead], theirs: &[TotalRead], start: Timestamp) -> Vec<Judged> {
    let first_total = |reads: &[TotalRead]| reads.iter().find_map(|read| read.total);
    let Some(mut last_totals) = first_total(own).zip(first_total(theirs)).map(<[f64; 2]>::from) else {
        return Vec::new();
    };
    let mut reads: Vec<_> =
        own.iter().map(|read| (read, false)).chain(theirs.iter().map(|read| (read, true))).collect();
    reads.sort_by_key(|(read, _)| read.at);
    let mut judged = Vec::new();
    for (read, is_of_other_point) in reads {
        let Some(total) = read.total.filter(|_| read.at >= start) else { continue };
        let is_of_other_device = (total - last_totals[1]).abs() < (total - last_totals[0]).abs();
        last_totals[usize::from(is_of_other_device)] = total;
        judged.push(Judged { at: read.at, is_of_other_point, is_crossed: is_of_other_device != is_of_other_point });
    }
    judged
}

/// The first run that has a reading of the point itself. Any later one shows once this is put right.
fn first_run(mut judged: Vec<Judged>) -> Option<Run> {
    judged.sort_by_key(|each| each.at);
    if !judged.iter().any(|each| each.is_of_other_point && each.is_crossed) {
        // The other point has gone on reading its own device, which does not end the run.
        judged.retain(|each| !each.is_of_other_point);
    }
    let mut runs = judged.chunk_by(|a, b| a.is_crossed == b.is_crossed);
    let run = runs.find(|run| run.iter().any(|each| each.is_crossed && !each.is_of_other_point))?;
    Some(Run {
        first: run.first()?.at,
        last: run.last()?.at,
        is_mutual: run.iter().any(|each| each.is_of_other_point),
        has_ended: runs.next().is_some(),
    })
}
