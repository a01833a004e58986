//! How `scan --list` reaches each bus: through the daemon if one polls it, or else on the port itself.

use std::cell::{Cell, OnceCell};
use std::io::{self, IsTerminal};
use std::rc::Rc;
use std::sync::Arc;

use indicatif::{ProgressBar, ProgressStyle};
use jiff::tz::TimeZone;
use tokio::sync::watch;

use super::direct_sink::DirectSink;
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
    bar: ProgressBar,
    tenths: Cell<usize>,
}

impl<'a> ListBuses<'a> {
    pub fn new(site: &'a Site, interrupted: watch::Receiver<bool>) -> Self {
        let style = ProgressStyle::with_template("{wide_bar} {pos} of {len}");
        let bar = ProgressBar::no_length().with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
        let own_ports = site.all_buses().map(|_| OnceCell::new()).collect();
        Self { site, interrupted, own_ports, bar, tenths: Cell::new(0) }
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
        self.say(what);
        self.tenths.set(0);
    }

    fn progress(&self, done: usize, total: usize) {
        let tenths = 10 * done / total.max(1);
        if io::stderr().is_terminal() {
            self.bar.set_length(total as u64);
            self.bar.set_position(done as u64);
        } else if self.tenths.replace(tenths) < tenths {
            self.say(format!("{}% done", 10 * tenths));
        }
    }

    fn say(&self, text: String) {
        self.bar.suspend(|| eprintln!("{}", one_line(&text)));
    }
}

impl Drop for ListBuses<'_> {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
