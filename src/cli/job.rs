//! Running a job on a bus: through the daemon if one polls it, or else on the port itself.

use std::io::{self, IsTerminal};
use std::rc::Rc;
use std::sync::{Arc, Mutex};

use indicatif::{ProgressBar, ProgressStyle};
use jiff::tz::TimeZone;
use tokio::sync::{mpsc, watch};

use super::Failure;
use crate::control::{self, Action, Request, Work};
use crate::daemon::StopSignals;
use crate::document::did_you_mean;
use crate::inventory::{Bus, Inventory, Meter};
use crate::line::{Line, WIRE};
use crate::poll::jobs::{Job, JobUpdate};
use crate::poll::{BusAccess, Shared, Sink, SystemClock};
use crate::protocol::JobError;
use crate::reading::{Event, Reading};
use crate::store::Editor;
use crate::util::lock;

impl From<JobError> for Failure {
    fn from(halt: JobError) -> Self {
        if let JobError::Usage(message) = halt { Self::Usage(message) } else { Self::Job(halt.to_string()) }
    }
}

pub fn meter_named<'a>(inventory: &'a Inventory, name: &str) -> Result<(&'a Arc<Bus>, &'a Meter), Failure> {
    inventory.meters().find(|(_, meter)| meter.name == name.trim()).ok_or_else(|| {
        let advice = did_you_mean(name, inventory.meters().map(|(_, meter)| meter.name.as_str()));
        Failure::Usage(format!("the inventory has no meter {name:?}; {advice}"))
    })
}

pub fn on_meter(meter: &Meter, action: Action) -> Work {
    Work::OnMeter { meter: meter.name.clone(), fingerprint: meter.fingerprint, action }
}

/// Shows progress on standard error: a bar on a terminal, else a line for each stage and each tenth.
pub struct Screen {
    bar: ProgressBar,
    tenths: std::cell::Cell<u64>,
}

impl Screen {
    fn new() -> Self {
        let style = ProgressStyle::with_template("{msg} {wide_bar} {percent}%, {eta} to go");
        let bar = ProgressBar::no_length().with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
        Self { bar, tenths: 0.into() }
    }

    pub fn say(&self, text: &str) {
        self.bar.suspend(|| eprintln!("{}", text.replace(|each: char| each.is_control() && each != '\n', " ")));
    }

    /// Shows what is alike for every job.
    fn show(&self, report: &JobUpdate) {
        match *report {
            JobUpdate::Stage(ref stage) => {
                self.say(&format!("Trying {stage}"));
                self.tenths.set(0);
                self.bar.reset();
            }
            JobUpdate::Progress { done, total } if io::stderr().is_terminal() => {
                self.bar.set_length(total);
                self.bar.set_position(done);
            }
            JobUpdate::Progress { done, total } => {
                let tenths = 10 * done / total.max(1);
                if self.tenths.replace(tenths) < tenths {
                    self.say(&format!("{}%", 10 * tenths));
                }
            }
            JobUpdate::Remark(ref text) => self.say(text),
            _ => {}
        }
    }
}

/// Runs the work, and shows `listener` every report. Ctrl-C ends it between two turns; a second ends it at once.
pub async fn run(
    inventory: &Inventory,
    bus: &Arc<Bus>,
    work: Work,
    mut listener: impl FnMut(&Screen, JobUpdate),
) -> Result<(), Failure> {
    let (mut signals, screen) = (StopSignals::new()?, Screen::new());
    let ((interrupt, interrupted), (reports, mut incoming)) = (watch::channel(false), mpsc::unbounded_channel());
    let request = Request { port: bus.endpoint.identity(), work };
    let mut working = std::pin::pin!(async {
        let relay = |report| {
            if let JobUpdate::Traffic(kind, bytes) = &report {
                tracing::trace!(target: WIRE, "{kind} {bytes}");
            }
            drop(reports.send(report));
        };
        match control::ask_daemon(&inventory.state_dir, &request, interrupted.clone(), &relay).await {
            Some(result) => Ok(result?),
            None => alone(inventory, bus, &request.work, interrupted, reports.clone()).await,
        }
    });
    let mut show = |report| {
        screen.show(&report);
        listener(&screen, report);
    };
    let result = loop {
        tokio::select! {
            result = &mut working => break result,
            Some(report) = incoming.recv() => show(report),
            () = signals.received() => if interrupt.send_replace(true) { break Err(JobError::Interrupted.into()) },
        }
    };
    std::iter::from_fn(|| incoming.try_recv().ok()).for_each(show);
    screen.bar.finish_and_clear();
    result
}

#[derive(Default)]
struct Kept(Mutex<(Vec<Reading>, Vec<Event>)>);

impl Sink for Kept {
    fn reading(&self, reading: Reading) {
        lock(&self.0).0.push(reading);
    }

    fn event(&self, event: Event) {
        lock(&self.0).1.push(event);
    }
}

async fn alone(
    inventory: &Inventory,
    bus: &Arc<Bus>,
    work: &Work,
    interrupted: watch::Receiver<bool>,
    reports: mpsc::UnboundedSender<JobUpdate>,
) -> Result<(), Failure> {
    // Opened first, so that nothing is sent that could not be put on record.
    let stores = matches!(work, Work::OnMeter { action: Action::Send(_) | Action::Backfill { .. }, .. });
    let editor = if stores { Some(Editor::open(inventory).await?) } else { None };
    let zone = editor.as_ref().map(|editor| editor.site().zone.clone()).or(inventory.timezone.clone());
    let (zone, kept) = (zone.unwrap_or_else(TimeZone::system), Arc::new(Kept::default()));
    let shared = Shared { zone, clock: Arc::new(SystemClock), sink: kept.clone(), host_clock_is_sure: Arc::default() };
    let access = BusAccess::sole(bus.clone(), shared, Line::new(bus.opener(), bus.first_settings(), Rc::new(())));
    let job = Job::new(access, interrupted, move |report| drop(reports.send(report)));
    let result = work.perform(&job, rustix::process::getuid().as_raw()).await;
    drop(job);
    if let Some(mut editor) = editor {
        let (readings, events) = std::mem::take(&mut *lock(&kept.0));
        editor.add(readings, events).await?;
        editor.finish().await?.warn_if_waiting();
    }
    Ok(result?)
}
