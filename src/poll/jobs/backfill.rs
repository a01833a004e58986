//! Turning a meter's archives into readings and events.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::Ordering;

use jiff::SignedDuration;
use jiff::civil::{Date, DateTime};

use super::read::readout_or_diagnosis;
use super::{Job, JobUpdate};
use crate::inventory::Meter;
use crate::protocol::{ArchiveFetch, JobContext, JobError, Session};
use crate::reading::{Counter, Event, Keyword, Reading, Readout, Records, Source, flag};

/// A meter whose clock is out by more has cut its days at the wrong time.
const TOLERABLE_DRIFT: SignedDuration = SignedDuration::from_hours(1);

/// Gives the sink what was fetched, even if the job fails or is interrupted halfway. The store skips repeats.
pub async fn backfill(job: &Job, meter: &Meter, since: Option<Date>) -> Result<(), JobError> {
    if !meter.device.has_archive() {
        return Err(JobError::Usage(format!("meterd knows no archive of the model of {}", meter.name)));
    }
    let mut driver = meter.device.clone().driver();
    let mut line = job.lock_line().await?;
    let polled = driver.poll(&mut Session::new(&mut line, meter.link), None).await;
    let current = readout_or_diagnosis(meter, polled, line).await?;
    let now = job.now().datetime();
    let meter_time = current.meter_time().unwrap_or(now);
    let doubt = match current.meter_time() {
        Some(time) if is_clock_out(time, now) => Some(format!(
            "the meter's clock shows {time}, which is wrong, so the dates in its archive may be wrong too"
        )),
        None if job.idle_needed.is_some() && !job.access.shared.host_clock_is_sure.load(Ordering::Relaxed) => {
            Some("the meter shows no time, and the host's clock is neither synchronised nor confirmed".into())
        }
        _ => None,
    };
    if let Some(warning) = doubt {
        // Nobody reads an unattended job's warning, so it stores no doubtful dates.
        if job.idle_needed.is_some() {
            return Err(JobError::Failed(warning));
        }
        job.remark(warning);
    }

    let today = meter_time.date();
    let mut fetch =
        ArchiveFetch { job, link: meter.link, current: &current, today, since, totals: Vec::new(), events: Vec::new() };
    let result = driver.fetch(&mut fetch).await;

    let shared = &job.access.shared;
    let is_wanted = |day: Date| since.is_none_or(|since| day >= since) && day <= today.min(now.date());
    let archived = fetch.totals.into_iter().filter(|&(day, _)| is_wanted(day));
    let totals = readings_by_day(meter, &current, archived);
    let all_days: BTreeSet<Date> = totals.keys().map(|&(day, _)| day).collect();
    let days = all_days.first().copied().zip(all_days.last().copied());
    let total_count = totals.len();
    let mut event_count = 0;
    for ((day, point), readout) in totals {
        let Ok(read_at) = shared.zone.to_timestamp(day.into()) else { continue };
        shared.sink.reading(Reading { meter: point.clone(), read_at, source: Source::Archive, readout });
    }
    for (time, kind) in fetch.events.into_iter().filter(|(time, _)| is_wanted(time.date())) {
        let Ok(at) = shared.zone.to_timestamp(time) else { continue };
        shared.sink.event(Event::new(&meter.name, at, &kind, "from the meter's own log"));
        event_count += 1;
    }
    job.report(JobUpdate::Fetched { totals: total_count, events: event_count, days });
    result
}

/// Whether a meter's clock is too far out for the dates of its archive to be trusted.
pub fn is_clock_out(meter_time: DateTime, now: DateTime) -> bool {
    meter_time.duration_since(now).abs() > TOLERABLE_DRIFT
}

/// The archived totals of the meter and of each of its channels, by day and by the point's name.
pub fn readings_by_day<'a>(
    meter: &'a Meter,
    current: &Readout,
    archived: impl Iterator<Item = (Date, Readout)>,
) -> BTreeMap<(Date, &'a String), Readout> {
    let present = meter.readouts(meter.interpret(current.clone()));
    let mut readings = BTreeMap::new();
    for (day, readout) in archived {
        for ((point, present), mut readout) in
            meter.points().zip(&present).zip(meter.readouts(meter.interpret(readout)))
        {
            withhold_other_records(&mut readout, present);
            // A period from before the meter was fitted is filled with zeros.
            if Counter::ALL.iter().filter_map(|&counter| readout.total(counter)).all(|total| total.amount.is_zero()) {
                continue;
            }
            // The archive is decoded at the meter's present scale, so it inherits a scale mismatch.
            readout.flags.extend(current.flags.iter().filter(|&word| word == flag::SCALE_MISMATCH));
            // A day's total and a month's may end together; the first is kept.
            readings.entry((day, point.name)).or_insert(readout);
        }
    }
    readings
}

/// An archive may keep only some of the records that a point is billed from, which must not stand in for them all.
fn withhold_other_records(archived: &mut Readout, present: &Readout) {
    for &counter in Counter::ALL {
        let billed = present.total(counter).map_or(Records::Plain, |total| total.scale.basis.records);
        if archived.total(counter).is_some_and(|total| total.scale.basis.records != billed) {
            archived.withhold(counter);
        }
    }
}
