//! The task that polls one bus.

mod gateway;
mod turns;

use std::collections::VecDeque;
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use jiff::tz::TimeZone;
use tokio::sync::{Mutex, watch};
use tokio::time::Instant;
use tracing::{Instrument, Span};

use super::arbiter::LineArbiter;
use super::attempts::Attempts;
use super::attendance::Attendance;
use super::health::{BusHealth, MeterState};
use super::maintenance::{MeterMaintenance, SuccessfulPoll};
use super::recheck::Recheck;
use super::record::FinishedPoll;
use super::schedule::{NextAction, Now, PollOutcome, Schedule};
use super::silence::{Hearing, Reopening, SilenceWatch, SilentPoll};
use super::{Clock, Failure, Sink};
use crate::inventory::{Bus, Meter};
use crate::line::{Heard, Line, Opener, Outcome};
use crate::protocol::{Driver, PollError};
use crate::util::lock;

/// An idle bus wakes this often, to show that it is not stuck.
const LONGEST_IDLE: Duration = Duration::from_secs(120);
/// How long a single round waits for a port that it has lost.
const PORT_REOPEN_WAIT: Duration = Duration::from_secs(3);

/// What the poll tasks of a site share.
#[derive(Clone)]
pub struct Shared {
    pub zone: TimeZone,
    pub clock: Arc<dyn Clock>,
    pub sink: Arc<dyn Sink>,
    /// The kernel or an operator vouches for `clock`.
    pub host_clock_is_sure: Arc<AtomicBool>,
}

/// Is told each polled meter's name, and why it gave no reading if it gave none.
pub type PollListener = Rc<dyn Fn(&str, Option<String>)>;

pub struct Poller {
    bus: Arc<Bus>,
    health: Arc<BusHealth>,
    shared: Shared,
    /// Jobs lock it only while the arbiter has lent it to them.
    line: Rc<Mutex<Line>>,
    maintenance: MeterMaintenance,
    drivers: Vec<Box<dyn Driver>>,
    schedule: Schedule,
    silence: SilenceWatch,
    /// Takes the place of `silence` if the bus's gateway dials in.
    attendance: Option<Attendance>,
}

/// The bus's log span. Its field is `id`, since in JSON logs `name` holds the name of the span itself.
fn span_of(bus: &Bus) -> Span {
    tracing::error_span!("bus", id = bus.name)
}

impl Poller {
    pub fn new(health: Arc<BusHealth>, opener: Box<dyn Opener>, shared: Shared) -> Self {
        let bus = health.bus.clone();
        let now = Now { monotonic: Instant::now(), wall: shared.clock.now() };
        let mut states = lock(&health.meters);
        let meters = bus.meters.iter().zip(&*states).map(|(meter, state)| (meter.interval, state.last_read_at));
        let mut schedule = Schedule::new(meters, shared.zone.clone(), now);
        for (index, (meter, state)) in bus.meters.iter().zip(states.iter_mut()).enumerate() {
            if state.is_unconfirmed {
                schedule.confirm(index, now.monotonic);
            } else if state.is_offline {
                schedule.keep_offline(index, meter.link.timeout);
            } else if schedule.is_due_later(index, now.monotonic) {
                // The meter already has a reading in this interval, so it answered its last poll.
                state.answered.get_or_insert(true);
            }
        }
        let driver = |(meter, state): (&Meter, &MeterState)| {
            let mut driver = meter.device.clone().driver();
            if let Some(frame) = state.last_frame {
                driver.resume(frame);
            }
            driver
        };
        let drivers = bus.meters.iter().zip(&*states).map(driver).collect();
        drop(states);
        // If the last task panicked on a meter's reply, beginning with that meter again would starve all after it.
        if let Some(meter) = lock(&health.being_polled).take() {
            schedule.suspend(meter, now.monotonic);
        }
        let line = span_of(&bus).in_scope(|| Line::new(opener, bus.first_settings(), Rc::new(health.clone())));
        let gateway = line.gateway().map(|gateway| health.gateway.get_or_init(|| gateway.clone()));
        Self {
            attendance: gateway.map(|gateway| Attendance::new(gateway.clone(), &bus)),
            line: Rc::new(Mutex::new(line)),
            maintenance: MeterMaintenance::new(health.clone()),
            drivers,
            silence: SilenceWatch::new(bus.meters.len(), bus.endpoint.kind()),
            bus,
            health,
            shared,
            schedule,
        }
    }

