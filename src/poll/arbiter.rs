//! Lends a bus's line to jobs, a turn at a time between polls, so that two masters never talk at once.

use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Mutex, MutexGuard, mpsc, oneshot};
use tokio::task::spawn_local;
use tokio::time::Instant;
use tracing::Instrument;

use super::Shared;
use crate::inventory::Bus;
use crate::line::{Line, LocalFuture};

/// While polls are due, they get this many times as much of the line as jobs do.
const POLLS_SHARE: u32 = 3;

/// Starts a job. It is sent to the bus's poll task, which calls it.
pub type JobStarter = Box<dyn FnOnce(BusAccess) -> LocalFuture<'static, ()> + Send>;

/// A job's turn on the line, which lasts until this is dropped.
pub type TurnGuard = oneshot::Sender<()>;

struct TurnRequest {
    /// If set, the turn is granted only when no poll is due for this long, so that the job delays none.
    idle_needed: Option<Duration>,
    grant: oneshot::Sender<TurnGuard>,
}

/// A job's handle on its bus, through which it gets turns on the line.
pub struct BusAccess {
    pub bus: Arc<Bus>,
    pub shared: Shared,
    line: Rc<Mutex<Line>>,
    /// None where nothing polls the bus.
    turn_requests: Option<mpsc::UnboundedSender<TurnRequest>>,
}

impl BusAccess {
    /// For a command that has the port to itself.
    pub fn sole(bus: Arc<Bus>, shared: Shared, line: Line) -> Self {
        Self { bus, shared, line: Rc::new(Mutex::new(line)), turn_requests: None }
    }

    pub fn has_stopped(&self) -> bool {
        self.turn_requests.as_ref().is_some_and(mpsc::UnboundedSender::is_closed)
    }

    /// Waits for a turn on the line; none if the bus has stopped. With `idle_needed`, the turn begins only when no poll
    /// is due for that long.
    pub async fn turn(&self, idle_needed: Option<Duration>) -> Option<(MutexGuard<'_, Line>, Option<TurnGuard>)> {
        let mut guard = None;
        if let Some(turn_requests) = &self.turn_requests {
            let (grant, granted) = oneshot::channel();
            turn_requests.send(TurnRequest { idle_needed, grant }).ok()?;
            guard = Some(granted.await.ok()?);
        }
        Some((self.line.lock().await, guard))
    }
}

/// Starts jobs and grants them turns on the line. The poll task owns it.
pub struct LineArbiter {
    bus: Arc<Bus>,
    shared: Shared,
    line: Rc<Mutex<Line>>,
    job_sender: mpsc::UnboundedSender<JobStarter>,
    job_receiver: mpsc::UnboundedReceiver<JobStarter>,
    request_sender: mpsc::UnboundedSender<TurnRequest>,
    request_receiver: mpsc::UnboundedReceiver<TurnRequest>,
    waiting: VecDeque<TurnRequest>,
    /// Until then, a poll that is due goes before any job.
    polls_first_until: Instant,
}

impl LineArbiter {
    pub fn new(bus: Arc<Bus>, shared: Shared, line: Rc<Mutex<Line>>) -> Self {
        let (job_sender, job_receiver) = mpsc::unbounded_channel();
        let (request_sender, request_receiver) = mpsc::unbounded_channel();
        Self {
            bus,
            shared,
            line,
            job_sender,
            job_receiver,
            request_sender,
            request_receiver,
            waiting: VecDeque::new(),
            polls_first_until: Instant::now(),
        }
    }

    pub fn job_sender(&self) -> mpsc::UnboundedSender<JobStarter> {
        self.job_sender.clone()
    }

    pub fn start(&self, starter: impl FnOnce(BusAccess) -> LocalFuture<'static, ()>) {
        let bus = self.bus.clone();
        let shared = self.shared.clone();
        let line = self.line.clone();
        spawn_local(
            starter(BusAccess { bus, shared, line, turn_requests: Some(self.request_sender.clone()) })
                .in_current_span(),
        );
    }

    /// Waits until a new job arrives or a running one requests a turn. Cancel-safe.
    pub async fn wait_for_job(&mut self) {
        tokio::select! {
            Some(starter) = self.job_receiver.recv() => self.start(starter),
            Some(request) = self.request_receiver.recv() => self.waiting.push_back(request),
        }
    }

    /// Grants one turn if a waiting job may have it, and waits for its end. `idle` is the time until a poll is due.
    /// Returns whether a turn was granted.
    pub async fn grant_turn(&mut self, idle: Duration) -> bool {
        while let Ok(starter) = self.job_receiver.try_recv() {
            self.start(starter);
        }
        self.waiting.extend(std::iter::from_fn(|| self.request_receiver.try_recv().ok()));
        self.waiting.retain(|request| !request.grant.is_closed());
        let began = Instant::now();
        let may_run = |request: &TurnRequest| match request.idle_needed {
            Some(idle_needed) => idle >= idle_needed,
            None => !idle.is_zero() || began >= self.polls_first_until,
        };
        let Some(request) = self.waiting.iter().position(may_run).and_then(|at| self.waiting.remove(at)) else {
            return false;
        };
        let (guard, returned) = oneshot::channel();
        drop(request.grant.send(guard));
        let _ = returned.await;
        self.polls_first_until = Instant::now() + began.elapsed() * POLLS_SHARE;
        true
    }
}
