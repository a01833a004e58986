//! Reading what the bus does not list: a meter with other settings, or raw Modbus registers. Nothing is stored.

use tokio::task::spawn_blocking;

use super::{Job, JobUpdate, read};
use crate::document::Findings;
use crate::inventory::{Profiles, Trial};
use crate::line::Outcome;
use crate::protocol::modbus::RegisterQuery;
use crate::protocol::{JobContext, JobError, PollError, Session};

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
