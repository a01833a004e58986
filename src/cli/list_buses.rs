//! How `scan --list` reaches each bus: through the daemon if one polls it, or else on the port itself.

use std::cell::{Cell, OnceCell};
use std::rc::Rc;
use std::sync::Arc;

use jiff::tz::TimeZone;
use tokio::sync::watch;

use super::direct_sink::DirectSink;
use super::progress::Progress;
use crate::control::{self, Request, Work};
use crate::line::{Line, LocalFuture, WIRE};
use crate::poll::jobs::{self, Job, JobUpdate, Probe, ProbeAnswer};
use crate::poll::{BusAccess, Shared, SystemClock};
use crate::protocol::JobError;
use crate::scan::list::{BusIndex, Buses, Site};
use crate::util::one_line;

pub struct ListBuses<'a> {
    site: &'a Site,
    interrupted: watch::Receiver<bool>,
    /// For each bus that no daemon polls, the job that keeps its port open.
    own_ports: Vec<OnceCell<Job>>,
    progress: Progress,
}

impl<'a> ListBuses<'a> {
    pub fn new(site: &'a Site, interrupted: watch::Receiver<bool>) -> Self {
        let own_ports = site.all_buses().map(|_| OnceCell::new()).collect();
        Self { site, interrupted, own_ports, progress: Progress::new("{wide_bar} {pos} of {len}") }
    }

    /// None if no daemon polls the bus.
    async fn ask_daemon(&self, bus: BusIndex, probe: &Probe) -> Option<Result<ProbeAnswer, JobError>> {
        let request = Request { port: self.site.bus(bus).endpoint.identity(), work: Work::Probe(probe.clone()) };
        let answer = Cell::new(None);
        let listener = |update| match update {
            JobUpdate::Probed(probed) => answer.set(Some(probed)),
            JobUpdate::Traffic(kind, bytes) => tracing::trace!(target: WIRE, "{kind} {bytes}"),
            _ => {}
        };
        let state_dir = &self.site.inventory.state_dir;
        let result = control::ask_daemon(state_dir, &request, self.interrupted.clone(), &listener).await?;
        Some(result.and_then(|()| answer.take().ok_or(JobError::Failed("the daemon gave no answer".into()))))
    }

    fn open(&self, bus: BusIndex) -> Job {
        let bus = self.site.bus(bus);
        let shared = Shared {
            zone: TimeZone::UTC,
            clock: Arc::new(SystemClock),
            sink: Arc::new(DirectSink::new(None)),
            host_clock_is_sure: Arc::default(),
        };
        let line = Line::new(bus.opener(), bus.first_settings(), Rc::new(()));
        Job::new(BusAccess::sole(bus.clone(), shared, line), self.interrupted.clone(), drop)
    }
}

impl Buses for ListBuses<'_> {
    fn ask(&self, bus: BusIndex, probe: Probe) -> LocalFuture<'_, Result<ProbeAnswer, JobError>> {
        Box::pin(async move {
            let own_port = &self.own_ports[bus.0];
            if *self.interrupted.borrow() {
                return Err(JobError::Interrupted);
            } else if own_port.get().is_none()
                && let Some(result) = self.ask_daemon(bus, &probe).await
            {
                return result;
            }
            jobs::probe(own_port.get_or_init(|| self.open(bus)), &probe, &self.site.profiles).await
        })
    }

    fn begin_stage(&self, what: String) {
        self.progress.begin_stage(&one_line(&what));
    }

    fn progress(&self, done: usize, total: usize) {
        self.progress.advance(done as u64, total as u64);
    }

    fn say(&self, text: String) {
        self.progress.say(&one_line(&text));
    }
}
