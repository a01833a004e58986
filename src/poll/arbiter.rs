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

/// A job on its way to its bus's task.
pub type Task = Box<dyn FnOnce(Access) -> LocalFuture<'static, ()> + Send>;

/// The turn lasts until this is dropped.
pub type Lease = oneshot::Sender<()>;

struct Ask {
    /// The idle time that must lie ahead, for a job that is to hold up no poll at all.
    spare: Option<Duration>,
    grant: oneshot::Sender<Lease>,
}

/// A job's way to its bus.
pub struct Access {
    pub bus: Arc<Bus>,
    pub shared: Shared,
    line: Rc<Mutex<Line>>,
    /// None where nothing polls the bus.
    asks: Option<mpsc::UnboundedSender<Ask>>,
}

impl Access {
    /// For a command that has the port to itself.
    pub fn sole(bus: Arc<Bus>, shared: Shared, line: Line) -> Self {
        Self { bus, shared, line: Rc::new(Mutex::new(line)), asks: None }
    }

    pub fn has_stopped(&self) -> bool {
        self.asks.as_ref().is_some_and(mpsc::UnboundedSender::is_closed)
    }

    /// Waits for a turn; none if the bus has stopped.
    pub async fn turn(&self, spare: Option<Duration>) -> Option<(MutexGuard<'_, Line>, Option<Lease>)> {
        let mut lease = None;
        if let Some(asks) = &self.asks {
            let (grant, granted) = oneshot::channel();
            asks.send(Ask { spare, grant }).ok()?;
            lease = Some(granted.await.ok()?);
        }
        Some((self.line.lock().await, lease))
    }
}

/// The poll task's side.
pub struct LineArbiter {
    bus: Arc<Bus>,
    shared: Shared,
    line: Rc<Mutex<Line>>,
    job_sender: mpsc::UnboundedSender<Task>,
    job_receiver: mpsc::UnboundedReceiver<Task>,
    request_sender: mpsc::UnboundedSender<Ask>,
    request_receiver: mpsc::UnboundedReceiver<Ask>,
    waiting: VecDeque<Ask>,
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

    pub fn inbox(&self) -> mpsc::UnboundedSender<Task> {
        self.job_sender.clone()
    }

    pub fn start(&self, task: impl FnOnce(Access) -> LocalFuture<'static, ()>) {
        let bus = self.bus.clone();
        let shared = self.shared.clone();
        let line = self.line.clone();
        spawn_local(task(Access { bus, shared, line, asks: Some(self.request_sender.clone()) }).in_current_span());
    }

    /// Waits until a job comes, or asks for a turn. Cancel-safe.
    pub async fn arrival(&mut self) {
        tokio::select! {
            Some(task) = self.job_receiver.recv() => self.start(task),
            Some(ask) = self.request_receiver.recv() => self.waiting.push_back(ask),
        }
    }

    /// Lends the line for one turn if a job may have it, given the time until a poll is due. True if it did.
    pub async fn lend(&mut self, idle: Duration) -> bool {
        while let Ok(task) = self.job_receiver.try_recv() {
            self.start(task);
        }
        self.waiting.extend(std::iter::from_fn(|| self.request_receiver.try_recv().ok()));
        self.waiting.retain(|ask| !ask.grant.is_closed());
        let began = Instant::now();
        let may_go = |ask: &Ask| match ask.spare {
            Some(spare) => idle >= spare,
            None => !idle.is_zero() || began >= self.polls_first_until,
        };
        let Some(ask) = self.waiting.iter().position(may_go).and_then(|at| self.waiting.remove(at)) else {
            return false;
        };
        let (lease, returned) = oneshot::channel();
        drop(ask.grant.send(lease));
        let _ = returned.await;
        self.polls_first_until = Instant::now() + began.elapsed() * POLLS_SHARE;
        true
    }
}
