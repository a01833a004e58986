//! Turning a meter's archives into readings and events.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;

use jiff::SignedDuration;
use jiff::civil::Date;

use super::read::readout_or_diagnosis;
use super::{Job, JobUpdate};
use crate::inventory::Meter;
use crate::protocol::{ArchiveFetch, JobContext, JobError, Session};
use crate::reading::{Event, Reading, Source, flag};

/// A meter whose clock is out by more has cut its days at the wrong time.
const TOLERABLE_DRIFT: SignedDuration = SignedDuration::from_hours(1);

/// Gives the sink what was fetched, even if the job fails or is interrupted halfway. The store skips repeats.
pub async fn backfill(job: &Job, meter: &Meter, since: Option<Date>) -> Result<(), JobError> {
    if !meter.device.has_archive() {
        return Err(JobError::Usage(format!("the profile of {} describes no archive", meter.name)));
    }
    let mut driver = meter.device.clone().driver();
    let mut line = job.lock_line().await?;
    let polled = driver.poll(&mut Session::new(&mut line, meter.link), None).await;
    let current = readout_or_diagnosis(meter, polled, line).await?;
    let now = job.now().datetime();
    let meter_time = current.meter_time().unwrap_or(now);
    let doubt = match current.meter_time() {
        Some(time) if time.duration_since(now).abs() > TOLERABLE_DRIFT => {
            Some(format!("its clock shows {time} and its archive goes by that, so the dates may be out too"))
        }
        None if job.idle_needed.is_some() && !job.access.shared.host_clock_is_sure.load(Ordering::Relaxed) => {
            Some("it shows no time, and the host's clock is not sure".into())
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
    // A day's total and a month's may end together; the first is kept.
    let mut totals = BTreeMap::from_iter(fetch.totals.into_iter().rev());
    totals.retain(|&day, _| is_wanted(day));
    let days = totals.keys().next().copied().zip(totals.keys().next_back().copied());
    let total_count = totals.len();
    let mut event_count = 0;
    for (day, mut readout) in totals {
        let Ok(read_at) = shared.zone.to_timestamp(day.into()) else { continue };
        // The archive is decoded at the meter's present scale, so it inherits a scale mismatch.
        readout.flags.extend(current.flags.iter().filter(|&word| word == flag::SCALE_MISMATCH));
        let readout = readout.with_medium(meter.medium);
        shared.sink.reading(Reading { meter: meter.name.clone(), read_at, source: Source::Archive, readout });
    }
    for (time, kind) in fetch.events.into_iter().filter(|(time, _)| is_wanted(time.date())) {
        let Ok(at) = shared.zone.to_timestamp(time) else { continue };
        shared.sink.event(Event::new(&meter.name, at, &kind, "from the meter's own log"));
        event_count += 1;
    }
    job.report(JobUpdate::Fetched { totals: total_count, events: event_count, days });
    result
}