    /// Polls by the schedule until `stop` turns true. A poll that has begun is finished.
    pub async fn run(mut self, mut stop: watch::Receiver<bool>) {
        let span = span_of(&self.bus);
        let line = self.line.clone();
        let mut arbiter = LineArbiter::new(
            self.bus.clone(),
            self.health.loan.clone(),
            self.shared.clone(),
            self.line.clone(),
            stop.clone(),
        );
        *lock(&self.health.job_sender) = Some(arbiter.job_sender());
        let rounds = async {
            while !*stop.borrow() {
                let awaited_until = self.follow_gateway().await;
                let now = self.now();
                let was_down = line.lock().await.fault().is_some();
                let action = awaited_until.map_or_else(|| self.schedule.next(now), NextAction::NotBefore);
                let idle = match action {
                    NextAction::Poll { .. } => Duration::ZERO,
                    NextAction::NotBefore(due) => due - now.monotonic,
                    NextAction::Nothing => Duration::MAX,
                };
                if let Some(turn) = arbiter.grant_turn(idle).await {
                    Box::pin(self.follow_turn(turn, &mut arbiter)).await;
                } else if let NextAction::Poll { meter, is_offline } = action {
                    let is_test = self.attendance.as_ref().is_some_and(Attendance::is_testing_connection);
                    // Boxed, so that an idle bus does not hold the memory of a poll.
                    let hearing = Box::pin(self.poll(meter, is_offline || is_test, Some(&arbiter))).await;
                    for missed in self.reopen_if_silent(hearing, !self.schedule.is_in_round()).await {
                        if self.schedule.repeat(missed, Instant::now()) {
                            self.silence.will_repeat(missed);
                        }
                    }
                } else {
                    let mut line = line.lock().await;
                    let deadline = now.monotonic + idle.min(LONGEST_IDLE);
                    self.health.sleeps_until(deadline);
                    tokio::select! {
                        () = line.idle_until(deadline) => {}
                        () = self.shared.clock.may_have_stepped() => {}
                        () = gateway::arrival(self.attendance.as_ref()) => {}
                        () = arbiter.wait_for_job() => {}
                        changed = stop.changed() => if changed.is_err() { return },
                    }
                }
                if was_down && line.lock().await.fault().is_none() {
                    self.schedule.port_returned(Instant::now());
                }
                self.health.made_progress();
                // A port that is down fails without ever waiting, and the other buses share this thread.
                tokio::task::yield_now().await;
            }
        };
        rounds.instrument(span).await;
    }

    #[cfg(test)]
    pub async fn once(self) {
        let all = 0..self.bus.meters.len();
        self.poll_once(all, Rc::new(|_, _| {})).await;
    }

    /// Polls these meters once, whatever the schedule says.
    pub async fn poll_once(mut self, meters: Range<usize>, listener: PollListener) {
        let span = span_of(&self.bus);
        let round = async {
            let mut was_up = false;
            let mut turns = VecDeque::from_iter(meters);
            while let Some(meter) = turns.pop_front() {
                let mut hearing = self.poll(meter, false, None).await;
                // There is no next round, and while a lost port waits to be reopened, all the rest would fail at once.
                if was_up && self.line.lock().await.fault().is_some() {
                    self.line.lock().await.idle_until(Instant::now() + PORT_REOPEN_WAIT).await;
                    hearing = self.poll(meter, false, None).await;
                }
                was_up = self.line.lock().await.fault().is_none();
                listener(&self.bus.meters[meter].name, self.trouble(meter).await);
                for missed in self.reopen_if_silent(hearing, turns.is_empty()).await {
                    if self.is_worth_repeating(missed) {
                        self.schedule.repeat(missed, Instant::now());
                        self.silence.will_repeat(missed);
                        turns.push_back(missed);
                    }
                }
            }
        };
        round.instrument(span).await;
    }

    fn now(&self) -> Now {
        Now { monotonic: Instant::now(), wall: self.shared.clock.now() }
    }

