//! The work that a command can ask of a bus, and which job does it.

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use crate::inventory::Trial;
use crate::poll::jobs::{self, Instruction, Job, LoanTerms};
use crate::protocol::JobError;
use crate::protocol::modbus::RegisterQuery;
use crate::scan::{self, Plan};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Request {
    /// The bus, by [`crate::line::Endpoint::identity`].
    pub port: String,
    pub work: Work,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Work {
    Probe(jobs::Probe),
    Scan(Plan),
    /// `fingerprint` is that of the meter's settings in the client's inventory. It must match the daemon's.
    OnMeter {
        meter: String,
        fingerprint: u64,
        action: Action,
    },
    Lend(LoanTerms),
    Registers(RegisterQuery),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Action {
    Read {
        variant: Option<String>,
        /// What to read if the bus does not list the meter so. Release 1 passes over it.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        trial: Option<Trial>,
    },
    Send(Instruction),
    Backfill {
        since: Option<Date>,
    },
}

impl Work {
    /// Does the work as `job`. `uid` is the user who has asked for it.
    pub async fn perform(&self, job: &Job, uid: u32) -> Result<(), JobError> {
        job.access.loan.check_line_is_free()?;
        let (name, fingerprint, action) = match self {
            Self::Probe(probe) => return jobs::report_probe(job, probe).await,
            Self::Lend(terms) => return jobs::lend(job, terms, &format!("user {uid}")).await,
            Self::Registers(query) => return jobs::read_registers(job, query).await,
            Self::Scan(plan) => return scan::scan(job, plan).await,
            Self::OnMeter { meter, fingerprint, action } => (meter, fingerprint, action),
        };
        let meter = job.access.bus.meters.iter().find(|meter| meter.name == *name && meter.fingerprint == *fingerprint);
        if let (None, Action::Read { variant, trial: Some(trial) }) = (meter, action) {
            return jobs::read_unlisted(job, trial, variant.as_deref()).await;
        }
        let meter = meter.ok_or_else(|| {
            JobError::Failed(format!(
                "the daemon has no meter {name:?} with these settings; if the inventory has changed, reload it \
                 with `systemctl reload meterd` or SIGHUP"
            ))
        })?;
        match action {
            Action::Read { variant, .. } => jobs::read(job, meter, variant.as_deref()).await,
            Action::Send(instruction) => jobs::send(job, meter, instruction, &format!("user {uid}")).await,
            Action::Backfill { since } => jobs::backfill(job, meter, *since).await,
        }
    }
}
