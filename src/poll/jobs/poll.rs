//! Having the bus's poll task poll meters now, as it would by the schedule.

use std::collections::{HashSet, VecDeque};
use std::ops::Range;

use super::{Job, JobUpdate};
use crate::poll::arbiter::PollRequest;
use crate::protocol::JobError;

/// Reports each of `meters`, which are places on the bus. One that is polled again, because its port was reopened, is
/// reported again.
pub async fn poll(job: &Job, meters: Range<usize>) -> Result<(), JobError> {
    job.access.loan.check_line_is_free()?;
    let mut turns = VecDeque::from_iter(meters.clone());
    let mut polled = HashSet::new();
    while let Some(meter) = turns.pop_front() {
        let is_repeat = !polled.insert(meter);
        let request = PollRequest { meter, is_repeat, is_last: turns.is_empty() };
        let answer = tokio::select! {
            biased;
            () = job.interrupted() => return Err(JobError::Interrupted),
            answer = job.access.poll(request) => answer.ok_or_else(Job::bus_has_stopped)?,
        };
        job.report(JobUpdate::Polled { meter: job.access.bus.meters[meter].name.clone(), trouble: answer.trouble });
        if !is_repeat {
            turns.extend(answer.to_repeat.into_iter().filter(|missed| polled.contains(missed)));
        }
    }
    Ok(())
}
