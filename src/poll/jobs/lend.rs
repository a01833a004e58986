//! Lending the bus to another program over TCP, and the record of that in `events`.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::pin::pin;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::time::{Instant, sleep, sleep_until};

use super::{Job, JobUpdate};
use crate::document::parse::human;
use crate::inventory::Bus;
use crate::line::{PassEnd, PassThrough, Settings, Tool};
use crate::poll::loan::LoanGuard;
use crate::protocol::{JobContext, JobError};
use crate::reading::{Event, event_kind};

/// No meter of the bus is read during a loan.
const LONGEST_LOAN: Duration = Duration::from_secs(8 * 3600);
/// The least silence after a loan. The tool may have asked a meter that is slower than any listed one.
const LEAST_SILENCE: Duration = Duration::from_secs(2);
/// On a line that never falls quiet, polls go on after so many times the silence.
const MOST_SILENCES: u32 = 10;
/// A bus that is stopping waits this long for late replies. It is within the time that its task is given.
const WAIT_WHEN_STOPPING: Duration = Duration::from_millis(1500);

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct LoanTerms {
    pub listen: SocketAddr,
    /// From the start of listening.
    pub duration: Duration,
    pub settings: Settings,
    /// By default, the echo is dropped if polls have shown one.
    pub drops_echo: Option<bool>,
}

impl LoanTerms {
    pub fn check(&self) -> Result<(), JobError> {
        if !self.listen.ip().is_loopback() {
            let port = self.listen.port();
            return Err(JobError::Usage(format!(
                "--listen: {} is not a loopback address, and whoever connects can move valves; write 127.0.0.1:{port}, \
                 and reach it with `ssh -L {port}:127.0.0.1:{port} HOST`",
                self.listen.ip()
            )));
        }
        if self.duration.is_zero() || self.duration > LONGEST_LOAN {
            let most = human(LONGEST_LOAN);
            return Err(JobError::Usage(format!("--for: it must be over 0 and at most {most}, as in 10m")));
        }
        Ok(())
    }
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum LoanEnd {
    #[error("its time was up")]
    TimeUp,
    #[error("the tool hung up")]
    HungUp,
    #[error("the command was ended")]
    Interrupted,
    #[error("the daemon has stopped or reloaded this bus")]
    BusStopped,
    #[error("{0}")]
    Failed(String),
}

/// Listens for one connection, and gives it the line. Polling goes on until then. `sender` says who asked for it.
pub async fn lend(job: &Job, terms: &LoanTerms, sender: &str) -> Result<(), JobError> {
    terms.check()?;
    let deadline = Instant::now() + terms.duration;
    let until = job.now().time().wrapping_add(terms.duration);
    let loan = job.access.loan.begin(until)?;
    // Nobody should set a tool up for a port that is down.
    drop(job.lock_line().await?);
    let listener = TcpListener::bind(terms.listen).await.map_err(|error| cannot_listen(terms.listen, &error))?;
    let address = listener.local_addr().unwrap_or(terms.listen);

    let shared = &job.access.shared;
    let record = |what: &str| {
        let detail = format!("bus {:?} {what} (by {sender})", job.access.bus.name);
        tracing::debug!("{detail}");
        shared.sink.event(Event { meter: None, at: shared.clock.now(), kind: event_kind::LEND.into(), detail });
    };
    let offer = format!("is lent on {address} for {}", human(terms.duration));
    record(&offer);
    let lent = async {
        let unrecorded = |why| LoanEnd::Failed(format!("the loan could not be recorded: {why}"));
        shared.sink.commit().await.map_err(unrecorded)?;
        job.report(JobUpdate::Listening { address, until });
        let (mut tool, peer) = tokio::select! {
            biased;
            end = end_from_outside(job, deadline) => return Err(end),
            accepted = listener.accept() => accepted.map_err(|error| LoanEnd::Failed(error.to_string()))?,
        };
        drop(listener);
        // Without it, bytes only come a little later.
        let _ = tool.set_nodelay(true);
        record(&format!("is in use by a tool at {peer}"));
        shared.sink.commit().await.map_err(unrecorded)?;
        job.remark(format!("A tool has connected from {peer}."));
        Ok(serve_tool(job, loan, &mut tool, terms, deadline).await)
    };
    let (end, sent, received) = lent.await.unwrap_or_else(|end| (end, 0, 0));

    let outcome = format!("is no longer lent: {end}; {sent} bytes were sent and {received} received");
    record(&outcome);
    let outcome = format!("the bus {:?} {outcome}", job.access.bus.name);
    if matches!(end, LoanEnd::BusStopped | LoanEnd::Failed(_)) {
        return Err(JobError::Failed(outcome));
    }
    job.report(JobUpdate::Sent { outcome, values: Vec::new() });
    Ok(())
}

/// Gives the tool the line, and leaves that quiet. Returns why it ended, and how many bytes were sent and received.
pub async fn serve_tool(
    job: &Job,
    loan: LoanGuard,
    tool: &mut dyn Tool,
    terms: &LoanTerms,
    deadline: Instant,
) -> (LoanEnd, usize, usize) {
    loan.mark_in_use();
    let turn = tokio::select! {
        biased;
        end = end_from_outside(job, deadline) => return (end, 0, 0),
        turn = job.access.turn_for_loan() => turn,
    };
    let Some((mut line, _guard)) = turn else { return (LoanEnd::BusStopped, 0, 0) };
    let mut passing = PassThrough::new(&mut line, tool, terms.settings, terms.drops_echo);
    let mut told = LoanEnd::TimeUp;
    let ended = passing.run(&mut pin!(async { told = end_from_outside(job, deadline).await })).await;
    let end = match ended {
        PassEnd::Told => told,
        PassEnd::HungUp => LoanEnd::HungUp,
        PassEnd::PortLost(fault) => LoanEnd::Failed(format!("{}: {fault}", job.access.bus.endpoint)),
    };
    // The rest is short, so a new job may wait for it.
    drop(loan);
    let silence = silence_after_loan(&job.access.bus);
    let stopping = async {
        job.access.stopping().await;
        sleep(WAIT_WHEN_STOPPING).await;
    };
    tokio::select! {
        () = passing.await_late_replies(silence) => {}
        () = sleep(MOST_SILENCES * silence) => {}
        () = stopping => {}
    }
    (end, passing.bytes_sent, passing.bytes_received)
}

async fn end_from_outside(job: &Job, deadline: Instant) -> LoanEnd {
    tokio::select! {
        biased;
        () = job.access.stopping() => LoanEnd::BusStopped,
        () = job.interrupted() => LoanEnd::Interrupted,
        () = sleep_until(deadline) => LoanEnd::TimeUp,
    }
}

fn silence_after_loan(bus: &Bus) -> Duration {
    bus.meters.iter().map(|meter| meter.link.timeout).fold(LEAST_SILENCE, Duration::max)
}

fn cannot_listen(address: SocketAddr, error: &io::Error) -> JobError {
    let advice = match error.kind() {
        ErrorKind::PermissionDenied => "choose a port above 1023; `ssh -L` can give it any number at the tool's end",
        _ => "choose another port",
    };
    JobError::Failed(format!("cannot listen on {address}: {error}; {advice}"))
}
