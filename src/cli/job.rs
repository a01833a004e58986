//! Running a job on a bus: through the daemon if one polls it, or else on the port itself.

use std::rc::Rc;
use std::sync::Arc;

use jiff::tz::TimeZone;
use tokio::sync::{mpsc, watch};

use super::Failure;
use super::arguments::point_named;
use super::direct_sink::DirectSink;
use super::progress::Progress;
use crate::control::{self, Action, Request, Work};
use crate::daemon::StopSignals;
use crate::inventory::{Bus, Inventory, Meter};
use crate::line::{Line, WIRE};
use crate::poll::jobs::{Job, JobUpdate};
use crate::poll::{BusAccess, Shared, SystemClock};
use crate::protocol::JobError;
use crate::store::Editor;

impl From<JobError> for Failure {
    fn from(halt: JobError) -> Self {
        if let JobError::Usage(message) = halt { Self::Usage(message) } else { Self::Job(halt.to_string()) }
    }
}

/// Passes the first signal on to `interrupt`, and ends at the second.
pub async fn second_signal(signals: &mut StopSignals, interrupt: &watch::Sender<bool>) {
    signals.received().await;
    interrupt.send_replace(true);
    signals.received().await;
}

pub fn on_meter(meter: &Meter, action: Action) -> Work {
    Work::OnMeter { meter: meter.name.clone(), fingerprint: meter.fingerprint, action }
}

/// Shows what is alike for every job.
fn show_progress(progress: &Progress, update: &JobUpdate) {
    match *update {
        JobUpdate::Stage(ref stage) => {
            progress.begin_stage(&format!("Trying {stage}"));
            progress.reset_bar();
        }
        JobUpdate::Progress { done, total } => progress.advance(done, total),
        JobUpdate::Remark(ref text) => progress.say(text),
        _ => {}
    }
}

/// Runs the work, and shows `listener` every update. Ctrl-C ends it between two turns; a second ends it at once.
pub async fn run(
    inventory: &Inventory,
    bus: &Arc<Bus>,
    work: Work,
    mut listener: impl FnMut(&Progress, JobUpdate),
) -> Result<(), Failure> {
    let mut signals = StopSignals::new()?;
    let progress = Progress::new("{msg} {wide_bar} {percent}%, {eta} to go");
    let (interrupt, interrupted) = watch::channel(false);
    let (updates, mut incoming) = mpsc::unbounded_channel();
    let request = Request { port: bus.endpoint.identity(), work };
    let mut working = std::pin::pin!(async {
        let relay = |update| {
            if let JobUpdate::Traffic(kind, bytes) = &update {
                tracing::trace!(target: WIRE, "{kind} {bytes}");
            }
            drop(updates.send(update));
        };
        match control::ask_daemon(&inventory.state_dir, &request, interrupted.clone(), &relay).await {
            Some(result) => {
                judge_backfilled(inventory, &request.work).await;
                Ok(result?)
            }
            None => without_daemon(inventory, bus, &request.work, interrupted, updates.clone()).await,
        }
    });
    let mut show = |update| {
        show_progress(&progress, &update);
        listener(&progress, update);
    };
    let result = loop {
        tokio::select! {
            result = &mut working => break result,
            Some(update) = incoming.recv() => show(update),
            () = signals.received() => if interrupt.send_replace(true) { break Err(JobError::Interrupted.into()) },
        }
    };
    std::iter::from_fn(|| incoming.try_recv().ok()).for_each(show);
    result
}

async fn judge_backfilled(inventory: &Inventory, work: &Work) {
    let Work::OnMeter { meter, action: Action::Backfill { .. }, .. } = work else { return };
    let Ok((_, point)) = point_named(inventory, meter) else { return };
    judge(inventory, &[point.meter]).await;
}

/// The daemon would judge an archive's totals within minutes, but a report may follow this command at once.
pub async fn judge(inventory: &Inventory, meters: &[&Meter]) {
    let judged = async {
        let mut editor = Editor::open(inventory).await?;
        editor.note_changed(meters.iter().flat_map(|meter| meter.points()).map(|point| point.name.clone()));
        editor.finish().await
    };
    // A user who may use the daemon's socket need not have the right to write to its database.
    if let Err(error) = judged.await {
        tracing::debug!("the verdicts are left to the daemon: {error}");
    }
}

/// Runs the work on the port itself.
async fn without_daemon(
    inventory: &Inventory,
    bus: &Arc<Bus>,
    work: &Work,
    interrupted: watch::Receiver<bool>,
    updates: mpsc::UnboundedSender<JobUpdate>,
) -> Result<(), Failure> {
    let stores =
        matches!(work, Work::OnMeter { action: Action::Send(_) | Action::Backfill { .. }, .. } | Work::Lend(_));
    let listener = Box::new(move |update| drop(updates.send(update)));
    let (job, sink) = on_port(inventory, bus, stores, interrupted, listener).await?;
    let result = work.perform(&job, rustix::process::getuid().as_raw()).await;
    drop(job);
    sink.finish().await?.warn_if_waiting();
    Ok(result?)
}

/// A job that has the port to itself. Its sink must be finished once the job is dropped.
pub async fn on_port(
    inventory: &Inventory,
    bus: &Arc<Bus>,
    stores: bool,
    interrupted: watch::Receiver<bool>,
    listener: Box<dyn Fn(JobUpdate)>,
) -> Result<(Job, Arc<DirectSink>), Failure> {
    let editor = if stores { Some(Editor::open(inventory).await?) } else { None };
    let stored_zone = editor.as_ref().map(|editor| editor.site().zone.clone());
    let zone = stored_zone.or(inventory.timezone.clone()).unwrap_or_else(TimeZone::system);
    let sink = Arc::new(DirectSink::new(editor));
    let shared = Shared { zone, clock: Arc::new(SystemClock), sink: sink.clone(), host_clock_is_sure: Arc::default() };
    let access = BusAccess::sole(bus.clone(), shared, Line::new(bus.opener(), bus.first_settings(), Rc::new(())));
    Ok((Job::new(access, interrupted, listener), sink))
}