    /// Reopens the port if the silence so far calls for it, and then returns the meters to poll again.
    async fn reopen_if_silent(&mut self, hearing: Hearing, ends_round: bool) -> Vec<usize> {
        if let Some(attendance) = &mut self.attendance {
            attendance.after_poll(hearing);
            return Vec::new();
        }
        let Some(Reopening { missed, newly_silent }) = self.silence.after_poll(hearing, ends_round) else {
            return Vec::new();
        };
        if let Some(meter) = newly_silent {
            let name = &self.bus.meters[meter].name;
            tracing::warn!(
                "the bus fell silent at the poll of {name:?}, so the port is reopened in case it has stalled"
            );
        }
        self.line.lock().await.reopen();
        missed
    }

    /// With an `arbiter`, the reading may be followed by a clock correction or a backfill.
    async fn poll(&mut self, index: usize, is_offline: bool, arbiter: Option<&LineArbiter>) -> Hearing {
        let mut line = self.line.lock().await;
        let began = self.now();
        let owed_before = line.pending_silence();
        line.begin_turn();
        let meter = &self.bus.meters[index];
        let span = tracing::error_span!("meter", id = meter.name);
        *lock(&self.health.being_polled) = Some(index);
        let recheck = {
            let state = &lock(&self.health.meters)[index];
            Recheck {
                meter,
                baseline: state.baseline.clone(),
                is_serial_unstable: state.serial_changes.is_suppressing(),
            }
        };
        let driver = &mut *self.drivers[index];
        let attempts = Attempts::make(&mut line, driver, recheck, is_offline, &self.shared);
        let mut attempts = attempts.instrument(span.clone()).await;
        let outcomes = std::mem::take(&mut attempts.outcomes);
        let ended = self.now();

        let outcome = match attempts.error() {
            Some(PollError::Unanswered(Outcome::PortError)) => PollOutcome::PortError,
            Some(PollError::Unanswered(_)) => PollOutcome::Unanswered,
            _ => PollOutcome::Answered,
        };
        let undecodable = match &attempts.failure {
            Some(PollError::Undecodable { error, .. }) => Some(error.reason),
            _ => None,
        };
        // The line knows only that a whole frame came, and not that it gave no reading.
        if let Some(failure @ (Failure::Refused | Failure::Undecodable(_))) = attempts.failure.as_ref().map(Failure::of)
        {
            lock(&self.health.recent_frames).set_outcome(Err(failure));
        }
        // The silence that follows a lost reply is charged to the meter that lost it.
        let held = (ended.monotonic - began.monotonic).saturating_sub(owed_before);
        let cost = held / outcomes.len().max(1) as u32 + line.pending_silence();
        if let Some(round) = self.schedule.polled(index, began, ended.monotonic, cost, outcome) {
            self.health.metrics.round(round);
        }
        let gave_reading = !attempts.replies.is_empty();
        let is_offline = self.schedule.is_offline(index);
        let mut state = lock(&self.health.meters)[index].clone();
        let hearing = match (line.heard(), outcome) {
            (Heard::AtLast, _) | (_, PollOutcome::Answered) => Hearing::Heard { meter: index },
            (_, PollOutcome::PortError) => Hearing::PortError,
            (heard, PollOutcome::Unanswered) => Hearing::Silence(SilentPoll {
                meter: index,
                was_answering: state.was_answering(),
                was_offline: state.is_offline,
                began_with_reply: heard == Heard::OnlyAtFirst,
                took: held,
            }),
        };
        let last_reply = attempts.replies.last().map(|reply| (reply.at, reply.own().meter_time()));
        let previous_read_at = state.last_read_at;
        span.in_scope(|| {
            FinishedPoll { meter, at: ended.wall, is_offline, sink: &*self.shared.sink }.record(attempts, &mut state)
        });
        if let Some((arbiter, (at, meter_time))) = arbiter.zip(last_reply) {
            let polled = SuccessfulPoll { index, meter, at, meter_time, previous_read_at };
            self.maintenance.after_reading(&polled, &mut state, &self.shared, arbiter);
        }
        state.recent.note(&outcomes);
        lock(&self.health.meters)[index] = state;
        *lock(&self.health.being_polled) = None;
        self.health.metrics.poll(meter.protocol.name(), &outcomes, undecodable, gave_reading);
        hearing
    }
}
