//! Having the daemon poll now. One request serves any number of buses, so that they take only one of its clients' places.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep};

use super::Message;
use crate::inventory::Bus;
use crate::poll::jobs::{self, Job, JobUpdate};
use crate::poll::{BusAccess, BusHealth};
use crate::protocol::JobError;
use crate::status::SiteStatus;
use crate::store::{Delivery, Queue};

/// `systemctl reload` ends before the daemon has reloaded, and a poll often follows it at once.
const RELOAD_WAIT: Duration = Duration::from_secs(4);
const LOOK_EVERY: Duration = Duration::from_millis(100);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PollOrder {
    pub poll: Scope,
}

/// What to poll, by the fingerprints that it has in the client's inventory.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Scope {
    Site(u64),
    Bus(u64),
    Meter { name: String, fingerprint: u64 },
}

impl Scope {
    pub fn site(buses: &[Arc<Bus>]) -> Self {
        Self::Site(site_fingerprint(buses))
    }

    /// The place of each bus in `buses`, and the places of its meters. None if `buses` have other settings.
    pub fn select(&self, buses: &[Arc<Bus>]) -> Option<Vec<(usize, Range<usize>)>> {
        let whole = |bus: usize| (bus, 0..buses[bus].meters.len());
        match self {
            Self::Site(fingerprint) => {
                (*fingerprint == site_fingerprint(buses)).then(|| (0..buses.len()).map(whole).collect())
            }
            Self::Bus(fingerprint) => Some(vec![whole(buses.iter().position(|bus| bus.fingerprint == *fingerprint)?)]),
            Self::Meter { name, fingerprint } => buses.iter().enumerate().find_map(|(place, bus)| {
                let meter =
                    bus.meters.iter().position(|each| each.name == *name && each.fingerprint == *fingerprint)?;
                Some(vec![(place, meter..meter + 1)])
            }),
        }
    }
}

/// A reload changes the order of the daemon's buses, so that does not count.
fn site_fingerprint(buses: &[Arc<Bus>]) -> u64 {
    buses.iter().fold(0, |all, bus| all ^ bus.fingerprint)
}

/// Polls the buses side by side, and ends once the readings are committed.
pub(super) async fn serve(
    order: PollOrder,
    site: Arc<SiteStatus>,
    queue: Arc<Queue>,
    interrupted: watch::Receiver<bool>,
    messages: mpsc::UnboundedSender<Message>,
) {
    let Some(selected) = await_settings(&order.poll, &site).await else {
        let why = "nothing was polled, since the inventory or a profile has changed and the daemon still has the old \
                   one; reload it with `systemctl reload meterd` or SIGHUP, or try the meter with `meterd read`";
        return drop(messages.send(Message::End(Err(JobError::Failed(why.into())))));
    };
    let (ends, mut ended) = mpsc::unbounded_channel();
    for (bus, meters) in selected {
        let updates = messages.clone();
        let interrupted = interrupted.clone();
        let ends = ends.clone();
        bus.submit(Box::new(move |access: BusAccess| {
            Box::pin(async move {
                let job = Job::new(access, interrupted, move |update| drop(updates.send(Message::Update(update))));
                match jobs::poll(&job, meters).await {
                    Err(JobError::Failed(why)) => {
                        job.report(JobUpdate::Remark(format!("{}: {why}", job.access.bus.name)))
                    }
                    Err(error) => drop(ends.send(error)),
                    Ok(()) => {}
                }
            })
        }));
    }
    drop(ends);
    let mut result = Ok(());
    while let Some(error) = ended.recv().await {
        result = Err(error);
    }
    if let Err(why) = queue.commit_now().await {
        result = Err(JobError::Failed(format!("the readings wait in memory, since {why}")));
    }
    if result.is_ok()
        && let waiting @ Delivery::Waiting(_) = Delivery::of_daemon(&site.store).await
    {
        drop(messages.send(Message::remark(waiting.to_string())));
    }
    drop(messages.send(Message::End(result)));
}

/// The buses and meters to poll, as soon as the daemon has them with the client's settings.
async fn await_settings(scope: &Scope, site: &SiteStatus) -> Option<Vec<(Arc<BusHealth>, Range<usize>)>> {
    let deadline = Instant::now() + RELOAD_WAIT;
    while Instant::now() < deadline {
        let running = site.health.buses();
        let buses: Vec<_> = running.iter().map(|health| health.bus.clone()).collect();
        if let Some(selected) = scope.select(&buses)
            && selected.iter().all(|(bus, _)| running[*bus].takes_jobs())
        {
            return Some(selected.into_iter().map(|(bus, meters)| (running[bus].clone(), meters)).collect());
        }
        sleep(LOOK_EVERY).await;
    }
    None
}
