//! Lends a bus's line to jobs, a turn at a time between polls, so that two masters never talk at once.

use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Mutex, MutexGuard, mpsc, oneshot, watch};
use tokio::task::spawn_local;
use tokio::time::Instant;
use tracing::Instrument;

use super::Shared;
use super::loan::LoanState;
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
    purpose: Purpose,
}

enum Purpose {
    Job(oneshot::Sender<TurnGuard>),
    Loan(oneshot::Sender<TurnGuard>),
    Poll(PollRequest, oneshot::Sender<PollAnswer>),
}

impl Purpose {
    fn is_given_up(&self) -> bool {
        match self {
            Self::Job(grant) | Self::Loan(grant) => grant.is_closed(),
            Self::Poll(_, answer) => answer.is_closed(),
        }
    }
}

/// A job's wish that the poll task polls a meter now.
pub struct PollRequest {
    pub meter: usize,
    /// An earlier answer had the meter in `to_repeat`.
    pub is_repeat: bool,
    pub is_last: bool,
}

pub struct PollAnswer {
    /// Why it gave no reading.
    pub trouble: Option<String>,
    /// The meters whose silence may have been the port's, which has now been reopened.
    pub to_repeat: Vec<usize>,
}

/// What came of a turn.
pub enum Turn {
    /// A job has used the line.
    Job,
    /// Another program has.
    Loan { took: Duration },
    /// The poll task is to use the turn, and then to charge it.
    Poll(PollRequest, oneshot::Sender<PollAnswer>),
}

/// A job's handle on its bus, through which it gets turns on the line.
pub struct BusAccess {
    pub bus: Arc<Bus>,
    pub shared: Shared,
    pub loan: LoanState,
    stop: watch::Receiver<bool>,
    line: Rc<Mutex<Line>>,
    /// None where nothing polls the bus.
    turn_requests: Option<mpsc::UnboundedSender<TurnRequest>>,
}

impl BusAccess {
    /// For a command that has the port to itself.
    pub fn sole(bus: Arc<Bus>, shared: Shared, line: Line) -> Self {
        let stop = watch::channel(false).1;
        Self { bus, shared, loan: LoanState::default(), stop, line: Rc::new(Mutex::new(line)), turn_requests: None }
    }

    pub fn has_stopped(&self) -> bool {
        self.turn_requests.as_ref().is_some_and(mpsc::UnboundedSender::is_closed)
    }

    /// Waits until the bus is told to stop, or has.
    pub async fn stopping(&self) {
        let Some(turn_requests) = &self.turn_requests else { return std::future::pending().await };
        let mut stop = self.stop.clone();
        tokio::select! { _ = stop.wait_for(|&is_stopping| is_stopping) => {} () = turn_requests.closed() => {} }
    }

    /// Has the poll task poll a meter in a turn of this job's; none if nothing polls the bus.
    pub async fn poll(&self, request: PollRequest) -> Option<PollAnswer> {
        let (answer, answered) = oneshot::channel();
        let purpose = Purpose::Poll(request, answer);
        self.turn_requests.as_ref()?.send(TurnRequest { idle_needed: None, purpose }).ok()?;
        answered.await.ok()
    }

    /// Waits for a turn on the line; none if the bus has stopped. With `idle_needed`, the turn begins only when no poll
    /// is due for that long.
    pub async fn turn(&self, idle_needed: Option<Duration>) -> Option<(MutexGuard<'_, Line>, Option<TurnGuard>)> {
        self.request_turn(idle_needed, Purpose::Job).await
    }

    /// As `turn`, for one of any length in which another program has the line.
    pub async fn turn_for_loan(&self) -> Option<(MutexGuard<'_, Line>, Option<TurnGuard>)> {
        self.request_turn(None, Purpose::Loan).await
    }

    async fn request_turn(
        &self,
        idle_needed: Option<Duration>,
        purpose: fn(oneshot::Sender<TurnGuard>) -> Purpose,
    ) -> Option<(MutexGuard<'_, Line>, Option<TurnGuard>)> {
        let mut guard = None;
        if let Some(turn_requests) = &self.turn_requests {
            let (grant, granted) = oneshot::channel();
            turn_requests.send(TurnRequest { idle_needed, purpose: purpose(grant) }).ok()?;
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
    loan: LoanState,
    stop: watch::Receiver<bool>,
    job_sender: mpsc::UnboundedSender<JobStarter>,
    job_receiver: mpsc::UnboundedReceiver<JobStarter>,
    request_sender: mpsc::UnboundedSender<TurnRequest>,
    request_receiver: mpsc::UnboundedReceiver<TurnRequest>,
    waiting: VecDeque<TurnRequest>,
    /// Until then, a poll that is due goes before any job.
    polls_first_until: Instant,
}

impl LineArbiter {
    pub fn new(
        bus: Arc<Bus>,
        loan: LoanState,
        shared: Shared,
        line: Rc<Mutex<Line>>,
        stop: watch::Receiver<bool>,
    ) -> Self {
        let (job_sender, job_receiver) = mpsc::unbounded_channel();
        let (request_sender, request_receiver) = mpsc::unbounded_channel();
        Self {
            bus,
            shared,
            line,
            loan,
            stop,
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
        let access = BusAccess {
            bus: self.bus.clone(),
            shared: self.shared.clone(),
            loan: self.loan.clone(),
            stop: self.stop.clone(),
            line: self.line.clone(),
            turn_requests: Some(self.request_sender.clone()),
        };
        spawn_local(starter(access).in_current_span());
    }

    /// Waits until a new job arrives or a running one requests a turn. Cancel-safe.
    pub async fn wait_for_job(&mut self) {
        tokio::select! {
            Some(starter) = self.job_receiver.recv() => self.start(starter),
            Some(request) = self.request_receiver.recv() => self.waiting.push_back(request),
        }
    }

    /// Grants one turn if a waiting job may have it, and waits for its end. `idle` is the time until a poll is due.
    pub async fn grant_turn(&mut self, idle: Duration) -> Option<Turn> {
        while let Ok(starter) = self.job_receiver.try_recv() {
            self.start(starter);
        }
        self.waiting.extend(std::iter::from_fn(|| self.request_receiver.try_recv().ok()));
        self.waiting.retain(|request| !request.purpose.is_given_up());
        let began = Instant::now();
        let may_run = |request: &TurnRequest| match request.idle_needed {
            Some(idle_needed) => idle >= idle_needed,
            None => !idle.is_zero() || began >= self.polls_first_until,
        };
        let request = self.waiting.remove(self.waiting.iter().position(may_run)?)?;
        Some(match request.purpose {
            Purpose::Job(grant) => {
                self.await_return(grant).await;
                self.charge_turn(began);
                Turn::Job
            }
            // It is not charged: after ten minutes' loan, a busy bus would take no job for half an hour.
            Purpose::Loan(grant) => {
                self.await_return(grant).await;
                Turn::Loan { took: began.elapsed() }
            }
            Purpose::Poll(request, answer) => Turn::Poll(request, answer),
        })
    }

    /// Gives the polls their share after a job's turn, which ends now.
    pub fn charge_turn(&mut self, began: Instant) {
        self.polls_first_until = Instant::now() + began.elapsed() * POLLS_SHARE;
    }

    /// New jobs start meanwhile, so that they can say that the bus is lent.
    async fn await_return(&mut self, grant: oneshot::Sender<TurnGuard>) {
        let (guard, mut returned) = oneshot::channel();
        drop(grant.send(guard));
        loop {
            tokio::select! {
                biased;
                _ = &mut returned => return,
                Some(starter) = self.job_receiver.recv() => self.start(starter),
            }
        }
    }
}
