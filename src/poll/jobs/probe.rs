//! Asking whether one meter, which the inventory need not have, is on the bus.

use std::cell::RefCell;
use std::path::PathBuf;
use std::rc::{Rc, Weak};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::task::spawn_local;
use tokio::time::{Instant, sleep};

use super::{Job, JobUpdate};
use crate::inventory::{Meter, Profiles};
use crate::line::{Outcome, PortKind, Traffic};
use crate::protocol::{JobContext, JobError, Link, PollError, Recognition, Session};

/// A gateway may hold a reply back until it has this many bytes.
const HELD_BACK: usize = 64;
const LONGEST_WAIT: Duration = Duration::from_secs(10);
const PROFILES_KEPT: Duration = Duration::from_secs(10);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Probe {
    /// The bus's settings and the meter's entry, as an inventory would have them.
    pub settings: toml::Table,
    pub entry: toml::Table,
    /// The time that the meter has to begin its reply, if that is less than its timeout.
    pub wait: Option<Duration>,
    /// Whether silence gets a second attempt. A damaged reply always does.
    pub is_repeated: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum ProbeAnswer {
    Meter(Answering),
    /// The last attempt's outcome, by its keyword.
    Nothing(String),
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Answering {
    /// About how long it took to begin its reply.
    pub delay: Duration,
    pub serial: Option<String>,
    /// Why it gave no reading.
    pub trouble: Option<String>,
}

/// Runs a probe for a client of the daemon, and reports the answer.
pub async fn report_probe(job: &Job, question: &Probe) -> Result<(), JobError> {
    let profiles = recent_profiles(job).await?;
    job.report(JobUpdate::Probed(probe(job, question, &profiles).await?));
    Ok(())
}

/// A search sends hundreds of probes, and loading the profiles for each would leave the line idle. They are kept only
/// briefly, since they take memory and their files may change.
async fn recent_profiles(job: &Job) -> Result<Rc<Profiles>, JobError> {
    thread_local!(static RECENT: RefCell<(PathBuf, Weak<Profiles>)> = RefCell::default());
    let folder = &job.access.bus.folder;
    if let Some(profiles) = RECENT.with_borrow(|(own, profiles)| profiles.upgrade().filter(|_| own == folder)) {
        return Ok(profiles);
    }
    let profiles = Rc::new(job.load_profiles().await?);
    RECENT.set((folder.clone(), Rc::downgrade(&profiles)));
    let kept = profiles.clone();
    spawn_local(async move {
        sleep(PROFILES_KEPT).await;
        RECENT.take();
        drop(kept);
    });
    Ok(profiles)
}

pub async fn probe(job: &Job, probe: &Probe, profiles: &Profiles) -> Result<ProbeAnswer, JobError> {
    let bus = &job.access.bus;
    let meter = bus.trial_meter(&probe.settings, &probe.entry, profiles).map_err(JobError::Usage)?;
    let full = Link { timeout: meter.link.timeout.min(LONGEST_WAIT), retries: 2, ..meter.link };
    let wait = probe.wait.and_then(|wait| match bus.endpoint.kind() {
        PortKind::Serial => Some(wait),
        // It does the waiting itself, and an earlier request only lengthens its queue.
        PortKind::ModbusGateway => None,
        // One reply over a mobile network says little of how long the next will take.
        PortKind::DialIn => None,
        PortKind::TransparentGateway => Some(wait.saturating_add(full.settings.byte_times(HELD_BACK))),
    });
    let timeout = wait.map_or(full.timeout, |wait| wait.min(full.timeout));
    let mut result = ask(job, &meter, Link { timeout, retries: probe.is_repeated.into(), ..full }).await?;
    if result.as_ref().is_err_and(|outcome| *outcome != Outcome::Timeout) {
        result = ask(job, &meter, full).await?;
    }
    Ok(result.map_or_else(|outcome| ProbeAnswer::Nothing(outcome.to_string()), ProbeAnswer::Meter))
}

async fn ask(job: &Job, meter: &Meter, link: Link) -> Result<Result<Answering, Outcome>, JobError> {
    let mut line = job.acquire_line().await?;
    let began = Instant::now();
    let mut session = Session::new(&mut line, link);
    let result = meter.device.clone().driver().recognise(&mut session).await;
    let in_vain = link.timeout * session.retries_made() as u32;
    let own_traffic = line.transcript().iter().filter(|(kind, _)| matches!(kind, Traffic::Sent | Traffic::Received));
    let on_the_wire = link.settings.byte_times(own_traffic.map(|(_, bytes)| bytes.len()).sum());
    let answering = Answering { delay: began.elapsed().saturating_sub(in_vain + on_the_wire), ..Answering::default() };
    Ok(Ok(match result {
        Ok(Recognition::Yes(readout)) => Answering { serial: readout.serial, ..answering },
        Ok(Recognition::Almost(why)) => Answering { trouble: Some(why), ..answering },
        Ok(Recognition::Resembles(resemblance)) => Answering { serial: resemblance.serial, ..answering },
        Ok(Recognition::No | Recognition::Unlike(_)) => answering,
        Err(error @ PollError::Unanswered(Outcome::PortError)) => return Err(error.into()),
        Err(PollError::Unanswered(outcome)) => return Ok(Err(outcome)),
        Err(error) => Answering { trouble: Some(error.to_string()), ..answering },
    }))
}
