//! Reading what the bus does not list: a meter with other settings, or raw Modbus registers. Nothing is stored.

use std::time::Duration;

use tokio::task::spawn_blocking;

use super::{Job, JobUpdate, read};
use crate::document::Findings;
use crate::inventory::{Profiles, Trial};
use crate::line::Outcome;
use crate::protocol::modbus::RegisterQuery;
use crate::protocol::{JobContext, JobError, PollError, Session};

/// Far above what an inventory allows. A query comes through the socket, and a vast wait would overflow a deadline.
const LONGEST_WAIT: Duration = Duration::from_secs(3600);

/// Reads the meter that `trial` describes, with the profiles as they are on the disk now.
pub async fn read_unlisted(job: &Job, trial: &Trial, variant: Option<&str>) -> Result<(), JobError> {
    let folder = job.access.bus.folder.clone();
    let trial = trial.clone();
    let building = spawn_blocking(move || {
        let profiles = Profiles::load(Some(&folder.join("profiles")), &Findings::default());
        trial.meter(&folder, &profiles)
    });
    let meter = building.await.map_err(|error| JobError::Failed(format!("cannot load the profiles: {error}")))?;
    let meter = meter.map_err(JobError::Usage)?;
    job.report(JobUpdate::Unlisted);
    read(job, &meter, variant).await
}

/// Reads each run of registers in a turn of its own. One that the meter refuses does not stop the others.
pub async fn read_registers(job: &Job, query: &RegisterQuery) -> Result<(), JobError> {
    if query.link.timeout.max(query.link.idle) > LONGEST_WAIT {
        return Err(JobError::Usage("the request's timeout or idle time is over an hour; give a shorter one".into()));
    }
    let endpoint = &job.access.bus.endpoint;
    let mut refused = 0;
    for &run in &query.runs {
        let mut line = job.lock_line().await?;
        let mut result = query.read(&mut Session::new(&mut line, query.link), endpoint, run).await;
        if line.reconnect_if_silent() {
            result = query.read(&mut Session::new(&mut line, query.link), endpoint, run).await;
        }
        match result {
            Ok(words) => job.report(JobUpdate::Registers { first: run.first, words }),
            Err(error @ PollError::Refused { .. }) => {
                refused += 1;
                job.remark(format!("registers {run}: {error}"));
            }
            Err(error) => return Err(unanswered(query, &error)),
        }
    }
    if refused > 0 {
        return Err(JobError::Failed(format!(
            "unit {} is there, but refused a read; try fewer registers, the other --function, or the other \
             --first-register; a manual's 40001 or 30001 is register 1 with --first-register 1",
            query.unit
        )));
    }
    Ok(())
}

fn unanswered(query: &RegisterQuery, error: &PollError) -> JobError {
    let advice = match error.outcome() {
        Outcome::PortError => "check the adapter or the gateway",
        _ => "check the wiring, --address, --baud and --parity; `meterd scan` with --try-settings finds them",
    };
    JobError::Failed(format!(
        "{error}\n  asked: modbus address {} at {}\n  try:   {advice}",
        query.unit, query.link.settings
    ))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::protocol::Link;
    use crate::protocol::modbus::RegisterRun;
    use crate::sim::Wiring;
    use crate::testing::{Bench, TestJob, paused};

    #[test]
    fn a_query_with_an_endless_wait_is_refused_before_anything_is_sent() {
        paused(async {
            let bench = Bench::new(&["protocol = 'modbus', address = 1, profile = 'v51'"], Wiring::default());
            let job = TestJob::to(&bench).job;
            let usual = bench.bus.meters[0].link;
            for link in [Link { timeout: Duration::MAX, ..usual }, Link { idle: Duration::MAX, ..usual }] {
                let runs = vec![RegisterRun { first: 1, last: 2 }];
                let query = RegisterQuery { unit: 1, link, function: 3, first_register: 1, runs };
                assert!(matches!(read_registers(&job, &query).await, Err(JobError::Usage(_))));
            }
            assert!(bench.sent().is_empty());
        });
    }
}
