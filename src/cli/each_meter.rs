//! Running a job on each meter of a bus in turn, with a line for each result.

use std::cell::RefCell;
use std::io::{self, Write};
use std::rc::Rc;
use std::sync::Arc;

use tokio::sync::watch;

use super::direct_sink::DirectSink;
use super::{Failure, job, stderr};
use crate::control::{self, Action, Request, Work};
use crate::daemon::StopSignals;
use crate::inventory::{Bus, Inventory, Meter};
use crate::line::WIRE;
use crate::poll::Sink;
use crate::poll::jobs::{Job, JobUpdate};
use crate::protocol::JobError;
use crate::util::one_line;

pub struct EachMeter<'a> {
    pub inventory: &'a Inventory,
    pub bus: &'a Arc<Bus>,
    /// Why a meter is passed over, if it is.
    pub lack: &'a dyn Fn(&Meter) -> Option<String>,
    /// It is called when the meter's turn comes.
    pub action: &'a dyn Fn(&Meter) -> Action,
    /// The result in an update, which begins with the meter's name.
    pub result: &'a dyn Fn(&Meter, JobUpdate) -> Option<String>,
}

/// Who does the work. The first meter's turn shows it.
enum Worker {
    Unknown,
    Daemon,
    Command(Job, Arc<DirectSink>),
}

#[derive(Default)]
struct Counts {
    done: usize,
    failed: usize,
    skipped: usize,
}

type Updates = Rc<RefCell<Vec<JobUpdate>>>;

impl EachMeter<'_> {
    /// Fails if any meter has failed. Ctrl-C ends it between two turns; a second ends it at once.
    pub async fn run(&self) -> Result<(), Failure> {
        let mut signals = StopSignals::new()?;
        let (interrupt, interrupted) = watch::channel(false);
        let mut counts = Counts::default();
        let ended = tokio::select! {
            ended = self.work_through(interrupted, &mut counts) => ended,
            () = job::second_signal(&mut signals, &interrupt) => Err(JobError::Interrupted.into()),
        };
        let Counts { done, failed, skipped } = counts;
        let left = self.bus.meters.len() - done - failed - skipped;
        let left = if left > 0 { format!(", {left} not reached") } else { String::new() };
        print(&format!("{done} done, {failed} failed, {skipped} skipped{left}"));
        ended?;
        match failed {
            0 => Ok(()),
            _ => Err(Failure::Job(format!("the command failed for {failed} of {} meters", done + failed))),
        }
    }

    async fn work_through(&self, interrupted: watch::Receiver<bool>, counts: &mut Counts) -> Result<(), Failure> {
        let updates = Updates::default();
        let mut worker = Worker::Unknown;
        let mut ended = Ok(());
        for meter in &self.bus.meters {
            if let Some(lack) = (self.lack)(meter) {
                print(&format!("{}: skipped: {lack}", meter.name));
                counts.skipped += 1;
                continue;
            }
            let work = job::on_meter(meter, (self.action)(meter));
            let result = self.perform(&mut worker, work, &interrupted, &updates).await?;
            for update in updates.take() {
                self.show(meter, update);
            }
            match result {
                Ok(()) => counts.done += 1,
                Err(JobError::Interrupted) => {
                    ended = Err(JobError::Interrupted.into());
                    break;
                }
                Err(error) => {
                    let why = error.to_string();
                    let why = why.strip_prefix(&format!("{}: ", meter.name)).unwrap_or(&why);
                    print(&format!("{}: FAILED: {}", meter.name, why.lines().next().unwrap_or_default()));
                    counts.failed += 1;
                }
            }
        }
        if let Worker::Command(job, sink) = worker {
            drop(job);
            sink.finish().await?.warn_if_waiting();
        }
        ended
    }

    /// The outer error ends the work on the whole bus.
    async fn perform(
        &self,
        worker: &mut Worker,
        work: Work,
        interrupted: &watch::Receiver<bool>,
        updates: &Updates,
    ) -> Result<Result<(), JobError>, Failure> {
        if *interrupted.borrow() {
            return Ok(Err(JobError::Interrupted));
        }
        let request = Request { port: self.bus.endpoint.identity(), work };
        let kept = updates.clone();
        let keep = move |update| kept.borrow_mut().push(update);
        loop {
            if let Worker::Command(job, sink) = worker {
                let result = request.work.perform(job, rustix::process::getuid().as_raw()).await;
                return Ok(result.and(sink.commit().await.map_err(JobError::Failed)));
            }
            let relay = |update| match update {
                JobUpdate::Traffic(kind, bytes) => tracing::trace!(target: WIRE, "{kind} {bytes}"),
                update => keep(update),
            };
            if let Some(result) =
                control::ask_daemon(&self.inventory.state_dir, &request, interrupted.clone(), &relay).await
            {
                *worker = Worker::Daemon;
                return Ok(result);
            }
            // A daemon that is restarting must find its port free.
            if matches!(worker, Worker::Daemon) {
                return Err(Failure::Job("the daemon has stopped, or no longer polls this bus".into()));
            }
            let (job, sink) =
                job::on_port(self.inventory, self.bus, true, interrupted.clone(), Box::new(keep.clone())).await?;
            *worker = Worker::Command(job, sink);
        }
    }

    fn show(&self, meter: &Meter, update: JobUpdate) {
        match update {
            JobUpdate::Remark(text) => stderr::say(one_line(&format!("{}: {text}", meter.name))),
            update => (self.result)(meter, update).iter().for_each(|line| print(line)),
        }
    }
}

/// The work goes on even if nobody reads its results: half a bus with new settings would be worse.
fn print(line: &str) {
    let _ = writeln!(io::stdout(), "{}", one_line(line));
}
